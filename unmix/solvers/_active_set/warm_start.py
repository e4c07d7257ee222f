"""The active-set method at its quickest, for the pixels whose minimiser is unique and well posed.

Each pixel starts from its predecessor's face, or from its nearest spectrum where neighbours have
little in common.
"""

from typing import NamedTuple

import numpy as np

from unmix._jit import dot, inline_kernel, kernel
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.inverse_face import (
    InverseFace,
    add,
    pivot_of,
    reduced_cost_of,
    refine,
    restore_feasibility,
    start_at_vertex,
    update_optimum,
)
from unmix.solvers._active_set.pricing import (
    TIE,
    CentredPixel,
    PricingWork,
    ProblemScales,
    list_best,
    list_unscreened,
    nearest_column,
    screening_threshold,
)
from unmix.solvers._active_set.problem import TOLERANCE, Mixtures, store_point
from unmix.solvers._active_set.working_set import Floats32, WorkingColumns

_WEAK_PIVOT = 1e-9  # below this, relative to the scale, rounding shows in the abundances
_CLEAR_PIVOT = 1e-7  # above this, a reduced cost within the tolerance does not show in them
_TRUSTED_DRIFT = 1e-10  # a residual of the face's system too small to change a float32 reduced cost
_FAR = 1e6  # a pixel this many times the library's size could overflow float32
# The share of spectra that neighbours must have in common to start from each other.
_LEAST_OVERLAP = 0.2


class WarmStartBatch(NamedTuple):
    """Pixels to solve. The last two arrays are output for `WorkingSet.violators`, or are empty."""

    pixels: Floats  # centred
    rows: Indices  # of their mixtures
    exact: Floats  # c of the hot columns
    correlations: Floats32  # c of the rest
    residuals: Floats32
    thresholds: Floats


@kernel
def solve_warm(
    columns: WorkingColumns,
    scales: ProblemScales,
    batch: WarmStartBatch,
    face: InverseFace,
    pricing: PricingWork,
    mixtures: Mixtures,
) -> None:
    """Solve on the working set, leaving `converged` false wherever the answer is in doubt.

    A pixel that has a mixture already goes on from that.
    """
    warm, overlap = False, 1.0
    for i in range(len(batch.rows)):
        values, row, pivots = batch.pixels[i], batch.rows[i], -1
        length = np.sqrt(dot(values, values)) * scales.atom_norm / scales.scale
        exact, correlation = batch.exact[i], batch.correlations[i]
        for j in range(len(exact)):
            correlation[j] = exact[j]
        pixel = CentredPixel(values, exact, correlation, length, TOLERANCE * (1 + length))
        if length < _FAR:
            if warm and overlap > _LEAST_OVERLAP and not mixtures.size[row]:
                _change_pixel(columns, pixel, face)
            else:
                if mixtures.size[row]:
                    j = columns.column_of[mixtures.support[row, 0]]
                else:
                    j = nearest_column(columns, scales.columns, pixel, pricing)
                start_at_vertex(face, j, columns.gram[j, j], _linear(columns, pixel, j))
            if _resume(columns, pixel, face, mixtures, row):
                pivots = _minimise(columns, scales, pixel, face, pricing)
        mixtures.converged[row] = warm = pivots >= 0
        if warm:
            store_point(face.support[1 : face.size[0]], face.abundance[1:], mixtures, row)
            for k in range(mixtures.size[row]):
                j = mixtures.support[row, k]
                mixtures.support[row, k] = columns.spectrum[j]
                mixtures.linear[row, k] = scales.scale * _linear(columns, pixel, j)
            mixtures.pivots[row] += pivots
            overlap += 0.25 * (_overlap_with_previous(face, pricing.last_used, i) - overlap)
        if len(batch.thresholds):
            residual, threshold = batch.residuals[i], np.inf
            if warm:
                threshold = screening_threshold(columns, scales, pixel, face, pricing, residual)
            batch.thresholds[i] = threshold


@inline_kernel
def _linear(columns: WorkingColumns, pixel: CentredPixel, j: int) -> float:
    """Return the entry of c for column `j`, in float64."""
    return (
        pixel.exact[np.uint64(j)] if j < len(pixel.exact) else dot(pixel.values, columns.atoms[j])
    )


