"""Solve the pixels of a scene batch by batch, enlarging the working set as they need."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from unmix._jit import LANES_32, aligned_empty, kernel, padded
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.cholesky_face import solve_cold
from unmix.solvers._active_set.inverse_face import new_inverse_face
from unmix.solvers._active_set.pricing import ProblemScales, new_pricing_work
from unmix.solvers._active_set.problem import (
    SMALL_LIBRARY,
    Mixtures,
    Problem,
    new_mixtures,
    spectra_in,
    with_gram,
)
from unmix.solvers._active_set.warm_start import WarmStartBatch, solve_warm
from unmix.solvers._active_set.working_set import MOST_VIOLATORS, CachedGram, Floats32, WorkingSet

_BATCH = 256  # pixels whose correlations stay in the cache
# With few spectra such a batch is over so soon that the threads would mostly wait for the GIL.
_LONG_BATCH, _QUICKLY_SOLVED = 1024, 256  # pixels, and spectra
_LONGEST_BATCH, _VERY_FEW = 8192, 32  # pixels, and spectra or bands
_MOST_PRODUCTS = 4_000_000  # of a batch with the library
# Until it is known which spectra a scene uses, batches are small. They double from these sizes.
_FIRST_BATCH, _FIRST_BATCH_IF_WHOLE = 32, 256
_WORTH_LEARNING = 512  # pixels that must be still to come, for reordering the working set to pay
_MOST_AT_ONCE = 256  # spectra that enter the working set in one round
_MOST_ROUNDS = 100  # of enlarging the working set for one pixel, before the cold start takes it


class SolvedBatch(NamedTuple):
    """The exact minimisers of some pixels. The arrays are reused for the next batch."""

    rows: slice
    centred: Floats  # the pixels, less the problem's centre
    mixtures: Mixtures
    cached: CachedGram


def convex_batches(
    problem: Problem, pixels: Floats, *, in_step: bool = False
) -> Iterator[SolvedBatch]:
    """Solve `pixels` batch by batch. `in_step` is as for `ActiveSetSolver`."""
    solver = ActiveSetSolver(problem, len(pixels), in_step=in_step)
    for rows in solver.batches():
        mixtures = solver.solve(pixels[rows])
        yield SolvedBatch(rows, solver.centred[: rows.stop - rows.start], mixtures, solver.cached)


class ActiveSetSolver:
    """Solves some `pixels` of one scene. Call `solve` once for each of its `batches`.

    With `in_step` the size of a batch does not depend on the library, so that the solvers of two
    problems can go through the same pixels side by side.
    """

    def __init__(self, problem: Problem, pixels: int, *, in_step: bool = False) -> None:
        batch = min(pixels, _batch_size(problem, in_step))
        self._problem, self._pixels, self._working = problem, pixels, WorkingSet(problem)
        self._mixtures, room = new_mixtures(batch, problem.capacity), self._working.room
        self._face = new_inverse_face(problem.capacity, room)
        self._pricing = new_pricing_work(self._working.columns)
        self.centred = np.empty((batch, problem.atoms.shape[1]))
        self._pixels32 = np.empty(self.centred.shape, np.float32)
        self._exact, self._thresholds = np.empty(batch * room), np.empty(batch)
        self._correlations = aligned_empty((batch, padded(room, LANES_32)), np.float32)
        self._uses = np.zeros(len(problem.atoms), np.int64)

    @property
    def cached(self) -> CachedGram:
        """The part of Q that is at hand."""
        columns = self._working.columns
        return CachedGram(columns.column_of, columns.gram[: self._working.size])

    def batches(self) -> Iterator[slice]:
        """Yield the rows to solve next, and learn from the first which spectra the scene uses."""
        start, most, first = 0, len(self.centred), _FIRST_BATCH
        # After so many pixels, the working set is fitted to the spectra that they used.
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
                    self._working.choose_hot_columns(self._uses)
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
            goes_on = rounds[again] < _MOST_ROUNDS
            mixtures.converged[again[~goes_on]] = False
            waiting = np.concatenate([again[goes_on], waiting[count:]])
            wanted = np.concatenate([more[goes_on], wanted[count:]])
        if not (problem.free or mixtures.converged[: len(pixels)].all()):
            solve_cold(self._cold_problem, centred, problem.usable[None], mixtures)
        return mixtures

    def _solve_within(
        self, pixels: Floats, rows: Indices, centred: Floats
    ) -> tuple[Indices, Indices]:
        """Solve on the working set into `rows`. Returns the rows with violators, and those."""
        problem, working, count = self._problem, self._working, len(rows)
        exact = self._exact[: count * working.hot_columns].reshape(count, -1)
        pixels32 = self._pixels32[:count]
        thresholds = self._thresholds[: 0 if working.is_whole else count]
        _centre(pixels, problem.centre, problem.atom_norm / problem.scale, centred, pixels32)
        scales = ProblemScales(
            problem.scale, problem.rho, problem.atom_norm, problem.capacity, working.size
        )
        with np.errstate(all="ignore"):  # a pixel that overflows float32 goes to the cold start
            working.correlate(centred, pixels32, exact, self._correlations)
            batch = WarmStartBatch(centred, rows, exact, self._correlations, pixels32, thresholds)
            solve_warm(working.columns, scales, batch, self._face, self._pricing, self._mixtures)
            if working.is_whole:
                return rows[:0], np.empty((0, MOST_VIOLATORS), np.int64)
            violating, wanted = working.violators(pixels32, thresholds)
        return rows[violating], wanted

    def _make_room(self, rows: Indices, wanted: Indices) -> int:
        """Add the supports and violators of as many of `rows` as fit. Returns how many."""
        working, count = self._working, len(rows)
        while True:
            asked = wanted[:count]
            needed = np.union1d(asked[asked >= 0], spectra_in(self._mixtures, rows[:count]))
            missing = np.sum(working.columns.column_of[needed] >= working.size)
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


def _batch_size(problem: Problem, in_step: bool) -> int:
    """Return the most pixels that are solved at a time."""
    spectra, bands = problem.atoms.shape
    if in_step:
        return _BATCH
    if spectra > SMALL_LIBRARY:
        return min(max(_MOST_PRODUCTS // spectra, _FIRST_BATCH), 2 * _BATCH)
    if spectra <= _VERY_FEW and bands <= _VERY_FEW:
        return _LONGEST_BATCH
    return _BATCH if spectra > _QUICKLY_SOLVED else _LONG_BATCH


@kernel
def _centre(
    pixels: Floats, centre: Floats, unit: float, centred: Floats, pixels32: Floats32
) -> None:
    for row in range(len(pixels)):
        for band in range(len(centre)):
            centred[row, band] = value = pixels[row, band] - centre[band]
            pixels32[row, band] = value * unit
