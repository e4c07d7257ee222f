"""zones.csv: the mean of every band in each polygon, along each line, or at each point."""

import logging
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from affine import Affine
from numpy.typing import NDArray
from rasterio.features import rasterize

from unmix._gdal import no_grid_warning
from unmix._grid import Grid
from unmix._paths import PathLike, shown
from unmix.errors import InputError
from unmix.outputs._rasters.raster import TILE, Raster
from unmix.outputs._source.frame import Frame
from unmix.outputs._tables import rounded, write_cells
from unmix.parsing import Geometry, VectorLayer, name_some, read_places, subdivide

_log = logging.getLogger("unmix")

_STEP_DEGREES, _STEP_METRES = (
    0.1,
    10_000,
)  # edges are cut to this; projected, they bend by under 3 m


def write_zones(zones: PathLike, rasters: list[Raster], path: Path) -> Path:
    """Write a line for each feature of `zones`, with its fields and the means of `rasters`.

    The first raster holds the abundances, which tell where a pixel is solved.
    """
    name, frame, notes = shown(zones), rasters[0].frame, list[str]()
    if frame.grid is None:
        raise InputError(
            f"The result has no map grid, so the zones of {name} cannot be placed on it. Solve a "
            "cube that has one, or solve it again with its location file as --lookup."
        )
    layers = read_places(zones, "zones", notes)
    for note in notes:
        _log.info("%s", note)
    fields = list(dict.fromkeys(field for layer in layers for field in layer.fields))
    lines, empty = list[list[Any]](), list[str]()
    for layer in layers:
        for at, parts in enumerate(_in_cells(layer, name, frame.grid, frame)):
            given = [
                _field_value(layer.fields[key][at]) if key in layer.fields else None
                for key in fields
            ]
            measured = _measure(parts, rasters)
            lines.append([len(lines) + 1, *[layer.name] * (len(layers) > 1), *given, *measured])
            if not measured[0]:
                empty.append(str(len(lines)))
    if len(empty) == len(lines):
        raise InputError(
            f"No zone of {name} holds a solved pixel. Check its CRS and that x and y are not "
            "swapped; `unmix info` gives the bounds of the result."
        )
    if empty:
        _log.warning(
            "%d of the %d zones of %s hold the centre of no solved pixel, and have no values: %s.",
            *(len(empty), len(lines), name, name_some(empty)),
        )
    before = ["zone", *["layer"] * (len(layers) > 1)]
    after = ["pixels", "area_m2", *(band for raster in rasters for band in raster.bands)]
    own = [f"{field} (given)" if field in before + after else field for field in fields]
    write_cells([before + own + after, *lines], path)
    return path


def _field_value(value: Any) -> Any:
    if isinstance(value, float | np.floating):  # as integers are, if one of them is missing
        return None if np.isnan(value) else int(value) if float(value).is_integer() else value
    return value if value is None or isinstance(value, int | np.integer) else str(value)


def _in_cells(layer: VectorLayer, name: str, grid: Grid, frame: Frame) -> Iterator[list[Geometry]]:
    """Yield the parts of each feature in the columns and rows of the frame."""
    crs, transformer, step = _crs_of(layer, name, grid, frame), None, np.inf
    if crs and grid.crs and pyproj.CRS(crs) != pyproj.CRS(grid.crs):
        step = _STEP_DEGREES if pyproj.CRS(crs).is_geographic else _STEP_METRES
        try:
            transformer = pyproj.Transformer.from_crs(crs, grid.crs, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"The CRS of {name} cannot be turned into that of the result. Save the zones in "
                "the result's CRS, which `unmix info` gives."
            ) from None

    def placed(ring: NDArray[np.float64]) -> NDArray[np.float64]:
        x, y = transformer.transform(*subdivide(ring, step).T) if transformer else ring.T
        return np.column_stack(frame.cells_at(np.asarray(x), np.asarray(y))[::-1])

    for parts in layer.shapes:
        moved = [Geometry(kind, [placed(r) for r in rings if len(r)]) for kind, rings in parts]
        yield [part for part in moved if part.rings and np.isfinite(np.vstack(part.rings)).all()]


