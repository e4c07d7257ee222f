"""FCLS and L0BPG for small problems: a few pixels, or a few spectra on offer to each.

These start afresh in every pixel. That needs no preparation of the library, and only a few short
kernels, so a first run that maps by a scene's model has little to compile.
"""

from typing import NamedTuple

import numpy as np

from unmix._jit import kernel
from unmix._typing import Floats, Indices, Mask
from unmix.solvers._active_set.cholesky_face import solve_afresh
from unmix.solvers._active_set.problem import Mixtures, Problem, least_squares_problem, with_gram
from unmix.solvers._l0bpg.removal import Sparsity, remove_quickly, with_shade_of
from unmix.solvers._solution import as_floats


class Shares(NamedTuple):
    """The part of a `Solution` that a map needs."""

    abundance: Floats  # (pixels, spectra)
    converged: Mask


def solve_among(
    pixels: Floats, library: Floats, offered: Mask | None = None, sparsity: Sparsity | None = None
) -> Shares:
    """Solve each finite pixel among the spectra that its row of `offered` marks; by default, all.

    The answer is that of `fcls` with those spectra or, given a `sparsity`, that of `l0bpg`.
    """
    library = as_floats("library", library)
    problem = with_gram(least_squares_problem(library), if_small=True)
    offered = problem.usable[None] if offered is None else _without_repeats(offered, problem)
    mixtures = solve_afresh(problem, pixels, offered)
    shares = Shares(_dense(mixtures, len(library)), mixtures.converged)
    if sparsity is None:
        return shares
    sparsity, rows = with_shade_of(library, sparsity), np.arange(len(pixels))
    while True:
        before = mixtures.size.copy()
        _remove_in_each(mixtures.abundance, mixtures.support, mixtures.size, sparsity)
        changed = np.flatnonzero(mixtures.size < before)
        if not len(changed):
            return shares
        kept = Mixtures._make(part[changed] for part in mixtures)
        rows = rows[changed]
        mixtures = solve_afresh(problem, pixels[rows], _dense(kept, len(library)) > 0)
        shares.abundance[rows] = _dense(mixtures, len(library))
        shares.converged[rows] &= mixtures.converged


def _without_repeats(offered: Mask, problem: Problem) -> Mask:
    """Of equal spectra, leave each pixel the first that it is offered."""
    offered = offered.copy()
    for repeat in np.flatnonzero(~problem.usable):
        earlier = np.flatnonzero((problem.atoms[:repeat] == problem.atoms[repeat]).all(axis=1))
        offered[:, repeat] &= ~offered[:, earlier].any(axis=1)
    return offered


def _dense(mixtures: Mixtures, spectra: int) -> Floats:
    abundance = np.zeros((len(mixtures.size), spectra))
    _scatter(mixtures.abundance, mixtures.support, mixtures.size, abundance)
    return abundance


@kernel
def _scatter(abundance: Floats, support: Indices, size: Indices, dense: Floats) -> None:
    for row in range(len(size)):
        for i in range(size[row]):
            dense[row, support[row, i]] = abundance[row, i]


@kernel
def _remove_in_each(abundance: Floats, support: Indices, size: Indices, sparsity: Sparsity) -> None:
    for row in range(len(size)):
        size[row] = remove_quickly(abundance[row, : size[row]], support[row], sparsity)
