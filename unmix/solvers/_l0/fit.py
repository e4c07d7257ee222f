"""Least squares with Σx = 1 on a few spectra, in a form that prices every change to them.

The tableau is the bordered matrix of the optimality conditions, with the pixel's correlations
as one more row and column. After Goodnight's sweep of all rows but the pixel's, it holds minus
the inverse, the abundances and the misfit, and a spectrum can be removed in O(size²).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import (
    LANES_64,
    add_outer,
    aligned_zeros,
    inline_kernel,
    kernel,
    load,
    padded,
    save,
    zeros_like,
)
from unmix._typing import Floats

# The tableau's rows: the pixel, the constraint Σx = 1, then the spectra.
PIXEL, SUM, FIRST = 0, 1, 2
DEPENDENT = 1e-11  # a pivot below this, relative to its diagonal entry, is rounding


class Metric(NamedTuple):
    """A misfit xᵀQx − 2cᵀx: a squared distance from the pixel, up to a constant."""

    gram: Floats  # Q; its rows, the diagonal and c are padded to whole strips
    diagonal: Floats
    atoms: Floats  # c = atoms @ centred pixel
    linear: Floats  # c of the pixel in hand


class Fit(NamedTuple):
    """A subset, in the first `size[0]` of `members`. The shade, if it is there, comes first."""

    size: NDArray[np.int64]
    members: NDArray[np.int64]
    tableau: Floats
    column: Floats  # scratch
    shade: int  # the zero spectrum, or -1
    floor: float  # the least abundance of any other spectrum


def new_fit(capacity: int, shade: int, floor: float) -> Fit:
    """Return an empty fit with room for `capacity` spectra and the shade."""
    rows = padded(FIRST + capacity + 1, LANES_64)
    members = np.zeros(capacity + 1, np.int64)
    tableau, column = aligned_zeros((rows, rows), float), aligned_zeros((rows,), float)
    return Fit(np.zeros(1, np.int64), members, tableau, column, shade, floor)


@inline_kernel
def first_priced(fit: Fit) -> int:
    """Return the position of the first member that is not the shade."""
    return 1 if fit.size[0] > 0 and fit.members[0] == fit.shade else 0


@kernel
def settle(fit: Fit, metric: Metric) -> None:
    """Fit the members and the shade, and remove members until all reach the floor."""
    while True:
        factor(fit, metric)
        if first_priced(fit) == 1 and fit.size[0] > 1 and fit.tableau[PIXEL, FIRST] <= 0:
            remove(fit, 0)
        position = _furthest_below_floor(fit)
        if position < 0:
            return
        # Removals add up rounding and may make the shade useful again, hence the outer loop.
        while position >= 0:
            remove(fit, position)
            position = _furthest_below_floor(fit)


@kernel
def misfit_at(metric: Metric, support: NDArray[np.int64], abundance: Floats) -> float:
    """Return the misfit of any mixture."""
    total = 0.0
    for i in range(len(support)):
        total -= 2 * abundance[i] * metric.linear[support[i]]
        for j in range(len(support)):
            total += abundance[i] * abundance[j] * metric.gram[support[i], support[j]]
    return total


@kernel
def removal_cost(tableau: Floats, position: int) -> float:
    """Return how much the misfit rises without the member at `position`."""
    row = FIRST + position
    return tableau[PIXEL, row] ** 2 / abs(tableau[row, row])


@kernel
def remove(fit: Fit, position: int) -> None:
    """Take a member out of a swept tableau. The last member takes its place."""
    _sweep(fit, FIRST + position)
    _delete(fit, position)


@kernel
def factor(fit: Fit, metric: Metric) -> None:
    """Fit the members and the shade with any signs, less members that depend on earlier ones."""
    if fit.shade >= 0 and first_priced(fit) == 0:
        fit.members[fit.size[0]] = fit.members[0]
        fit.members[0] = fit.shade
        fit.size[0] += 1
    size, members, tableau = fit.size[0], fit.members, fit.tableau
    for row in range(FIRST + size):  # the padding would otherwise grow from sweep to sweep
        save(tableau[row], (FIRST + size - 1) // LANES_64 * LANES_64, zeros_like(tableau))
    tableau[PIXEL, PIXEL] = tableau[SUM, SUM] = 0.0
    tableau[PIXEL, SUM] = tableau[SUM, PIXEL] = 1.0
    for i in range(size):
        row = FIRST + i
        tableau[row, PIXEL] = tableau[PIXEL, row] = metric.linear[members[i]]
        tableau[row, SUM] = tableau[SUM, row] = 1.0
        for j in range(i + 1):
            tableau[row, FIRST + j] = tableau[FIRST + j, row] = metric.gram[members[i], members[j]]
    swept = 0
    while swept < fit.size[0]:
        pivot = FIRST + swept
        if swept == 0 or tableau[pivot, pivot] > DEPENDENT * metric.diagonal[members[swept]]:
            _sweep(fit, pivot)
            swept += 1
        else:
            _delete(fit, swept)
    _sweep(fit, SUM)


@inline_kernel
def _sweep(fit: Fit, pivot: int) -> None:
    tableau, column, rows = fit.tableau, fit.column, FIRST + fit.size[0]
    inverse = 1.0 / tableau[pivot, pivot]
    for start in range(0, rows, LANES_64):
        save(column, start, load(tableau[pivot], start))
    add_outer(tableau, column, -inverse, rows)
    for i in range(rows):
        tableau[pivot, i] = tableau[i, pivot] = column[i] * inverse
    tableau[pivot, pivot] = -inverse


@kernel
def _delete(fit: Fit, position: int) -> None:
    fit.size[0] -= 1
    fit.members[position] = fit.members[fit.size[0]]
    tableau, row, last = fit.tableau, FIRST + position, FIRST + fit.size[0]
    for j in range(last + 1):
        tableau[row, j] = tableau[last, j]
    for i in range(last):
        tableau[i, row] = tableau[i, last]


@inline_kernel
def _furthest_below_floor(fit: Fit) -> int:
    """Return the member that is the most standard errors below the floor, or -1 if none is."""
    position, furthest = -1, -1.0
    if fit.size[0] > 1:
        for i in range(first_priced(fit), fit.size[0]):
            shortfall = fit.floor - fit.tableau[PIXEL, FIRST + i]
            distance = shortfall**2 / abs(fit.tableau[FIRST + i, FIRST + i])
            if shortfall > 0 and distance > furthest:
                position, furthest = i, distance
    return position
