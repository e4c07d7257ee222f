"""Sparse abundances, as the kernels hand them to each other."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix.solvers._active_set.cholesky_face import Face

_NEGLIGIBLE = 1e-12  # an abundance that is zero but for rounding


class Mixtures(NamedTuple):
    """A batch of pixels: in each row, the first `size` entries count."""

    size: NDArray[np.int64]
    support: NDArray[np.int64]
    abundance: NDArray[np.float64]
    pivots: NDArray[np.int64]
    converged: NDArray[np.bool_]


def new_mixtures(pixels: int, capacity: int) -> Mixtures:
    """Return room for `pixels` mixtures of up to `capacity` spectra."""
    return Mixtures(
        size=np.zeros(pixels, np.int64),
        support=np.zeros((pixels, capacity), np.int64),
        abundance=np.zeros((pixels, capacity)),
        pivots=np.zeros(pixels, np.int64),
        converged=np.zeros(pixels, bool),
    )


@kernel
def store(face: Face, mixtures: Mixtures, row: int) -> None:
    """Copy the face's point into a row of `mixtures`."""
    store_point(face.support[: face.size[0]], face.abundance, mixtures, row)


@kernel
def store_point(
    support: NDArray[np.int64], abundance: NDArray[np.float64], mixtures: Mixtures, row: int
) -> None:
    """Copy a point of the simplex into a row of `mixtures`, rid of rounding."""
    size, total = 0, 0.0
    for i in range(len(support)):
        if abundance[i] > _NEGLIGIBLE:
            mixtures.support[row, size], mixtures.abundance[row, size] = support[i], abundance[i]
            total += abundance[i]
            size += 1
    for i in range(size):
        mixtures.abundance[row, i] /= total
    mixtures.size[row] = size
