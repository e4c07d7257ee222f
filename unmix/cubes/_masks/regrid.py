"""A mask on another map grid: each pixel takes the mask's value at its centre."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._grid import Grid
from unmix.cubes._reading.decode import Decoder
from unmix.cubes._source import Reader

Floats = NDArray[np.float64]

_READ_PIXELS = 2**22
_NODE_STEP = 16  # pixels between the points that are projected; those between are interpolated
_MOST_BEND = 0.05  # mask pixels, from one node to the next


@dataclass(frozen=True, eq=False)
class RegriddedReader:
    """Reads `mask`, which lies on `its_grid`, at the pixels of `grid`. Outside it is NaN."""

    mask: Reader
    decode: Decoder
    its_grid: Grid
    grid: Grid
    shape: tuple[int, ...]
    dtype: np.dtype = np.dtype(np.float32)  # noqa: RUF009

    def read(self, rows: slice, columns: slice) -> NDArray[np.float32]:
        across, down = self._locate(np.r_[rows], np.r_[columns])
        return values_at(self.mask, self.decode, down, across)[..., None]

    def _locate(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        if not _differ(self.grid.crs, self.its_grid.crs):
            return self._exactly(rows, columns)
        # The nodes are fixed on the grid, so that no value depends on the blocking.
        down, across = (
            np.arange(places[0] // _NODE_STEP, places[-1] // _NODE_STEP + 3) * _NODE_STEP
            for places in (rows, columns)
        )
        found = self._exactly(down, across)
        if not all((abs(np.diff(found, 2, axis)) < _MOST_BEND).all() for axis in (1, 2)):
            return self._exactly(rows, columns)
        for axis, places, first in ((1, rows, down[0]), (2, columns, across[0])):
            node, rest = np.divmod(places - first, _NODE_STEP)
            share = np.expand_dims(rest / _NODE_STEP, 2 - axis)
            found = found.take(node, axis) * (1 - share) + found.take(node + 1, axis) * share
        return found

    def _exactly(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        return to_pixels(self.grid, self.its_grid, *np.meshgrid(columns + 0.5, rows + 0.5))


def to_pixels(start: Grid, end: Grid, across: ArrayLike, down: ArrayLike) -> Floats:
    """Return the columns and rows of `end` at these of `start`; NaN where there are none."""
    points = _apply(start.transform, np.array([across, down], float))
    if _differ(start.crs, end.crs):
        points = _project(start.crs, end.crs, *points)
    return _apply(~end.transform, points)


def _apply(transform: Any, points: Floats) -> Floats:
    return np.array(transform @ tuple(points))


def values_at(mask: Reader, decode: Decoder, down: Floats, across: Floats) -> NDArray[np.float32]:
    """Return the values of `mask` at points in its pixels, reading little at a time."""
    values = np.full(down.shape, np.nan, np.float32)
    # A centre on the edge between two pixels must not fall either way by rounding.
    down, across = down + 1e-6, across + 1e-6
    inside = (down >= 0) & (down < mask.shape[0]) & (across >= 0) & (across < mask.shape[1])
    if inside.any():
        values[inside] = _gather(mask, decode, down[inside].astype(int), across[inside].astype(int))
    return values


def _gather(
    mask: Reader, decode: Decoder, rows: NDArray[np.intp], columns: NDArray[np.intp]
) -> NDArray[np.float32]:
    top, left = int(rows.min()), int(columns.min())
    height, width = int(rows.max()) + 1 - top, int(columns.max()) + 1 - left
    if height * width <= _READ_PIXELS:
        window = mask.read(slice(top, top + height, 1), slice(left, left + width, 1))
        return decode(window[rows - top, columns - left][None])[0, :, 0]
    first = rows < top + height // 2 if height > width else columns < left + width // 2
    values = np.empty(len(rows), np.float32)
    for half in (first, ~first):
        values[half] = _gather(mask, decode, rows[half], columns[half])
    return values


def _differ(one: str | None, other: str | None) -> bool:
    """A CRS that is missing, or not on the Earth, is taken to be the other's."""
    if not one or not other or one == other:
        return False
    from rasterio.crs import CRS

    pair = CRS.from_user_input(one), CRS.from_user_input(other)
    return all(crs.is_projected or crs.is_geographic for crs in pair) and pair[0] != pair[1]


def _project(start: Any, end: Any, x: Floats, y: Floats) -> Floats:
    from rasterio._err import CPLE_BaseError
    from rasterio.warp import transform

    try:
        points = np.reshape(transform(start, end, x.ravel(), y.ravel()), (2, *x.shape))
    except CPLE_BaseError:  # they lie beyond what `end` can show
        return np.full((2, *x.shape), np.nan)
    return np.where(np.isfinite(points), points, np.nan)
