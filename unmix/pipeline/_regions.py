"""The mean spectrum under each of a user's regions."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from affine import Affine
from numpy.typing import NDArray

from unmix._escape import one_line
from unmix._grid import BLOCK_SIDE, Grid
from unmix._notes import warning
from unmix._paths import PathLike
from unmix._typing import Floats, Indices
from unmix.errors import InputError, suggestion
from unmix.outputs import Frame
from unmix.parsing import VECTOR_SUFFIXES, is_file, name_some, read_vector_layers
from unmix.pipeline._describe import georeference
from unmix.pipeline._endmember_search import ImageSpectra, in_blocks
from unmix.remote import RemotePath, input_path

_FEWEST_VERTICES = {"Point": 1, "LineString": 2, "Polygon": 4}

_GeoJSON = dict[str, Any]


class _RegionLayer(NamedTuple):
    """_RegionLayer that share a CRS and fields."""

    crs: str | None
    fields: dict[str, list[Any]]
    shapes: list[list[_GeoJSON]]  # the simple parts of each feature; none if it is empty


class _Region(NamedTuple):
    label: str  # for messages
    material: str
    pixels: Indices  # row times the cube's width, plus column


def average_regions(
    cube: xr.DataArray, bands: Indices, file: PathLike, field: str | None
) -> ImageSpectra:
    """Return a spectrum for each region in `file`, whose material is its value of `field`."""
    path, warnings = input_path(file), list[str]()
    regions = _locate(cube, path, field, warnings)
    sums = _sum_regions(cube, bands, regions)
    # A mean over other pixels in each band would have steps, so whole pixels go first.
    sums = np.where(sums[:, 0, 1:, :1] > 0, sums[:, 0], sums[:, 1])
    sizes = sums[:, 1].max(axis=1).astype(int)
    if not sizes.any():
        raise InputError(
            f"The regions of {path} lie only on pixels without data. Check --mask and --nodata."
        )
    if empty := [region.label for region, size in zip(regions, sizes, strict=True) if not size]:
        warnings.append(f"Regions on pixels without data are left out: {name_some(empty)}.")
    regions = [region for region, size in zip(regions, sizes, strict=True) if size]
    totals, counts = sums[sizes > 0].transpose(1, 0, 2)
    materials = [region.material for region in regions]
    times, seen, names = Counter(materials), Counter[str](), []
    for material in materials:
        seen[material] += 1
        names.append(f"{material} {seen[material]}" if times[material] > 1 else material)
    place = np.array([_middle(region.pixels, cube.sizes["x"]) for region in regions])
    spectra = totals / np.where(counts > 0, counts, np.nan)
    return ImageSpectra(
        spectra, bands, names, materials, place, [*map(warning, warnings)], sizes[sizes > 0]
    )


def _locate(
    cube: xr.DataArray, path: Path, field: str | None, warnings: list[str]
) -> list[_Region]:
    source = cube.attrs["source"]
    pixels = xr.Dataset(coords={name: cube[name].variable for name in ("row", "column")})
    frame = Frame(georeference(pixels, cube))
    if frame.grid is None:
        raise InputError(
            f"{source} has no map grid, so the regions of {path} cannot be placed on it. "
            "Georeference the cube, or leave out --regions to have endmembers found."
        )
    regions, unusable = list[_Region](), list[str]()
    for layer, classes in _classes(_read_layers(path, warnings), path, field):
        if not (layer.crs and frame.grid.crs):
            lacking = source if layer.crs else path
            warnings.append(f"{lacking} names no CRS: regions and cube are taken to share one.")
        for shapes, material in zip(layer.shapes, classes, strict=True):
            number = len(regions) + len(unusable) + 1
            label = f"number {number}" + f" ({material})" * bool(material)
            if shapes and material:
                under = _pixels_under(shapes, layer.crs, frame, cube.sizes["x"])
                regions.append(_Region(label, material, under))
            else:
                unusable.append(label)
    if not regions:
        refusal = f"No region of {path} has both a shape and a class. Check --field."
        raise InputError(" ".join([refusal, *warnings]))
    if unusable:
        warnings.append(f"Regions with no shape or no class are left out: {name_some(unusable)}.")
    if outside := [region.label for region in regions if not len(region.pixels)]:
        raise InputError(
            f"Regions of {path} lie outside the cube {source} ({len(outside)} of {len(regions)}): "
            f"{name_some(outside)}. Remove them, or check the file's CRS and --window."
        )
    return regions


def _classes(
    layers: list[_RegionLayer], path: Path, field: str | None
) -> list[tuple[_RegionLayer, list[str]]]:
    """Pair each layer that has the `field` with its values. With no fields, each is a class."""
    layers = [layer for layer in layers if layer.shapes]
    if not layers:
        raise InputError(f"{path} holds no polygons or points. Draw some, and save it again.")
    known = list(dict.fromkeys(name for layer in layers for name in layer.fields))
    if field is None and not known:
        numbers = iter(range(1, 1 + sum(len(layer.shapes) for layer in layers)))
        return [(layer, [f"Region {next(numbers)}" for _ in layer.shapes]) for layer in layers]
    listed = f"Its fields are: {name_some(known, 30)}." if known else "It has none."
    if field is None:
        raise InputError(f"Name the field of {path} that holds the classes with --field. {listed}")
    if field not in known:
        raise InputError(f"{path} has no field {field!r}. {listed}{suggestion(str(field), known)}")
    return [(x, [*map(_as_text, x.fields[field])]) for x in layers if field in x.fields]


def _as_text(value: Any) -> str:
    if isinstance(value, float):  # as whole numbers are read where one of them is missing
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else one_line(str(value))


def _pixels_under(shapes: list[_GeoJSON], crs: str | None, frame: Frame, width: int) -> Indices:
    assert frame.grid is not None
    found = [np.empty(0, np.int64)]
    for shape in shapes:
        placed = _reproject(shape, crs, frame.grid)
        if placed is not None:
            found.append(_pixels_in(placed, frame, width))
    return np.unique(np.concatenate(found))


def _reproject(shape: _GeoJSON, crs: str | None, grid: Grid) -> _GeoJSON | None:
    """Return `shape` in the CRS of `grid`, or None if it has no place there."""
    from rasterio import Env
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import CRSError, RasterioError
    from rasterio.warp import transform_geom

    if not (crs and grid.crs):
        return shape
    try:
        with Env():
            return transform_geom(crs, grid.crs, shape)
    except (CPLE_BaseError, CRSError, RasterioError):
        return None


def _pixels_in(shape: _GeoJSON, frame: Frame, width: int) -> Indices:
    """Return the pixels whose centres `shape` covers, or failing any, those that it touches."""
    from rasterio.features import bounds, rasterize

    assert frame.grid is not None
    west, south, east, north = bounds(shape)
    corners = np.array(
        [~frame.grid.transform * (x, y) for x in (west, east) for y in (south, north)]
    )[:, ::-1]
    if not np.isfinite(corners).all():
        return np.empty(0, np.int64)
    top, left = np.clip(np.floor(corners.min(axis=0)) - 1, 0, frame.shape).astype(int)
    bottom, right = np.clip(np.floor(corners.max(axis=0)) + 2, 0, frame.shape).astype(int)
    if top == bottom or left == right:
        return np.empty(0, np.int64)
    size, transform = (bottom - top, right - left), frame.grid.transform
    for touched in (False, True):
        covered = rasterize(
            [shape],
            size,
            transform=transform * Affine.translation(left, top),
            all_touched=touched,
            dtype="uint8",
        ).astype(bool)
        if covered.any():
            break
    tables = frame.pixels_of(np.arange(top, bottom), np.arange(left, right))
    rows, columns = (np.broadcast_to(table, size)[covered].astype(np.int64) for table in tables)
    return (rows * width + columns)[rows >= 0]


def _sum_regions(cube: xr.DataArray, bands: Indices, regions: list[_Region]) -> Floats:
    """Return (region, whole pixels or all, sum or count, band). Only blocks in need are read."""
    blocks = in_blocks(cube, bands).to_delayed()[..., 0]
    wanted: dict[int, dict[int, Indices]] = defaultdict(dict)
    for number, region in enumerate(regions):
        place = np.divmod(region.pixels, cube.sizes["x"])
        (down, across), (rows, columns) = np.divmod(place, BLOCK_SIDE)
        homes = down * blocks.shape[1] + across
        for home in np.unique(homes).tolist():
            wanted[home][number] = np.array([rows[homes == home], columns[homes == home]])
    tasks = [
        dask.delayed(_sum_block)(blocks.flat[home], dask.delayed([*parts.values()], traverse=False))
        for home, parts in wanted.items()
    ]
    sums = np.zeros((len(regions), 2, 2, len(bands)))
    for parts, part_sums in zip(wanted.values(), dask.compute(*tasks), strict=True):
        sums[list(parts)] += part_sums
    return sums


def _sum_block(block: NDArray[np.float32], parts: list[Indices]) -> Floats:
    sums = np.zeros((len(parts), 2, 2, block.shape[2]))
    for total, (rows, columns) in zip(sums, parts, strict=True):
        pixels = block[rows, columns].astype(float)
        known = np.isfinite(pixels)
        for row, taken in enumerate([known & known.all(axis=1, keepdims=True), known]):
            total[row] = pixels.sum(axis=0, where=taken), taken.sum(axis=0)
    return sums


def _middle(pixels: Indices, width: int) -> Indices:
    places = np.column_stack(np.divmod(pixels, width))
    return places[np.argmin(np.sum((places - places.mean(axis=0)) ** 2, axis=1))]


def _read_layers(path: Path, warnings: list[str]) -> list[_RegionLayer]:
    """Return the layers of `path` that have geometries."""
    if not is_file(path) and not isinstance(path, RemotePath):  # whose server tells the cause
        raise InputError(f"{path} is not a file. Give a GeoJSON, GeoPackage or shapefile.")
    if path.suffix.lower() not in VECTOR_SUFFIXES:
        endings = ", ".join(VECTOR_SUFFIXES)
        raise InputError(f"{path} must be a file of regions, ending in {endings}.")
    return [
        _RegionLayer(
            layer.crs,
            {name: values.tolist() for name, values in layer.fields.items()},
            [[shape for part in parts if (shape := _as_geojson(*part))] for parts in layer.shapes],
        )
        for layer in read_vector_layers(path, "regions", warn=warnings.append)
    ]


def _as_geojson(kind: str, rings: list[Floats]) -> _GeoJSON | None:
    """Leave out the vertices that are not finite, and then what has too few."""
    finite = [ring[np.isfinite(ring).all(axis=1)].tolist() for ring in rings]
    if not (kept := [ring for ring in finite if len(ring) >= _FEWEST_VERTICES[kind]]):
        return None
    coordinates = {"Point": kept[0][0], "LineString": kept[0], "Polygon": kept}[kind]
    return {"type": kind, "coordinates": coordinates}
