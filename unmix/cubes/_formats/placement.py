"""Where a labelled array lies, when its coordinates, transform and attributes may disagree.

Slicing keeps coordinates true and leaves a transform stale, so coordinates win, unless they only
count pixels or mark their corners.
"""

import json
import re
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine
from numpy.typing import NDArray

from unmix._grid import Grid, even_transform, grid_variable, precision_of, read_grid
from unmix.cubes._formats.envi import read_map_info
from unmix.cubes._formats.geolocation import (
    epsg_wkt,
    fit_affine,
    fit_positions,
    place_by_points,
    place_swath,
)
from unmix.cubes._formats.tags import as_header
from unmix.cubes._source import Source
from unmix.errors import InputError
from unmix.parsing import Header

LONGITUDES, LATITUDES = ("lon", "longitude"), ("lat", "latitude")
_EASTINGS, _NORTHINGS = ("xc", "easting"), ("yc", "northing")
_LARGEST_IMAGE = 100_000  # pixels a side

_CRS_KEYS = ("crs wkt", "spatial ref", "crs", "epsg code", "epsg", "coordinate system string")


def place(source: Source, array: xr.DataArray, y: Hashable, x: Hashable, attrs: Header) -> None:
    """Give `source` the grid of `array`, or the table that places its swath.

    The first of these decides: control points, unmix's own row and column numbers, an easting and
    northing for each pixel, x and y coordinates, a stated transform, latitude and longitude.
    """
    if 0 in array.shape:
        return
    mapping = _find_mapping(array, attrs)
    crs, stated = _stated_grid(array, mapping, attrs)
    crs = crs or (epsg_wkt(4326) if str(y).lower() in LATITUDES else None)
    along = [array[d].values for d in (x, y) if d in array.coords and array[d].dtype.kind in "iuf"]
    projected = _positions(array, y, x, _EASTINGS, _NORTHINGS)
    degrees = _positions(array, y, x, LONGITUDES, LATITUDES)
    is_mapped = bool(mapping.text("geotransform") and stated and not stated.is_identity)
    transform, is_swath = None, str(y) == "downtrack" or (bool(degrees) and not is_mapped)
    if mapping.text("gcps"):
        _by_control_points(source, mapping, crs, along)
    elif stated and _is_numbered(array, y, x):
        coords = {"row": ("y", array["row"].values), "column": ("x", array["column"].values)}
        if len(along) == 2 and all(values.dtype.kind == "f" for values in along):
            coords |= {"x": ("x", along[0]), "y": ("y", along[1])}
        placed = xr.Dataset(coords=coords).assign_coords(
            spatial_ref=grid_variable(Grid(crs, stated))
        )
        source.grid = read_grid(placed)
    elif projected and (len(along) < 2 or _count_pixels(along)):
        transform = _by_positions(source, projected[0], projected[1], stated)
    elif is_swath and (len(along) < 2 or _count_pixels(along)):
        pass  # a swath's stated transform describes its map, not its own pixels
    elif len(along) == 2 and (stated or crs or all(v.dtype.kind == "f" for v in along)):
        transform = _by_coordinates(source, along, stated)
    elif stated:
        transform = stated
        _check_size(source, attrs, array.sizes[y], array.sizes[x])
    if transform is not None:
        source.grid = Grid(crs, transform)
    if source.grid and source.grid.transform.a == source.grid.transform.e == 1:
        source.grid = source.grid if crs else None  # it only counts pixels
    if source.grid is None and source.lookup is None and degrees:
        place_swath(source, *degrees)
    if source.grid and not source.grid.crs:
        source.notes.append("The grid has no CRS as WKT or as an EPSG code, so the maps get none.")


def _is_numbered(array: xr.DataArray, y: Hashable, x: Hashable) -> bool:
    """Tell whether the pixels carry the numbers that unmix gave them."""
    pairs = (("row", y), ("column", x))
    return all(n != dim and n in array.coords and array[n].dims == (dim,) for n, dim in pairs)


def _positions(
    array: xr.DataArray, y: Hashable, x: Hashable, *names: tuple[str, ...]
) -> list[xr.Variable] | None:
    """Return the coordinates of these names that give a value for each pixel."""
    planes = {
        str(name).lower(): coordinate.variable.transpose(y, x)
        for name, coordinate in array.coords.items()
        if set(coordinate.dims) == {y, x} and coordinate.dtype.kind == "f"
    }
    found = [planes[n] for choices in names for n in [n for n in choices if n in planes][:1]]
    return found if len(found) == 2 else None


