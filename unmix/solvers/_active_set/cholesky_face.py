"""The active-set method at its most stable: on a Cholesky factor of Q, restricted to the face.

With Q = LLᵀ on the face, the minimiser under Σx = 1 is x = L⁻ᵀ(L⁻¹c + μL⁻¹1). The factor and both
forward solves are updated as spectra enter and leave, so a pivot costs O(size²).

`solve_cold` uses it for small problems and for the pixels that the warm start leaves in doubt, and
other methods use it for their subproblems.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import dot, inline_kernel, kernel
from unmix._typing import Floats, Mask
from unmix.solvers._active_set.problem import (
    Mixtures,
    Problem,
    gram_entry,
    new_mixtures,
    store_point,
    tolerance_for,
)

# A dependent spectrum gets this pivot, relative to its diagonal, instead of zero. The minimiser
# then lies far along the null direction, and the step towards it pushes another spectrum out.
_SMALLEST_PIVOT = 1e-15


class CholeskyFace(NamedTuple):
    """The spectra in use. Of each array, the first `size[0]` entries count."""

    size: NDArray[np.int64]
    support: NDArray[np.int64]
    abundance: Floats  # a feasible point
    factor: Floats  # L below its diagonal, and 1/L on it
    solved_linear: Floats  # L⁻¹c
    solved_ones: Floats  # L⁻¹1
    optimum: Floats  # the minimiser with Σx = 1 but any signs
    multiplier: Floats  # μ, so that Qx − c = μ on the face


def new_cholesky_face(capacity: int) -> CholeskyFace:
    """Return an empty face with room for `capacity` spectra."""
    return CholeskyFace(
        size=np.zeros(1, np.int64),
        support=np.zeros(capacity, np.int64),
        abundance=np.zeros(capacity),
        factor=np.empty((capacity, capacity)),
        solved_linear=np.zeros(capacity),
        solved_ones=np.zeros(capacity),
        optimum=np.zeros(capacity),
        multiplier=np.zeros(1),
    )


@inline_kernel
def enter(face: CholeskyFace, gram: Floats, spectrum: int, linear: float, abundance: float) -> None:
    """Add `spectrum`, whose entry of c is `linear`, as the last of the face."""
    size = face.size[0]
    face.support[size] = spectrum
    for i in range(size + 1):
        face.factor[size, i] = gram[face.support[i], spectrum]
    _enter_last(face, linear, abundance)


@inline_kernel
def enter_spectrum(
    face: CholeskyFace, problem: Problem, j: int, linear: float, abundance: float
) -> None:
    """As `enter`, for a problem that may have no Gram matrix."""
    size = face.size[0]
    face.support[size] = j
    for i in range(size + 1):
        face.factor[size, i] = gram_entry(problem, face.support[i], j)
    _enter_last(face, linear, abundance)


@inline_kernel
def _enter_last(face: CholeskyFace, linear: float, abundance: float) -> None:
    """Add the next spectrum of `support`, whose entries of Q are in its row of `factor`."""
    size, factor = face.size[0], face.factor
    row = factor[size]
    pivot, ones = row[size], 1.0
    for i in range(size):
        entry = row[i]
        for j in range(i):
            entry -= factor[i, j] * row[j]
        entry *= factor[i, i]
        row[i] = entry
        pivot -= entry * entry
        linear -= entry * face.solved_linear[i]
        ones -= entry * face.solved_ones[i]
    row[size] = 1.0 / np.sqrt(max(pivot, _SMALLEST_PIVOT * row[size]))
    face.solved_linear[size] = linear * row[size]
    face.solved_ones[size] = ones * row[size]
    face.abundance[size] = abundance
    face.size[0] = size + 1


@inline_kernel
def _leave(face: CholeskyFace, position: int) -> None:
    """Remove the spectrum at `position`, and make the factor triangular by Givens rotations."""
    size, factor = face.size[0] - 1, face.factor
    for i in range(position, size):
        face.support[i] = face.support[i + 1]
        face.abundance[i] = face.abundance[i + 1]
        for j in range(i):
            factor[i, j] = factor[i + 1, j]
        near, far = factor[i + 1, i], 1.0 / factor[i + 1, i + 1]
        factor[i, i] = 1.0 / np.sqrt(near * near + far * far)
        cosine, sine = near * factor[i, i], far * factor[i, i]
        for below in range(i + 2, size + 1):
            _rotate(factor[below], i, cosine, sine)
        _rotate(face.solved_linear, i, cosine, sine)
        _rotate(face.solved_ones, i, cosine, sine)
    face.size[0] = size


@inline_kernel
def _rotate(values: Floats, i: int, cosine: float, sine: float) -> None:
    first, second = values[i], values[i + 1]
    values[i] = cosine * first + sine * second
    values[i + 1] = cosine * second - sine * first


@inline_kernel
def _solve_face(face: CholeskyFace) -> None:
    """Set `optimum` and `multiplier` for the present face."""
    size, optimum, ones = face.size[0], face.optimum, face.solved_ones
    multiplier = (1.0 - dot(ones[:size], face.solved_linear)) / dot(ones[:size], ones)
    face.multiplier[0] = multiplier
    for i in range(size):
        optimum[i] = face.solved_linear[i] + multiplier * ones[i]
    for i in range(size - 1, -1, -1):
        row = face.factor[i]
        entry = optimum[i] * row[i]
        optimum[i] = entry
        for j in range(i):
            optimum[j] -= entry * row[j]


@kernel
def restore_feasibility(face: CholeskyFace) -> int:
    """Move to the minimiser of the face, dropping each spectrum that reaches zero on the way.

    This is the inner loop of Lawson and Hanson's method. Returns how many spectra left.
    """
    abundance, optimum = face.abundance, face.optimum
    dropped = 0
    while True:
        _solve_face(face)
        size = face.size[0]
        step, blocking = 2.0, -1
        for i in range(size):
            if optimum[i] <= 0.0:
                ratio = abundance[i] / (abundance[i] - optimum[i]) if abundance[i] > 0.0 else 0.0
                if ratio < step:
                    step, blocking = ratio, i
        if blocking < 0 or size == 1:
            for i in range(size):
                abundance[i] = optimum[i] if size > 1 else 1.0
            return dropped
        for i in range(size):
            abundance[i] += step * (optimum[i] - abundance[i])
        _leave(face, blocking)
        dropped += 1


@inline_kernel
def _reduced_cost(face: CholeskyFace, gram: Floats, spectrum: int, linear: float) -> float:
    """Return the reduced cost of `spectrum` at the face's minimiser."""
    total = linear + face.multiplier[0]
    for i in range(face.size[0]):
        total -= face.abundance[i] * gram[face.support[i], spectrum]
    return total


