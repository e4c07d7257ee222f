"""L0BPG for the Huber and Poisson losses: alternate the removal with Newton's method.

Each pixel starts from its least-squares fit or, where that saves time, from its exact Huber fit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import inline_kernel, kernel
from unmix._typing import Floats
from unmix.solvers._active_set.batches import ActiveSetSolver, convex_batches
from unmix.solvers._active_set.problem import (
    SMALL_LIBRARY,
    Mixtures,
    Problem,
    least_squares_problem,
    mix,
)
from unmix.solvers._l0bpg.losses import HUBER, misfit
from unmix.solvers._l0bpg.newton import NewtonState, minimise_loss, new_newton
from unmix.solvers._l0bpg.removal import Sparsity, remove
from unmix.solvers._l0bpg.subproblem import NewtonSubproblem, solve_after_removal
from unmix.solvers._solution import Solution, blank_solution

# 1.345 deviations keep 95 % of the efficiency of least squares on Gaussian noise, and the median
# of its absolute value is 0.6745 deviations.
_CUTOFF_IN_MEDIANS = 1.345 / 0.6745
# A new estimate of the cutoff replaces the last if it is below this share of it.
_CUTOFF_DECREASE = 0.7
_LEAST_CUTOFF = 1e-5  # of the root mean square of the library's brightest spectrum

_PIVOTS_A_SPECTRUM = 2  # fewer show that neighbouring pixels are alike, so that warm starts work
_FEWEST_SPECTRA = 128  # spectra; with fewer, Newton's steps cost less than the outlier model
_MOST_BANDS = 500
_HEIGHT = 0.1  # of an outlier's atom, over the longest spectrum's
_FAINT = 5e-4  # of that height; its square is the relative error in the ℓ1 term


class _RobustBatch(NamedTuple):
    """The inputs and outputs of a batch of pixels."""

    pixels: Floats
    cutoffs: Floats
    estimated: NDArray[np.bool_]
    abundance: Floats
    objective: Floats
    iterations: NDArray[np.int64]
    converged: NDArray[np.bool_]


def solve_robust(
    pixels: Floats, library: Floats, loss: int, cutoffs: Floats, sparsity: Sparsity
) -> Solution:
    """Solve each pixel from its least-squares fit. Estimates replace the NaN in `cutoffs`."""
    solution = blank_solution(len(pixels), len(library))
    newton, work = new_newton(library)
    kept_spectra = np.zeros(len(library), np.int64)
    problem = least_squares_problem(library)
    mean_shift = None
    for rows, _, starts, _ in convex_batches(problem, pixels, in_step=True):
        outputs = {name: values[rows] for name, values in vars(solution).items()}
        batch = _RobustBatch(pixels[rows], cutoffs[rows], np.isnan(cutoffs[rows]), **outputs)
        longest = newton.pricing.longest
        _estimate_cutoffs(library, batch.pixels, starts, newton.trial, batch.cutoffs, longest)
        if rows.start == 0 and loss == HUBER and _is_mean_shift_quicker(problem, starts):
            mean_shift = _MeanShiftModel(problem, len(pixels))
        if mean_shift:
            mean_shift.improve(starts, batch.pixels, batch.cutoffs)
        _solve_batch(loss, library, starts, sparsity, batch, newton, work, kept_spectra)
    return solution


@kernel
def _estimate_cutoffs(
    library: Floats, pixels: Floats, fits: Mixtures, errors: Floats, cutoffs: Floats, longest: float
) -> None:
    for row in range(len(pixels)):
        if np.isnan(cutoffs[row]):
            mix(library, fits.support[row, : fits.size[row]], fits.abundance[row], errors)
            cutoffs[row] = _cutoff_for(pixels[row], errors, fits.size[row], longest)


@kernel
def _solve_batch(
    loss: int,
    library: Floats,
    starts: Mixtures,
    sparsity: Sparsity,
    batch: _RobustBatch,
    newton: NewtonState,
    work: NewtonSubproblem,
    kept_spectra: NDArray[np.int64],
) -> None:
    support, abundance = newton.support, newton.abundance
    for row in range(len(batch.pixels)):
        pixel, cutoff = batch.pixels[row], batch.cutoffs[row]
        newton.size[0], work.is_solved[0] = starts.size[row], False
        for i in range(starts.size[row]):
            support[i], abundance[i] = starts.support[row, i], starts.abundance[row, i]
        candidates, converged, estimating = newton.positions, True, batch.estimated[row]
        while True:
            steps, reached = minimise_loss(
                (loss, cutoff), library, pixel, candidates, sparsity.floor, newton, work
            )
            batch.iterations[row] += steps
            if estimating:
                # Outliers drag a fit away from the good bands, so the first estimates are high.
                size = newton.size[0]
                mix(library, support[:size], abundance, newton.trial)
                estimate = _cutoff_for(pixel, newton.trial, size, newton.pricing.longest)
                estimating = estimate < _CUTOFF_DECREASE * cutoff
                if estimating:
                    cutoff = estimate
                    continue
            converged &= reached
            size = newton.size[0]
            kept = remove(abundance[:size], support, sparsity)
            if kept >= size:
                break
            for i in range(kept):
                kept_spectra[i] = support[i]
            candidates = kept_spectra[:kept]
            newton.size[0] = solve_after_removal(work, candidates, support, abundance) or kept
        for i in range(size):
            batch.abundance[row, support[i]] = abundance[i]
        batch.objective[row] = misfit(loss, cutoff, newton.model, pixel) + sparsity.lam * size
        batch.cutoffs[row], batch.converged[row] = cutoff, converged


@kernel
def _cutoff_for(pixel: Floats, fitted: Floats, size: int, longest: float) -> float:
    """Return a Huber cutoff from the median error of a `fitted` spectrum, which is overwritten.

    A mixture of `size` spectra can match `size` − 1 bands whatever the noise, so those do not
    count.
    """
    for band in range(len(pixel)):
        fitted[band] = abs(fitted[band] - pixel[band])
    median = _select(fitted, max(len(pixel) - size + 1, 0) // 2)
    return max(_CUTOFF_IN_MEDIANS * median, _LEAST_CUTOFF * longest / np.sqrt(len(pixel)))


@inline_kernel
def _select(values: Floats, rank: int) -> float:
    """Return the value with `rank` above it, by Hoare's selection. Reorders `values`."""
    low, high = 0, len(values)
    while True:
        pivot, above, equal = values[(low + high) // 2], low, 0
        for i in range(low, high):
            value = values[i]
            values[i], values[above] = values[above], value
            above, equal = above + (value > pivot), equal + (value == pivot)
        if rank < above:
            high = above
        elif rank < above + equal or not equal:
            return pivot
        else:
            low = above
            for i in range(above, high):
                value = values[i]
                values[i], values[low] = values[low], value
                low += value == pivot


def _is_mean_shift_quicker(problem: Problem, fits: Mixtures) -> bool:
    """Tell from some least-squares `fits` whether a `_MeanShiftModel` will save time."""
    n, bands = problem.atoms.shape
    alike = fits.pivots.sum() < _PIVOTS_A_SPECTRUM * fits.size.sum()
    return bool(alike and _FEWEST_SPECTRA < n <= SMALL_LIBRARY and bands <= _MOST_BANDS)


class _MeanShiftModel:
    """The Huber loss as least squares with outliers, which the active set can solve.

    The loss is the least ½‖Ax + z − b‖² + cutoff · ‖z‖₁ over the outliers z: the mean-shift model
    (She and Owen 2011). So each band gets two free atoms, for z > 0 and for z < 0. One more band,
    faint in those and far below zero in the pixel, adds the ℓ1 term.

    It goes through the pixels in step with the solver of the least-squares `problem`.
    """

    def __init__(self, problem: Problem, pixels: int) -> None:
        (n, bands), height = problem.atoms.shape, _HEIGHT * problem.atom_norm
        atoms, up = np.zeros((n + 2 * bands, bands + 1)), height * np.eye(bands)
        atoms[:, :bands], atoms[n:, bands] = np.vstack([problem.atoms, up, -up]), _FAINT * height
        extended = problem._replace(
            atoms=atoms,
            centre=np.append(problem.centre, 0),
            usable=np.append(problem.usable, np.ones(2 * bands, bool)),
            rho=0.0,
            capacity=bands + 3,
            free=2 * bands,
        )
        self._spectra, self._solver = n, ActiveSetSolver(extended, pixels, in_step=True)
        self._batches = self._solver.batches()

    def improve(self, starts: Mixtures, pixels: Floats, cutoffs: Floats) -> None:
        """Replace the `starts` of the next batch of `pixels` by minimisers of the Huber loss."""
        next(self._batches)
        extended = self._solver.solve(np.column_stack([pixels, -cutoffs / _FAINT]))
        _take_spectra(extended, self._spectra, starts)


@kernel
def _take_spectra(extended: Mixtures, spectra: int, starts: Mixtures) -> None:
    """Replace `starts` by the `extended` mixtures without their outliers, where those converged."""
    for row in range(len(starts.size)):
        if starts.size[row] and extended.converged[row]:
            size, total = 0, 0.0
            for i in range(extended.size[row]):
                if extended.support[row, i] < spectra:
                    starts.support[row, size] = extended.support[row, i]
                    starts.abundance[row, size] = extended.abundance[row, i]
                    size, total = size + 1, total + extended.abundance[row, i]
            for i in range(size):
                starts.abundance[row, i] /= total
            starts.size[row] = size
