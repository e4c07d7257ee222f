"""Read polygons, lines and points with their fields, as GeoJSON geometries."""

import struct
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unmix.errors import InputError

_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".zip")
_KINDS = {1: "Point", 2: "LineString", 3: "Polygon"}

Geometry = dict[str, Any]


class Layer(NamedTuple):
    """Features that share a CRS and fields."""

    crs: str | None
    fields: dict[str, list[Any]]
    shapes: list[list[Geometry]]  # the simple parts of each feature; none if it is empty


def read_layers(path: Path) -> list[Layer]:
    """Return the layers of `path` that have geometries."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    if not path.is_file():
        raise InputError(f"{path} is not a file. Give a GeoJSON, GeoPackage or shapefile.")
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} must be a file of regions, ending in {', '.join(_SUFFIXES)}.")
    layers = []
    try:
        with warnings.catch_warnings(action="ignore"):  # of heights and measures, which are dropped
            for name, kind in pyogrio.list_layers(path.absolute()):
                if kind is None:
                    continue
                about, _, shapes, columns = pyogrio.raw.read(path.absolute(), name, force_2d=True)
                fields = {k: v.tolist() for k, v in zip(about["fields"], columns, strict=True)}
                parts = [_parse(shape, 0)[0] if shape else [] for shape in shapes]
                layers.append(Layer(about["crs"], fields, parts))
    except (DataSourceError, DataLayerError, ValueError, struct.error) as error:
        raise InputError(
            f"{path} cannot be read as regions: {str(error).split(';')[0].rstrip('.')}. "
            "Save it again as a GeoPackage, or keep a shapefile's .shx and .dbf beside it."
        ) from error
    return layers


def _parse(wkb: bytes, at: int) -> tuple[list[Geometry], int]:
    """Return the simple parts of the well-known binary at `at`, and where it ends."""
    order = "<" if wkb[at] else ">"
    (kind,) = struct.unpack_from(f"{order}I", wkb, at + 1)
    at += 5

    def count() -> int:
        nonlocal at
        at += 4
        return int(struct.unpack_from(f"{order}I", wkb, at - 4)[0])

    def points(size: int) -> list[list[float]]:
        nonlocal at
        at += 16 * size
        values = np.frombuffer(wkb, f"{order}f8", 2 * size, at - 16 * size).reshape(-1, 2)
        return values[np.isfinite(values).all(axis=1)].tolist()

    if kind in (4, 5, 6, 7):
        parts = []
        for _ in range(count()):
            more, at = _parse(wkb, at)
            parts += more
        return parts, at
    if kind not in _KINDS:
        raise ValueError("it holds shapes other than polygons, lines and points")
    coordinates: Any
    if kind == 1:
        coordinates = next(iter(points(1)), None)
    elif kind == 2:
        coordinates = line if len(line := points(count())) > 1 else None
    else:
        coordinates = [ring for _ in range(count()) if len(ring := points(count())) > 3]
    return [{"type": _KINDS[kind], "coordinates": coordinates}] if coordinates else [], at
