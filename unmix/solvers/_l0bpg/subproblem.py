"""The subproblem of a Newton step: minimise a quadratic model on the simplex of a few spectra.

The spectra are taken relative to the present mixture x, so that Qx = 0, and c holds their reduced
costs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import LANES_64, aligned_zeros, inline_kernel, load, padded, total, zeros_like
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.cholesky_face import (
    CholeskyFace,
    enter,
    minimise_among,
    new_cholesky_face,
)
from unmix.solvers._active_set.inverse_face import (
    InverseFace,
    add,
    drop,
    new_inverse_face,
    pivot_of,
    reduced_cost_of,
    restore_feasibility,
    start_at_vertex,
    update_optimum,
)

_TILE = 4  # the Gram matrix is formed this many columns at a time
_WEAK_PIVOT = 1e-9  # of the mean diagonal; below this, an explicit inverse is not to be trusted


class NewtonSubproblem(NamedTuple):
    """Work space for the subproblem."""

    weighted: Floats  # √curvature · (spectrum − mixture), padded
    gram: Floats  # its last column holds ones
    positions: Indices  # 0, 1, 2, ...
    spectra: Indices  # the spectrum of the library at each position
    inverse_face: InverseFace  # tried first
    is_solved: NDArray[np.bool_]  # (1,) whether that holds the minimiser
    cholesky_face: CholeskyFace  # for spectra too nearly dependent for that


def new_subproblem(room: int, bands: int) -> NewtonSubproblem:
    """Return work space for `room` spectra."""
    weighted = aligned_zeros((room + _TILE, padded(bands, LANES_64)), np.float64)
    gram = np.ones((room + _TILE, room + _TILE + 1))
    positions, inverse_face = np.arange(room), new_inverse_face(room, len(gram))
    return NewtonSubproblem(
        weighted,
        gram,
        positions,
        positions.copy(),
        inverse_face,
        np.zeros(1, bool),
        new_cholesky_face(room),
    )


@inline_kernel
def solve_subproblem(
    work: NewtonSubproblem, linear: Floats, abundance: Floats, tolerance: float, move: Floats
) -> None:
    """Set `move` to lead from `abundance`, which the first spectra have, to the minimiser."""
    count, gram, scale = len(linear), work.gram, 0.0
    _form_gram(work.weighted, count, gram)
    for i in range(count):
        move[i] = -abundance[i] if i < len(abundance) else 0.0
        scale += gram[i, i] / count
    weak = _WEAK_PIVOT * scale
    work.is_solved[0] = _minimise_by_inverse(
        work.inverse_face, gram, linear, abundance, tolerance, weak
    )
    if work.is_solved[0]:
        for i in range(1, work.inverse_face.size[0]):
            move[work.inverse_face.support[i]] += work.inverse_face.abundance[i]
        return
    face, face.size[0] = work.cholesky_face, 0
    for i in range(count):
        for j in range(count):
            gram[i, j] += 0.1 * scale  # ρ11ᵀ, as in a `Problem`
    for i in range(len(abundance)):
        enter(face, gram, i, linear[i], abundance[i])
    minimise_among(face, gram, linear, work.positions[:count], tolerance)
    for i in range(face.size[0]):
        move[face.support[i]] += face.abundance[i]


@inline_kernel
def solve_after_removal(
    work: NewtonSubproblem, kept: Indices, support: Indices, abundance: Floats
) -> int:
    """Write the last model's minimiser on the spectra `kept`, and return their number, or 0.

    After a removal, Newton's method needs about two steps fewer from there than from the old
    abundances, renormalised.
    """
    face, solved = work.inverse_face, work.is_solved[0]
    work.is_solved[0] = False
    for slot in range(face.size[0] - 1 if solved else 0, 0, -1):
        stays = False
        for spectrum in kept:
            stays |= spectrum == work.spectra[face.support[slot]]
        if not stays:
            if face.size[0] == 2:
                return 0
            drop(face, slot)
    if not solved:
        return 0
    for slot in range(1, face.size[0]):
        face.abundance[slot] = 1 / (face.size[0] - 1)
    restore_feasibility(face)
    size, total = face.size[0] - 1, 0.0
    for i in range(size):
        total += face.abundance[1 + i]
    for i in range(size):
        support[i], abundance[i] = work.spectra[face.support[1 + i]], face.abundance[1 + i] / total
    return size


@inline_kernel
def _minimise_by_inverse(
    face: InverseFace, gram: Floats, linear: Floats, start: Floats, tolerance: float, weak: float
) -> bool:
    """Leave the minimiser in `face`, unless the spectra are too dependent."""
    start_at_vertex(face, 0, gram[0, 0], 0.0)
    for j in range(1, len(start)):
        reduced_cost_of(face, gram[j], 0.0)
        pivot = pivot_of(face, gram[j, j])
        if not pivot > weak:
            return False
        add(face, j, 0.0, 0.0, pivot)
    # As a correction to the start, the step keeps its precision however short it is.
    face.optimum[0] = face.border[0] = 0.0
    for j in range(len(start)):
        face.optimum[1 + j] = face.abundance[1 + j] = start[j]
        face.border[1 + j] = linear[j]
    update_optimum(face)
    # Cyclic pricing: go round the spectra until none has a positive reduced cost.
    j, idle, changed = len(start) - 1, 0, True
    for _ in range(50 * len(linear)):
        if changed:
            restore_feasibility(face)
        if idle == len(linear):
            return True
        j, changed, is_in = (j + 1) % len(linear), False, False
        for i in range(1, face.size[0]):
            is_in |= face.support[i] == j
        reduced_cost = 0.0 if is_in else reduced_cost_of(face, gram[j], linear[j])
        if reduced_cost > tolerance:
            pivot = pivot_of(face, gram[j, j])
            if not pivot > weak:
                return False
            add(face, j, 0.0, reduced_cost, pivot)
            changed = True
        idle = 0 if changed else idle + 1
    return False


@inline_kernel
def _form_gram(rows: Floats, count: int, gram: Floats) -> None:
    """Write the products of the first `count` padded `rows`, two by four at a time."""
    for i in range(0, count, 2):
        for j in range(0, i + 2, _TILE):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zeros_like(rows)
            for start in range(0, rows.shape[1], LANES_64):
                a, b = load(rows[i], start), load(rows[i + 1], start)
                c0, c1 = load(rows[j], start), load(rows[j + 1], start)
                c2, c3 = load(rows[j + 2], start), load(rows[j + 3], start)
                a0, a1, a2, a3 = a0 + a * c0, a1 + a * c1, a2 + a * c2, a3 + a * c3
                b0, b1, b2, b3 = b0 + b * c0, b1 + b * c1, b2 + b * c2, b3 + b * c3
            upper, lower = gram[i, j:], gram[i + 1, j:]
            upper[0], upper[1], upper[2], upper[3] = total(a0), total(a1), total(a2), total(a3)
            lower[0], lower[1], lower[2], lower[3] = total(b0), total(b1), total(b2), total(b3)
    for i in range(count):
        for j in range(i):
            gram[j, i] = gram[i, j]
