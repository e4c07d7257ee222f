"""Lengths, areas and degrees of a grid's cells, on the ellipsoid rather than in the projection."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._grid import Grid

_NODES = 65  # along each side: cells whose area is measured. Those between are interpolated.
# A projection that is this true everywhere on the grid, as UTM is in its zone, keeps its own areas.
# They are then a count of pixels times their size, which is what a reader would check them by.
_TRUE_ENOUGH = 0.0025


class Ground:
    """What lies under a grid whose CRS has a unit. A local CRS, as of a mine, is flat."""

    def __init__(self, grid: Grid, shape: tuple[int, ...], crs: Any) -> None:
        self._transform, self._shape, self._crs = grid.transform, shape, crs
        self._metres = crs.axis_info[0].unit_conversion_factor
        self.is_geographic = bool(crs.is_geographic)

    @classmethod
    def under(cls, grid: Grid | None, shape: tuple[int, ...]) -> "Ground | None":
        """Return None if the size of the cells is not known."""
        if grid is None or not grid.crs:
            return None
        import pyproj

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
        terms = self._transform
        return self.scale(row, column)[:, None] * [[terms.a, terms.b], [terms.d, terms.e]]

    def scale(self, row: float, column: float) -> NDArray[np.float64]:
        """Return the metres on the ground of a unit of x and of y, at a cell."""
        terms = self._transform
        x, y = terms @ (column + 0.5, row + 0.5)
        half = np.sqrt(abs(terms.determinant)) / 2
        points = self._in_space(
            x + half * np.array([1, 0, -1, 0]), y + half * np.array([0, 1, 0, -1])
        )
        scale = np.linalg.norm(points[:2] - points[2:], axis=-1) / (2 * half)
        # A scale bar cannot show less than a per cent, and NaN lies beyond the edge of a world map.
        return np.where(abs(scale / self._metres - 1) > 0.01, scale, self._metres)

    def areas(self, rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.float64]:
        """Return the square metres of each of the cells `rows` x `columns`."""
        areas = self._measured
        for axis, cells in enumerate((rows, columns)):
            last = areas.shape[axis] - 1
            place = np.asarray(cells) * last / max(self._shape[axis] - 1, 1)
            before = np.floor(place).astype(np.intp)
            low, high = (areas.take(nodes, axis, mode="clip") for nodes in (before, before + 1))
            areas = low + np.expand_dims(place - before, 1 - axis) * (high - low)
        return areas

    def degrees(self, x: Any, y: Any) -> tuple[Any, Any] | None:
        """Return longitude and latitude, in WGS 84 on the Earth; None for a local CRS."""
        import pyproj

        if self._to_angles is None:
            return None
        try:
            move = pyproj.Transformer.from_crs(self._crs, 4326, always_xy=True)
        except pyproj.exceptions.ProjError:  # another planet
            move = self._to_angles
        return move.transform(x, y)

    @cached_property
    def _measured(self) -> NDArray[np.float64]:
        """A cell is the parallelogram of the lines that join the middles of its opposite sides."""
        nodes = (np.linspace(0.5, size - 0.5, min(size, _NODES)) for size in self._shape)
        centres: Any = np.meshgrid(*nodes, indexing="ij")
        right, left, bottom, top = (
            self._in_space(*(self._transform @ (centres[1] + east, centres[0] + south)))
            for east, south in ((0.5, 0), (-0.5, 0), (0, 0.5), (0, -0.5))
        )
        areas = np.linalg.norm(np.cross(right - left, bottom - top), axis=-1)
        known = np.isfinite(areas)
        flat = abs(self._transform.determinant) * self._metres**2
        if (abs(areas[known] / flat - 1) < _TRUE_ENOUGH).all():
            return np.full((1, 1), flat)
        return np.where(known, areas, np.median(areas[known]))

    def _in_space(self, x: Any, y: Any) -> NDArray[np.float64]:
        """Return metres from the centre of the ellipsoid, which know no pole and no date line."""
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
        import pyproj

        try:
            geodetic = self._crs.geodetic_crs
            return geodetic and pyproj.Transformer.from_crs(self._crs, geodetic, always_xy=True)
        except pyproj.exceptions.ProjError:  # a projection that cannot be inverted
            return None
