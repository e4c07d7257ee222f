"""A face of the simplex with the inverse of its optimality system, for the quickest pivots.

On a face, the minimiser x of ½xᵀQx − cᵀx with Σx = 1 solves

    ⎡0  1ᵀ⎤ ⎡−μ⎤   ⎡1⎤
    ⎣1  Q ⎦ ⎣ x⎦ = ⎣c⎦.

A spectrum that enters or leaves changes the inverse by one outer product, which vectorises where
the triangular solves of a `Face` do not. The price is rounding error that grows with the condition
number, so `refine` checks each answer against the system itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import inline_kernel, kernel
from unmix._typing import Floats
from unmix.solvers._active_set.simd import LANES_64, aligned_zeros, load, plus, save, times


class InverseFace(NamedTuple):
    """Slot 0 is the constraint and slots 1 to `size[0]` − 1 hold spectra. All else is zero."""

    size: NDArray[np.int64]
    support: NDArray[np.int64]
    system: Floats
    inverse: Floats
    right: Floats  # (1, c)
    target: Floats  # (−μ, x), the solution, whatever its signs
    abundance: Floats  # a feasible point
    column: Floats  # of the system, for the spectrum last quoted; or scratch
    direction: Floats  # scratch


def new_inverse_face(capacity: int) -> InverseFace:
    """Return an empty face with room for `capacity` spectra."""
    slots = LANES_64 * (capacity // LANES_64 + 1 | 1)  # an odd stride spreads rows over the cache
    return InverseFace(
        np.zeros(1, np.int64),
        np.zeros(slots, np.int64),
        *aligned_zeros((2, slots, slots), np.float64),
        *aligned_zeros((5, slots), np.float64),
    )


@kernel
def restart(face: InverseFace, spectrum: int, diagonal: float, linear: float) -> None:
    """Make the face the vertex of `spectrum`, whose entries of Q and c are given."""
    size, system, inverse = face.size[0], face.system, face.inverse
    for i in range(size):
        face.right[i] = face.target[i] = 0.0
        for j in range(size):
            system[i, j] = inverse[i, j] = 0.0
    system[0, 1] = system[1, 0] = inverse[0, 1] = inverse[1, 0] = 1.0
    system[1, 1], inverse[0, 0] = diagonal, -diagonal
    face.right[0], face.right[1] = 1.0, linear
    face.target[0], face.target[1] = linear - diagonal, 1.0
    face.size[0], face.support[1], face.abundance[1] = 2, spectrum, 1.0


@inline_kernel
def quote(face: InverseFace, gram_row: Floats, linear: float) -> float:
    """Return how fast the objective falls if the spectrum with this row of Q enters."""
    face.column[0] = 1.0
    gain = linear - face.target[0]
    for i in range(1, face.size[0]):
        entry = gram_row[np.uint64(face.support[i])]
        face.column[i] = entry
        gain -= entry * face.target[i]
    return gain


@inline_kernel
def admit(
    face: InverseFace,
    spectrum: int,
    diagonal: float,
    linear: float,
    gain: float,
    weakest: float,
) -> bool:
    """Add the spectrum last quoted, unless it is so dependent that its pivot is under `weakest`."""
    size, column, direction = face.size[0], face.column, face.direction
    _multiply(face.inverse, column, direction, size, size + 1)
    pivot = diagonal
    for i in range(size):
        pivot -= column[i] * direction[i]
    if not pivot > weakest:
        return False
    for i in range(size):
        face.system[i, size] = face.system[size, i] = column[i]
    face.system[size, size], face.right[size] = diagonal, linear
    face.support[size], face.abundance[size] = spectrum, 0.0
    direction[size] = -1.0
    _add_outer(face, size + 1, 1.0 / pivot, -gain)
    face.size[0] = size + 1
    return True


@inline_kernel
def dismiss(face: InverseFace, slot: int) -> None:
    """Remove the spectrum in `slot`, and move the last one there."""
    last, system, inverse = face.size[0] - 1, face.system, face.inverse
    for start in range(0, last + 1, LANES_64):
        save(face.direction, start, load(inverse[slot], start))
    _add_outer(face, last + 1, -1.0 / inverse[slot, slot], face.target[slot])
    for matrix in (system, inverse):
        for start in range(0, last + 1, LANES_64):
            moving = load(matrix[last], start)
            save(matrix[slot], start, moving)
            save(matrix[last], start, times(0.0, moving))
        for i in range(last):
            matrix[i, slot], matrix[i, last] = matrix[i, last], 0.0
    for vector in (face.right, face.target, face.abundance):
        vector[slot], vector[last] = vector[last], 0.0
    face.support[slot] = face.support[last]
    face.size[0] = last


@inline_kernel
def settle(face: InverseFace) -> int:
    """Move to the face's minimiser, dropping each spectrum that reaches zero on the way."""
    abundance, target = face.abundance, face.target
    dropped = 0
    while True:
        size, step, blocking = face.size[0], 2.0, 0
        for i in range(1, size):
            if target[i] < 0.0:
                reach = abundance[i] / (abundance[i] - target[i])
                if reach < step:
                    step, blocking = reach, i
        if blocking == 0 or size == 2:
            for start in range(0, size, LANES_64):
                save(abundance, start, load(target, start))
            return dropped
        for start in range(0, size, LANES_64):
            here, there = load(abundance, start), load(target, start)
            save(abundance, start, plus(times(1.0 - step, here), times(step, there)))
        dismiss(face, blocking)
        dropped += 1


@inline_kernel
def refine(face: InverseFace) -> float:
    """Correct `target` for what it leaves of the right-hand side. Returns that residual's norm."""
    size, residual, squares = face.size[0], face.column, 0.0
    _multiply(face.system, face.target, residual, size, size)
    for i in range(size):
        residual[i] = face.right[i] - residual[i]
        squares += residual[i] ** 2 if i else (residual[0] * face.system[1, 1]) ** 2
    _multiply(face.inverse, residual, face.direction, size, size)
    for start in range(0, size, LANES_64):
        save(
            face.target,
            start,
            plus(load(face.target, start), load(face.direction, start)),
        )
    return np.sqrt(squares)


@inline_kernel
def _multiply(symmetric: Floats, vector: Floats, product: Floats, rows: int, columns: int) -> None:
    for start in range(0, columns, LANES_64):
        total = times(vector[0], load(symmetric[0], start))
        for i in range(1, rows):
            total = plus(total, times(vector[i], load(symmetric[i], start)))
        save(product, start, total)


@inline_kernel
def _add_outer(face: InverseFace, size: int, weight: float, shift: float) -> None:
    """Add weight · d dᵀ to the inverse and weight · shift · d to the target."""
    for start in range(0, size, LANES_64):
        scaled = times(weight, load(face.direction, start))
        save(face.target, start, plus(load(face.target, start), times(shift, scaled)))
        for i in range(size):
            row = face.inverse[i]
            save(row, start, plus(load(row, start), times(face.direction[i], scaled)))
