"""Search for the subset of a library that minimises misfit plus a price for each spectrum.

The search is cyclic best-first: each round examines the most promising subset of every size, so
that neither near-copies of one good subset nor large subsets crowd out the rest.

It runs twice. A few principal directions (brightness, slope) hold nearly all of a library's
variance, so a subset that still lacks a spectrum is ranked mostly by how well it mimics the
missing continuum. The first run therefore follows a guide, a misfit that discounts those
directions. The second goes on from there with the true misfit, which alone picks the answer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import LANES_64, STRIP, aligned_zeros, dot, kernel
from unmix._typing import Floats
from unmix.solvers._active_set.problem import Problem
from unmix.solvers._l0.fit import (
    FIRST,
    PIXEL,
    Fit,
    Metric,
    factor,
    first_priced,
    new_fit,
    removal_cost,
    remove,
    settle,
)
from unmix.solvers._l0.moves import Moves, key_of, new_moves, queue_neighbours, queue_singles
from unmix.solvers._l0.queue import Queue, clear, new_queue, pop, push

Integers = NDArray[np.int64]

_FULL_ROUNDS = 3  # at the start of a run
_DOMINANT = 2e-3  # the guide flattens directions with more than this share of the variance
_FEW = 12  # spectra: the second run alone gets through so small a library
_GUIDED_SHARE = 0.625
_ROUND_WORK = 25  # a round whose subsets hold more spectra counts for more, to bound the time
_LONGEST_RUN = 20  # times the patience: a run that still improves then has not converged
_LARGEST = 64  # larger subsets come from backward elimination alone
_WIDEST_QUEUE = 1024
_KEYS_PER_SLOT = 256


class Habits(NamedTuple):
    """How widely the search looks."""

    patience: float  # rounds without progress that end the two runs together
    branches: float  # additions tried for one subset
    pace: int  # sizes away from the best subset's get one round in so many
    lag: float  # in prices: the second run passes over a subset further behind the best


def habits_for(effort: float, *, thrifty: bool) -> Habits:
    """Return the habits at `effort`. Thrifty ones rely on a price that follows the noise."""
    if thrifty:
        return Habits(32 * effort, 2 * np.sqrt(effort), 3, 3 * max(effort, 1.0))
    return Habits(40 * effort, 4 * np.sqrt(effort), 1, np.inf)


class Run(NamedTuple):
    """One of the two runs."""

    metric: Metric
    queue: Queue
    patience: float


class Best(NamedTuple):
    """The best subset so far."""

    size: Integers
    priced: Integers  # its size without the shade
    members: Integers
    abundance: Floats
    objective: Floats
    examined: Integers  # subsets so far


class Search(NamedTuple):
    """A library, prepared for the search, with work space for one pixel at a time."""

    guided: Run
    exact: Run
    fit: Fit
    moves: Moves
    best: Best
    most: int
    pace: int
    lag: float


def new_search(
    problem: Problem, group: NDArray[np.int32], shade: int, floor: float, most: int, habits: Habits
) -> Search:
    """Prepare to find up to `most` spectra of different groups, each at least `floor`."""
    n, capacity = len(group), problem.capacity + 1
    most = min(most, problem.capacity - (shade >= 0))
    # Subsets with one spectrum too many are stepping stones.
    largest = int(min(most + 1, 1 / floor + 1, _LARGEST))
    guided_share = _GUIDED_SHARE if n > _FEW else 0.0

    def run(roots: Floats, lift: float, atoms: Floats, share: float) -> Run:
        patience = share * habits.patience
        width = int(min(4 + 1.5 * patience, _WIDEST_QUEUE))
        queue = new_queue(largest, width, min(_KEYS_PER_SLOT * width, 16 << n))
        return Run(_metric(roots, lift, atoms), queue, patience)

    branches = int(min(np.ceil(habits.branches), n)) if n > _FEW else n
    size, priced, examined = np.zeros((3, 1), np.int64)
    members = np.zeros(capacity, np.int64)
    return Search(
        guided=run(*_guide(problem.atoms), guided_share),
        exact=run(problem.atoms, problem.lift, problem.atoms, 1 - guided_share),
        fit=new_fit(capacity, shade, floor),
        moves=new_moves(group, largest, problem.scale, branches),
        best=Best(size, priced, members, np.zeros(capacity), np.zeros(1), examined),
        most=most,
        pace=habits.pace,
        lag=habits.lag,
    )


def _metric(roots: Floats, lift: float, atoms: Floats) -> Metric:
    """Return the misfit whose Q is `roots` @ `roots`ᵀ + `lift`."""
    n = len(roots)
    width = n + -n % STRIP + LANES_64  # an odd stride spreads the rows over the cache
    gram, (diagonal, linear) = aligned_zeros((n, width), float), aligned_zeros((2, width), float)
    np.matmul(roots, roots.T, gram[:, :n])
    gram[:, :n] += lift
    diagonal[:n] = gram.diagonal()
    return Metric(gram, diagonal, atoms, linear)


def _guide(atoms: Floats) -> tuple[Floats, float, Floats]:
    """Return the guide's roots, lift and atoms.

    Its misfit is what remains if the whole library may also contribute under a ridge penalty.
    """
    if len(atoms) < atoms.shape[1]:
        _, singular, directions = np.linalg.svd(atoms, full_matrices=False)
        variance, directions = singular**2, directions.T
    else:
        variance, directions = np.linalg.eigh(atoms.T @ atoms)
    scores = atoms @ directions
    damping = 1 / (1 + variance / (_DOMINANT * variance.sum() or 1.0))
    lift = float(variance @ damping / len(atoms)) or 1.0  # definite on affinely independent spectra
    return scores * np.sqrt(damping), lift, scores * damping @ directions.T


@kernel
def begin(run: Run, moves: Moves, fit: Fit, pixel: Floats) -> None:
    """Set a run to a new centred pixel, with the best single spectra in its queue."""
    clear(run.queue)
    for j in range(len(run.metric.atoms)):
        run.metric.linear[j] = dot(pixel, run.metric.atoms[j])
    queue_singles(moves, run.metric, fit, run.queue)


@kernel
def eliminate_backwards(search: Search, support: Integers, price: float, slack: float) -> None:
    """Start `search.best` and both queues with ever smaller parts of the convex support.

    `price` is in units of the misfit, ‖Ax − b‖², and `slack` is the misfit's rounding error.
    """
    fit, best = search.fit, search.best
    best.size[0] = best.examined[0] = 0
    # In the library's order, since the order found depends on the neighbouring pixel.
    for spectrum in support:
        rank = 0
        if spectrum != fit.shade:
            for other in support:
                rank += other < spectrum or other == fit.shade
        fit.members[rank] = spectrum
    fit.size[0] = len(support)
    while True:
        settle(fit, search.exact.metric)
        position, clash = _least_useful(fit, search.moves.group)
        if not clash:
            _keep_if_best(best, fit, search.most, price, slack)
            _queue_fit(search.exact.queue, search.moves, fit, fit.tableau[PIXEL, PIXEL])
            # The guide's misfit is not known yet, so these go first.
            _queue_fit(search.guided.queue, search.moves, fit, -np.inf)
        if fit.size[0] == 1:
            break
        remove(fit, position)
    if fit.shade >= 0:
        fit.size[0] = 0
        settle(fit, search.exact.metric)
        _keep_if_best(best, fit, search.most, price, slack)


@kernel
def _least_useful(fit: Fit, group: NDArray[np.int32]) -> tuple[int, bool]:
    """Return the member to remove next, and whether it shares a group: those go first."""
    position, clash, least = fit.size[0] - 1, False, np.inf
    for i in range(first_priced(fit), fit.size[0]):
        shares = False
        for j in range(fit.size[0]):
            shares |= i != j and group[fit.members[i]] == group[fit.members[j]]
        cost = removal_cost(fit.tableau, i)
        if shares > clash or (shares == clash and cost < least):
            position, clash, least = i, shares, cost
    return position, clash


@kernel
def explore(search: Search, guided: bool, price: float, slack: float, unbeatable: float) -> bool:
    """Examine subsets in rounds, and tell whether the run came to rest in the time allowed."""
    run = search.guided if guided else search.exact
    fit, best = search.fit, search.best
    spent, progress, rounds = 0.0, 0.0, 0
    while best.objective[0] > unbeatable and spent - progress < run.patience:
        if spent > _LONGEST_RUN * (1 + run.patience):
            return False
        before, work, rounds = best.objective[0], 0, rounds + 1
        is_brief = rounds > _FULL_ROUNDS and rounds % search.pace > 0
        for size in range(1, len(run.queue.length)):
            if is_brief and not best.priced[0] - 1 <= size <= best.priced[0]:
                continue
            below = np.inf
            if not guided and search.lag < np.inf:
                below = best.objective[0] - price * (size - search.lag)
            if size > best.priced[0] + 1:
                # So large a subset has to promise the best objective yet.
                if guided or size > search.most:
                    break
                below = best.objective[0] - price * size
            if not pop(run.queue, size, below, fit.members):
                continue
            work += size
            fit.size[0] = size
            best.examined[0] += 1
            factor(fit, run.metric)
            queue_neighbours(search.moves, run.metric, fit, run.queue)
            settle(fit, search.exact.metric)
            _keep_if_best(best, fit, search.most, price, slack)
            if guided or fit.size[0] - first_priced(fit) < size:
                _queue_fit(search.exact.queue, search.moves, fit, fit.tableau[PIXEL, PIXEL])
        if work == 0 and not is_brief:
            break
        spent += min(max(1.0, work / _ROUND_WORK), max(1.0, run.patience / 3))
        if best.objective[0] < before:
            progress = spent
    return True


@kernel
def _queue_fit(queue: Queue, moves: Moves, fit: Fit, misfit: float) -> None:
    members = fit.members[first_priced(fit) : fit.size[0]]
    push(queue, members, key_of(moves, members), misfit)


@kernel
def _keep_if_best(best: Best, fit: Fit, most: int, price: float, slack: float) -> None:
    priced = fit.size[0] - first_priced(fit)
    objective = fit.tableau[PIXEL, PIXEL] + price * priced
    if priced <= most and (best.size[0] == 0 or objective < best.objective[0] - slack):
        best.size[0], best.priced[0], best.objective[0] = fit.size[0], priced, objective
        for i in range(fit.size[0]):
            best.members[i] = fit.members[i]
            best.abundance[i] = fit.tableau[PIXEL, FIRST + i] if fit.size[0] > 1 else 1.0
