"""Compile the default method's kernels that follow the warm start, by solving no pixel."""

import numpy as np

from unmix.solvers._active_set.cholesky_face import new_face
from unmix.solvers._active_set.cold_start import solve_cold
from unmix.solvers._active_set.mixtures import new_mixtures
from unmix.solvers._active_set.problem import least_squares_problem
from unmix.solvers._active_set.working_set import KnownGram
from unmix.solvers._fcls import record
from unmix.solvers._l0bpg.removal import choose_sparsity
from unmix.solvers._l0bpg.thinning import new_survivors, thin
from unmix.solvers._solution import blank_solution


def rehearse_solving() -> None:
    """Call each, in the order in which a run needs them."""
    problem, pixels, mixtures = (
        least_squares_problem(np.eye(2)),
        np.empty((0, 2)),
        new_mixtures(0, 2),
    )
    known, sparsity = KnownGram(np.arange(2), np.eye(2)), choose_sparsity(1.0, None, None, None)
    thin(problem, known, pixels, mixtures, sparsity, new_survivors(problem))
    record(problem, pixels, mixtures, blank_solution(0, 2), slice(0))
    solve_cold(problem, pixels, new_face(2), np.zeros((3, 2)), mixtures)
