"""Fully constrained least squares (Heinz and Chang 2001), solved exactly by the active set."""

import numpy as np
from numpy.typing import ArrayLike

from unmix._jit import kernel
from unmix._typing import Floats
from unmix.solvers._active_set.batches import SolvedBatch, convex_batches
from unmix.solvers._active_set.problem import Mixtures, Problem, least_squares_problem, mix
from unmix.solvers._solution import Solution, blank_solution, solve_pixels


def fcls(spectra: ArrayLike, library: ArrayLike) -> Solution:
    """Minimise ½‖Ax − b‖² subject to x ≥ 0 and Σx = 1, exactly.

    `spectra` (..., bands) holds the b and `library` (n, bands) the columns of A. Of spectra that
    the library repeats, the first gets the abundance. `iterations` counts pivots.

    Examples
    --------
    >>> fcls([0.3, 0.7], [[1, 0], [0, 1], [2, 2]]).abundance.round(6)
    array([0.3, 0.7, 0. ])
    """
    return solve_pixels(_solve, spectra, library)


def _solve(pixels: Floats, library: Floats) -> Solution:
    problem = least_squares_problem(library)
    solution = blank_solution(len(pixels), len(library))
    for batch in convex_batches(problem, pixels):
        write_batch(problem, batch, solution)
    return solution


def write_batch(problem: Problem, batch: SolvedBatch, solution: Solution) -> None:
    """Write a batch into `solution`, with ½‖Ax − b‖² as its objective."""
    rows, centred, mixtures, _ = batch
    fitted = np.empty(centred.shape[1])
    _scatter(
        problem.atoms, centred, mixtures, fitted, solution.abundance[rows], solution.objective[rows]
    )
    solution.iterations[rows] = mixtures.pivots[: len(centred)]
    solution.converged[rows] = mixtures.converged[: len(centred)]


@kernel
def _scatter(
    atoms: Floats,
    pixels: Floats,
    mixtures: Mixtures,
    fitted: Floats,
    abundance: Floats,
    objective: Floats,
) -> None:
    """Write the sparse `mixtures` into the dense `abundance`, and their misfits."""
    for row in range(len(pixels)):
        support, fractions = mixtures.support[row, : mixtures.size[row]], mixtures.abundance[row]
        for i in range(len(support)):
            abundance[row, support[i]] = fractions[i]
        mix(atoms, support, fractions, fitted)
        squares = 0.0
        for band in range(len(fitted)):
            squares += (pixels[row, band] - fitted[band]) ** 2
        objective[row] = 0.5 * squares
