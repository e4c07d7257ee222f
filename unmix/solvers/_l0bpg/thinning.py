"""Alternate the removal with an exact solve on the spectra that are left.

At an exact minimiser the gradient is equal across the support, so the entropic step is idle. The
few spectra that outlast the first removal get a tableau of their own: the bordered matrix of the
optimality conditions, with c as one more row and column. Goodnight's sweep of a row lets its
spectrum in or out, after which c's row holds the abundances of those in and the gains of those out.
"""

from typing import NamedTuple

import numpy as np

from unmix._jit import (
    LANES_64,
    add_outer,
    aligned_empty,
    inline_kernel,
    kernel,
    load,
    padded,
    save,
    zeros_like,
)
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.mixtures import Mixtures, store_point
from unmix.solvers._active_set.problem import Problem, tolerance_for
from unmix.solvers._active_set.working_set import KnownGram, known_entry
from unmix.solvers._l0bpg.removal import Sparsity, remove_quickly

_OUT, _IN, _REMOVED = range(3)
_DEPENDENT = 1e-13  # a pivot below this, relative to the scale, is rounding
_FIRM = 1e-7  # below this, sweeping a spectrum out again leaves errors that show
_MOST_PIVOTS = 50  # for each spectrum


class Survivors(NamedTuple):
    """Work space."""

    spectrum: Indices
    state: Indices
    place: Indices  # by spectrum of the library
    linear: Floats  # likewise
    abundance: Floats  # a feasible point
    tableau: Floats  # a row for each survivor, then the constraint's and that of c
    column: Floats


def new_survivors(problem: Problem) -> Survivors:
    """Return room for any face of `problem`."""
    n, side = len(problem.atoms), padded(problem.capacity + 2, LANES_64)
    spectrum, state = np.empty((2, side), np.int64)
    tableau, column = aligned_empty((side, side), float), aligned_empty((side,), float)
    return Survivors(
        spectrum, state, np.empty(n, np.int64), np.empty(n), np.empty(side), tableau, column
    )


@kernel
def thin(
    problem: Problem,
    known: KnownGram,
    pixels: Floats,
    mixtures: Mixtures,
    sparsity: Sparsity,
    work: Survivors,
) -> None:
    """Turn the convex minimisers in `mixtures` into those of L0BPG."""
    for row in range(len(pixels)):
        support, abundance, size = (
            mixtures.support[row],
            mixtures.abundance[row],
            mixtures.size[row],
        )
        for i in range(size):
            work.linear[np.uint64(support[i])] = mixtures.linear[row, i]
        count, is_firm, tolerance = 0, False, tolerance_for(problem, pixels[row])
        while True:
            kept = remove_quickly(abundance[:size], support, sparsity)
            if kept == size:
                break
            if not is_firm:
                count, is_firm = kept, _fill(problem, known, support[:kept], work)
            for i in range(count):
                work.abundance[i] = 0.0
            for i in range(kept):
                work.abundance[work.place[support[i]]] = abundance[i]
            pivots = _minimise(work, count, tolerance)
            mixtures.pivots[row] += size - kept + pivots
            mixtures.converged[row] &= pivots < _MOST_PIVOTS * count
            store_point(work.spectrum[:count], work.abundance, mixtures, row)
            size = mixtures.size[row]


@inline_kernel
def _fill(problem: Problem, known: KnownGram, spectra: Indices, work: Survivors) -> bool:
    """Make the tableau of `spectra`, with all in that are independent. Tell if it will last."""
    count, tableau, is_firm = len(spectra), work.tableau, True
    for i in range(count + 2):
        for start in range(0, count + 2, LANES_64):
            save(tableau[i], start, zeros_like(tableau))
    for i in range(count):
        work.spectrum[i], work.place[spectra[i]], work.state[i] = spectra[i], i, _IN
        for j in range(i + 1):
            tableau[i, j] = tableau[j, i] = known_entry(known, problem, spectra[i], spectra[j])
        tableau[i, count] = tableau[count, i] = 1.0
        tableau[i, count + 1] = tableau[count + 1, i] = work.linear[spectra[i]]
    tableau[count, count + 1] = tableau[count + 1, count] = 1.0
    for i in range(count + 1):
        is_firm &= i == count or tableau[i, i] > _FIRM * problem.scale
        if 0 < i < count and not tableau[i, i] > _DEPENDENT * problem.scale:
            work.state[i] = _REMOVED
        else:
            _sweep(work.tableau, work.column, count, i, 1.0)
    return is_firm


@inline_kernel
def _minimise(work: Survivors, count: int, tolerance: float) -> int:
    """Move `abundance` to the minimiser on its support, and return the number of pivots."""
    abundance, state, target = work.abundance, work.state, work.tableau[count + 1]
    for i in range(count):
        if abundance[i] == 0.0:
            if state[i] == _IN:
                _sweep(work.tableau, work.column, count, i, -1.0)
            state[i] = _REMOVED
    for pivots in range(_MOST_PIVOTS * count):
        step, blocking, best_gain, entering = 2.0, -1, tolerance, -1
        for i in range(count):
            if state[i] == _IN and target[i] < 0.0:
                reach = abundance[i] / (abundance[i] - target[i])
                if reach < step:
                    step, blocking = reach, i
            elif state[i] == _OUT and target[i] > best_gain:
                best_gain, entering = target[i], i
        for i in range(count):
            moved = abundance[i] + min(step, 1.0) * (target[i] - abundance[i])
            abundance[i] = moved if state[i] == _IN and i != blocking else 0.0
        changing = blocking if blocking >= 0 else entering
        if changing < 0:
            return pivots
        _sweep(work.tableau, work.column, count, changing, -1.0 if blocking >= 0 else 1.0)
        state[changing] = _OUT if blocking >= 0 else _IN
    return _MOST_PIVOTS * count


@kernel
def _sweep(tableau: Floats, column: Floats, count: int, pivot: int, sign: float) -> None:
    """Let the row `pivot` in if `sign` is 1, and out if it is -1."""
    row = np.uint64(pivot)
    inverse = 1.0 / tableau[row, row]
    for start in range(0, count + 2, LANES_64):
        save(column, start, load(tableau[row], start))
    add_outer(tableau, column, -inverse, count + 2)
    for i in range(count + 2):
        tableau[row, i] = tableau[i, row] = sign * inverse * column[i]
    tableau[row, row] = -inverse
