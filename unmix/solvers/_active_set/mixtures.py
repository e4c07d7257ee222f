"""Sparse abundances, as the kernels hand them to each other."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import LANES_64, inline_kernel, sum_rows
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.cholesky_face import Face

_NEGLIGIBLE = 1e-12  # an abundance that is zero but for rounding


class Mixtures(NamedTuple):
    """A batch of pixels: in each row, the first `size` entries count."""

    size: NDArray[np.int64]
    support: NDArray[np.int64]
    abundance: NDArray[np.float64]
    linear: NDArray[np.float64]  # the entries of c, until a method changes the mixture
    pivots: NDArray[np.int64]
    converged: NDArray[np.bool_]


def new_mixtures(pixels: int, capacity: int) -> Mixtures:
    """Return room for `pixels` mixtures of up to `capacity` spectra."""
    return Mixtures(
        size=np.zeros(pixels, np.int64),
        support=np.empty((pixels, capacity), np.int64),
        abundance=np.empty((pixels, capacity)),
        linear=np.empty((pixels, capacity)),
        pivots=np.zeros(pixels, np.int64),
        converged=np.zeros(pixels, bool),
    )


def spectra_in(mixtures: Mixtures, rows: Indices | slice) -> Indices:
    """Return the spectra of some rows, end to end."""
    size = mixtures.size[rows]
    most = size.max()
    return mixtures.support[rows, :most][np.arange(most) < size[:, None]]


@inline_kernel
def store(face: Face, mixtures: Mixtures, row: int) -> None:
    """Copy the face's point into a row of `mixtures`."""
    store_point(face.support[: face.size[0]], face.abundance, mixtures, row)


@inline_kernel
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


@inline_kernel
def mix(library: Floats, support: Indices, abundance: Floats, model: Floats) -> None:
    """Set `model` to Ax, where x is `abundance` on `support`."""
    bands, size = len(model), len(support)
    if bands < LANES_64:
        for band in range(bands):
            model[band] = 0.0
            for i in range(size):
                model[band] += abundance[i] * library[support[i], band]
        return
    # The last vector overlaps the one before, as the rows are not padded.
    sum_rows(model, None, abundance, library, support, size, 0, bands - LANES_64)
    sum_rows(model, None, abundance, library, support, size, bands - LANES_64, bands)
