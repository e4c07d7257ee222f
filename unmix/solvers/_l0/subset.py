"""Least squares with Σx = 1 on a few spectra, in a form that shows the effect of each change.

The tableau is the bordered matrix of the optimality conditions, with the pixel's correlations
as one more row and column. After Goodnight's sweep of all rows but the pixel's, it holds minus
the inverse, the abundances and the misfit, and a spectrum can be removed in O(size²).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import LANES_64, aligned_zeros, inline_kernel, kernel, padded, save, zeros_like
from unmix._typing import Floats
from unmix.solvers._tableau import FORWARD, sweep

# The tableau's rows: the pixel, the constraint Σx = 1, then the spectra.
PIXEL, SUM, FIRST = 0, 1, 2
DEPENDENT = 1e-11  # a pivot below this, relative to its diagonal entry, is rounding


class QuadraticMisfit(NamedTuple):
    """A misfit xᵀQx − 2cᵀx: a squared distance from the pixel, up to a constant."""

    gram: Floats  # Q; its rows, the diagonal and c are padded to whole strips
    diagonal: Floats
    atoms: Floats  # c = atoms @ centred pixel
    linear: Floats  # c of the pixel in hand


class SubsetFit(NamedTuple):
    """A subset, in the first `size[0]` of `members`. The shade, if it is there, comes first."""

    size: NDArray[np.int64]
    members: NDArray[np.int64]
    tableau: Floats
    column: Floats  # work space for the sweep
    shade: int  # the zero spectrum, or -1
    floor: float  # the least abundance of any other spectrum


def new_subset_fit(capacity: int, shade: int, floor: float) -> SubsetFit:
    """Return an empty fit with room for `capacity` spectra and the shade."""
    rows = padded(FIRST + capacity + 1, LANES_64)
    members = np.zeros(capacity + 1, np.int64)
    tableau, column = aligned_zeros((rows, rows), float), aligned_zeros((rows,), float)
    return SubsetFit(np.zeros(1, np.int64), members, tableau, column, shade, floor)


@inline_kernel
def first_counted(subset: SubsetFit) -> int:
    """Return the position of the first member that is not the shade."""
    return 1 if subset.size[0] > 0 and subset.members[0] == subset.shade else 0


@kernel
def fit_above_floor(subset: SubsetFit, metric: QuadraticMisfit) -> None:
    """Fit the members and the shade, and remove members until all reach the floor."""
    while True:
        factor(subset, metric)
        if first_counted(subset) == 1 and subset.size[0] > 1 and subset.tableau[PIXEL, FIRST] <= 0:
            remove(subset, 0)
        position = _furthest_below_floor(subset)
        if position < 0:
            return
        # Removals add up rounding and may make the shade useful again, hence the outer loop.
        while position >= 0:
            remove(subset, position)
            position = _furthest_below_floor(subset)


@kernel
def misfit_at(metric: QuadraticMisfit, support: NDArray[np.int64], abundance: Floats) -> float:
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
def remove(subset: SubsetFit, position: int) -> None:
    """Take a member out of a swept tableau. The last member takes its place."""
    _sweep(subset, FIRST + position)  # a reverse sweep differs only in the row that is deleted
    _delete(subset, position)


@kernel
def factor(subset: SubsetFit, metric: QuadraticMisfit) -> None:
    """Fit the members and the shade with any signs, less members that depend on earlier ones."""
    if subset.shade >= 0 and first_counted(subset) == 0:
        subset.members[subset.size[0]] = subset.members[0]
        subset.members[0] = subset.shade
        subset.size[0] += 1
    size, members, tableau = subset.size[0], subset.members, subset.tableau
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
    while swept < subset.size[0]:
        pivot = FIRST + swept
        if swept == 0 or tableau[pivot, pivot] > DEPENDENT * metric.diagonal[members[swept]]:
            _sweep(subset, pivot)
            swept += 1
        else:
            _delete(subset, swept)
    _sweep(subset, SUM)


@inline_kernel
def _sweep(subset: SubsetFit, pivot: int) -> None:
    sweep(subset.tableau, subset.column, FIRST + subset.size[0], pivot, FORWARD)


@kernel
def _delete(subset: SubsetFit, position: int) -> None:
    subset.size[0] -= 1
    subset.members[position] = subset.members[subset.size[0]]
    tableau, row, last = subset.tableau, FIRST + position, FIRST + subset.size[0]
    for j in range(last + 1):
        tableau[row, j] = tableau[last, j]
    for i in range(last):
        tableau[i, row] = tableau[i, last]


@inline_kernel
def _furthest_below_floor(subset: SubsetFit) -> int:
    """Return the member that is the most standard errors below the floor, or -1 if none is."""
    position, furthest = -1, -1.0
    if subset.size[0] > 1:
        for i in range(first_counted(subset), subset.size[0]):
            shortfall = subset.floor - subset.tableau[PIXEL, FIRST + i]
            distance = shortfall**2 / abs(subset.tableau[FIRST + i, FIRST + i])
            if shortfall > 0 and distance > furthest:
                position, furthest = i, distance
    return position
