"""Polygons as a mask: 1 where the centre of a pixel lies inside one."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from unmix._gdal import no_grid_warning
from unmix._grid import Grid
from unmix._notes import name_some, warning
from unmix._paths import shown
from unmix._typing import Floats
from unmix.cubes._masks.layer import MaskLayer
from unmix.cubes._masks.placement import MaskTarget, to_pixels
from unmix.cubes._source import Source
from unmix.errors import InputError
from unmix.parsing import (
    VECTOR_SUFFIXES,
    Geometry,
    find_beside,
    has_vector_layers,
    limits,
    read_start,
    read_vector_layers,
    subdivide,
)
from unmix.remote import input_path

Polygon = list[Floats]  # its outline and its holes, each (vertices, 2)

_STEP_DEGREES, _STEP_METRES = 0.005, 500  # an edge this short stays straight in any projection


@dataclass(frozen=True, eq=False)
class PolygonReader:
    """Draws polygons whose vertices are columns and rows."""

    polygons: list[Polygon]
    bounds: Floats  # of each: left, top, right, bottom
    shape: tuple[int, ...]
    dtype: np.dtype = np.dtype(np.uint8)  # noqa: RUF009

    def read(self, rows: slice, columns: slice) -> NDArray[np.uint8]:
        from rasterio.features import rasterize

        left, top, right, bottom = self.bounds.T
        near = (right > columns.start) & (left < columns.stop)
        near &= (bottom > rows.start) & (top < rows.stop)
        shapes = [
            {"type": "Polygon", "coordinates": [ring.tolist() for ring in self.polygons[place]]}
            for place in np.flatnonzero(near)
        ]
        inside = np.zeros((rows.stop - rows.start, columns.stop - columns.start), np.uint8)
        if shapes:
            with no_grid_warning():
                rasterize(
                    shapes, out=inside, transform=Affine.translation(columns.start, rows.start)
                )
        return inside[:: rows.step, :: columns.step, None]


def holds_polygons(mask: Any) -> bool:
    """Tell whether `mask` names a vector file."""
    if not isinstance(mask, str | os.PathLike):
        return False
    path = input_path(mask)
    if path.suffix.lower() == ".gpkg":  # which may hold a raster instead
        return b"gpkg_tile_matrix_set" not in read_start(path, limits.MIB) or has_vector_layers(
            path
        )
    return path.suffix.lower() in set(VECTOR_SUFFIXES) - {".zip"}  # that may be a product


def open_polygons(mask: str | os.PathLike[str], target: MaskTarget, option: str) -> MaskLayer:
    """Lay the polygons of a file on the cube."""
    name, path = shown(mask), input_path(mask).absolute()
    warnings: list[str] = []
    layers = _read_layers(path, warnings)
    if not layers:
        refusal = f"{name} holds no polygons. Give {option} areas, not points or lines."
        raise InputError(" ".join([refusal, *warnings]))
    if not (on_map := target.map):
        raise InputError(
            f"The cube has no map grid, so the polygons of {name} cannot be placed on it. Give "
            f"{option} a raster of the size of the cube."
        )
    grid, size = on_map
    drawn: list[Polygon] = []
    notes: list[str] = [*map(warning, warnings)]
    for crs, polygons in layers.values():
        crs = _settle_crs(name, crs, polygons, grid, size, notes)
        drawn += _in_pixels(polygons, Grid(crs, Affine.identity()), grid, size)
    if len(layers) > 1 and path.suffix.lower() == ".gpkg":
        notes.append(warning(f"All layers of {name} are used: {name_some(list(layers))}."))
    bounds = np.reshape([[*rings[0].min(0), *rings[0].max(0)] for rings in drawn], (-1, 4))
    if not drawn and option == "--mask":
        raise InputError(
            f"The polygons of {name} lie elsewhere on the map than the cube. Check their CRS."
        )
    parts = (find_beside(path, [path.stem + end]) for end in (".shx", ".prj"))
    files = [path, *(filter(None, parts) if path.suffix.lower() == ".shp" else ())]
    reader = PolygonReader(drawn, bounds, (*size, 1))
    source = Source(name, "polygons", reader, files, tile=(1024, 1024))
    return target.from_map(MaskLayer.whole(source, *dict.fromkeys(notes)))


def _read_layers(path: Path, warnings: list[str]) -> dict[str, tuple[str | None, list[Polygon]]]:
    """Return the CRS and the polygons of each layer that has some."""
    layers = {}
    for layer in read_vector_layers(path, "polygons", fields=False, warn=warnings.append):
        areas = [[_area(part) for part in parts] for parts in layer.shapes]
        if not (polygons := [rings for parts in areas for rings in parts if rings]):
            continue
        layers[layer.name] = layer.crs, polygons
        if lacking := sum(not (parts and all(parts)) for parts in areas):
            warnings.append(
                f"Shapes of {path.name} that are empty, damaged or not polygons are left out, in "
                f"{lacking:,} of {len(areas):,} features."
            )
    return layers


def _area(part: Geometry) -> Polygon:
    """Return the closed rings of a polygon; none of a point, a line or a damaged polygon."""
    if part.kind != "Polygon" or not part.rings or len(part.rings[0]) < 3:
        return []
    rings = [np.vstack([ring, ring[:1]]) for ring in part.rings if len(ring) >= 3]
    return rings if np.isfinite(np.vstack(rings)).all() else []


def _settle_crs(
    name: str,
    crs: str | None,
    polygons: list[Polygon],
    grid: Grid,
    size: tuple[int, ...],
    notes: list[str],
) -> str | None:
    """Return the polygons' CRS, or None for the cube's. GeoJSON claims degrees even for metres."""
    points = np.vstack([rings[0] for rings in polygons])
    could_be_degrees = bool((abs(points) <= (360, 90)).all())
    if crs and (could_be_degrees or not _is_geographic(crs)):
        if not grid.crs:
            notes.append(f"The cube has no CRS, and is taken to share that of {name}.")
        return crs
    as_it_is = Grid(None, Affine.identity())
    if could_be_degrees and grid.crs and not any(_in_pixels(polygons, as_it_is, grid, size)):
        notes.append(f"{name} states no CRS, and is taken to be in longitude and latitude.")
        return "EPSG:4326"
    notes.append(f"{name} states no CRS that suits its coordinates: the cube's is assumed.")
    return None


def _is_geographic(crs: str) -> bool:
    from rasterio.crs import CRS

    return bool(CRS.from_user_input(crs).is_geographic)


def _in_pixels(
    polygons: list[Polygon], own: Grid, grid: Grid, size: tuple[int, ...]
) -> Iterator[Polygon]:
    """Yield the polygons that may touch the cube, in its columns and rows."""
    step = _STEP_DEGREES if own.crs and _is_geographic(own.crs) else _STEP_METRES
    frame = np.meshgrid(np.linspace(0, size[1], 21), np.linspace(0, size[0], 21))
    around = to_pixels(grid, own, *frame).reshape(2, -1)
    low, high = np.fmin.reduce(around, 1), np.fmax.reduce(around, 1)
    margin = 2 * step + (high - low) / 10
    for rings in polygons:
        if not ((rings[0].max(0) > low) & (rings[0].min(0) < high)).all():
            continue
        if own.crs:
            # Vertices far away may not project at all, so they are clipped to a margin.
            rings = [subdivide(ring, step).clip(low - margin, high + margin) for ring in rings]
            rings = [_without_repeats(ring) for ring in rings]
        yield [to_pixels(own, grid, *ring.T).T for ring in rings]


def _without_repeats(ring: Floats) -> Floats:
    is_new = np.append(True, np.diff(ring, axis=0).any(axis=1))
    is_new[-3:] = True  # a ring needs four vertices
    return ring[is_new]
