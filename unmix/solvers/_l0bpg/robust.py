"""L0BPG from the exact start, for the Huber and Poisson losses."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import inline_kernel, kernel
from unmix._typing import Floats
from unmix.solvers._active_set.batches import BATCH, Core
from unmix.solvers._active_set.mixtures import Mixtures, mix
from unmix.solvers._active_set.problem import least_squares_problem
from unmix.solvers._l0bpg.losses import HUBER, misfit
from unmix.solvers._l0bpg.model import Model, minimise_again
from unmix.solvers._l0bpg.newton import Newton, minimise_loss, new_newton
from unmix.solvers._l0bpg.removal import Sparsity, remove
from unmix.solvers._l0bpg.spikes import Spikes, are_worth_it
from unmix.solvers._solution import Solution, blank_solution

# 1.345 deviations keep 95 % of the efficiency of least squares on Gaussian noise, and the median
# of its absolute value is 0.6745 deviations.
_CUTOFF_IN_MEDIANS = 1.345 / 0.6745
_SETTLED = 0.7  # a new estimate of the cutoff replaces the last if it is below this share of it
_LEAST_CUTOFF = 1e-5  # of the root mean square of the library's brightest spectrum


class _Batch(NamedTuple):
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
    labels = np.zeros(len(library), np.int64)
    problem = least_squares_problem(library)
    core, spikes = Core(problem, len(pixels), BATCH), None
    for rows in core.batches():
        outputs = {name: values[rows] for name, values in vars(solution).items()}
        batch = _Batch(pixels[rows], cutoffs[rows], np.isnan(cutoffs[rows]), **outputs)
        starts, longest = core.solve(batch.pixels), newton.market.longest
        _estimate_cutoffs(library, batch.pixels, starts, newton.trial, batch.cutoffs, longest)
        if rows.start == 0 and loss == HUBER and are_worth_it(problem, starts):
            spikes = Spikes(problem, len(pixels))
        if spikes:
            spikes.improve(starts, batch.pixels, batch.cutoffs)
        _solve_batch(loss, library, starts, sparsity, batch, newton, work, labels)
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
    batch: _Batch,
    newton: Newton,
    work: Model,
    labels: NDArray[np.int64],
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
                estimate = _cutoff_for(pixel, newton.trial, size, newton.market.longest)
                estimating = estimate < _SETTLED * cutoff
                if estimating:
                    cutoff = estimate
                    continue
            converged &= reached
            size = newton.size[0]
            kept = remove(abundance[:size], support, sparsity)
            if kept >= size:
                break
            for i in range(kept):
                labels[i] = support[i]
            candidates = labels[:kept]
            newton.size[0] = minimise_again(work, candidates, support, abundance) or kept
        for i in range(size):
            batch.abundance[row, support[i]] = abundance[i]
        batch.objective[row] = misfit(loss, cutoff, newton.model, pixel) + sparsity.price * size
        batch.cutoffs[row], batch.converged[row] = cutoff, converged


@kernel
def _cutoff_for(pixel: Floats, fitted: Floats, size: int, longest: float) -> float:
    """Return a Huber cutoff from the median error of a `fitted` spectrum, which is spoilt.

    A mixture of `size` spectra can match one band fewer whatever the noise, so those do not count.
    """
    for band in range(len(pixel)):
        fitted[band] = abs(fitted[band] - pixel[band])
    median = _ranked(fitted, max(len(pixel) - size + 1, 0) // 2)
    return max(_CUTOFF_IN_MEDIANS * median, _LEAST_CUTOFF * longest / np.sqrt(len(pixel)))


@inline_kernel
def _ranked(values: Floats, rank: int) -> float:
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
