"""A bounded sample of the scene, which does not depend on how the cube is cut into blocks."""

from typing import NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

_MOST = 12_000
_ENOUGH = 500


class Sample(NamedTuple):
    """The fitted bands of some pixels."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    grid: NDArray[np.float32]  # (rows, columns, bands), with no-data as NaN
    pixels: NDArray[np.float64]  # (pixels, bands), all finite; empty if the scene has none


def take_sample(cube: da.Array, bands: NDArray[np.int64]) -> Sample:
    """Read a regular grid of pixels, and look further if hardly any of them holds data."""
    height, width = cube.shape[:2]
    step = max(1, int(np.sqrt(height * width / _MOST)))
    while -(-height // step) * -(-width // step) > _MOST:
        step += 1
    rows, columns = (slice(min(step, size) // 2, None, step) for size in (height, width))
    grid = cube[rows, columns].compute()[..., bands]
    pixels = grid[np.isfinite(grid).all(axis=-1)]
    if len(pixels) < _ENOUGH and step > 1:
        row, column = np.nonzero(da.isfinite(cube[..., bands]).all(axis=-1).compute())
        if len(row):
            spaced = slice(None, None, -(-len(row) // _MOST))
            pixels = cube.vindex[row[spaced], column[spaced]].compute()[:, bands]
    return Sample(np.arange(height)[rows], np.arange(width)[columns], grid, pixels.astype(float))
