"""A problem laid out for pricing: in float32, with a scene's favourite spectra side by side."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._typing import Floats
from unmix.solvers._active_set.problem import Problem
from unmix.solvers._active_set.simd import LANES_32, aligned_zeros

Floats32 = NDArray[np.float32]

_COVERED = 0.99  # of a scene's uses of spectra, by its favourites


class RoughProblem(NamedTuple):
    """Each usable spectrum has a lane. The lanes are padded to whole vectors with zeros."""

    exact: Problem  # in the order of the lanes
    spectrum: NDArray[np.int64]  # in each lane
    favourites: int  # the leading lanes, which are priced alone while any of them gains
    gram: Floats32  # (spectra, lanes), over `scale`
    atoms: Floats32  # (lanes, bands), over `atom_norm`
    norms: Floats32  # of those atoms
    spreads: Floats32  # √((Qⱼⱼ − lift) / scale)
    ones: Floats32


def to_float32(problem: Problem, order: NDArray[np.int64], favourites: int) -> RoughProblem:
    """Put the spectra in `order` into lanes, scaled so that no units can overflow float32."""
    used, lanes = len(order), _whole_vectors(len(order))
    if not np.array_equal(order, np.arange(len(problem.gram))):
        problem = problem._replace(
            gram=_reordered(problem.gram, order),
            atoms=problem.atoms[order],
            usable=problem.usable[order],
        )
    # An odd stride spreads the rows over the cache.
    gram = aligned_zeros((used, lanes + 16), np.float32)
    atoms = np.zeros((lanes, problem.atoms.shape[1]), np.float32)
    norms, spreads, ones = aligned_zeros((3, lanes), np.float32)
    np.multiply(problem.gram, 1 / problem.scale, gram[:, :used], casting="same_kind")
    np.multiply(problem.atoms, 1 / problem.atom_norm, atoms[:used], casting="same_kind")
    norms[:] = np.sqrt(np.einsum("nb,nb->n", atoms, atoms))
    spreads[:used] = np.sqrt(abs(problem.gram.diagonal() - problem.lift) / problem.scale)
    ones[:used] = 1
    return RoughProblem(
        problem, order, _whole_vectors(favourites), gram, atoms, norms, spreads, ones
    )


def favour(problem: Problem, rough: RoughProblem, uses: NDArray[np.int64]) -> RoughProblem:
    """Move to the front the spectra with most `uses`, if a scene keeps to few enough to gain."""
    order = rough.spectrum[np.argsort(-uses[rough.spectrum], kind="stable")]
    favourites = _whole_vectors(1 + int(np.sum(uses[order].cumsum() < _COVERED * uses.sum())))
    if favourites > len(order) / 2:
        return rough
    # Dealt like cards, because pricing proposes one spectrum from each vector.
    order[:favourites] = order[:favourites].reshape(LANES_32, -1).T.ravel()
    return to_float32(problem, order, favourites)


def _whole_vectors(count: int) -> int:
    return -(-count // LANES_32) * LANES_32


def _reordered(gram: Floats, order: NDArray[np.int64]) -> Floats:
    gathered = np.empty((len(order), len(order)))
    _gather(gram, order, gathered)
    return gathered


@kernel
def _gather(gram: Floats, order: NDArray[np.int64], gathered: Floats) -> None:
    for i in range(len(order)):
        row = gram[order[i]]
        for j in range(len(order)):
            gathered[i, j] = row[np.uint64(order[j])]
