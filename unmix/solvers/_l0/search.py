"""Search for the subset of a library that minimises the misfit plus a penalty for each spectrum.

The search is cyclic best-first: each round examines the most promising subset of every size, so
that neither near-copies of one good subset nor large subsets crowd out the rest.

It runs twice. A few principal directions (brightness, slope) hold nearly all of a library's
variance, so a subset that still lacks a spectrum is ranked mostly by how well it mimics the missing
continuum. The first run therefore follows a surrogate misfit, which discounts those directions. The
second goes on from there with the true misfit, which alone picks the answer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import LANES_64, STRIP, aligned_zeros, dot, kernel
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.problem import Problem
from unmix.solvers._l0.moves import Moves, key_of, new_moves, queue_neighbours, queue_singles
from unmix.solvers._l0.queue import SubsetQueue, clear, new_queue, pop, push
from unmix.solvers._l0.subset import (
    FIRST,
    PIXEL,
    QuadraticMisfit,
    SubsetFit,
    factor,
    first_counted,
    fit_above_floor,
    new_subset_fit,
    removal_cost,
    remove,
)

_FULL_ROUNDS = 3  # at the start of a run, in which subsets of every size are examined
_DOMINANT = 2e-3  # the surrogate damps directions with more than this share of the variance
_EXHAUSTIVE_SIZE = 12  # spectra; in so small a library every move is tried, in one run
_SURROGATE_SHARE = 0.625  # of the patience, for the first run
_ROUND_WORK = 25  # spectra; a round whose subsets hold more uses up more of the patience
_LONGEST_RUN = 20  # times the patience: a run that still improves then has not converged
_LARGEST = 64  # larger subsets come from backward elimination alone
_WIDEST_QUEUE = 1024
_KEYS_PER_SLOT = 256


class SearchLimits(NamedTuple):
    """How widely the search looks."""

    patience: float  # rounds without progress that end the two runs together
    branches: float  # additions tried for one subset
    period: int  # sizes far from the incumbent's are examined in one round of so many
    margin: float  # in penalties: the second run prunes a subset this far behind the incumbent


def limits_for(effort: float, *, pruning: bool) -> SearchLimits:
    """Return the limits at `effort`. `pruning` ones are safe only if λ follows the noise."""
    if pruning:
        return SearchLimits(32 * effort, 2 * np.sqrt(effort), 3, 3 * max(effort, 1.0))
    return SearchLimits(40 * effort, 4 * np.sqrt(effort), 1, np.inf)


class SearchRun(NamedTuple):
    """One of the two runs."""

    metric: QuadraticMisfit
    queue: SubsetQueue
    patience: float


class Incumbent(NamedTuple):
    """The best subset so far."""

    size: Indices
    counted: Indices  # its size without the shade
    members: Indices
    abundance: Floats
    objective: Floats
    examined: Indices  # subsets so far


class BestFirstSearch(NamedTuple):
    """A library, prepared for the search, with work space for one pixel at a time."""

    surrogate: SearchRun
    exact: SearchRun
    subset: SubsetFit
    moves: Moves
    best: Incumbent
    most: int
    period: int
    margin: float


def new_search(
    problem: Problem,
    group: NDArray[np.int32],
    shade: int,
    floor: float,
    most: int,
    limits: SearchLimits,
) -> BestFirstSearch:
    """Prepare to find up to `most` spectra of different groups, each at least `floor`."""
    n, capacity = len(group), problem.capacity + 1
    most = min(most, problem.capacity - (shade >= 0))
    # A subset with one spectrum too many is no answer, but its neighbours may be.
    largest = int(min(most + 1, 1 / floor + 1, _LARGEST))
    surrogate_share = _SURROGATE_SHARE if n > _EXHAUSTIVE_SIZE else 0.0

    def run(root: Floats, rho: float, atoms: Floats, share: float) -> SearchRun:
        patience = share * limits.patience
        width = int(min(4 + 1.5 * patience, _WIDEST_QUEUE))
        queue = new_queue(largest, width, min(_KEYS_PER_SLOT * width, 16 << n))
        return SearchRun(_metric(root, rho, atoms), queue, patience)

    branches = int(min(np.ceil(limits.branches), n)) if n > _EXHAUSTIVE_SIZE else n
    size, counted, examined = np.zeros((3, 1), np.int64)
    members = np.zeros(capacity, np.int64)
    return BestFirstSearch(
        surrogate=run(*_surrogate(problem.atoms), surrogate_share),
        exact=run(problem.atoms, problem.rho, problem.atoms, 1 - surrogate_share),
        subset=new_subset_fit(capacity, shade, floor),
        moves=new_moves(group, largest, problem.scale, branches),
        best=Incumbent(size, counted, members, np.zeros(capacity), np.zeros(1), examined),
        most=most,
        period=limits.period,
        margin=limits.margin,
    )


def _metric(root: Floats, rho: float, atoms: Floats) -> QuadraticMisfit:
    """Return the misfit whose Q is `root` @ `root`ᵀ + `rho`."""
    n = len(root)
    width = n + -n % STRIP + LANES_64  # an odd stride spreads the rows over the cache
    gram, (diagonal, linear) = aligned_zeros((n, width), float), aligned_zeros((2, width), float)
    np.matmul(root, root.T, gram[:, :n])
    gram[:, :n] += rho
    diagonal[:n] = gram.diagonal()
    return QuadraticMisfit(gram, diagonal, atoms, linear)


def _surrogate(atoms: Floats) -> tuple[Floats, float, Floats]:
    """Return the factor of Q, the ρ and the atoms of the surrogate misfit.

    That misfit is what remains if the whole library may also contribute under a ridge penalty.
    """
    if len(atoms) < atoms.shape[1]:
        _, singular, directions = np.linalg.svd(atoms, full_matrices=False)
        variance, directions = singular**2, directions.T
    else:
        variance, directions = np.linalg.eigh(atoms.T @ atoms)
    scores = atoms @ directions
    damping = 1 / (1 + variance / (_DOMINANT * variance.sum() or 1.0))
    rho = float(variance @ damping / len(atoms)) or 1.0  # definite on affinely independent spectra
    return scores * np.sqrt(damping), rho, scores * damping @ directions.T


@kernel
def begin(run: SearchRun, moves: Moves, subset: SubsetFit, pixel: Floats) -> None:
    """Set a run to a new centred pixel, with the best single spectra in its queue."""
    clear(run.queue)
    for j in range(len(run.metric.atoms)):
        run.metric.linear[j] = dot(pixel, run.metric.atoms[j])
    queue_singles(moves, run.metric, subset, run.queue)


@kernel
def eliminate_backwards(
    search: BestFirstSearch, support: Indices, penalty: float, tolerance: float
) -> None:
    """Start `search.best` and both queues with ever smaller parts of the convex support.

    `penalty` is 2λ, as the misfit is ‖Ax − b‖², and `tolerance` is the misfit's rounding error.
    """
    subset, best = search.subset, search.best
    best.size[0] = best.examined[0] = 0
    # In the library's order, since the order found depends on the neighbouring pixel.
    for spectrum in support:
        rank = 0
        if spectrum != subset.shade:
            for other in support:
                rank += other < spectrum or other == subset.shade
        subset.members[rank] = spectrum
    subset.size[0] = len(support)
    while True:
        fit_above_floor(subset, search.exact.metric)
        position, shares_group = _least_useful(subset, search.moves.group)
        if not shares_group:
            _keep_if_best(best, subset, search.most, penalty, tolerance)
            _queue_subset(search.exact.queue, search.moves, subset, subset.tableau[PIXEL, PIXEL])
            # Their surrogate misfit is not known yet, so these go first.
            _queue_subset(search.surrogate.queue, search.moves, subset, -np.inf)
        if subset.size[0] == 1:
            break
        remove(subset, position)
    if subset.shade >= 0:
        subset.size[0] = 0
        fit_above_floor(subset, search.exact.metric)
        _keep_if_best(best, subset, search.most, penalty, tolerance)


@kernel
def _least_useful(subset: SubsetFit, group: NDArray[np.int32]) -> tuple[int, bool]:
    """Return the member to remove next, and whether it shares a group: those go first."""
    position, shares_group, least = subset.size[0] - 1, False, np.inf
    for i in range(first_counted(subset), subset.size[0]):
        shares = False
        for j in range(subset.size[0]):
            shares |= i != j and group[subset.members[i]] == group[subset.members[j]]
        cost = removal_cost(subset.tableau, i)
        if shares > shares_group or (shares == shares_group and cost < least):
            position, shares_group, least = i, shares, cost
    return position, shares_group


@kernel
def explore(
    search: BestFirstSearch, surrogate: bool, penalty: float, tolerance: float, lower_bound: float
) -> bool:
    """Examine subsets in rounds, and tell whether the run stopped improving in the time allowed."""
    run = search.surrogate if surrogate else search.exact
    subset, best = search.subset, search.best
    spent, progress, rounds = 0.0, 0.0, 0
    while best.objective[0] > lower_bound and spent - progress < run.patience:
        if spent > _LONGEST_RUN * (1 + run.patience):
            return False
        before, work, rounds = best.objective[0], 0, rounds + 1
        is_partial = rounds > _FULL_ROUNDS and rounds % search.period > 0
        for size in range(1, len(run.queue.length)):
            if is_partial and not best.counted[0] - 1 <= size <= best.counted[0]:
                continue
            below = np.inf
            if not surrogate and search.margin < np.inf:
                below = best.objective[0] - penalty * (size - search.margin)
            if size > best.counted[0] + 1:
                # A subset so much larger is examined only if it would beat the incumbent.
                if surrogate or size > search.most:
                    break
                below = best.objective[0] - penalty * size
            if not pop(run.queue, size, below, subset.members):
                continue
            work += size
            subset.size[0] = size
            best.examined[0] += 1
            factor(subset, run.metric)
            queue_neighbours(search.moves, run.metric, subset, run.queue)
            fit_above_floor(subset, search.exact.metric)
            _keep_if_best(best, subset, search.most, penalty, tolerance)
            if surrogate or subset.size[0] - first_counted(subset) < size:
                _queue_subset(
                    search.exact.queue, search.moves, subset, subset.tableau[PIXEL, PIXEL]
                )
        if work == 0 and not is_partial:
            break
        spent += min(max(1.0, work / _ROUND_WORK), max(1.0, run.patience / 3))
        if best.objective[0] < before:
            progress = spent
    return True


@kernel
def _queue_subset(queue: SubsetQueue, moves: Moves, subset: SubsetFit, misfit: float) -> None:
    members = subset.members[first_counted(subset) : subset.size[0]]
    push(queue, members, key_of(moves, members), misfit)


@kernel
def _keep_if_best(
    best: Incumbent, subset: SubsetFit, most: int, penalty: float, tolerance: float
) -> None:
    counted = subset.size[0] - first_counted(subset)
    objective = subset.tableau[PIXEL, PIXEL] + penalty * counted
    if counted <= most and (best.size[0] == 0 or objective < best.objective[0] - tolerance):
        best.size[0], best.counted[0], best.objective[0] = subset.size[0], counted, objective
        for i in range(subset.size[0]):
            best.members[i] = subset.members[i]
            best.abundance[i] = subset.tableau[PIXEL, FIRST + i] if subset.size[0] > 1 else 1.0
