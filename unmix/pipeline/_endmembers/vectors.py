"""Read polygons, lines and points with their fields, as GeoJSON geometries."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import VECTOR_SUFFIXES, is_file, read_vector_layers
from unmix.remote import RemotePath

_FEWEST_VERTICES = {"Point": 1, "LineString": 2, "Polygon": 4}

Geometry = dict[str, Any]


class Features(NamedTuple):
    """Features that share a CRS and fields."""

    crs: str | None
    fields: dict[str, list[Any]]
    shapes: list[list[Geometry]]  # the simple parts of each feature; none if it is empty


def read_layers(path: Path, warnings: list[str]) -> list[Features]:
    """Return the layers of `path` that have geometries."""
    if not is_file(path) and not isinstance(path, RemotePath):  # whose server tells the cause
        raise InputError(f"{path} is not a file. Give a GeoJSON, GeoPackage or shapefile.")
    if path.suffix.lower() not in VECTOR_SUFFIXES:
        endings = ", ".join(VECTOR_SUFFIXES)
        raise InputError(f"{path} must be a file of regions, ending in {endings}.")
    return [
        Features(
            layer.crs,
            {name: values.tolist() for name, values in layer.fields.items()},
            [[shape for part in parts if (shape := _as_geojson(*part))] for parts in layer.shapes],
        )
        for layer in read_vector_layers(path, "regions", warn=warnings.append)
    ]


def _as_geojson(kind: str, rings: list[Floats]) -> Geometry | None:
    """Leave out the vertices that are not finite, and then what has too few."""
    finite = [ring[np.isfinite(ring).all(axis=1)].tolist() for ring in rings]
    if not (kept := [ring for ring in finite if len(ring) >= _FEWEST_VERTICES[kind]]):
        return None
    coordinates = {"Point": kept[0][0], "LineString": kept[0], "Polygon": kept}[kind]
    return {"type": kind, "coordinates": coordinates}
