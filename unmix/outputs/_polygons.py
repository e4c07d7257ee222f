"""classes.gpkg: the class maps as named polygons."""

import errno
import struct
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.features import shapes, sieve

from unmix._escape import one_line
from unmix._gdal import no_grid_warning, spelt_for_gdal
from unmix._grid import Grid
from unmix.errors import InputError
from unmix.outputs._rasters.raster import TILE, Raster, class_rasters
from unmix.outputs._rasters.styles import polygon_style
from unmix.outputs._source.legends import MapClass
from unmix.outputs._source.spooled import SpooledResult

_FEWEST_PIXELS = 4  # unless an area is given; smaller patches are mostly noise
_AT_ONCE = 50_000  # polygons held in memory

Rings = list[NDArray[np.float64]]  # an outline and its holes, in columns and rows


def write_polygons(spooled: SpooledResult, path: Path, *, min_area: float | None = None) -> Path:
    """Write a layer for each class map. A patch under `min_area` m² joins its largest neighbour."""
    # pyogrio loads a second copy of GDAL, so it is imported only when polygons are asked for.
    from pyogrio.errors import DataLayerError, DataSourceError

    fewest, rasters, styles = _fewest_pixels(spooled, min_area), class_rasters(spooled), {}
    try:
        with spelt_for_gdal(path.parent.absolute()) as folder:
            for class_map in spooled.class_maps:
                found = _write_layer(
                    rasters[class_map.stem],
                    class_map.rest,
                    fewest,
                    folder / path.name,
                    class_map.stem,
                )
                styles[class_map.stem] = polygon_style(found)
            _write_styles(styles, folder / path.name)
    except (DataLayerError, DataSourceError) as error:
        raise OSError(errno.EIO, str(error), str(path)) from error
    return path


def _fewest_pixels(spooled: SpooledResult, min_area: float | None) -> int:
    frame = spooled.frame
    if frame.grid is None:
        raise InputError(
            "The result has no map grid, so a GIS could not place its polygons. Solve a cube that "
            "has one, or leave out --polygons."
        )
    if min_area is None:
        return _FEWEST_PIXELS
    if not 0 <= min_area < np.inf:
        raise InputError(f"--min-area must be square metres, 0 or more, not {min_area}.")
    if frame.ground is None:
        raise InputError("The map grid has no CRS, so areas are not known. Leave out --min-area.")
    middle = frame.ground.areas(*(np.array([size // 2]) for size in frame.shape)).item()
    return int(np.ceil(round(min_area / middle, 6)))


def _write_layer(
    raster: Raster, rest: MapClass, fewest: int, path: Path, layer: str
) -> list[MapClass]:
    """Write the patches of all classes but `rest`, and return the classes that have some."""
    frame, classes = raster.frame, {each.number: each for each in raster.classes or []}
    assert frame.grid is not None
    values = np.empty(frame.shape, raster.dtype)
    for window in raster.windows(TILE, TILE):
        values[window] = next(raster.read(*window))[1][0]
    with no_grid_warning():
        if 1 < fewest < values.size:
            values = sieve(values, fewest, mask=values > 0)
        traced = shapes(values, (values > 0) & (values != rest.number))
        outlines = (([*map(np.array, shape["coordinates"])], int(n)) for shape, n in traced)
        # The sieve keeps a small patch that has no large neighbour.
        patches = (patch for patch in outlines if _pixels(patch[0]) >= fewest)
        found: set[int] = set()
        # If there is no patch, one empty batch still creates the layer.
        while (batch := list(islice(patches, _AT_ONCE))) or not found:
            numbers = [number for _, number in batch]
            fields = {
                "class": np.array(numbers, np.int32),
                "name": np.array([one_line(classes[n].name) for n in numbers], object),
                "pixels": np.array([_pixels(rings) for rings, _ in batch], np.int64),
                "area_m2": np.array([_area(rings, raster) for rings, _ in batch], float),
            }
            binary = np.array([_wkb(rings, frame.grid) for rings, _ in batch], object)
            options = {"geometry_type": "Polygon", "crs": frame.grid.crs, "append": bool(found)}
            _write(path, layer, binary, fields, **options)
            if not batch:
                break
            found.update(numbers)
    return [classes[number] for number in sorted(found)]


def _signed_area(ring: NDArray[np.float64]) -> float:
    return float(ring[:-1, 0] @ ring[1:, 1] - ring[1:, 0] @ ring[:-1, 1]) / 2


def _pixels(rings: Rings) -> int:
    return round(abs(_signed_area(rings[0])) - sum(abs(_signed_area(hole)) for hole in rings[1:]))


def _area(rings: Rings, raster: Raster) -> float:
    """Return square metres. Cell areas vary smoothly, so the one at the centroid is their mean."""
    if raster.frame.ground is None:
        return np.nan
    areas = []
    for ring in rings:
        cross = ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1]
        column, row = cross @ (ring[:-1] + ring[1:]) / (3 * cross.sum()) - 0.5
        cell = raster.frame.ground.areas(np.array([row]), np.array([column])).item()
        areas.append(cell * abs(cross.sum()) / 2)
    return areas[0] - sum(areas[1:])


def _wkb(rings: Rings, grid: Grid) -> bytes:
    """Return a polygon in map units, as well-known binary (WKB)."""
    parts = [struct.pack("<BII", 1, 3, len(rings))]  # little-endian, Polygon
    for ring in rings:
        placed = np.column_stack(grid.transform * tuple(ring.T))
        parts += [struct.pack("<I", len(ring)), placed.astype("<f8").tobytes()]
    return b"".join(parts)


def _write_styles(styles: dict[str, str], path: Path) -> None:
    """Store the styles in the table where QGIS looks, as classes.qml belongs to classes.tif."""
    texts = {
        "f_table_catalog": [""] * len(styles),
        "f_table_schema": [""] * len(styles),
        "f_table_name": list(styles),
        "f_geometry_column": ["geom"] * len(styles),
        "styleName": list(styles),
        "styleQML": list(styles.values()),
        **{name: [""] * len(styles) for name in ("styleSLD", "description", "owner", "ui")},
    }
    fields = {name: np.array(column, object) for name, column in texts.items()}
    fields["useAsDefault"] = np.ones(len(styles), bool)
    fields["update_time"] = np.full(len(styles), np.datetime64("NaT", "ms"))
    _write(path, "layer_styles", None, fields)


def _write(path: Path, layer: str, geometry: Any, fields: dict[str, Any], **options: Any) -> None:
    import pyogrio.raw

    # Version 1.2 is what older releases of QGIS open without a complaint.
    options |= {"layer": layer, "driver": "GPKG", "dataset_options": {"VERSION": "1.2"}}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of a missing CRS
        pyogrio.raw.write(str(path), geometry, list(fields.values()), list(fields), **options)
