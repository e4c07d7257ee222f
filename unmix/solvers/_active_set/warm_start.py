"""The active-set method at its quickest, for the pixels whose minimiser is unique and well posed.

Each pixel starts from its predecessor's face. The spectra that enter are chosen in float32. When
none seems to gain, a bound of the rounding error is added to each price, so that a spectrum still
below zero is ruled out for certain. All others are checked in float64.
"""

from typing import NamedTuple

import numpy as np

from unmix._jit import (
    LANES_32,
    aligned_zeros,
    dot,
    inline_kernel,
    keep_peaks,
    kernel,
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
    admit,
    correct,
    pivot_of,
    quote,
    refine,
    restart,
    settle,
)
from unmix.solvers._active_set.mixtures import Mixtures, store_point
from unmix.solvers._active_set.problem import TOLERANCE
from unmix.solvers._active_set.working_set import ROUNDOFF, Floats32, Lanes

_TIE = 1e3  # a gain within this many tolerances of zero may hide a second minimiser
_WEAK_PIVOT = 1e-9  # below this, relative to the scale, rounding shows in the abundances
_CLEAR_PIVOT = 1e-7  # above this, a gain within the tolerance does not
_TRUSTED_DRIFT = 1e-10  # far below the rounding of a price
_FAR = 1e6  # a pixel this many times the library's size could overflow float32
_ROWS_PER_ENTRY = 6  # pricing a larger face costs more, so it serves more entries
_ALIKE = 0.2  # the share of spectra that neighbours must have in common to start from each other


class Scales(NamedTuple):
    """Those of the `Problem`, and how many lanes are in use."""

    scale: float
    lift: float
    atom_norm: float
    capacity: int
    lanes: int


class Batch(NamedTuple):
    """Pixels to solve. The last two are written, for `WorkingSet.entrants`, unless empty."""

    pixels: Floats  # centred
    rows: Indices  # of their mixtures
    exact: Floats  # c of the favourites, which are priced alone while any of them gains
    correlations: Floats32  # c of the rest
    residuals: Floats32
    levels: Floats


class _Pixel(NamedTuple):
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


@kernel
def solve_warm(
    lanes: Lanes,
    scales: Scales,
    batch: Batch,
    face: InverseFace,
    prices: Prices,
    mixtures: Mixtures,
) -> None:
    """Solve on the working set, leaving `converged` false wherever the answer is in doubt.

    A pixel that has a mixture already goes on from that.
    """
    warm, likeness = False, 1.0
    for i in range(len(batch.rows)):
        values, row, pivots = batch.pixels[i], batch.rows[i], -1
        length = np.sqrt(dot(values, values)) * scales.atom_norm / scales.scale
        exact, correlation = batch.exact[i], batch.correlations[i]
        for j in range(len(exact)):
            correlation[j] = exact[j]
        pixel = _Pixel(values, exact, correlation, length, TOLERANCE * (1 + length))
        if length < _FAR:
            if warm and likeness > _ALIKE and not mixtures.size[row]:
                _change_pixel(lanes, pixel, face)
            else:
                if mixtures.size[row]:
                    j = lanes.lane[mixtures.support[row, 0]]
                else:
                    j = _nearest(lanes, scales.lanes, pixel, prices)
                restart(face, j, lanes.gram[j, j], _linear(lanes, pixel, j))
            if _resume(lanes, pixel, face, mixtures, row):
                pivots = _minimise(lanes, scales, pixel, face, prices)
        mixtures.converged[row] = warm = pivots >= 0
        if warm:
            store_point(face.support[1 : face.size[0]], face.abundance[1:], mixtures, row)
            for k in range(mixtures.size[row]):
                j = mixtures.support[row, k]
                mixtures.support[row, k] = lanes.spectrum[j]
                mixtures.linear[row, k] = scales.scale * _linear(lanes, pixel, j)
            mixtures.pivots[row] += pivots
            likeness += 0.25 * (_shared(face, prices.last_used, i) - likeness)
        if len(batch.levels):
            batch.levels[i] = (
                _residual(lanes, scales, pixel, face, prices.fitted, batch.residuals[i])
                if warm
                else np.inf
            )


@inline_kernel
def _linear(lanes: Lanes, pixel: _Pixel, j: int) -> float:
    return pixel.exact[np.uint64(j)] if j < len(pixel.exact) else dot(pixel.values, lanes.atoms[j])


@inline_kernel
def _shared(face: InverseFace, last_used: Indices, pixel: int) -> float:
    """Return the share of the face's spectra that the pixel before this one used."""
    count = 0
    for i in range(1, face.size[0]):
        count += last_used[face.support[i]] == pixel - 1
        last_used[face.support[i]] = pixel
    return count / (face.size[0] - 1)


@inline_kernel
def _change_pixel(lanes: Lanes, pixel: _Pixel, face: InverseFace) -> None:
    face.column[0] = 0.0
    for i in range(1, face.size[0]):
        linear = _linear(lanes, pixel, face.support[i])
        face.column[i], face.right[i] = linear - face.right[i], linear
    correct(face)


