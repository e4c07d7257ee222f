"""The grid that rasters and maps are drawn on: the result's own, or a swath's map grid."""

import logging
import re
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine
from numpy.typing import NDArray

from unmix._grid import Grid, parse_grid, read_grid

_log = logging.getLogger("unmix")

_WGS84_AXIS, _WGS84_FLATTENING = 6378137.0, 1 / 298.257223563
_ELLIPSOID = re.compile(r'(?:SPHEROID|ELLIPSOID)\["[^"]*",\s*([\d.eE+]+),\s*([\d.eE+]+)')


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

    def ground_steps(self, row: Any, column: Any) -> NDArray[np.float64] | None:
        """Return metres (east, north) per (column, row) as (2, 2, ...), if the unit is known."""
        if self.grid is None or self._unit is None:
            return None
        terms, (size, is_angle) = self.grid.transform, self._unit
        east = north = np.asarray(size)
        if is_angle:
            latitude = size * (terms.d * (column + 0.5) + terms.e * (row + 0.5) + terms.f)
            east, north = size * _radii(latitude, self.grid.crs or "")
        return np.array([[terms.a * east, terms.b * east], [terms.d * north, terms.e * north]])

    @cached_property
    def pixel_areas(self) -> NDArray[np.floating] | None:
        """The square metres of map that each pixel fills, if the unit is known."""
        if self._unit is None:
            return None
        if not self._lookup:
            rows, columns = np.indices(self._size, sparse=True)
            level = self.grid is not None and self.grid.transform.d == 0
            return np.broadcast_to(self._cell_areas(rows, 0 if level else columns), self._size)
        areas = np.zeros(self._size, np.float32)
        for row, (down, across) in enumerate(zip(*self._lookup, strict=True)):
            filled = np.flatnonzero(down >= 0)
            cells = self._cell_areas(row, filled).astype(np.float32)
            np.add.at(areas.ravel(), down[filled] * self._size[1] + across[filled], cells)
        return areas

    def _cell_areas(self, row: Any, column: Any) -> NDArray[np.float64]:
        steps = self.ground_steps(row, column)
        assert steps is not None
        return np.abs(steps[0, 0] * steps[1, 1] - steps[0, 1] * steps[1, 0])

    @cached_property
    def _unit(self) -> tuple[float, bool] | None:
        """The grid's unit in metres or radians, and whether it is an angle."""
        if self.grid is None or not self.grid.crs:
            return None
        from rasterio import Env
        from rasterio.crs import CRS
        from rasterio.errors import CRSError

        try:
            with Env():
                crs = CRS.from_user_input(self.grid.crs)
                name, size = crs.units_factor
                return None if name == "unknown" else (size, crs.is_geographic)
        except CRSError:
            return None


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

    @cached_property
    def pixel_areas(self) -> NDArray[np.floating] | None:
        return self._turned.pixel_areas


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


def _radii(latitude: Any, wkt: str) -> NDArray[np.float64]:
    """Return metres per radian of longitude and of latitude on the ellipsoid of `wkt`."""
    axis, flattening = _WGS84_AXIS, _WGS84_FLATTENING
    if found := _ELLIPSOID.search(wkt):
        axis, inverse = map(float, found.groups())
        flattening = 1 / inverse if inverse else 0.0
    squared_eccentricity = flattening * (2 - flattening)
    squeeze = 1 - squared_eccentricity * np.sin(latitude) ** 2
    parallel = np.cos(latitude) / np.sqrt(squeeze)
    return axis * np.array([parallel, (1 - squared_eccentricity) / squeeze**1.5])
