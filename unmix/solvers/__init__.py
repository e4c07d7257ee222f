"""Optimisation on plain arrays: spectra (..., bands) against a library (n, bands)."""

from unmix.solvers._fcls import fcls
from unmix.solvers._gpg import gpg
from unmix.solvers._l0 import l0
from unmix.solvers._l0bpg import l0bpg, l0bpg_quadratic
from unmix.solvers._lp import lp
from unmix.solvers._lp_projection import project_lp_ball
from unmix.solvers._oblique import oblique, stochastic_matrix
from unmix.solvers._solution import Solution
from unmix.solvers._sparse_pca import SparseComponents, sparse_pca
from unmix.solvers._sunsal import sunsal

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
