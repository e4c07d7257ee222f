"""Choose the spectra that explain a scene's clusters, by adding, dropping and swapping them.

Each cluster's misfit is divided by its variance: its noise, plus a share of the misfit that even
the whole library leaves. On that scale one price per spectrum serves simulated and real scenes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats, Indices
from unmix.scene._selection.cluster_fit import Fits, Groups, price, refit
from unmix.scene._selection.clusters import Clusters
from unmix.scene._selection.significance import Significance
from unmix.solvers import fcls, least_squares_problem, new_face, with_gram

_MOST_SEARCHED = 64  # spectra in a subset; the search grows with the cube of this
_FIRST = 24  # spectra to start from: those that the whole library's fits use most
_TRIED = 4  # of the most promising spectra, for each move
_SWEEPS = 8
_RESTARTS = 24  # divided by the size asked for
_PROGRESS = 0.5  # the least fall in cost that is worth a swap
_SCARCE = 0.005  # of the scene
_NOTABLE = 0.05  # of a cluster
# What a needless spectrum gains from one cluster's noise: on average at most, and hardly ever.
_USUAL_LUCK = 1.6
_RARE_LUCK = 10.0


class _State(NamedTuple):
    subset: Indices  # rows of the library
    fits: Fits
    gains: NDArray[np.float32]  # (clusters, n); stale in the rows `unpriced`
    unpriced: Indices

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
        self._groups = _groups(means, library, variance)
        self._face = new_face(_MOST_SEARCHED + 2)
        self._work = np.zeros((_MOST_SEARCHED + 5, len(library)))
        self._state = self._fresh(start)

    def cheapest(self, cost: float, most: int) -> Indices:
        """Move to at most `most` spectra, each of which is worth `cost`, and return their rows."""
        self._settle(cost, 1, most)
        return np.sort(self._state.subset)

    def of_size(self, count: int) -> Indices:
        """Move to the best `count` spectra, and return their rows."""
        searched = min(count, _MOST_SEARCHED)
        self._settle(0.0, searched, searched)
        # Too few spectra for the scene leave many local minima, and are quick to search again.
        best = self._state
        for spectrum in self._by_usage[: _RESTARTS // searched]:
            self._state = self._fresh(np.array([spectrum]))
            self._settle(0.0, searched, searched)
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

    def _settle(self, cost: float, fewest: int, most: int) -> None:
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
            state = self._state = self._priced(self._state)
            trials = self._additions(state, _worth(state.gains))
            worths = [_worth(state.fits.cost - trial.fits.cost) for trial in trials]
            if not trials or (max(worths) < cost and size >= fewest):
                break
            self._state = trials[np.argmax(worths)]

    def _swap(self, spectrum: int, cost: float) -> None:
        """Replace `spectrum` by a better one, or it and a partner by one that they only mimic."""
        state = self._state = self._priced(self._state)
        if len(state.subset) == 1:
            clusters = self._groups
            closeness = clusters.weight @ (2 * clusters.linear - clusters.diagonal)
            trials = [self._fresh(np.array([closeness.argmax()]))]
        else:
            smaller = self._priced(self._without(self._state, spectrum))
            promise = smaller.gains.sum(axis=0)
            promise[spectrum] = -np.inf
            trials = self._additions(smaller, promise)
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

    def _additions(self, state: _State, promise: Floats) -> list[_State]:
        """Add to the priced `state`, in turn, each of the spectra with the most `promise`."""
        order = np.argsort(-promise, kind="stable")
        outside = np.ones(len(promise), bool)
        outside[state.subset] = False
        return [
            self._moved(state, np.append(state.subset, j), np.flatnonzero(state.gains[:, j] > 0))
            for j in order[outside[order]][:_TRIED]
        ]

    def _fresh(self, subset: Indices) -> _State:
        subset = np.union1d(subset, self._fixed)
        count, n = self._groups.linear.shape
        shape = (count, len(self._face.support))
        fits = Fits(np.full(shape, -1), np.zeros(shape), np.zeros(count))
        rows = np.arange(count)
        blank = _State(subset, fits, np.zeros((count, n), np.float32), rows)
        return self._moved(blank, subset, rows)

    def _moved(self, state: _State, subset: Indices, rows: Indices) -> _State:
        """Return the state for `subset`, which changes the fits at `rows` only."""
        fits = Fits(state.fits.support.copy(), state.fits.abundance.copy(), state.fits.cost.copy())
        refit(self._groups, rows, subset, fits, self._face)
        return _State(subset, fits, state.gains, np.union1d(state.unpriced, rows))

    def _priced(self, state: _State) -> _State:
        if not len(state.unpriced):
            return state
        gains = state.gains.copy()
        price(self._groups, state.unpriced, state.subset, state.fits, self._face, self._work, gains)
        return state._replace(gains=gains, unpriced=state.unpriced[:0])

    def _cover(self, state: _State) -> Floats:
        """Return each spectrum's share of the scene."""
        used = state.fits.support >= 0
        shares = (state.fits.abundance * self._area[:, None])[used]
        return np.bincount(state.fits.support[used], shares, len(self._groups.gram)).astype(float)

    def _free(self) -> Indices:
        return np.setdiff1d(self._state.subset, self._fixed)


def _groups(means: Floats, library: Floats, variance: Floats) -> Groups:
    problem = with_gram(least_squares_problem(library))
    centred = means - problem.centre
    ones = problem.gram[0, 0] - problem.atoms[0] @ problem.atoms[0]  # the multiple of 11ᵀ in Q
    return Groups(
        gram=problem.gram,
        diagonal=problem.gram.diagonal().copy(),
        linear=centred @ problem.atoms.T,
        offset=(centred**2).sum(axis=1) - ones,
        weight=1 / np.maximum(variance, 1e-13 * problem.scale),
        tolerance=1e-14 * problem.scale,
    )


def _worth(savings: NDArray[Any]) -> Any:
    """Sum the clusters' `savings` beyond luck. A spectrum may help many a little, or few a lot."""
    widely = savings.sum(axis=0) - _USUAL_LUCK * len(savings)
    sharply = np.maximum(savings - _RARE_LUCK, 0).sum(axis=0)
    # The last term ranks spectra that are worth nothing, for when a number of them is asked for.
    return np.maximum(widely, sharply) + 1e-3 * savings.mean(axis=0)
