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

from unmix._jit import (
    LANES_64,
    add_outer,
    aligned_zeros,
    inline_kernel,
    keep_peaks,
    lane_bits,
    largest,
    load,
    padded,
    place_of,
    save,
    sum_rows,
    total,
    where,
    zeros_like,
)
from unmix._typing import Floats, Indices

_REFINEMENTS = 6
_SURE = 1e3  # times the tolerance: one correction takes so small a residual below it
_SLOTS = 1 << 16  # more than any face has


class InverseFace(NamedTuple):
    """Slot 0 is the constraint and slots 1 to `size[0]` − 1 hold spectra. All else is zero."""

    size: Indices
    support: Indices  # columns of Q; that of slot 0 holds ones
    inverse: Floats
    system: Floats  # scratch
    right: Floats  # (1, c)
    target: Floats  # (−μ, x), the solution, whatever its signs
    abundance: Floats  # a feasible point
    column: Floats  # of the system, for the spectrum last quoted; or scratch
    direction: Floats  # scratch
    is_spectrum: Floats  # 0 in slot 0, else 1


def new_inverse_face(capacity: int, ones: int) -> InverseFace:
    """Return an empty face with room for `capacity` spectra of a Q with a column `ones`."""
    slots = padded(capacity + 2, LANES_64)
    face = InverseFace(
        np.zeros(1, np.int64),
        np.full(slots, ones, np.int64),
        *aligned_zeros((2, slots, slots), np.float64),
        *aligned_zeros((6, slots), np.float64),
    )
    face.is_spectrum[1:] = 1
    return face


@inline_kernel
def restart(face: InverseFace, spectrum: int, diagonal: float, linear: float) -> None:
    """Make the face the vertex of `spectrum`, whose entries of Q and c are given."""
    size, inverse, zeros = face.size[0], face.inverse, zeros_like(face.target)
    for start in range(0, size, LANES_64):
        save(face.target, start, zeros)
        for i in range(size):
            save(inverse[i], start, zeros)
    inverse[0, 0], inverse[0, 1], inverse[1, 0] = -diagonal, 1.0, 1.0
    face.right[0], face.right[1] = 1.0, linear
    face.target[0], face.target[1] = linear - diagonal, 1.0
    face.size[0], face.support[1], face.abundance[1] = 2, spectrum, 1.0


@inline_kernel
def correct(face: InverseFace) -> None:
    """Move `target` as it must if `column` is added to the right-hand side."""
    size = face.size[0]
    sum_rows(face.direction, None, face.column, face.inverse, None, size, 0, size)
    _shift(face, 1.0)


@inline_kernel
def quote(face: InverseFace, gram_row: Floats, linear: float) -> float:
    """Return how fast the objective falls if the spectrum with this row of Q enters."""
    gain = linear
    for i in range(face.size[0]):
        entry = gram_row[np.uint64(face.support[i])]
        face.column[i] = entry
        gain -= entry * face.target[i]
    return gain


@inline_kernel
def pivot_of(face: InverseFace, diagonal: float) -> float:
    """Return the squared distance of the spectrum last quoted from the plane of the face."""
    size, column, direction = face.size[0], face.column, face.direction
    sum_rows(direction, None, column, face.inverse, None, size, 0, size + 1)
    products = zeros_like(column)
    for start in range(0, size, LANES_64):
        products = products + load(column, start) * load(direction, start)
    return diagonal - total(products)


@inline_kernel
def admit(face: InverseFace, spectrum: int, linear: float, gain: float, pivot: float) -> None:
    """Add the spectrum whose `gain` and `pivot` were found last."""
    size = face.size[0]
    face.support[size], face.abundance[size], face.right[size] = spectrum, 0.0, linear
    face.direction[size], face.size[0] = -1.0, size + 1
    _shift(face, -gain / pivot)
    add_outer(face.inverse, face.direction, 1.0 / pivot, size + 1)


@inline_kernel
def dismiss(face: InverseFace, slot: int) -> None:
    """Remove the spectrum in `slot`, and move the last one there."""
    last, inverse = face.size[0] - 1, face.inverse
    for start in range(0, last + 1, LANES_64):
        save(face.direction, start, load(inverse[slot], start))
    weight = -1.0 / inverse[slot, slot]
    # The short vectors go first, so that the next choice need not wait for the matrix.
    _shift(face, weight * face.target[slot])
    face.target[slot], face.target[last] = face.target[last], 0.0
    face.right[slot], face.abundance[slot] = face.right[last], face.abundance[last]
    face.support[slot], face.size[0] = face.support[last], last
    add_outer(inverse, face.direction, weight, last + 1)
    for start in range(0, last + 1, LANES_64):
        save(inverse[slot], start, load(inverse[last], start))
        save(inverse[last], start, zeros_like(inverse))
    near, far = np.uint64(slot), np.uint64(last)
    for i in range(last):
        inverse[i, near], inverse[i, far] = inverse[i, far], 0.0


@inline_kernel
def _shift(face: InverseFace, amount: float) -> None:
    """Add `amount` times the direction to the target."""
    for start in range(0, face.size[0], LANES_64):
        save(face.target, start, load(face.target, start) + load(face.direction, start) * amount)


@inline_kernel
def settle(face: InverseFace) -> int:
    """Move to the face's minimiser, dropping each spectrum that reaches zero on the way."""
    abundance, target, dropped = face.abundance, face.target, 0
    while True:
        size, negative = face.size[0], 0
        for start in range(0, size, LANES_64):
            negative |= lane_bits(load(target, start) < 0.0) >> (start == 0)
        if not negative or size == 2:
            for start in range(0, size, LANES_64):
                save(abundance, start, load(target, start))
            return dropped
        # The share of the way that is left when a spectrum reaches zero.
        left = zeros_like(target)
        for start in range(0, size, LANES_64):
            there = load(target, start)
            share = where(there < 0.0, there / (there - load(abundance, start)), 0.0)
            left = keep_peaks(left, share * load(face.is_spectrum, start), start, _SLOTS)
        first = largest(left)
        for start in range(0, size, LANES_64):
            there = load(target, start)
            moved = there + (load(abundance, start) - there) * first
            save(abundance, start, where(moved > 0.0, moved, 0.0))
        dismiss(face, max(place_of(first, _SLOTS), 1))
        dropped += 1


@inline_kernel
def refine(face: InverseFace, gram: Floats, tolerance: float) -> float:
    """Correct `target` to within `tolerance`. Returns its first residual, or NaN if it will not."""
    size, system, residual = face.size[0], face.system, face.column
    for i in range(1, size):
        row = gram[np.uint64(face.support[i])]
        for j in range(i + 1):
            system[i, j] = system[j, i] = row[np.uint64(face.support[j])]
    first = 0.0
    for _ in range(_REFINEMENTS):
        sum_rows(residual, None, face.target, system, None, size, 0, size)
        squares = 0.0
        for i in range(size):
            residual[i] = face.right[i] - residual[i]
            squares += residual[i] ** 2
        correct(face)
        first = first or np.sqrt(squares)
        if squares < (_SURE * tolerance) ** 2:
            return first
    return np.nan
