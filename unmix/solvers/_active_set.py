"""The exact core: an active-set method for convex quadratics on the simplex.

Choosing the spectrum that enters is most of the work, so it is done roughly, in float32. Every
choice is confirmed in float64, and so is every spectrum that float32 cannot rule out at the end.
The answer therefore meets the optimality conditions to float64 rounding.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._compile import kernel
from unmix.solvers._face import Face, change_linear, descend, dot, enter, gain, new_face
from unmix.solvers._problem import Problem

Floats = NDArray[np.float64]

_BATCH = 512  # pixels whose correlations fit the cache
_ROUGH_EPSILON = float(np.finfo(np.float32).eps) / 2
_TOLERANCE = 2e-14  # a gain below this, relative to its terms, is rounding
_TIE = 1e3  # a gain within this many tolerances of zero may hide a second minimiser
_WEAK_PIVOT = 1e-8  # below this, relative to the scale, rounding shows in the abundances
_NEGLIGIBLE = 1e-12  # an abundance that is zero but for rounding


class Mixtures(NamedTuple):
    """Sparse abundances of a batch of pixels: in each row, the first `size` entries count."""

    size: NDArray[np.int64]
    support: NDArray[np.int64]
    abundance: Floats
    pivots: NDArray[np.int64]
    converged: NDArray[np.bool_]


class _Work(NamedTuple):
    linear: Floats  # c, NaN until an entry is needed
    price: NDArray[np.float32]  # rough gains, weighted
    price_bits: NDArray[np.int32]  # the same memory


def convex_batches(problem: Problem, pixels: Floats) -> Iterator[tuple[slice, Floats, Mixtures]]:
    """Yield, batch by batch, the rows, their centred pixels and their exact minimisers.

    The arrays are reused for the next batch.
    """
    batch, capacity = min(_BATCH, len(pixels)), problem.capacity
    face = new_face(capacity)
    price = np.zeros_like(problem.weight)
    work = _Work(np.zeros(len(problem.gram)), price, price.view(np.int32))
    mixtures = Mixtures(
        size=np.zeros(batch, np.int64),
        support=np.zeros((batch, capacity), np.int64),
        abundance=np.zeros((batch, capacity)),
        pivots=np.zeros(batch, np.int64),
        converged=np.zeros(batch, bool),
    )
    centred = np.empty((batch, pixels.shape[1]))
    rough = np.empty(centred.shape, np.float32)
    correlation = np.empty((batch, len(price)), np.float32)
    for start in range(0, len(pixels), batch):
        rows = slice(start, min(start + batch, len(pixels)))
        count = rows.stop - start
        _centre(problem, pixels[rows], centred, rough)
        with np.errstate(all="ignore"):  # what overflows float32 is priced in float64
            np.matmul(rough[:count], problem.rough_atoms.T, out=correlation[:count])
        _solve_batch(problem, centred[:count], correlation, face, work, mixtures)
        yield rows, centred[:count], mixtures


@kernel
def tolerance_for(problem: Problem, pixel: Floats) -> float:
    """Return the gain that is no more than rounding for a centred pixel."""
    return _TOLERANCE * (problem.scale + problem.atom_norm * np.sqrt(dot(pixel, pixel)))


@kernel
def store(face: Face, mixtures: Mixtures, row: int) -> None:
    """Copy the face's point into a row of `mixtures`, summing to one exactly."""
    size, total = 0, 0.0
    for i in range(face.size[0]):
        if face.abundance[i] > _NEGLIGIBLE:
            mixtures.support[row, size] = face.support[i]
            mixtures.abundance[row, size] = face.abundance[i]
            total += face.abundance[i]
            size += 1
    for i in range(size):
        mixtures.abundance[row, i] /= total
    mixtures.size[row] = size


@kernel
def _centre(problem: Problem, pixels: Floats, centred: Floats, rough: NDArray[np.float32]) -> None:
    unit = problem.atom_norm / problem.scale
    for row in range(len(pixels)):
        for band in range(pixels.shape[1]):
            centred[row, band] = pixels[row, band] - problem.centre[band]
            rough[row, band] = centred[row, band] * unit


@kernel
def _solve_batch(
    problem: Problem,
    pixels: Floats,
    correlation: NDArray[np.float32],
    face: Face,
    work: _Work,
    mixtures: Mixtures,
) -> None:
    face.size[0] = 0
    for row in range(len(pixels)):
        pixel = pixels[row]
        for j in range(len(work.linear)):
            work.linear[j] = np.nan
        _start(problem, pixel, correlation[row], face, work)
        pivots, converged, unique = _minimise(problem, pixel, correlation[row], face, work)
        if not unique:
            # Which minimiser is found depends on the start and on the rounding in the batch's
            # matrix product. Repeat without either, so that the blocking cannot matter.
            for j in range(len(work.linear)):
                linear = _linear(problem, pixel, work, j)
                correlation[row, j] = linear * problem.weight[j] / problem.scale
            face.size[0] = 0
            _start(problem, pixel, correlation[row], face, work)
            pivots, converged, _ = _minimise(problem, pixel, correlation[row], face, work)
        store(face, mixtures, row)
        mixtures.pivots[row], mixtures.converged[row] = pivots, converged
        if not unique:
            face.size[0] = 0