def _by_control_points(
    source: Source, mapping: Header, crs: str | None, along: list[NDArray[Any]]
) -> None:
    """Use the control points that rioxarray keeps, as GeoJSON that slicing does not change."""
    try:
        points = json.loads("{" + (mapping.text("gcps") or "") + "}")["features"]
        pixels = np.array([[p["properties"][key] for key in ("col", "row")] for p in points], float)
        places = np.array([p["geometry"]["coordinates"][:2] for p in points], float)
    except (ValueError, KeyError, TypeError):
        source.warn(f"The control points of {source.name} are damaged: the maps have no map grid.")
        return
    if len(along) == 2 and fit_affine(pixels, places) and (window := _window(along)):
        pixels = np.column_stack(~window * pixels.T)
    elif not source.files:  # rioxarray gives such an array no coordinates
        source.warn(
            "The array is placed by its file's control points, which do not follow a crop. If it "
            "was cropped, the maps are misplaced: open the file itself, with window=."
        )
    place_by_points(source, pixels, places, crs)


def _by_positions(
    source: Source, east: xr.Variable, north: xr.Variable, stated: Affine | None
) -> Affine | None:
    """Fit the grid of a rotated array to the position of each pixel."""
    fit = fit_positions(east, north)
    if fit is None and stated and min(east.shape) == 1:  # a line of pixels shows one axis only
        ends = np.array([~stated * (float(east[i, i]), float(north[i, i])) for i in (0, -1)])
        step = (ends[1] - ends[0]) / np.maximum(1, np.array(east.shape[::-1]) - 1)
        step = np.where(np.array(east.shape[::-1]) > 1, step, 1)
        return stated * Affine.translation(*(ends[0] - step / 2)) * Affine.scale(*step)
    if fit is None or fit[1] > 0.25:
        source.warn(f"The pixels of {source.name} lie on no regular grid, so the maps have none.")
        return None
    if stated is None:
        return fit[0]
    window = np.array((~stated * fit[0])[:6])
    halves = (2 * window).round() / 2
    return stated * Affine(*halves) if np.allclose(window, halves, rtol=0, atol=1e-5) else fit[0]


def _by_coordinates(
    source: Source, along: list[NDArray[Any]], stated: Affine | None
) -> Affine | None:
    """Return the transform that the x and y coordinates, and perhaps a stated one, lead to."""
    counts = _count_pixels(along)
    if stated is None or stated.is_identity:
        return _even(source, along, Affine.identity())
    if stated.b or stated.d:  # 1-D coordinates cannot describe a rotated grid
        window = _window(along) if counts else None
        if window is None:
            source.warn(
                f"{source.name} has a rotated transform, which its x and y cannot confirm. If it "
                "was cropped since it was opened, the maps are misplaced: crop with window=."
            )
        return stated * (window or Affine.identity())
    terms = ((stated.c, stated.a), (stated.f, stated.e))
    numbers = [
        (v.astype(float) - edge) / step for v, (edge, step) in zip(along, terms, strict=True)
    ]
    is_far = any(n.min() < -1 or n.max() > _LARGEST_IMAGE for n in numbers)
    if counts and is_far and (window := _window(along)):
        source.notes.append("x and y only count pixels, so the transform places the maps.")
        return stated * window
    slack = [0.01 + precision_of(v) / abs(step) for v, (_, step) in zip(along, terms, strict=True)]

    def all_at(part: float) -> bool:
        misses = (abs(n - part - (n - part).round()).max() for n in numbers)
        return all(miss <= most < 0.25 for miss, most in zip(misses, slack, strict=True))

    steps = [np.diff(n).round() for n in numbers]
    # Require steps of one pixel: after coarsening by an even factor, true centres also fall on
    # the old corners.
    if all_at(0) and all((abs(step) == 1).all() for step in steps):
        source.warn(
            f"The x and y of {source.name} fall on the corners of its transform's pixels, and are "
            "taken for corners. If they are centres, the maps lie half a pixel off: remove the "
            "transform."
        )
        return stated * (_window([n.round() for n in numbers]) or Affine.identity())
    if all_at(0.5) and (window := _window([np.floor(n) for n in numbers])):
        return stated * window  # exact, where float32 has rounded the coordinates
    if (transform := _even(source, along, stated)) is not None:
        source.notes.append(
            f"The transform of {source.name} does not fit its x and y, which are taken to be "
            "right and to mark the centres of pixels."
        )
    return transform


