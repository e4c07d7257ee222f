"""Choose the spectra that explain a scene's clusters, by adding, dropping and swapping them.

Each cluster's misfit is divided by its variance: its noise, plus a share of the misfit that even
the whole library leaves. On that scale one penalty per spectrum serves simulated and real scenes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import dot, kernel
from unmix._typing import Floats, Indices
from unmix.scene._clusters import Clusters, Significance
from unmix.solvers import (
    CholeskyFace,
    enter,
    fcls,
    least_squares_problem,
    minimise_among,
    new_cholesky_face,
    restore_feasibility,
    with_gram,
)

_MOST_SEARCHED = 64  # spectra in a subset; the search grows with the cube of this
_FIRST = 24  # spectra to start from: those that the whole library's fits use most
_TRIED = 4  # of the most promising spectra, for each move
_SWEEPS = 8
_RESTARTS = 24  # divided by the size asked for
_PROGRESS = 0.5  # the least fall in cost that is worth a swap
_SCARCE = 0.005  # of the scene
_NOTABLE = 0.05  # of a cluster
# What a needless spectrum gains from one cluster's noise: on average at most, and hardly ever.
_USUAL_CHANCE_GAIN = 1.6
_RARE_CHANCE_GAIN = 10.0


class _ClusterProblem(NamedTuple):
    """Each cluster costs weight·‖Ax − b‖²."""

    gram: Floats  # (n, n), the Q of a face
    diagonal: Floats  # of Q
    linear: Floats  # (clusters, n), its c
    offset: Floats  # (clusters,), so that ‖Ax − b‖² = xᵀQx − 2cᵀx + offset
    weight: Floats  # (clusters,)
    tolerance: float  # a gain that is no more than rounding


class _Fits(NamedTuple):
    """Each cluster's least-squares fit on a subset."""

    support: Indices  # (clusters, capacity), padded with −1
    abundance: Floats  # (clusters, capacity)
    cost: Floats  # (clusters,)


class _State(NamedTuple):
    subset: Indices  # rows of the library
    fits: _Fits
    gains: NDArray[np.float32]  # (clusters, n); out of date in the rows `stale`
    stale: Indices

    @property
    def cost(self) -> float:
        return float(self.fits.cost.sum())


