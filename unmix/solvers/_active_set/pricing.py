"""Choose, in float32, the spectra that enter a face.

When no reduced cost seems positive, a bound of the rounding error is added to each. A spectrum that
is still below zero is ruled out for certain (safe screening). All others are checked in float64.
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
from unmix.solvers._active_set.inverse_face import InverseFace
from unmix.solvers._active_set.working_set import ROUNDOFF, Floats32, WorkingColumns

TIE = 1e3  # a reduced cost within this many tolerances of zero may hide a second minimiser
# Pricing a larger face takes longer, so it yields one more candidate for each so many spectra.
_SPECTRA_PER_CANDIDATE = 6


class ProblemScales(NamedTuple):
    """The scalars of the `Problem`, and how many columns are in use."""

    scale: float
    rho: float
    atom_norm: float
    capacity: int
    columns: int


class CentredPixel(NamedTuple):
    """A centred pixel with its c."""

    values: Floats
    exact: Floats  # c of the hot columns
    correlation: Floats32  # c of all columns
    length: float  # its norm times the longest atom's, over the scale
    tolerance: float  # the reduced cost that is no more than rounding


class PricingWork(NamedTuple):
    """Work space for choosing the spectra that enter."""

    reduced_costs: Floats32  # by column
    candidates: Indices  # columns
    last_used: Indices  # by column: the last pixel that used it
    fitted: Floats  # by band
    places: int  # a power of two above the number of columns


def new_pricing_work(columns: WorkingColumns) -> PricingWork:
    """Return work space for `solve_warm`."""
    width = len(columns.norms)
    reduced_costs = aligned_zeros((width,), np.float32)
    fitted = aligned_zeros(columns.atoms.shape[1:], float)
    candidates, last_used = np.zeros((2, width), np.int64)
    return PricingWork(reduced_costs, candidates, last_used, fitted, 1 << width.bit_length())


@inline_kernel
def nearest_column(
    columns: WorkingColumns, count: int, pixel: CentredPixel, pricing: PricingWork
) -> int:
    """Return the column of the spectrum that is nearest to the pixel."""
    peaks = zeros_like(pixel.correlation)
    for start in range(0, count, LANES_32):
        root_diagonal = load(columns.root_diagonal, start)
        closeness = load(pixel.correlation, start) - root_diagonal * root_diagonal * 0.5
        # Made positive for `keep_peaks`. The last row of −Q is 0 for a free atom, and else −1.
        closeness = (closeness + (1 + pixel.length)) * load(columns.gram32[-1], start) * -1.0
        peaks = keep_peaks(peaks, closeness, start, pricing.places)
    return place_of(largest(peaks), pricing.places)


@inline_kernel
def list_best(
    columns: WorkingColumns,
    span: tuple[int, int],
    pixel: CentredPixel,
    face: InverseFace,
    pricing: PricingWork,
) -> int:
    """Price a `span` of columns, and list the best as candidates. Returns how many."""
    reduced_costs, size, support = pricing.reduced_costs, face.size[0], face.support
    sum_rows(reduced_costs, pixel.correlation, face.optimum, columns.gram32, support, size, *span)
    for i in range(1, size):
        reduced_costs[np.uint64(support[i])] = -np.inf
    peaks = zeros_like(reduced_costs)
    for start in range(span[0], span[1], LANES_32):
        weighted = load(reduced_costs, start) * load(columns.pricing_weights, start)
        peaks = keep_peaks(peaks, weighted, start, pricing.places)
    wanted = 1 + size // _SPECTRA_PER_CANDIDATE
    for i in range(wanted):
        peak = largest(peaks)
        if peak == 0:
            return i
        pricing.candidates[i] = place_of(peak, pricing.places)
        peaks = where(peaks < peak, peaks, 0.0)
    return wanted


@inline_kernel
def list_unscreened(
    columns: WorkingColumns,
    scales: ProblemScales,
    pixel: CentredPixel,
    face: InverseFace,
    pricing: PricingWork,
) -> int:
    """List every spectrum whose reduced cost is within rounding of zero. Returns how many.

    A float32 sum of m products errs by at most m · roundoff · Σ|products|, and by Cauchy-Schwarz
    |cⱼ| ≤ ‖aⱼ‖‖b‖ and |Qᵢⱼ| ≤ ρ + √(Qᵢᵢ − ρ) · √(Qⱼⱼ − ρ).
    """
    norms, root_diagonal = columns.norms, columns.root_diagonal
    error, weighted_sum, count = (face.size[0] + 6) * ROUNDOFF, 0.0, 0
    for i in range(1, face.size[0]):
        weighted_sum += face.optimum[i] * root_diagonal[np.uint64(face.support[i])]
    common_error = (
        error * (abs(face.optimum[0]) + scales.rho / scales.scale) + 2 * TIE * pixel.tolerance
    )
    for start in range(0, scales.columns, LANES_32):
        error_per_norm = (
            error + (start >= len(pixel.exact)) * len(pixel.values) * ROUNDOFF
        ) * pixel.length
        bound = (
            load(norms, start) * error_per_norm
            + load(root_diagonal, start) * (error * weighted_sum)
            + common_error
        )
        count = list_lanes(
            load(pricing.reduced_costs, start) + bound > 0.0, start, pricing.candidates, count
        )
    return count


@inline_kernel
def screening_threshold(
    columns: WorkingColumns,
    scales: ProblemScales,
    pixel: CentredPixel,
    face: InverseFace,
    pricing: PricingWork,
    out: Floats32,
) -> float:
    """Write the residual r in float32, and return the aᵀr below which a spectrum a cannot enter.

    The reduced cost of a is (a − Ax)ᵀr. The threshold allows for the rounding of aᵀr in float32.
    """
    bands, size, unit = len(out), face.size[0] - 1, scales.atom_norm / scales.scale
    fitted = pricing.fitted
    sum_rows(fitted, None, face.abundance[1:], columns.atoms, face.support[1:], size, 0, bands)
    threshold = squares = 0.0
    for band in range(bands):
        residual = pixel.values[band] - scales.scale * fitted[band]
        threshold, squares = threshold + fitted[band] * residual, squares + residual**2
        out[band] = unit * residual
    return threshold - (bands + 4) * ROUNDOFF * unit * np.sqrt(squares) - 2 * TIE * pixel.tolerance
