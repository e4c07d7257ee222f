"""Minimise ½xᵀQx − cᵀx on one face of the simplex, as spectra enter and leave it.

Q must be positive definite on the face, which adding a multiple of 11ᵀ ensures for any affinely
independent spectra. With Q = LLᵀ there, the minimiser under Σx = 1 is x = L⁻ᵀ(L⁻¹c + μL⁻¹1). The
factor and both forward solves are kept up to date, so a change of face costs O(size²).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import dot, inline_kernel, kernel
from unmix._typing import Floats

# A dependent spectrum gets this pivot, relative to its diagonal, instead of zero. The minimiser
# then lies far along the null direction, and the step towards it pushes another spectrum out.
_SMALLEST_PIVOT = 1e-15


class Face(NamedTuple):
    """The spectra in use. Of each array, the first `size[0]` entries count."""

    size: NDArray[np.int64]
    support: NDArray[np.int64]
    abundance: Floats  # a feasible point
    factor: Floats  # L below its diagonal, and 1/L on it
    solved_linear: Floats  # L⁻¹c
    solved_ones: Floats  # L⁻¹1
    target: Floats  # the minimiser with Σx = 1 but any signs
    multiplier: Floats  # μ, so that Qx − c = μ on the face


def new_face(capacity: int) -> Face:
    """Return an empty face with room for `capacity` spectra."""
    return Face(
        size=np.zeros(1, np.int64),
        support=np.zeros(capacity, np.int64),
        abundance=np.zeros(capacity),
        factor=np.empty((capacity, capacity)),
        solved_linear=np.zeros(capacity),
        solved_ones=np.zeros(capacity),
        target=np.zeros(capacity),
        multiplier=np.zeros(1),
    )


@inline_kernel
def enter(face: Face, gram: Floats, spectrum: int, linear: float, abundance: float) -> None:
    """Add `spectrum`, whose entry of c is `linear`, as the last of the face."""
    size = face.size[0]
    face.support[size] = spectrum
    for i in range(size + 1):
        face.factor[size, i] = gram[face.support[i], spectrum]
    enter_last(face, linear, abundance)


@inline_kernel
def enter_last(face: Face, linear: float, abundance: float) -> None:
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
def leave(face: Face, position: int) -> None:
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
def aim(face: Face) -> None:
    """Set `target` and `multiplier` for the present face."""
    size, target, ones = face.size[0], face.target, face.solved_ones
    multiplier = (1.0 - dot(ones[:size], face.solved_linear)) / dot(ones[:size], ones)
    face.multiplier[0] = multiplier
    for i in range(size):
        target[i] = face.solved_linear[i] + multiplier * ones[i]
    for i in range(size - 1, -1, -1):
        row = face.factor[i]
        entry = target[i] * row[i]
        target[i] = entry
        for j in range(i):
            target[j] -= entry * row[j]


@kernel
def descend(face: Face) -> int:
    """Move to the minimiser of the face, dropping each spectrum that reaches zero on the way.

    This is the inner loop of Lawson and Hanson's method. Returns how many spectra left.
    """
    abundance, target = face.abundance, face.target
    dropped = 0
    while True:
        aim(face)
        size = face.size[0]
        step, blocking = 2.0, -1
        for i in range(size):
            if target[i] <= 0.0:
                reach = abundance[i] / (abundance[i] - target[i]) if abundance[i] > 0.0 else 0.0
                if reach < step:
                    step, blocking = reach, i
        if blocking < 0 or size == 1:
            for i in range(size):
                abundance[i] = target[i] if size > 1 else 1.0
            return dropped
        for i in range(size):
            abundance[i] += step * (target[i] - abundance[i])
        leave(face, blocking)
        dropped += 1


@inline_kernel
def gain(face: Face, gram: Floats, spectrum: int, linear: float) -> float:
    """Return how fast the objective falls if `spectrum` enters at the face's minimiser."""
    total = linear + face.multiplier[0]
    for i in range(face.size[0]):
        total -= face.abundance[i] * gram[face.support[i], spectrum]
    return total


@inline_kernel
def holds(face: Face, spectrum: int) -> bool:
    """Tell whether `spectrum` is in the face."""
    found = False
    for i in range(face.size[0]):
        found |= face.support[i] == spectrum
    return found


@inline_kernel
def minimise_among(
    face: Face, gram: Floats, linear: Floats, candidates: NDArray[np.int64], tolerance: float
) -> int:
    """From the face's feasible point, minimise exactly over the simplex of a few `candidates`.

    `linear` is indexed by spectrum. Returns the number of pivots.
    """
    pivots = descend(face)
    while face.size[0] < min(len(candidates), len(face.support)) and pivots < 50 * len(candidates):
        best, best_gain = -1, tolerance
        for spectrum in candidates:
            if not holds(face, spectrum):
                its_gain = gain(face, gram, spectrum, linear[spectrum])
                if its_gain > best_gain:
                    best, best_gain = spectrum, its_gain
        if best < 0:
            break
        enter(face, gram, best, linear[best], 0.0)
        pivots += 1 + descend(face)
    return pivots
