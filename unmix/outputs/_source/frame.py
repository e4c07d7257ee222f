"""The grid that rasters and figures are drawn on, and its lengths and areas on the ground.

A *pixel* belongs to the result, and a *cell* to this grid. They are the same unless the result is a
swath with a geometric lookup table, or is warped by --north-up. Then each cell shows one pixel or
none, so values are never blended.
"""

import logging
from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from affine import Affine
from numpy.typing import NDArray

from unmix._grid import Grid, parse_grid, read_grid
from unmix.outputs._source.dataset import positions

_NODES = 65  # cells along each side whose area is measured; those between are interpolated
# If a projection's areas are this close to the ellipsoid's everywhere on the grid, as UTM's are in
# its zone, they are used. An area is then pixels times pixel size, which a reader can check.
_AREA_TOLERANCE = 0.0025

PixelAreas = Callable[[tuple[slice, slice]], NDArray[np.floating]]

_log = logging.getLogger("unmix")


class Ground:
    """Measures a grid's cells on the ellipsoid. A local CRS, as of a mine, is taken to be flat."""

    def __init__(self, grid: Grid, shape: tuple[int, ...], crs: Any) -> None:
        self._transform, self._shape, self._crs = grid.transform, shape, crs
        self._metres = crs.axis_info[0].unit_conversion_factor
        self.is_geographic = bool(crs.is_geographic)

    @classmethod
    def under(cls, grid: Grid | None, shape: tuple[int, ...]) -> "Ground | None":
        """Return None if the size of the cells is not known."""
        if grid is None or not grid.crs:
            return None
        try:
            crs = pyproj.CRS(grid.crs)
        except pyproj.exceptions.CRSError:
            return None
        has_unit = crs.axis_info and crs.axis_info[0].unit_name.lower() != "unknown"
        return cls(grid, shape, crs) if has_unit else None

    @property
    def axis_labels(self) -> tuple[str, str]:
        """What x and y are, with their unit."""
        unit = self._crs.axis_info[0].unit_name
        unit = {"metre": "m", "degree": "°"}.get(unit.lower(), unit)
        x, y = ("Longitude", "Latitude") if self.is_geographic else ("Easting", "Northing")
        return f"{x} ({unit})", f"{y} ({unit})"

    def steps(self, row: float, column: float) -> NDArray[np.float64]:
        """Return the metres along (x, y) of a step to the next (column, row), as (2, 2)."""
        transform = self._transform
        return self.scale(row, column)[:, None] * [
            [transform.a, transform.b],
            [transform.d, transform.e],
        ]

    def scale(self, row: float, column: float) -> NDArray[np.float64]:
        """Return the metres on the ground of a unit of x and of y, at a cell."""
        transform = self._transform
        x, y = transform * (column + 0.5, row + 0.5)
        half = np.sqrt(abs(transform.determinant)) / 2
        points = self._geocentric(
            x + half * np.array([1, 0, -1, 0]), y + half * np.array([0, 1, 0, -1])
        )
        scale = np.linalg.norm(points[:2] - points[2:], axis=-1) / (2 * half)
        # The nominal scale stands if it is within 1%, or if the cell lies off the globe (NaN).
        return np.where(abs(scale / self._metres - 1) > 0.01, scale, self._metres)

    def areas(self, rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.float64]:
        """Return the square metres of each of the cells `rows` x `columns`."""
        areas = self._node_areas
        for axis, cells in enumerate((rows, columns)):
            last = areas.shape[axis] - 1
            place = np.asarray(cells) * last / max(self._shape[axis] - 1, 1)
            before = np.floor(place).astype(np.intp)
            low, high = (areas.take(nodes, axis, mode="clip") for nodes in (before, before + 1))
            areas = low + np.expand_dims(place - before, 1 - axis) * (high - low)
        return areas

    def degrees(self, x: Any, y: Any) -> tuple[Any, Any] | None:
        """Return longitude and latitude, in WGS 84 on the Earth; None for a local CRS."""
        if self._to_angles is None:
            return None
        try:
            move = pyproj.Transformer.from_crs(self._crs, 4326, always_xy=True)
        except pyproj.exceptions.ProjError:  # another planet
            move = self._to_angles
        return move.transform(x, y)

    @cached_property
    def _node_areas(self) -> NDArray[np.float64]:
        """Measure each node's cell by the vectors that join the middles of opposite sides."""
        nodes = (np.linspace(0.5, size - 0.5, min(size, _NODES)) for size in self._shape)
        centres: Any = np.meshgrid(*nodes, indexing="ij")
        right, left, bottom, top = (
            self._geocentric(*(self._transform * (centres[1] + east, centres[0] + south)))
            for east, south in ((0.5, 0), (-0.5, 0), (0, 0.5), (0, -0.5))
        )
        areas = np.linalg.norm(np.cross(right - left, bottom - top), axis=-1)
        known = np.isfinite(areas)
        flat = abs(self._transform.determinant) * self._metres**2
        if (abs(areas[known] / flat - 1) < _AREA_TOLERANCE).all():
            return np.full((1, 1), flat)
        return np.where(known, areas, np.median(areas[known]))

    def _geocentric(self, x: Any, y: Any) -> NDArray[np.float64]:
        """Return Earth-centred x, y and z in metres, which have no jump at the date line."""
        if self._to_angles is None:
            return self._metres * np.stack([x, y, np.zeros_like(x)], axis=-1)
        angles = np.array(self._to_angles.transform(x, y))
        radians = self._crs.geodetic_crs.axis_info[0].unit_conversion_factor
        east, north = radians * np.where(np.isfinite(angles), angles, np.nan)
        major, minor = self._crs.ellipsoid.semi_major_metre, self._crs.ellipsoid.semi_minor_metre
        outward, upward = major * np.cos(north), minor * np.sin(north)
        place = [major * outward * np.cos(east), major * outward * np.sin(east), minor * upward]
        return np.stack(place, axis=-1) / np.hypot(outward, upward)[..., None]

    @cached_property
    def _to_angles(self) -> Any:
        try:
            geodetic = self._crs.geodetic_crs
            return geodetic and pyproj.Transformer.from_crs(self._crs, geodetic, always_xy=True)
        except pyproj.exceptions.ProjError:  # a projection that cannot be inverted
            return None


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
        """None if the unit of the grid is not known."""
        return Ground.under(self.grid, self.shape)

    def cells_at(self, x: NDArray[Any], y: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the fractional rows and columns of map coordinates; 0, 0 is the outer corner."""
        assert self.grid is not None
        with np.errstate(invalid="ignore"):  # a place that a projection lacks is infinite
            if self.ground and self.ground.is_geographic:
                middle = (self.grid.transform * (self.shape[1] / 2, self.shape[0] / 2))[0]
                x = x - 360 * np.round((x - middle) / 360)
            columns, rows = ~self.grid.transform * (x, y)
        return rows, columns

    def coordinates(self, rows: NDArray[Any], columns: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Return what is known of `x`, `y`, `longitude` and `latitude` at the centres of cells."""
        if self.grid is None:
            return {}
        x, y = np.array(self.grid.transform * (columns + 0.5, rows + 0.5))
        if not (degrees := self.ground and self.ground.degrees(x, y)):
            return {"x": x, "y": y}
        projected = {} if self.ground and self.ground.is_geographic else {"x": x, "y": y}
        return projected | {"longitude": degrees[0], "latitude": degrees[1]}

    def pixel_areas(self) -> PixelAreas | None:
        """Return a function from a window of pixels to the square metres that each fills."""
        if (ground := self.ground) is None:
            return None
        if self._lookup:
            return self._swath_areas.__getitem__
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
    """A rotated or flipped frame, warped by the nearest neighbour."""

    def __init__(self, result: xr.Dataset, source: Frame, grid: Grid) -> None:
        super().__init__(result)
        transform, (height, width) = grid.transform, source.shape
        # Rotated oblong pixels get square cells of their shorter side, so that no row is skipped.
        side = min(np.hypot(transform.a, transform.d), np.hypot(transform.b, transform.e))
        across, down = (
            (side, side) if transform.b or transform.d else (abs(transform.a), abs(transform.e))
        )
        x, y = np.transpose([transform * corner for corner in product((0, width), (0, height))])
        self.grid = Grid(grid.crs, Affine(across, 0, x.min(), 0, -down, y.max()))
        rows, columns = np.ceil(np.round([np.ptp(y) / down, np.ptp(x) / across], 6))
        self.shape = int(rows), int(columns)
        self._source, self._to_source = source, ~transform * self.grid.transform

    def pixels_at(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        across, down = np.floor(self._to_source * (columns + 0.5, rows + 0.5)).astype(np.intp)
        height, width = self._source.shape
        inside = (down >= 0) & (down < height) & (across >= 0) & (across < width)
        down, across = self._source.pixels_at(down * inside, across * inside)
        return np.where(inside, down, -1), across

    def cells_of(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        rows, columns = self._source.cells_of(rows, columns)
        across, down = ~self._to_source * (columns + 0.5, rows + 0.5)
        return down - 0.5, across - 0.5

    def pixel_areas(self) -> PixelAreas | None:
        return self._source.pixel_areas()


def north_up_frame(result: xr.Dataset) -> Frame:
    """Return the frame of `result`, warped so that its rows run east and its columns south."""
    frame = Frame(result)
    if frame.grid is None:
        _log.warning("--north-up changes nothing, as the result has no map grid.")
        return frame
    return frame if is_north_up(frame.grid.transform) else _NorthUpFrame(result, frame, frame.grid)


def is_north_up(transform: Affine) -> bool:
    """Tell whether rows run east and columns south."""
    return transform.b == transform.d == 0 and transform.a > 0 > transform.e
