"""Optimisation on plain arrays: spectra (..., bands) against a library (n, bands)."""

from unmix.solvers._active_set.batches import ActiveSetSolver as ActiveSetSolver
from unmix.solvers._active_set.cholesky_face import CholeskyFace as CholeskyFace
from unmix.solvers._active_set.cholesky_face import enter as enter
from unmix.solvers._active_set.cholesky_face import minimise_among as minimise_among
from unmix.solvers._active_set.cholesky_face import new_cholesky_face as new_cholesky_face
from unmix.solvers._active_set.cholesky_face import restore_feasibility as restore_feasibility
from unmix.solvers._active_set.cholesky_face import solve_afresh as solve_afresh
from unmix.solvers._active_set.problem import Mixtures as Mixtures
from unmix.solvers._active_set.problem import Problem as Problem
from unmix.solvers._active_set.problem import least_squares_problem as least_squares_problem
from unmix.solvers._active_set.problem import with_gram as with_gram
from unmix.solvers._among import solve_among as solve_among
from unmix.solvers._fcls import fcls
from unmix.solvers._gpg import gpg, oblique, stochastic_matrix
from unmix.solvers._l0.solver import l0
from unmix.solvers._l0bpg.removal import DEFAULT_MIN_ABUNDANCE as DEFAULT_MIN_ABUNDANCE
from unmix.solvers._l0bpg.removal import Sparsity as Sparsity
from unmix.solvers._l0bpg.removal import choose_sparsity as choose_sparsity
from unmix.solvers._l0bpg.solver import l0bpg, l0bpg_quadratic
from unmix.solvers._lp.solver import lp, project_lp_ball
from unmix.solvers._solution import Solution
from unmix.solvers._sparse_pca import SparseComponents, sparse_pca
from unmix.solvers._sunsal import sunsal

# The names that this leaves out serve the rest of unmix, and may change.
__all__ = [
    "Solution",
    "SparseComponents",
    "fcls",
    "gpg",
    "l0",
    "l0bpg",
    "l0bpg_quadratic",
    "lp",
    "oblique",
    "project_lp_ball",
    "sparse_pca",
    "stochastic_matrix",
    "sunsal",
]
