"""The exact core: convex quadratics on the simplex, solved batch by batch by an active set."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from unmix._jit import LANES_32, aligned_empty, kernel, padded
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.cholesky_face import new_face
from unmix.solvers._active_set.cold_start import solve_cold
from unmix.solvers._active_set.inverse_face import new_inverse_face
from unmix.solvers._active_set.mixtures import Mixtures, new_mixtures, spectra_in
from unmix.solvers._active_set.pricing import Scales, new_prices
from unmix.solvers._active_set.problem import FEW, Problem, with_gram
from unmix.solvers._active_set.warm_start import Batch, solve_warm
from unmix.solvers._active_set.working_set import ENTRANTS, Floats32, KnownGram, WorkingSet

BATCH = 256  # pixels whose correlations stay in the cache
_LONG_BATCH = 1024  # where so few would be over too soon, and keep threads waiting for each other
_QUICKLY_SOLVED = 256  # spectra
_MOST_PRODUCTS = 4_000_000  # of a batch with the library
# Until it is known which spectra a scene uses, batches are small. They double from these sizes.
_FIRST_BATCH, _FIRST_BATCH_IF_WHOLE = 32, 256
_WORTH_LEARNING = 512  # pixels still to come
_MOST_AT_ONCE = 256  # spectra; the pixels that bring in more have too little in common
_MOST_ROUNDS = 100  # of bringing spectra in for one pixel


def convex_batches(problem: Problem, pixels: Floats) -> Iterator[tuple[slice, Floats, Mixtures]]:
    """Yield, batch by batch, the rows, their centred pixels and their exact minimisers.

    The arrays are reused for the next batch.
    """
    core = Core(problem, len(pixels))
    for rows in core.batches():
        mixtures = core.solve(pixels[rows])
        yield rows, core.centred[: rows.stop - rows.start], mixtures


class Core:
    """Solves some `pixels` of one scene. Call `solve` once for each of its `batches`."""

    def __init__(self, problem: Problem, pixels: int, batch: int | None = None) -> None:
        batch = min(pixels, batch or _batch_for(len(problem.atoms)))
        self._problem, self._pixels, self._working = problem, pixels, WorkingSet(problem)
        self._mixtures, room = new_mixtures(batch, problem.capacity), self._working.room
        self._face = new_inverse_face(problem.capacity, room)
        self._prices = new_prices(self._working.lanes)
        self.centred = np.empty((batch, problem.atoms.shape[1]))
        self._rough = np.empty(self.centred.shape, np.float32)
        self._exact, self._levels = np.empty(batch * room), np.empty(batch)
        self._correlations = aligned_empty((batch, padded(room, LANES_32)), np.float32)
        self._uses = np.zeros(len(problem.atoms), np.int64)

    @property
    def known(self) -> KnownGram:
        """The part of Q that is at hand."""
        lanes = self._working.lanes
        return KnownGram(lanes.lane, lanes.gram[: self._working.size])

    def batches(self) -> Iterator[slice]:
        """Yield the rows to solve next, and learn from the first which spectra the scene uses."""
        start, most, first = 0, len(self.centred), _FIRST_BATCH
        reviews = [4 * first, 16 * first, 64 * first]
        if whole := self._working.is_whole:
            reviews = [first := _FIRST_BATCH_IF_WHOLE if self._pixels > _WORTH_LEARNING else most]
        while start < self._pixels:
            stop = min(start + most, max(2 * start, first), self._pixels)
            yield slice(start, stop)
            start = stop
            if reviews and start + _WORTH_LEARNING < self._pixels:
                used = spectra_in(self._mixtures, slice(None))
                self._uses += np.bincount(used, minlength=len(self._uses))
                if start >= reviews[0]:
                    if not whole:
                        self._working.keep(np.flatnonzero(self._uses))
                    self._working.favour(self._uses)
                    del reviews[0]

    def solve(self, pixels: Floats) -> Mixtures:
        """Return the minimisers of `pixels` in the first rows of arrays that will be reused.

        A problem with free atoms has no cold start, so its pixels in doubt stay not converged.
        """
        problem, mixtures, centred = self._problem, self._mixtures, self.centred[: len(pixels)]
        mixtures.size[:] = mixtures.pivots[:] = 0
        waiting, wanted = self._solve_within(pixels, np.arange(len(pixels)), centred)
        rounds = np.zeros(len(pixels), np.int64)
        while len(waiting):
            count = self._make_room(waiting, wanted)
            rows = waiting[:count]
            again, more = self._solve_within(
                pixels[rows], rows, np.empty_like(centred[: len(rows)])
            )
            rounds[again] += 1
            hopeful = rounds[again] < _MOST_ROUNDS
            mixtures.converged[again[~hopeful]] = False
            waiting = np.concatenate([again[hopeful], waiting[count:]])
            wanted = np.concatenate([more[hopeful], wanted[count:]])
        if not (problem.free or mixtures.converged[: len(pixels)].all()):
            work = np.zeros((3, max(problem.atoms.shape)))
            solve_cold(self._cold_problem, centred, new_face(problem.capacity), work, mixtures)
        return mixtures

    def _solve_within(
        self, pixels: Floats, rows: Indices, centred: Floats
    ) -> tuple[Indices, Indices]:
        """Solve on the working set into `rows`. Return those that want other spectra, and which."""
        problem, working, count = self._problem, self._working, len(rows)
        exact = self._exact[: count * working.favourites].reshape(count, -1)
        rough, levels = self._rough[:count], self._levels[: 0 if working.is_whole else count]
        _centre(pixels, problem.centre, problem.atom_norm / problem.scale, centred, rough)
        scales = Scales(
            problem.scale, problem.lift, problem.atom_norm, problem.capacity, working.size
        )
        with np.errstate(all="ignore"):  # a pixel that overflows float32 goes to the cold start
            working.correlate(centred, rough, exact, self._correlations)
            batch = Batch(centred, rows, exact, self._correlations, rough, levels)
            solve_warm(working.lanes, scales, batch, self._face, self._prices, self._mixtures)
            if working.is_whole:
                return rows[:0], np.empty((0, ENTRANTS), np.int64)
            wanting, wanted = working.entrants(rough, levels)
        return rows[wanting], wanted

    def _make_room(self, rows: Indices, wanted: Indices) -> int:
        """Bring in the spectra that the first `rows` use and want. Returns how many rows."""
        working, count = self._working, len(rows)
        while True:
            asked = wanted[:count]
            needed = np.union1d(asked[asked >= 0], spectra_in(self._mixtures, rows[:count]))
            missing = np.sum(working.lanes.lane[needed] >= working.size)
            if working.size + missing <= working.room and missing <= _MOST_AT_ONCE:
                break
            if count == 1 or (len(needed) <= working.room // 2 and missing <= _MOST_AT_ONCE):
                common = np.argsort(-self._uses, kind="stable")[: working.room // 4]
                working.keep(np.union1d(needed, common[self._uses[common] > 0]))
                break
            count = (count + 1) // 2
        working.add(needed)
        return count

    @cached_property
    def _cold_problem(self) -> Problem:
        return with_gram(self._problem, if_small=True)


def _batch_for(spectra: int) -> int:
    if spectra > FEW:
        return min(max(_MOST_PRODUCTS // spectra, _FIRST_BATCH), 2 * BATCH)
    return BATCH if spectra > _QUICKLY_SOLVED else _LONG_BATCH


@kernel
def _centre(pixels: Floats, centre: Floats, unit: float, centred: Floats, rough: Floats32) -> None:
    for row in range(len(pixels)):
        for band in range(len(centre)):
            centred[row, band] = value = pixels[row, band] - centre[band]
            rough[row, band] = value * unit