def _count_pixels(along: list[NDArray[Any]]) -> bool:
    """Tell whether coordinates could be the numbers of pixels, or those and a half."""
    return all(((v % 0.5 == 0) & (v >= 0) & (v < _LARGEST_IMAGE)).all() for v in along)


def _even(source: Source, along: list[NDArray[Any]], stated: Affine) -> Affine | None:
    if (transform := even_transform(along[0], along[1], stated)) is None:
        source.warn(f"The x and y of {source.name} are not evenly spaced: the maps have no grid.")
    return transform


def _window(numbers: list[NDArray[Any]]) -> Affine | None:
    """Return the transform to the pixels of an image from some of its columns and rows."""
    columns, rows = (n + (0 if (n % 1).any() else 0.5) for n in numbers)
    return even_transform(columns, rows)


def _check_size(source: Source, attrs: Header, rows: int, columns: int) -> None:
    stated = [attrs.text(key) or "" for key in ("lines", "samples")]
    if all(map(str.isdecimal, stated)) and list(map(int, stated)) != [rows, columns]:
        source.warn(
            f"{source.name} was cut from {' x '.join(stated)} pixels, and has no coordinates to "
            "say where. The maps get the corner of the whole image: crop with window= instead."
        )


def _stated_grid(
    array: xr.DataArray, mapping: Header, attrs: Header
) -> tuple[str | None, Affine | None]:
    """Return the CRS as WKT and the transform, each if it is stated."""
    crs = _find_crs(mapping) or _find_crs(attrs) or _scalar_crs(array)
    transform = _find_transform(mapping) or _find_transform(attrs)
    if transform is None and (grid := _map_info(attrs)):
        return crs or grid.crs, grid.transform
    return crs, transform


def _find_mapping(array: xr.DataArray, attrs: Header) -> Header:
    """Return the attributes of the variable that describes the grid of `array`."""
    named = array.encoding.get("grid_mapping") or attrs.text("grid mapping") or "spatial_ref"
    marks = {"crs_wkt", "spatial_ref", "GeoTransform"}
    others = [name for name, c in array.coords.items() if not c.ndim and marks & set(c.attrs)]
    name = next((name for name in (named, *others) if name in array.coords), None)
    return as_header({} if name is None else array.coords[name].attrs, str(attrs.path))


def _find_crs(fields: Header) -> str | None:
    for text in filter(None, map(fields.text, _CRS_KEYS)):
        if re.match(r"(PROJ|GEOG|GEOD|COMPOUND|BOUND|ENG)CR?S\[|(COMPD|LOCAL)_CS\[", text):
            return text
        if code := re.fullmatch(r"(?:\+init=)?(?:epsg:)?(\d{4,5})(?:\.0)?", text.lower()):
            return epsg_wkt(int(code[1]))
        if text.startswith("+proj="):
            import rasterio

            with suppress(ValueError), rasterio.Env():
                return rasterio.CRS.from_proj4(text).to_wkt()
    return None


def _scalar_crs(array: xr.DataArray) -> str | None:
    """Return the CRS of a coordinate that holds its code, as stackstac writes it."""
    code = dict(array.coords).get("epsg")
    is_code = code is not None and not code.ndim and code.dtype.kind in "iu"
    return epsg_wkt(int(code)) if code is not None and is_code else None


def _find_transform(fields: Header) -> Affine | None:
    for key in ("geotransform", "transform"):
        try:
            text = re.sub(r"[\[\]()|]|Affine", " ", fields.text(key) or "")
            terms = [float(term) for term in text.replace(",", " ").split()]
        except ValueError:
            continue
        if len(terms) in (6, 9) and all(abs(term) < 1e12 for term in terms):
            # GDAL's order and Affine's go by both names; the wrong one gives absurd pixels.
            orders = [Affine.from_gdal(*terms[:6]), Affine(*terms[:6])][len(terms) == 9 :]
            if orders := [order for order in orders if not order.is_degenerate]:
                return min(orders, key=lambda t: np.linalg.cond([[t.a, t.b], [t.d, t.e]]))
    return None


def _map_info(attrs: Header) -> Grid | None:
    with suppress(InputError):
        return read_map_info(attrs)[0]
    return None