@inline_kernel
def _nearest(lanes: Lanes, count: int, pixel: _Pixel, prices: Prices) -> int:
    peaks = zeros_like(pixel.correlation)
    for start in range(0, count, LANES_32):
        spreads = load(lanes.sizes[1], start)
        closeness = load(pixel.correlation, start) - spreads * spreads * 0.5
        closeness = (closeness + (1 + pixel.length)) * load(lanes.rough_gram[-1], start) * -1.0
        peaks = keep_peaks(peaks, closeness, start, prices.places)
    return place_of(largest(peaks), prices.places)


@inline_kernel
def _resume(lanes: Lanes, pixel: _Pixel, face: InverseFace, mixtures: Mixtures, row: int) -> bool:
    """Widen the vertex of a mixture's first spectrum to its face, unless that is too dependent."""
    for k in range(1, mixtures.size[row]):
        j = lanes.lane[mixtures.support[row, k]]
        linear = _linear(lanes, pixel, j)
        gain = quote(face, lanes.gram[j], linear)
        pivot = pivot_of(face, lanes.gram[j, j])
        if not pivot > _WEAK_PIVOT:
            return False
        admit(face, j, linear, gain, pivot)
    for k in range(mixtures.size[row]):
        face.abundance[1 + k] = mixtures.abundance[row, k]
    return True


@inline_kernel
def _minimise(
    lanes: Lanes, scales: Scales, pixel: _Pixel, face: InverseFace, prices: Prices
) -> int:
    """Pivot to the minimiser. Returns the number of pivots, or -1 on any doubt."""
    pivots, offers, priced, priced_at, checking = 0, 0, 0, -1, False
    while pivots < 100 + 10 * scales.capacity:
        ties, changed = 0, True
        for offer in range(offers + 1):
            if changed:
                pivots, changed = pivots + settle(face), False
            if offer == offers:
                break
            j = prices.offers[offer]
            linear = _linear(lanes, pixel, j)
            gain = quote(face, lanes.gram[j], linear)
            if gain < -_TIE * pixel.tolerance:
                continue
            pivot = pivot_of(face, lanes.gram[j, j])
            if gain > pixel.tolerance and pivot > _WEAK_PIVOT and face.size[0] <= scales.capacity:
                admit(face, j, linear, gain, pivot)
                pivots, changed = pivots + 1, True
            else:
                # One tie is chance, and cannot hide a second minimiser if it lies off the face.
                ties += 1 if gain <= pixel.tolerance and pivot > _CLEAR_PIVOT else 2
        if pivots != priced_at or priced < scales.lanes:
            first = 0 if pivots != priced_at else priced
            priced = scales.lanes if first else len(pixel.exact)
            offers = _price(lanes, (first, priced), pixel, face, prices)
            priced_at, checking = pivots, False
        elif checking:
            return pivots if ties < 2 and _well_posed(face) else -1
        else:
            drift = refine(face, lanes.gram, pixel.tolerance)
            if drift < _TRUSTED_DRIFT:
                offers, checking = _in_doubt(lanes, scales, pixel, face, prices), True
            elif np.isnan(drift):
                break
            else:  # the prices are those of another point
                offers, pivots = 0, pivots + 1
    return -1


@inline_kernel
def _price(
    lanes: Lanes, span: tuple[int, int], pixel: _Pixel, face: InverseFace, prices: Prices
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
def _in_doubt(
    lanes: Lanes, scales: Scales, pixel: _Pixel, face: InverseFace, prices: Prices
) -> int:
    """Offer every spectrum whose estimated gain is within rounding of zero. Returns how many.

    A float32 sum of m products errs by at most m · roundoff · Σ|products|, and by Cauchy-Schwarz
    |cⱼ| ≤ ‖aⱼ‖‖b‖ and |Qᵢⱼ| ≤ lift + √(Qᵢᵢ − lift) · √(Qⱼⱼ − lift).
    """
    norms, spreads = lanes.sizes[0], lanes.sizes[1]
    error, reach, offers = (face.size[0] + 6) * ROUNDOFF, 0.0, 0
    for i in range(1, face.size[0]):
        reach += face.target[i] * spreads[np.uint64(face.support[i])]
    of_all = error * (abs(face.target[0]) + scales.lift / scales.scale) + 2 * _TIE * pixel.tolerance
    for start in range(0, scales.lanes, LANES_32):
        of_norms = (
            error + (start >= len(pixel.exact)) * len(pixel.values) * ROUNDOFF
        ) * pixel.length
        bound = load(norms, start) * of_norms + load(spreads, start) * (error * reach) + of_all
        offers = list_lanes(load(prices.gain, start) + bound > 0.0, start, prices.offers, offers)
    return offers


@inline_kernel
def _well_posed(face: InverseFace) -> bool:
    posed = True
    for i in range(1, face.size[0]):
        posed &= face.inverse[i, i] * _WEAK_PIVOT < 1.0
    return posed


@inline_kernel
def _residual(
    lanes: Lanes, scales: Scales, pixel: _Pixel, face: InverseFace, fitted: Floats, out: Floats32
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
    return level - (bands + 4) * ROUNDOFF * unit * np.sqrt(squares) - 2 * _TIE * pixel.tolerance
