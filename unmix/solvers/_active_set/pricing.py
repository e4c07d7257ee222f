"""Choose, in float32, the spectra that enter a face.

When none seems to gain, a bound of the rounding error is added to each price, so that a spectrum
still below zero is ruled out for certain. All others are checked in float64.
"""

from typing import NamedTuple

import numpy as np

from unmix._jit import (
    LANES_32,
    aligned_zeros,
    inline_kernel,
    keep_peaks,
    largest,
    list_lanes,
    load,
    place_of,
    sum_rows,
    where,
    zeros_like,
)
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.inverse_face import (
    InverseFace,
)
from unmix.solvers._active_set.working_set import ROUNDOFF, Floats32, Lanes

TIE = 1e3  # a gain within this many tolerances of zero may hide a second minimiser
_ROWS_PER_ENTRY = 6  # pricing a larger face costs more, so it serves more entries


class Scales(NamedTuple):
    """Those of the `Problem`, and how many lanes are in use."""

    scale: float
    lift: float
    atom_norm: float
    capacity: int
    lanes: int


class Pixel(NamedTuple):
    """A centred pixel with its c, in float64 for the favourites and in float32 for all."""

    values: Floats
    exact: Floats
    correlation: Floats32
    length: float  # times the longest atom's, over the scale
    tolerance: float  # the gain that is no more than rounding


class Prices(NamedTuple):
    """Work space for choosing the spectra that enter."""

    gain: Floats32  # in each lane
    offers: Indices  # lanes
    last_used: Indices  # by lane: the pixel
    fitted: Floats  # by band
    places: int  # a power of two above the lanes


def new_prices(lanes: Lanes) -> Prices:
    """Return work space for `solve_warm`."""
    width = lanes.sizes.shape[1]
    gain, fitted = aligned_zeros((width,), np.float32), aligned_zeros(lanes.atoms.shape[1:], float)
    offers, last_used = np.zeros((2, width), np.int64)
    return Prices(gain, offers, last_used, fitted, 1 << width.bit_length())


@inline_kernel
def nearest_lane(lanes: Lanes, count: int, pixel: Pixel, prices: Prices) -> int:
    """Return the lane of the spectrum that is nearest to the pixel."""
    peaks = zeros_like(pixel.correlation)
    for start in range(0, count, LANES_32):
        spreads = load(lanes.sizes[1], start)
        closeness = load(pixel.correlation, start) - spreads * spreads * 0.5
        closeness = (closeness + (1 + pixel.length)) * load(lanes.rough_gram[-1], start) * -1.0
        peaks = keep_peaks(peaks, closeness, start, prices.places)
    return place_of(largest(peaks), prices.places)


@inline_kernel
def offer_best(
    lanes: Lanes, span: tuple[int, int], pixel: Pixel, face: InverseFace, prices: Prices
) -> int:
    """Estimate the gains c + μ − Qx of a `span` of lanes, and offer the best. Returns how many."""
    gain, size, support = prices.gain, face.size[0], face.support
    sum_rows(gain, pixel.correlation, face.target, lanes.rough_gram, support, size, *span)
    for i in range(1, size):
        gain[np.uint64(support[i])] = -np.inf
    peaks = zeros_like(gain)
    for start in range(span[0], span[1], LANES_32):
        promise = load(gain, start) * load(lanes.sizes[2], start)
        peaks = keep_peaks(peaks, promise, start, prices.places)
    entries = 1 + size // _ROWS_PER_ENTRY
    for offer in range(entries):
        peak = largest(peaks)
        if peak == 0:
            return offer
        prices.offers[offer], peaks = place_of(peak, prices.places), where(peaks < peak, peaks, 0.0)
    return entries


@inline_kernel
def offer_doubtful(
    lanes: Lanes, scales: Scales, pixel: Pixel, face: InverseFace, prices: Prices
) -> int:
    """Offer every spectrum whose estimated gain is within rounding of zero. Returns how many.

    A float32 sum of m products errs by at most m · roundoff · Σ|products|, and by Cauchy-Schwarz
    |cⱼ| ≤ ‖aⱼ‖‖b‖ and |Qᵢⱼ| ≤ lift + √(Qᵢᵢ − lift) · √(Qⱼⱼ − lift).
    """
    norms, spreads = lanes.sizes[0], lanes.sizes[1]
    error, reach, offers = (face.size[0] + 6) * ROUNDOFF, 0.0, 0
    for i in range(1, face.size[0]):
        reach += face.target[i] * spreads[np.uint64(face.support[i])]
    of_all = error * (abs(face.target[0]) + scales.lift / scales.scale) + 2 * TIE * pixel.tolerance
    for start in range(0, scales.lanes, LANES_32):
        of_norms = (
            error + (start >= len(pixel.exact)) * len(pixel.values) * ROUNDOFF
        ) * pixel.length
        bound = load(norms, start) * of_norms + load(spreads, start) * (error * reach) + of_all
        offers = list_lanes(load(prices.gain, start) + bound > 0.0, start, prices.offers, offers)
    return offers


@inline_kernel
def level_to_beat(
    lanes: Lanes, scales: Scales, pixel: Pixel, face: InverseFace, fitted: Floats, out: Floats32
) -> float:
    """Write the residual r as a rough pixel, and return the least product with it that may gain.

    A spectrum a gains (a − Ax)ᵀr. The level allows for the rounding of aᵀr in float32.
    """
    bands, size, unit = len(out), face.size[0] - 1, scales.atom_norm / scales.scale
    sum_rows(fitted, None, face.abundance[1:], lanes.atoms, face.support[1:], size, 0, bands)
    level = squares = 0.0
    for band in range(bands):
        residual = pixel.values[band] - scales.scale * fitted[band]
        level, squares = level + fitted[band] * residual, squares + residual**2
        out[band] = unit * residual
    return level - (bands + 4) * ROUNDOFF * unit * np.sqrt(squares) - 2 * TIE * pixel.tolerance