@kernel
def _start(
    problem: Problem, pixel: Floats, correlation: NDArray[np.float32], face: Face, work: _Work
) -> None:
    """Start from the previous pixel's face if there is one, else from the nearest spectrum."""
    if face.size[0] > 0:
        for i in range(face.size[0]):
            _linear(problem, pixel, work, face.support[i])
        change_linear(face, work.linear)
        return
    nearest, best = 0, -np.inf
    for j in range(len(work.linear)):
        if problem.weight[j] > 0:
            closeness = (correlation[j] - 0.5 * problem.rough_gram[j, j]) / problem.weight[j]
            if closeness > best:
                nearest, best = j, closeness
    enter(face, problem.gram, nearest, _linear(problem, pixel, work, nearest), 1.0)


@kernel
def _minimise(
    problem: Problem, pixel: Floats, correlation: NDArray[np.float32], face: Face, work: _Work
) -> tuple[int, bool, bool]:
    """Pivot to the minimiser. Returns the pivots, whether it got there, and if it is unique."""
    tolerance = tolerance_for(problem, pixel)
    pivots = descend(face)
    while pivots < 1000 + 50 * problem.capacity:
        _price(problem, correlation, face, work.price)
        spectrum = _rough_argmax(work.price_bits)
        best = -np.inf
        if work.price[spectrum] > 0:
            best = gain(face, problem.gram, spectrum, _linear(problem, pixel, work, spectrum))
        if best <= tolerance:
            spectrum, best = _price_exactly(problem, pixel, face, work, tolerance)
        if best <= tolerance or face.size[0] == problem.capacity:
            unique = best < -_TIE * tolerance and _well_conditioned(face, problem.scale)
            return pivots, best <= _TIE * tolerance, unique
        enter(face, problem.gram, spectrum, work.linear[spectrum], 0.0)
        pivots += 1 + descend(face)
    return pivots, False, False


@kernel
def _linear(problem: Problem, pixel: Floats, work: _Work, spectrum: int) -> float:
    if np.isnan(work.linear[spectrum]):
        work.linear[spectrum] = dot(pixel, problem.atoms[spectrum])
    return work.linear[spectrum]


@kernel
def _price(
    problem: Problem, correlation: NDArray[np.float32], face: Face, price: NDArray[np.float32]
) -> None:
    """Set `price` to the weighted gains c + μ − Qx, and to −∞ for the spectra of the face."""
    size, support, x, gram = face.size[0], face.support, face.abundance, problem.rough_gram
    multiplier = np.float32(face.multiplier[0] / problem.scale)
    for j in range(len(price)):
        price[j] = correlation[j] + multiplier * problem.weight[j]
    # Four rows a pass, to load and store `price` less often.
    for i in range(0, size - 3, 4):
        x0, x1 = np.float32(x[i]), np.float32(x[i + 1])
        x2, x3 = np.float32(x[i + 2]), np.float32(x[i + 3])
        row0, row1 = gram[support[i]], gram[support[i + 1]]
        row2, row3 = gram[support[i + 2]], gram[support[i + 3]]
        for j in range(len(price)):
            price[j] -= x0 * row0[j] + x1 * row1[j] + x2 * row2[j] + x3 * row3[j]
    for i in range(size - size % 4, size):
        x0, row0 = np.float32(x[i]), gram[support[i]]
        for j in range(len(price)):
            price[j] -= x0 * row0[j]
    for i in range(size):
        price[support[i]] = -np.inf


@kernel
def _rough_argmax(bits: NDArray[np.int32]) -> int:
    """Find a positive float32 that is close to the largest, given as its bits.

    Positive floats order as their bits do. With the index in place of the lowest bits, one
    integer maximum finds it, and that vectorises where an argmax does not.
    """
    best = np.int32(0)
    for j in range(len(bits)):
        best = max(best, np.int32((bits[j] & ~0xFFFF) | j))
    return best & 0xFFFF


@kernel
def _price_exactly(
    problem: Problem, pixel: Floats, face: Face, work: _Work, tolerance: float
) -> tuple[int, float]:
    """Return the best spectrum and its gain among those that float32 cannot rule out."""
    # The standard bound for the error of a float32 sum of this many terms.
    terms = len(pixel) + face.size[0] + 8
    magnitude = (tolerance / _TOLERANCE + abs(face.multiplier[0])) / problem.scale
    doubt = np.float32(terms * _ROUGH_EPSILON * magnitude)
    spectrum, best = 0, -np.inf
    for j in range(len(work.linear)):
        if not work.price[j] < -doubt * problem.weight[j] and problem.weight[j] > 0:
            its_gain = gain(face, problem.gram, j, _linear(problem, pixel, work, j))
            if its_gain > best:
                spectrum, best = j, its_gain
    return spectrum, best


@kernel
def _well_conditioned(face: Face, scale: float) -> bool:
    inverse_pivot = 0.0
    for i in range(face.size[0]):
        inverse_pivot = max(inverse_pivot, face.factor[i, i] ** 2)
    return inverse_pivot * _WEAK_PIVOT * scale < 1.0
