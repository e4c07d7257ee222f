"""A face of the simplex with the inverse of its optimality system, for the quickest pivots.

On a face, the minimiser x of ½xᵀQx − cᵀx with Σx = 1 solves

    ⎡0  1ᵀ⎤ ⎡−μ⎤   ⎡1⎤
    ⎣1  Q ⎦ ⎣ x⎦ = ⎣c⎦.

A spectrum that enters or leaves changes the inverse by one outer product, which vectorises where
the triangular solves of a `CholeskyFace` do not. Its rounding error grows with the condition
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
_LAST_RESIDUAL = 1e3  # in tolerances: one more step of refinement takes such a residual below one
_SLOTS = 1 << 16  # more than any face has


class InverseFace(NamedTuple):
    """Slot 0 is the constraint and slots 1 to `size[0]` − 1 hold spectra. All else is zero."""

    size: Indices
    support: Indices  # columns of Q; that of slot 0 holds ones
    inverse: Floats
    system: Floats  # the matrix itself, which only `refine` fills
    rhs: Floats  # (1, c)
    optimum: Floats  # (−μ, x), the solution, whatever its signs
    abundance: Floats  # a feasible point
    border: Floats  # the new column for the spectrum last priced, or a change of `rhs`
    direction: Floats  # `inverse` @ `border`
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
def start_at_vertex(face: InverseFace, spectrum: int, diagonal: float, linear: float) -> None:
    """Make the face the vertex of `spectrum`, whose entries of Q and c are given."""
    size, inverse, zeros = face.size[0], face.inverse, zeros_like(face.optimum)
    for start in range(0, size, LANES_64):
        save(face.optimum, start, zeros)
        for i in range(size):
            save(inverse[i], start, zeros)
    inverse[0, 0], inverse[0, 1], inverse[1, 0] = -diagonal, 1.0, 1.0
    face.rhs[0], face.rhs[1] = 1.0, linear
    face.optimum[0], face.optimum[1] = linear - diagonal, 1.0
    face.size[0], face.support[1], face.abundance[1] = 2, spectrum, 1.0


@inline_kernel
def update_optimum(face: InverseFace) -> None:
    """Update `optimum` for a right-hand side that has changed by `border`."""
    size = face.size[0]
    sum_rows(face.direction, None, face.border, face.inverse, None, size, 0, size)
    _shift(face, 1.0)


@inline_kernel
def reduced_cost_of(face: InverseFace, gram_row: Floats, linear: float) -> float:
    """Return the reduced cost of the spectrum with this row of Q, and keep its `border`."""
    reduced_cost = linear
    for i in range(face.size[0]):
        entry = gram_row[np.uint64(face.support[i])]
        face.border[i] = entry
        reduced_cost -= entry * face.optimum[i]
    return reduced_cost


@inline_kernel
def pivot_of(face: InverseFace, diagonal: float) -> float:
    """Return the Schur complement of the spectrum last priced, whose entry of Q is `diagonal`.

    That is its squared distance from the affine hull of the face.
    """
    size, border, direction = face.size[0], face.border, face.direction
    sum_rows(direction, None, border, face.inverse, None, size, 0, size + 1)
    products = zeros_like(border)
    for start in range(0, size, LANES_64):
        products = products + load(border, start) * load(direction, start)
    return diagonal - total(products)


@inline_kernel
def add(face: InverseFace, spectrum: int, linear: float, reduced_cost: float, pivot: float) -> None:
    """Add the spectrum that was priced last, by bordering the inverse."""
    size = face.size[0]
    face.support[size], face.abundance[size], face.rhs[size] = spectrum, 0.0, linear
    face.direction[size], face.size[0] = -1.0, size + 1
    _shift(face, -reduced_cost / pivot)
    add_outer(face.inverse, face.direction, 1.0 / pivot, size + 1)


@inline_kernel
def drop(face: InverseFace, slot: int) -> None:
    """Remove the spectrum in `slot`, and move the last one there."""
    last, inverse = face.size[0] - 1, face.inverse
    for start in range(0, last + 1, LANES_64):
        save(face.direction, start, load(inverse[slot], start))
    weight = -1.0 / inverse[slot, slot]
    # The vectors are updated first, so that the next ratio test need not wait for the matrix.
    _shift(face, weight * face.optimum[slot])
    face.optimum[slot], face.optimum[last] = face.optimum[last], 0.0
    face.rhs[slot], face.abundance[slot] = face.rhs[last], face.abundance[last]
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
        save(face.optimum, start, load(face.optimum, start) + load(face.direction, start) * amount)


@inline_kernel
def restore_feasibility(face: InverseFace) -> int:
    """Move to the face's minimiser, dropping each spectrum that reaches zero on the way.

    This is the inner loop of Lawson and Hanson's method. Returns how many spectra left.
    """
    abundance, optimum, dropped = face.abundance, face.optimum, 0
    while True:
        size, negative = face.size[0], 0
        for start in range(0, size, LANES_64):
            negative |= lane_bits(load(optimum, start) < 0.0) >> (start == 0)  # but for −μ
        if not negative or size == 2:
            for start in range(0, size, LANES_64):
                save(abundance, start, load(optimum, start))
            return dropped
        # The ratio test: the share of the step that is left when each spectrum reaches zero.
        left = zeros_like(optimum)
        for start in range(0, size, LANES_64):
            ahead = load(optimum, start)
            share = where(ahead < 0.0, ahead / (ahead - load(abundance, start)), 0.0)
            left = keep_peaks(left, share * load(face.is_spectrum, start), start, _SLOTS)
        first = largest(left)
        for start in range(0, size, LANES_64):
            ahead = load(optimum, start)
            moved = ahead + (load(abundance, start) - ahead) * first
            save(abundance, start, where(moved > 0.0, moved, 0.0))
        drop(face, max(place_of(first, _SLOTS), 1))
        dropped += 1


@inline_kernel
def refine(face: InverseFace, gram: Floats, tolerance: float) -> float:
    """Bring `optimum` within `tolerance` by iterative refinement.

    Returns the norm of the first residual, or NaN if the refinement does not converge.
    """
    size, system, residual = face.size[0], face.system, face.border
    for i in range(1, size):
        row = gram[np.uint64(face.support[i])]
        for j in range(i + 1):
            system[i, j] = system[j, i] = row[np.uint64(face.support[j])]
    first = 0.0
    for _ in range(_REFINEMENTS):
        sum_rows(residual, None, face.optimum, system, None, size, 0, size)
        squares = 0.0
        for i in range(size):
            residual[i] = face.rhs[i] - residual[i]
            squares += residual[i] ** 2
        update_optimum(face)
        first = first or np.sqrt(squares)
        if squares < (_LAST_RESIDUAL * tolerance) ** 2:
            return first
    return np.nan