@inline_kernel
def _overlap_with_previous(face: InverseFace, last_used: Indices, pixel: int) -> float:
    """Return the share of the face's spectra that the pixel before this one used."""
    count = 0
    for i in range(1, face.size[0]):
        count += last_used[face.support[i]] == pixel - 1
        last_used[face.support[i]] = pixel
    return count / (face.size[0] - 1)


@inline_kernel
def _change_pixel(columns: WorkingColumns, pixel: CentredPixel, face: InverseFace) -> None:
    """Keep the previous pixel's face, and solve it for this pixel's c."""
    face.border[0] = 0.0
    for i in range(1, face.size[0]):
        linear = _linear(columns, pixel, face.support[i])
        face.border[i], face.rhs[i] = linear - face.rhs[i], linear
    update_optimum(face)


@inline_kernel
def _resume(
    columns: WorkingColumns, pixel: CentredPixel, face: InverseFace, mixtures: Mixtures, row: int
) -> bool:
    """Add the rest of a row's mixture to the face, which holds its first spectrum.

    Returns False if the spectra are too nearly dependent.
    """
    for k in range(1, mixtures.size[row]):
        j = columns.column_of[mixtures.support[row, k]]
        linear = _linear(columns, pixel, j)
        reduced_cost = reduced_cost_of(face, columns.gram[j], linear)
        pivot = pivot_of(face, columns.gram[j, j])
        if not pivot > _WEAK_PIVOT:
            return False
        add(face, j, linear, reduced_cost, pivot)
    for k in range(mixtures.size[row]):
        face.abundance[1 + k] = mixtures.abundance[row, k]
    return True


@inline_kernel
def _minimise(
    columns: WorkingColumns,
    scales: ProblemScales,
    pixel: CentredPixel,
    face: InverseFace,
    pricing: PricingWork,
) -> int:
    """Pivot to the minimiser. Returns the number of pivots, or -1 on any doubt.

    Each round adds those of the candidates whose reduced cost is positive in float64, and then
    finds the next candidates. They come from the hot columns while that leads to pivots, then from
    the other columns, and last from safe screening. If none of those enters, the point is optimal.
    """
    pivots, candidates, priced, priced_at, is_screened = 0, 0, 0, -1, False
    while pivots < 100 + 10 * scales.capacity:
        ties, changed = 0, True
        for k in range(candidates + 1):
            if changed:
                pivots, changed = pivots + restore_feasibility(face), False
            if k == candidates:
                break
            j = pricing.candidates[k]
            linear = _linear(columns, pixel, j)
            reduced_cost = reduced_cost_of(face, columns.gram[j], linear)
            if reduced_cost < -TIE * pixel.tolerance:
                continue
            pivot = pivot_of(face, columns.gram[j, j])
            if (
                reduced_cost > pixel.tolerance
                and pivot > _WEAK_PIVOT
                and face.size[0] <= scales.capacity
            ):
                add(face, j, linear, reduced_cost, pivot)
                pivots, changed = pivots + 1, True
            else:
                # One tie is chance, and hides no second minimiser if the spectrum is independent
                # of the face. Anything else counts as two, which leaves the pixel in doubt.
                ties += 1 if reduced_cost <= pixel.tolerance and pivot > _CLEAR_PIVOT else 2
        if pivots != priced_at or priced < scales.columns:
            first = 0 if pivots != priced_at else priced
            priced = scales.columns if first else len(pixel.exact)
            candidates = list_best(columns, (first, priced), pixel, face, pricing)
            priced_at, is_screened = pivots, False
        elif is_screened:
            return pivots if ties < 2 and _well_posed(face) else -1
        else:
            drift = refine(face, columns.gram, pixel.tolerance)
            if drift < _TRUSTED_DRIFT:
                candidates = list_unscreened(columns, scales, pixel, face, pricing)
                is_screened = True
            elif np.isnan(drift):
                break
            else:  # refinement has moved the point, so it must be priced again
                candidates, pivots = 0, pivots + 1
    return -1


@inline_kernel
def _well_posed(face: InverseFace) -> bool:
    """Tell whether every spectrum of the face is clearly independent of the others."""
    posed = True
    for i in range(1, face.size[0]):
        posed &= face.inverse[i, i] * _WEAK_PIVOT < 1.0
    return posed
