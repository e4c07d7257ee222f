"""A problem in float32, laid out for pricing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._compile import kernel
from unmix.solvers._core.problem import Problem
from unmix.solvers._core.simd import LANES_32, aligned_zeros

Roughs = NDArray[np.float32]

_COVERED = 0.99  # of a scene's uses of spectra, by its favourites


class RoughProblem(NamedTuple):
    """Each usable spectrum has a lane. The lanes are padded to whole vectors with zeros."""

    spectrum: NDArray[np.int64]  # in each lane
    lane: NDArray[np.int64]  # of each spectrum
    favourites: int  # the leading lanes, which are priced alone while any of them gains
    gram: Roughs  # (n, lanes), over `scale`
    atoms: Roughs  # (lanes, bands), over `atom_norm`
    norms: Roughs  # of those atoms
    spreads: Roughs  # √((Qⱼⱼ − lift) / scale)
    ones: Roughs


def roughen(problem: Problem, order: NDArray[np.int64], favourites: int) -> RoughProblem:
    """Put the spectra in `order` into lanes, scaled so that no units can overflow float32."""
    (n, bands), used = problem.atoms.shape, len(order)
    lanes = _whole_vectors(used)
    lane = np.zeros(n, np.int64)
    lane[order] = np.arange(used)
    gram = aligned_zeros((n, lanes + 16), np.float32)  # an odd stride spreads rows over the cache
    atoms = np.zeros((lanes, bands), np.float32)
    norms, spreads, ones = aligned_zeros((3, lanes), np.float32)
    _gather_columns(problem.gram, order, 1 / problem.scale, gram)
    np.multiply(problem.atoms[order], 1 / problem.atom_norm, atoms[:used], casting="same_kind")
    norms[:] = np.sqrt(np.einsum("nb,nb->n", atoms, atoms))
    spreads[:used] = np.sqrt(abs(problem.gram.diagonal()[order] - problem.lift) / problem.scale)
    ones[:used] = 1
    return RoughProblem(order, lane, _whole_vectors(favourites), gram, atoms, norms, spreads, ones)


def favour(problem: Problem, rough: RoughProblem, uses: NDArray[np.int64]) -> RoughProblem:
    """Move to the front the spectra with most `uses`, if a scene keeps to few enough to gain."""
    order = rough.spectrum[np.argsort(-uses[rough.spectrum], kind="stable")]
    favourites = _whole_vectors(1 + int(np.sum(uses[order].cumsum() < _COVERED * uses.sum())))
    if favourites > len(order) / 2:
        return rough
    # Dealt like cards, because pricing proposes one spectrum from each vector.
    order[:favourites] = order[:favourites].reshape(LANES_32, -1).T.ravel()
    return roughen(problem, order, favourites)


def _whole_vectors(count: int) -> int:
    return -(-count // LANES_32) * LANES_32


@kernel
def _gather_columns(
    matrix: NDArray[np.float64], columns: NDArray[np.int64], factor: float, gathered: Roughs
) -> None:
    for i in range(len(matrix)):
        for j in range(len(columns)):
            gathered[i, j] = factor * matrix[i, np.uint64(columns[j])]
