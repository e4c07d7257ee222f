"""Fully constrained least squares."""

import numpy as np
from numpy.typing import ArrayLike

from unmix._jit import kernel
from unmix._typing import Floats
from unmix.solvers._active_set.batches import convex_batches
from unmix.solvers._active_set.mixtures import Mixtures, mix
from unmix.solvers._active_set.problem import Problem, least_squares_problem
from unmix.solvers._inputs import solve_pixels
from unmix.solvers._solution import Solution, blank_solution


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
    for rows, centred, mixtures in convex_batches(problem, pixels):
        record(problem, centred, mixtures, solution, rows)
    return solution


def record(
    problem: Problem, centred: Floats, mixtures: Mixtures, solution: Solution, rows: slice
) -> None:
    """Write a batch into `solution`, with ½‖Ax − b‖² as its objective."""
    fitted = np.empty(centred.shape[1])
    _spread(
        problem.atoms, centred, mixtures, fitted, solution.abundance[rows], solution.objective[rows]
    )
    solution.iterations[rows] = mixtures.pivots[: len(centred)]
    solution.converged[rows] = mixtures.converged[: len(centred)]


@kernel
def _spread(
    atoms: Floats,
    pixels: Floats,
    mixtures: Mixtures,
    fitted: Floats,
    abundance: Floats,
    objective: Floats,
) -> None:
    for row in range(len(pixels)):
        support, fractions = mixtures.support[row, : mixtures.size[row]], mixtures.abundance[row]
        for i in range(len(support)):
            abundance[row, support[i]] = fractions[i]
        mix(atoms, support, fractions, fitted)
        squares = 0.0
        for band in range(len(fitted)):
            squares += (pixels[row, band] - fitted[band]) ** 2
        objective[row] = 0.5 * squares