def _crs_of(layer: VectorLayer, name: str, grid: Grid, frame: Frame) -> str | None:
    """Return the CRS of the zones, or None to take the result's.

    GeoJSON claims to be in degrees but is often in metres, and a table states no CRS at all.
    """
    rings = [ring for parts in layer.shapes for part in parts for ring in part.rings]
    points = np.vstack([np.empty((0, 2)), *rings])
    could_be_degrees = not (abs(points) > (360, 90)).any()
    if layer.crs and (could_be_degrees or not pyproj.CRS(layer.crs).is_geographic):
        if not grid.crs:
            _log.warning("The result has no CRS, and is taken to share that of %s.", name)
        return layer.crs
    cells = np.column_stack(frame.cells_at(*points.T))
    if could_be_degrees and grid.crs and not ((cells >= 0) & (cells <= frame.shape)).all(1).any():
        _log.info("%s states no CRS, and is taken to be in longitude and latitude.", name)
        return "EPSG:4326"
    _log.info("%s states no CRS that suits its coordinates: the result's is assumed.", name)
    return None


def _measure(parts: list[Geometry], rasters: list[Raster]) -> list[Any]:
    """Return the number of solved cells, their area, and the mean of each band."""
    ground, pixels, area = rasters[0].frame.ground, 0, 0.0
    starts = np.cumsum([0, *(len(raster.bands) for raster in rasters)])
    sums, counts = np.zeros((2, starts[-1]))
    for rows, columns, inside in _windows(parts, rasters[0].frame.shape):
        solved = np.zeros(inside.sum(), bool)
        for start, raster in zip(starts, rasters, strict=False):
            for first, bands in raster.read(rows, columns):
                values, at = bands[:, inside], slice(start + first, start + first + len(bands))
                sums[at] += np.nansum(values, axis=1, dtype=float)
                counts[at] += np.isfinite(values).sum(axis=1)
                solved |= np.isfinite(values).any(axis=0) & (start == 0)
        pixels += int(solved.sum())
        area += ground.areas(np.r_[rows], np.r_[columns])[inside][solved].sum() if ground else 0
    means = [rounded(total / n) if n else None for total, n in zip(sums, counts, strict=True)]
    return [pixels, rounded(area) if ground else None, *means]


def _windows(
    parts: list[Geometry], shape: tuple[int, ...]
) -> Iterator[tuple[slice, slice, NDArray[np.bool_]]]:
    """Yield windows, and in each the cells that a point or a line is in, or a polygon covers."""
    if not (drawn := list(filter(None, map(_as_geojson, parts)))):
        return
    vertices = np.vstack([part.rings[0] for part in parts])[:, ::-1]
    first = np.floor(vertices.min(axis=0)).clip(0, shape).astype(int)
    end = (np.floor(vertices.max(axis=0)) + 1).clip(0, shape).astype(int)
    for top, left in product(*map(range, first, end, (TILE, TILE))):
        bottom, right = min(top + TILE, end[0]), min(left + TILE, end[1])
        with no_grid_warning():
            size, corner = (bottom - top, right - left), Affine.translation(left, top)
            inside = rasterize(drawn, size, transform=corner, dtype="uint8").view(bool)
        if inside.any():
            yield slice(top, bottom), slice(left, right), inside


def _as_geojson(part: Geometry) -> dict[str, Any] | None:
    """Return None for a line or a polygon with too few vertices."""
    rings = [ring.tolist() for ring in part.rings]
    if len(rings[0]) < {"Point": 1, "LineString": 2, "Polygon": 4}[part.kind]:
        return None
    coordinates = {"Point": rings[0][0], "LineString": rings[0], "Polygon": rings}[part.kind]
    return {"type": part.kind, "coordinates": coordinates}
