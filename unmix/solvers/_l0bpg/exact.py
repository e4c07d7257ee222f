"""L0BPG for a quadratic f, the default: alternate the removal with an exact fit of what is left.

At an exact minimiser the gradient is equal across the support, so the paper's entropic step would
not move, and is left out. The few spectra that outlast the first removal get a tableau of their
own: the bordered matrix of the optimality conditions, with c as one more row and column. A sweep
lets a spectrum in or out, after which c's row holds the abundances of those in, and the reduced
costs of those out.
"""

from typing import NamedTuple

import numpy as np

from unmix._jit import LANES_64, aligned_empty, inline_kernel, kernel, padded, save, zeros_like
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.batches import convex_batches
from unmix.solvers._active_set.problem import (
    Mixtures,
    Problem,
    store_point,
    tolerance_for,
)
from unmix.solvers._active_set.working_set import CachedGram, cached_entry
from unmix.solvers._fcls import write_batch
from unmix.solvers._l0bpg.removal import Sparsity, remove_quickly
from unmix.solvers._solution import Solution, blank_solution
from unmix.solvers._tableau import FORWARD, REVERSE, sweep

_OUT, _IN, _REMOVED = range(3)
_DEPENDENT = 1e-13  # a pivot below this, relative to the scale, is rounding
_STABLE = 1e-7  # below this, a reverse sweep loses digits, so the tableau is made anew instead
_MOST_PIVOTS = 50  # for each spectrum


class _RefitWork(NamedTuple):
    """Work space for refitting the spectra that outlast the first removal."""

    spectrum: Indices
    state: Indices  # _IN the face, _OUT of it, or _REMOVED for good
    place: Indices  # by spectrum of the library: its row
    linear: Floats  # c, by spectrum of the library
    abundance: Floats  # a feasible point
    tableau: Floats  # a row for each spectrum, then the constraint's and that of c
    column: Floats


def _new_refit_work(problem: Problem) -> _RefitWork:
    """Return room for any face of `problem`."""
    n, side = len(problem.atoms), padded(problem.capacity + 2, LANES_64)
    spectrum, state = np.empty((2, side), np.int64)
    tableau, column = aligned_empty((side, side), float), aligned_empty((side,), float)
    return _RefitWork(
        spectrum, state, np.empty(n, np.int64), np.empty(n), np.empty(side), tableau, column
    )


def solve_exactly(problem: Problem, pixels: Floats, sparsity: Sparsity) -> Solution:
    """Solve each pixel from its convex minimiser. The objective is ½‖Ax − b‖² + λ‖x‖₀."""
    solution, work = blank_solution(len(pixels), len(problem.atoms)), _new_refit_work(problem)
    for batch in convex_batches(problem, pixels):
        _remove_and_refit(problem, batch.cached, batch.centred, batch.mixtures, sparsity, work)
        write_batch(problem, batch, solution)
        solution.objective[batch.rows] += sparsity.lam * batch.mixtures.size[: len(batch.centred)]
    return solution


@kernel
def _remove_and_refit(
    problem: Problem,
    cached: CachedGram,
    pixels: Floats,
    mixtures: Mixtures,
    sparsity: Sparsity,
    work: _RefitWork,
) -> None:
    """Turn the convex minimisers in `mixtures` into those of L0BPG."""
    for row in range(len(pixels)):
        support, abundance = mixtures.support[row], mixtures.abundance[row]
        size = mixtures.size[row]
        for i in range(size):
            work.linear[np.uint64(support[i])] = mixtures.linear[row, i]
        count, is_stable, tolerance = 0, False, tolerance_for(problem, pixels[row])
        while True:
            kept = remove_quickly(abundance[:size], support, sparsity)
            if kept == size:
                break
            if not is_stable:
                count, is_stable = kept, _fill_tableau(problem, cached, support[:kept], work)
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
def _fill_tableau(problem: Problem, cached: CachedGram, spectra: Indices, work: _RefitWork) -> bool:
    """Make the tableau of `spectra`, and sweep in all that are independent.

    Returns whether it is well enough conditioned to serve the later removals too.
    """
    count, tableau, is_stable = len(spectra), work.tableau, True
    for i in range(count + 2):
        for start in range(0, count + 2, LANES_64):
            save(tableau[i], start, zeros_like(tableau))
    for i in range(count):
        work.spectrum[i], work.place[spectra[i]], work.state[i] = spectra[i], i, _IN
        for j in range(i + 1):
            tableau[i, j] = tableau[j, i] = cached_entry(cached, problem, spectra[i], spectra[j])
        tableau[i, count] = tableau[count, i] = 1.0
        tableau[i, count + 1] = tableau[count + 1, i] = work.linear[spectra[i]]
    tableau[count, count + 1] = tableau[count + 1, count] = 1.0
    for i in range(count + 1):
        is_stable &= i == count or tableau[i, i] > _STABLE * problem.scale
        if 0 < i < count and not tableau[i, i] > _DEPENDENT * problem.scale:
            work.state[i] = _REMOVED
        else:
            sweep(work.tableau, work.column, count + 2, i, FORWARD)
    return is_stable


@inline_kernel
def _minimise(work: _RefitWork, count: int, tolerance: float) -> int:
    """Move `abundance` to the minimiser on its support, and return the number of pivots."""
    abundance, state, optimum = work.abundance, work.state, work.tableau[count + 1]
    for i in range(count):
        if abundance[i] == 0.0:
            if state[i] == _IN:
                sweep(work.tableau, work.column, count + 2, i, REVERSE)
            state[i] = _REMOVED
    for pivots in range(_MOST_PIVOTS * count):
        step, blocking, best_cost, entering = 2.0, -1, tolerance, -1
        for i in range(count):
            if state[i] == _IN and optimum[i] < 0.0:
                ratio = abundance[i] / (abundance[i] - optimum[i])
                if ratio < step:
                    step, blocking = ratio, i
            elif state[i] == _OUT and optimum[i] > best_cost:
                best_cost, entering = optimum[i], i
        for i in range(count):
            moved = abundance[i] + min(step, 1.0) * (optimum[i] - abundance[i])
            abundance[i] = moved if state[i] == _IN and i != blocking else 0.0
        changing = blocking if blocking >= 0 else entering
        if changing < 0:
            return pivots
        direction = REVERSE if blocking >= 0 else FORWARD
        sweep(work.tableau, work.column, count + 2, changing, direction)
        state[changing] = _OUT if blocking >= 0 else _IN
    return _MOST_PIVOTS * count