@inline_kernel
def _contains(face: CholeskyFace, spectrum: int) -> bool:
    """Tell whether `spectrum` is in the face."""
    found = False
    for i in range(face.size[0]):
        found |= face.support[i] == spectrum
    return found


@inline_kernel
def minimise_among(
    face: CholeskyFace,
    gram: Floats,
    linear: Floats,
    candidates: NDArray[np.int64],
    tolerance: float,
) -> int:
    """From the face's feasible point, minimise exactly over the simplex of a few `candidates`.

    `linear` is indexed by spectrum. Returns the number of pivots.
    """
    pivots = restore_feasibility(face)
    while face.size[0] < min(len(candidates), len(face.support)) and pivots < 50 * len(candidates):
        best, best_cost = -1, tolerance
        for spectrum in candidates:
            if not _contains(face, spectrum):
                reduced_cost = _reduced_cost(face, gram, spectrum, linear[spectrum])
                if reduced_cost > best_cost:
                    best, best_cost = spectrum, reduced_cost
        if best < 0:
            break
        enter(face, gram, best, linear[best], 0.0)
        pivots += 1 + restore_feasibility(face)
    return pivots


def solve_afresh(problem: Problem, pixels: Floats, offered: Mask) -> Mixtures:
    """Return the minimiser of each of `pixels`. `offered` is as for `solve_cold`."""
    mixtures = new_mixtures(len(pixels), problem.capacity)
    solve_cold(problem, pixels - problem.centre, offered, mixtures)
    return mixtures


