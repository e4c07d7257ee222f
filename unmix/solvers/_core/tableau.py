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

from unmix._compile import inline_kernel, kernel
from unmix.solvers._core.simd import LANES_64, aligned_zeros, load, plus, save, times

Floats = NDArray[np.float64]


class Tableau(NamedTuple):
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


def new_tableau(capacity: int) -> Tableau:
    """Return an empty tableau with room for `capacity` spectra."""
    slots = LANES_64 * (capacity // LANES_64 + 1 | 1)  # an odd stride spreads rows over the cache
    return Tableau(
        np.zeros(1, np.int64),
        np.zeros(slots, np.int64),
        *aligned_zeros((2, slots, slots), np.float64),
        *aligned_zeros((5, slots), np.float64),
    )


@kernel
def restart(tableau: Tableau, spectrum: int, diagonal: float, linear: float) -> None:
    """Make the tableau the vertex of `spectrum`, whose entries of Q and c are given."""
    size, system, inverse = tableau.size[0], tableau.system, tableau.inverse
    for i in range(size):
        tableau.right[i] = tableau.target[i] = 0.0
        for j in range(size):
            system[i, j] = inverse[i, j] = 0.0
    system[0, 1] = system[1, 0] = inverse[0, 1] = inverse[1, 0] = 1.0
    system[1, 1], inverse[0, 0] = diagonal, -diagonal
    tableau.right[0], tableau.right[1] = 1.0, linear
    tableau.target[0], tableau.target[1] = linear - diagonal, 1.0
    tableau.size[0], tableau.support[1], tableau.abundance[1] = 2, spectrum, 1.0


@inline_kernel
def quote(tableau: Tableau, gram_row: Floats, linear: float) -> float:
    """Return how fast the objective falls if the spectrum with this row of Q enters."""
    tableau.column[0] = 1.0
    gain = linear - tableau.target[0]
    for i in range(1, tableau.size[0]):
        entry = gram_row[np.uint64(tableau.support[i])]
        tableau.column[i] = entry
        gain -= entry * tableau.target[i]
    return gain


@inline_kernel
def admit(
    tableau: Tableau, spectrum: int, diagonal: float, linear: float, gain: float, weakest: float
) -> bool:
    """Add the spectrum last quoted, unless it is so dependent that its pivot is under `weakest`."""
    size, column, direction = tableau.size[0], tableau.column, tableau.direction
    _multiply(tableau.inverse, column, direction, size, size + 1)
    pivot = diagonal
    for i in range(size):
        pivot -= column[i] * direction[i]
    if not pivot > weakest:
        return False
    for i in range(size):
        tableau.system[i, size] = tableau.system[size, i] = column[i]
    tableau.system[size, size], tableau.right[size] = diagonal, linear
    tableau.support[size], tableau.abundance[size] = spectrum, 0.0
    direction[size] = -1.0
    _add_outer(tableau, size + 1, 1.0 / pivot, -gain)
    tableau.size[0] = size + 1
    return True


@inline_kernel
def dismiss(tableau: Tableau, slot: int) -> None:
    """Remove the spectrum in `slot`, and move the last one there."""
    last, system, inverse = tableau.size[0] - 1, tableau.system, tableau.inverse
    for start in range(0, last + 1, LANES_64):
        save(tableau.direction, start, load(inverse[slot], start))
    _add_outer(tableau, last + 1, -1.0 / inverse[slot, slot], tableau.target[slot])
    for matrix in (system, inverse):
        for start in range(0, last + 1, LANES_64):
            moving = load(matrix[last], start)
            save(matrix[slot], start, moving)
            save(matrix[last], start, times(0.0, moving))
        for i in range(last):
            matrix[i, slot], matrix[i, last] = matrix[i, last], 0.0
    for vector in (tableau.right, tableau.target, tableau.abundance):
        vector[slot], vector[last] = vector[last], 0.0
    tableau.support[slot] = tableau.support[last]
    tableau.size[0] = last


@inline_kernel
def settle(tableau: Tableau) -> int:
    """Move to the face's minimiser, dropping each spectrum that reaches zero on the way."""
    abundance, target = tableau.abundance, tableau.target
    dropped = 0
    while True:
        size, step, blocking = tableau.size[0], 2.0, 0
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
        dismiss(tableau, blocking)
        dropped += 1


@inline_kernel
def refine(tableau: Tableau) -> float:
    """Correct `target` for what it leaves of the right-hand side. Returns that residual's norm."""
    size, residual, squares = tableau.size[0], tableau.column, 0.0
    _multiply(tableau.system, tableau.target, residual, size, size)
    for i in range(size):
        residual[i] = tableau.right[i] - residual[i]
        squares += residual[i] ** 2 if i else (residual[0] * tableau.system[1, 1]) ** 2
    _multiply(tableau.inverse, residual, tableau.direction, size, size)
    for start in range(0, size, LANES_64):
        save(
            tableau.target, start, plus(load(tableau.target, start), load(tableau.direction, start))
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
def _add_outer(tableau: Tableau, size: int, weight: float, shift: float) -> None:
    """Add weight · d dᵀ to the inverse and weight · shift · d to the target."""
    for start in range(0, size, LANES_64):
        scaled = times(weight, load(tableau.direction, start))
        save(tableau.target, start, plus(load(tableau.target, start), times(shift, scaled)))
        for i in range(size):
            row = tableau.inverse[i]
            save(row, start, plus(load(row, start), times(tableau.direction[i], scaled)))
