"""Optimisation on plain arrays: spectra (..., bands) against a library (n, bands)."""

from unmix.solvers._fcls import fcls
from unmix.solvers._l0bpg import l0bpg
from unmix.solvers._solution import Solution

__all__ = ["Solution", "fcls", "l0bpg"]