class SubsetSearch:
    """A local search over the subsets of a weighted `library`, from the rows `start` if given.

    With `shade`, the last row is in every subset and is not counted.
    """

    def __init__(
        self,
        clusters: Clusters,
        library: Floats,
        significance: Significance,
        *,
        shade: bool,
        start: Indices | None = None,
    ) -> None:
        means = significance.weighting.apply(clusters.means)
        whole = fcls(means, library)
        usage = (whole.abundance[:, : len(library) - shade] ** 2).sum(axis=0)
        self._by_usage = np.argsort(-usage, kind="stable")
        start = self._by_usage[:_FIRST] if start is None else start
        self._fixed = np.arange(len(usage), len(library))
        self._area = clusters.sizes / clusters.sizes.sum()
        variance = significance.variance(2 * whole.objective, clusters.sizes, clusters.singled_out)
        unexplained = significance.unexplained(2 * whole.objective, clusters.sizes)
        peak = whole.abundance[unexplained & ~clusters.singled_out].max(axis=0, initial=0)
        self._plausible = self._by_usage[peak[self._by_usage] >= _NOTABLE]
        self._problem = _cluster_problem(means, library, variance)
        self._face = new_cholesky_face(_MOST_SEARCHED + 2)
        self._work = np.zeros((_MOST_SEARCHED + 5, len(library)))
        self._state = self._fresh(start)

    def cheapest(self, cost: float, most: int) -> Indices:
        """Move to at most `most` spectra, each of which is worth `cost`, and return their rows."""
        self._optimise(cost, 1, most)
        return np.sort(self._state.subset)

    def of_size(self, count: int) -> Indices:
        """Move to the best `count` spectra, and return their rows."""
        searched = min(count, _MOST_SEARCHED)
        self._optimise(0.0, searched, searched)
        # Too few spectra for the scene leave many local minima, and are quick to search again.
        best = self._state
        for spectrum in self._by_usage[: _RESTARTS // searched]:
            self._state = self._fresh(np.array([spectrum]))
            self._optimise(0.0, searched, searched)
            best = min(best, self._state, key=lambda state: state.cost)
        self._state = best
        return self._filled(self._by_usage, count)

    def with_plausible(self, most: int) -> Indices:
        """Return the present rows, and up to `most` in all with others that cannot be ruled out.

        Where no fit comes near the noise, a slightly smaller misfit is no proof of absence. What
        the whole library's fit relies on there stays, though other spectra could stand in for it.
        """
        return self._filled(self._plausible, most)

    def widespread(self) -> Indices:
        """Return the rows of the present subset, less those that cover little of the scene."""
        return np.union1d(np.flatnonzero(self._cover(self._state) >= _SCARCE), self._fixed)

    def _filled(self, ranking: Indices, count: int) -> Indices:
        rows = self._state.subset
        spare = ranking[~np.isin(ranking, rows)]
        return np.sort(np.r_[rows, spare[: max(0, count - len(self._free()))]])

    def _optimise(self, cost: float, fewest: int, most: int) -> None:
        self._shrink(cost, fewest, most)
        for _ in range(_SWEEPS):
            before = set(self._state.subset)
            self._grow(cost, fewest, most)
            for spectrum in self._free():
                if spectrum in self._state.subset:
                    self._swap(spectrum, cost if len(self._free()) > fewest else -np.inf)
            self._shrink(cost, fewest, most)
            if set(self._state.subset) == before:
                break

    def _shrink(self, cost: float, fewest: int, most: int) -> None:
        """Drop the least useful spectrum while it is worth less than `cost`."""
        # A spectrum's worth tends to grow as others leave, so only the least is kept up to date.
        worths = dict.fromkeys(self._free(), -np.inf)
        while len(worths) > fewest:
            spectrum = min(worths, key=worths.__getitem__)
            bar = cost if len(worths) <= most else np.inf
            if worths[spectrum] >= bar:
                break
            smaller = self._without(self._state, spectrum)
            worths[spectrum] = worth = _worth(smaller.fits.cost - self._state.fits.cost)
            if worth < bar and worth <= min(worths.values()):
                self._state = smaller
                del worths[spectrum]

    def _grow(self, cost: float, fewest: int, most: int) -> None:
        """Add the most useful spectrum while it is worth `cost`."""
        while (size := len(self._free())) < most:
            state = self._state = self._with_gains(self._state)
            trials = self._additions(state, _worth(state.gains))
            worths = [_worth(state.fits.cost - trial.fits.cost) for trial in trials]
            if not trials or (max(worths) < cost and size >= fewest):
                break
            self._state = trials[np.argmax(worths)]

    def _swap(self, spectrum: int, cost: float) -> None:
        """Replace `spectrum` by a better one, or it and a partner by one that they only mimic."""
        state = self._state = self._with_gains(self._state)
        if len(state.subset) == 1:
            clusters = self._problem
            closeness = clusters.weight @ (2 * clusters.linear - clusters.diagonal)
            trials = [self._fresh(np.array([closeness.argmax()]))]
        else:
            smaller = self._with_gains(self._without(self._state, spectrum))
            expected_gain = smaller.gains.sum(axis=0)
            expected_gain[spectrum] = -np.inf
            trials = self._additions(smaller, expected_gain)
        best = min(trials, key=lambda trial: trial.cost)
        if best.cost < state.cost - _PROGRESS:
            self._state = best
            return
        for trial in trials:
            others = np.setdiff1d(trial.subset[:-1], self._fixed)
            if len(others) and _worth(trial.fits.cost - state.fits.cost) < cost:
                partner = others[(self._cover(state) - self._cover(trial))[others].argmax()]
                merged = self._without(trial, partner)
                if _worth(merged.fits.cost - state.fits.cost) < cost:
                    self._state = merged
                    return

    def _without(self, state: _State, spectrum: int) -> _State:
        rows = np.flatnonzero((state.fits.support == spectrum).any(axis=1))
        return self._moved(state, state.subset[state.subset != spectrum], rows)

    def _additions(self, state: _State, expected_gain: Floats) -> list[_State]:
        """Add to `state`, in turn, each of the spectra with the most `expected_gain`."""
        order = np.argsort(-expected_gain, kind="stable")
        outside = np.ones(len(expected_gain), bool)
        outside[state.subset] = False
        return [
            self._moved(state, np.append(state.subset, j), np.flatnonzero(state.gains[:, j] > 0))
            for j in order[outside[order]][:_TRIED]
        ]

    def _fresh(self, subset: Indices) -> _State:
        subset = np.union1d(subset, self._fixed)
        count, n = self._problem.linear.shape
        shape = (count, len(self._face.support))
        fits = _Fits(np.full(shape, -1), np.zeros(shape), np.zeros(count))
        rows = np.arange(count)
        blank = _State(subset, fits, np.zeros((count, n), np.float32), rows)
        return self._moved(blank, subset, rows)

    def _moved(self, state: _State, subset: Indices, rows: Indices) -> _State:
        """Return the state for `subset`, which changes the fits at `rows` only."""
        fits = _Fits(state.fits.support.copy(), state.fits.abundance.copy(), state.fits.cost.copy())
        _refit(self._problem, rows, subset, fits, self._face)
        return _State(subset, fits, state.gains, np.union1d(state.stale, rows))

    def _with_gains(self, state: _State) -> _State:
        if not len(state.stale):
            return state
        gains = state.gains.copy()
        _marginal_gains(
            self._problem, state.stale, state.subset, state.fits, self._face, self._work, gains
        )
        return state._replace(gains=gains, stale=state.stale[:0])

    def _cover(self, state: _State) -> Floats:
        """Return each spectrum's share of the scene."""
        used = state.fits.support >= 0
        shares = (state.fits.abundance * self._area[:, None])[used]
        return np.bincount(state.fits.support[used], shares, len(self._problem.gram)).astype(float)

    def _free(self) -> Indices:
        return np.setdiff1d(self._state.subset, self._fixed)


def _cluster_problem(means: Floats, library: Floats, variance: Floats) -> _ClusterProblem:
    problem = with_gram(least_squares_problem(library))
    centred = means - problem.centre
    ones = problem.gram[0, 0] - problem.atoms[0] @ problem.atoms[0]  # the multiple of 11ᵀ in Q
    return _ClusterProblem(
        gram=problem.gram,
        diagonal=problem.gram.diagonal().copy(),
        linear=centred @ problem.atoms.T,
        offset=(centred**2).sum(axis=1) - ones,
        weight=1 / np.maximum(variance, 1e-13 * problem.scale),
        tolerance=1e-14 * problem.scale,
    )


def _worth(savings: NDArray[Any]) -> Any:
    """Sum the `savings` beyond chance. A spectrum may help many clusters a little, or few a lot."""
    widely = savings.sum(axis=0) - _USUAL_CHANCE_GAIN * len(savings)
    sharply = np.maximum(savings - _RARE_CHANCE_GAIN, 0).sum(axis=0)
    # The last term ranks spectra that are worth nothing, for when a number of them is asked for.
    return np.maximum(widely, sharply) + 1e-3 * savings.mean(axis=0)


@kernel
def _refit(
    clusters: _ClusterProblem, rows: Indices, subset: Indices, fits: _Fits, face: CholeskyFace
) -> None:
    """Fit the clusters at `rows` on `subset`, starting from what it retains of their `fits`."""
    for row in rows:
        _resume(clusters, row, subset, fits, face)
        minimise_among(face, clusters.gram, clusters.linear[row], subset, clusters.tolerance)
        for i in range(fits.support.shape[1]):
            fits.support[row, i] = -1
        for i in range(face.size[0]):
            fits.support[row, i], fits.abundance[row, i] = face.support[i], face.abundance[i]
        fits.cost[row] = clusters.weight[row] * _misfit(clusters, row, face)


@kernel
def _marginal_gains(
    clusters: _ClusterProblem,
    rows: Indices,
    subset: Indices,
    fits: _Fits,
    face: CholeskyFace,
    work: Floats,
    gains: NDArray[np.float32],
) -> None:
    """Set `gains[rows]` to what each spectrum would save, if no other had to leave for it.

    `work` has a column for each spectrum, and three more rows than a face has room for.
    """
    gram, n = clusters.gram, len(clusters.gram)
    slope, curvature, ones = work[-1], work[-2], work[-3]
    for row in rows:
        _resume(clusters, row, subset, fits, face)
        restore_feasibility(face)
        size = face.size[0]
        for j in range(n):
            slope[j] = clusters.linear[row, j] + face.multiplier[0]
            curvature[j], ones[j] = clusters.diagonal[j], 1.0
        for i in range(size):
            # Row i of L⁻¹Q: what `enter` would compute, for all spectra at once.
            solved, source = work[i], gram[face.support[i]]
            abundance, pivot, one = face.abundance[i], face.factor[i, i], face.solved_ones[i]
            for j in range(n):
                solved[j] = source[j]
                slope[j] -= abundance * source[j]
            # Four rows a pass, to load and store `solved` less often.
            for k in range(0, i - 3, 4):
                entries, a, b, c, d = (
                    face.factor[i, k:],
                    work[k],
                    work[k + 1],
                    work[k + 2],
                    work[k + 3],
                )
                ea, eb, ec, ed = entries[0], entries[1], entries[2], entries[3]
                for j in range(n):
                    solved[j] -= ea * a[j] + eb * b[j] + ec * c[j] + ed * d[j]
            for k in range(i - i % 4, i):
                entry, earlier = face.factor[i, k], work[k]
                for j in range(n):
                    solved[j] -= entry * earlier[j]
            for j in range(n):
                solved[j] *= pivot
                curvature[j] -= solved[j] * solved[j]
                ones[j] -= solved[j] * one
        inverse = 1.0 / dot(face.solved_ones[:size], face.solved_ones)
        weight, tolerance = clusters.weight[row], clusters.tolerance
        for j in range(n):
            rise, bend = max(slope[j], 0.0), max(curvature[j] + ones[j] ** 2 * inverse, tolerance)
            step = min(rise / bend, 1.0)
            gains[row, j] = weight * step * (2.0 * rise - step * bend)


@kernel
def _resume(
    clusters: _ClusterProblem, row: int, subset: Indices, fits: _Fits, face: CholeskyFace
) -> None:
    """Set `face` to a feasible point made of the cluster's last spectra that are in `subset`."""
    face.size[0], total = 0, 0.0
    for i, spectrum in enumerate(fits.support[row]):
        if spectrum < 0:
            break
        for member in subset:
            if member == spectrum:
                enter(
                    face,
                    clusters.gram,
                    member,
                    clusters.linear[row, member],
                    fits.abundance[row, i],
                )
                total += fits.abundance[row, i]
    if face.size[0] == 0:
        enter(face, clusters.gram, subset[0], clusters.linear[row, subset[0]], 1.0)
        total = 1.0
    for i in range(face.size[0]):
        face.abundance[i] /= total


@kernel
def _misfit(clusters: _ClusterProblem, row: int, face: CholeskyFace) -> float:
    total = clusters.offset[row]
    for i in range(face.size[0]):
        term = -2.0 * clusters.linear[row, face.support[i]]
        for k in range(face.size[0]):
            term += clusters.gram[face.support[i], face.support[k]] * face.abundance[k]
        total += face.abundance[i] * term
    return total
