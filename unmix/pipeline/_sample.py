"""A bounded sample of the scene, which does not depend on how the cube is cut into blocks."""

from typing import NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from unmix.cubes import subsample
from unmix.scene import common_gaps, has_gaps, interpolate_gaps, is_solvable

_MOST = 12_000
_ENOUGH = 500


class Sample(NamedTuple):
    """The fitted bands of some pixels."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    grid: NDArray[np.float32]  # (rows, columns, bands), with no-data as NaN
    pixels: NDArray[np.float64]  # (pixels, bands), all finite; empty if the scene has none
    gaps: NDArray[np.bool_]  # (sets, bands): the bands that pixels commonly lack


def take_sample(cube: da.Array, bands: NDArray[np.int64]) -> Sample:
    """Read a regular grid of pixels, and look further if hardly any of them holds data."""
    height, width = cube.shape[:2]
    step = max(1, int(np.sqrt(height * width / _MOST)))
    while -(-height // step) * -(-width // step) > _MOST:
        step += 1
    rows, columns = (slice(min(step, size) // 2, None, step) for size in (height, width))
    grid = subsample(cube, rows, columns).compute()[..., bands]
    pixels = grid.reshape(-1, len(bands))
    if np.count_nonzero(is_solvable(pixels)) < _ENOUGH and step > 1:
        usable = cube[..., bands].rechunk({2: -1}).map_blocks(is_solvable, drop_axis=2, dtype=bool)
        row, column = np.nonzero(usable.compute())
        if len(row):
            spaced = slice(None, None, -(-len(row) // _MOST))
            pixels = cube.vindex[row[spaced], column[spaced]].compute()[:, bands]
    complete = np.isfinite(pixels).all(axis=1)
    gappy = pixels[has_gaps(pixels)].astype(float)
    gaps, pixels = common_gaps(gappy), pixels[complete].astype(float)
    if len(pixels) < min(_ENOUGH, len(gappy)):
        interpolate_gaps(gappy)
        pixels = np.vstack([pixels, gappy])
    return Sample(np.arange(height)[rows], np.arange(width)[columns], grid, pixels, gaps)