def solve_cold(problem: Problem, pixels: Floats, offered: Mask, mixtures: Mixtures) -> None:
    """Solve those of the centred `pixels` that are not marked converged.

    `offered` marks the spectra that may be used. It has a row for each pixel, or one for all.

    Where several minimisers exist, the one found depends on the path. This path starts afresh and
    computes everything from the pixel itself, so neither neighbours nor batches can change it.
    """
    n, bands = problem.atoms.shape
    work = _ColdStartWork(np.zeros(n), np.zeros(n), np.zeros(bands))
    pixels, offered = np.ascontiguousarray(pixels), np.ascontiguousarray(offered)
    _solve_cold(problem, pixels, offered, new_cholesky_face(problem.capacity), work, mixtures)


class _ColdStartWork(NamedTuple):
    """Work space for one pixel."""

    linear: Floats  # c
    reduced_costs: Floats
    fitted: Floats  # Ax


@kernel
def _solve_cold(
    problem: Problem,
    pixels: Floats,
    offered: Mask,
    face: CholeskyFace,
    work: _ColdStartWork,
    mixtures: Mixtures,
) -> None:
    linear, reduced_costs, fitted = work
    for row in range(len(pixels)):
        if mixtures.converged[row]:
            continue
        is_offered = offered[row if len(offered) > 1 else 0]
        for j in range(len(problem.atoms)):
            linear[j] = dot(pixels[row], problem.atoms[j]) if is_offered[j] else -np.inf
            # For now minus the objective at each vertex, so as to start from the best.
            reduced_costs[j] = linear[j] - 0.5 * gram_entry(problem, j, j)
        face.size[0] = 0
        entering, abundance, pivots = _argmax(reduced_costs), 1.0, 0
        tolerance = tolerance_for(problem, pixels[row])
        while face.size[0] < problem.capacity and pivots < 1000 + 50 * problem.capacity:
            enter_spectrum(face, problem, entering, linear[entering], abundance)
            pivots += 1 + restore_feasibility(face)
            _price(face, problem, linear, fitted, reduced_costs, tolerance)
            entering, abundance = _argmax(reduced_costs), 0.0
            if reduced_costs[entering] <= tolerance:
                mixtures.converged[row] = True
                break
        store_point(face.support[: face.size[0]], face.abundance, mixtures, row)
        for i in range(mixtures.size[row]):
            mixtures.linear[row, i] = linear[mixtures.support[row, i]]
        mixtures.pivots[row] = pivots


@inline_kernel
def _price(
    face: CholeskyFace,
    problem: Problem,
    linear: Floats,
    fitted: Floats,
    reduced_costs: Floats,
    tolerance: float,
) -> None:
    """Set `reduced_costs` to c + μ − Qx, and to −∞ on the face.

    Without a Gram matrix that is slow, so a first pass prices only the spectra whose reduced cost
    was positive before (partial pricing).
    """
    multiplier = face.multiplier[0]
    matrix, sums = (problem.gram, reduced_costs) if len(problem.gram) else (problem.atoms, fitted)
    for j in range(len(sums)):
        sums[j] = 0.0
    for i in range(face.size[0]):
        row, fraction = matrix[face.support[i]], face.abundance[i]
        for j in range(len(sums)):
            sums[j] += fraction * row[j]
    for is_full_pass in range(2):
        for j in range(len(reduced_costs)):
            if len(problem.gram):
                reduced_costs[j] = linear[j] + multiplier - reduced_costs[j]
            elif is_full_pass or reduced_costs[j] > tolerance:
                reduced_costs[j] = (
                    linear[j] + multiplier - dot(fitted, problem.atoms[j]) - problem.rho
                )
        for i in range(face.size[0]):
            reduced_costs[face.support[i]] = -np.inf
        if len(problem.gram) or reduced_costs[_argmax(reduced_costs)] > tolerance:
            break


@kernel
def _argmax(values: Floats) -> int:
    best = 0
    for j in range(len(values)):
        if values[j] > values[best]:
            best = j
    return best
