"""The grid that rasters and maps are drawn on: the result's own, or a swath's map grid."""

import logging
from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine
from numpy.typing import NDArray

from unmix._grid import Grid, parse_grid, read_grid
from unmix.outputs._source.ground import Ground

_log = logging.getLogger("unmix")

PixelAreas = Callable[[tuple[slice, slice]], NDArray[np.floating]]


class Frame:
    """Cells on a grid, each filled by one pixel of a result or empty."""

    def __init__(self, result: xr.Dataset) -> None:
        self._size = (result.sizes["y"], result.sizes["x"])
        self._lookup: tuple[NDArray[np.int32], NDArray[np.int32]] | None = None
        self.grid, self.shape = read_grid(result), self._size
        if "lookup_row" in result:
            rows = positions(result["lookup_row"].values, result, "y")
            columns = positions(result["lookup_column"].values, result, "x")
            rows[columns < 0] = -1
            self._lookup, self.shape = (rows, columns), rows.shape
            self.grid = parse_grid(result["map_spatial_ref"].attrs)

    def pixels_of(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        """Return the pixel's row and column in each of `rows` x `columns`; the row -1 is none."""
        return self.pixels_at(*np.ix_(rows, columns))

    def pixels_at(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        """As `pixels_of`, for cells that are given one by one."""
        cells = (rows, columns)
        return tuple(table[cells] for table in self._lookup) if self._lookup else cells

    def cells_of(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        """Return the mean row and column of the cells that show each pixel; NaN if none does."""
        if not self._lookup:
            return rows, columns
        numbers = np.full(self._size, -1, np.int32)
        numbers[rows, columns] = np.arange(rows.size).reshape(rows.shape)
        shown = np.where(self._lookup[0] < 0, -1, numbers[self._lookup])
        cells = np.nonzero(shown >= 0)
        count = np.bincount(shown[cells], minlength=rows.size)
        sums = (np.bincount(shown[cells], places, rows.size) for places in cells)
        return tuple((total / np.where(count, count, np.nan)).reshape(rows.shape) for total in sums)

    @cached_property
    def ground(self) -> Ground | None:
        """What measures the cells, if the unit of the grid is known."""
        return Ground.under(self.grid, self.shape)

    def cells_at(self, x: NDArray[Any], y: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the rows and columns, from the outer corner, of places on the map."""
        assert self.grid is not None
        with np.errstate(invalid="ignore"):  # a place that a projection lacks is infinite
            if self.ground and self.ground.is_geographic:
                middle = (self.grid.transform @ (self.shape[1] / 2, self.shape[0] / 2))[0]
                x = x - 360 * np.round((x - middle) / 360)
            columns, rows = ~self.grid.transform @ (x, y)
        return rows, columns

    def coordinates(self, rows: NDArray[Any], columns: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Return what is known of `x`, `y`, `longitude` and `latitude` at the centres of cells."""
        if self.grid is None:
            return {}
        x, y = self.grid.transform @ (columns + 0.5, rows + 0.5)
        if not (degrees := self.ground and self.ground.degrees(x, y)):
            return {"x": x, "y": y}
        projected = {} if self.ground and self.ground.is_geographic else {"x": x, "y": y}
        return projected | {"longitude": degrees[0], "latitude": degrees[1]}

    def pixel_areas(self) -> PixelAreas | None:
        """Return what gives the square metres that each pixel of a window fills on the map."""
        if (ground := self.ground) is None:
            return None
        if self._lookup:
            return self._swath_areas.__getitem__
        ground.areas(np.zeros(1), np.zeros(1))  # measured once, before any threads ask
        return lambda window: ground.areas(np.r_[window[0]], np.r_[window[1]])

    @cached_property
    def _swath_areas(self) -> NDArray[np.float32]:
        assert self._lookup is not None and self.ground is not None
        areas = np.zeros(self._size, np.float32)
        for row, (down, across) in enumerate(zip(*self._lookup, strict=True)):
            filled = np.flatnonzero(down >= 0)
            cells = self.ground.areas(np.array([row]), filled)[0].astype(np.float32)
            np.add.at(areas.ravel(), down[filled] * self._size[1] + across[filled], cells)
        return areas


class _NorthUpFrame(Frame):
    """Each cell shows the one of another frame under its centre, so no values are ever blended."""

    def __init__(self, result: xr.Dataset, turned: Frame, grid: Grid) -> None:
        super().__init__(result)
        terms, (height, width) = grid.transform, turned.shape
        # Rotated oblong pixels get cells of their shorter side, so that no row is passed over.
        side = min(np.hypot(terms.a, terms.d), np.hypot(terms.b, terms.e))
        across, down = (side, side) if terms.b or terms.d else (abs(terms.a), abs(terms.e))
        x, y = np.transpose([terms @ corner for corner in product((0, width), (0, height))])
        self.grid = Grid(grid.crs, Affine(across, 0, x.min(), 0, -down, y.max()))
        rows, columns = np.ceil(np.round([np.ptp(y) / down, np.ptp(x) / across], 6))
        self.shape = int(rows), int(columns)
        self._turned, self._to_turned = turned, ~terms @ self.grid.transform

    def pixels_at(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        across, down = np.floor(self._to_turned @ (columns + 0.5, rows + 0.5)).astype(np.intp)
        height, width = self._turned.shape
        inside = (down >= 0) & (down < height) & (across >= 0) & (across < width)
        down, across = self._turned.pixels_at(down * inside, across * inside)
        return np.where(inside, down, -1), across

    def cells_of(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        rows, columns = self._turned.cells_of(rows, columns)
        across, down = ~self._to_turned @ (columns + 0.5, rows + 0.5)
        return down - 0.5, across - 0.5

    def pixel_areas(self) -> PixelAreas | None:
        return self._turned.pixel_areas()


def north_up_frame(result: xr.Dataset) -> Frame:
    """Return the frame of `result`, warped so that its rows run east and its columns south."""
    frame = Frame(result)
    if frame.grid is None:
        _log.warning("--north-up changes nothing, as the result has no map grid.")
        return frame
    terms = frame.grid.transform
    if terms.b == terms.d == 0 and terms.a > 0 > terms.e:
        return frame
    return _NorthUpFrame(result, frame, frame.grid)


def positions(numbers: NDArray[Any], result: xr.Dataset, dimension: str) -> NDArray[np.int32]:
    """Find rows (y) or columns (x) of the full result in a slice of it; -1 if they are cut off."""
    name, size = {"y": "row", "x": "column"}[dimension], result.sizes[dimension]
    kept = result[name].values if name in result.coords else np.arange(size)
    table = np.full(max(numbers.max(initial=0), kept.max()) + 2, -1, np.int32)
    table[kept] = np.arange(size)
    return table[numbers]
