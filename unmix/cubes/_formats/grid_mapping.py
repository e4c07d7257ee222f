"""The CRS and transform that the attributes of a labelled array state, however they spell them."""

import re
from contextlib import suppress

import numpy as np
import xarray as xr
from affine import Affine

from unmix._grid import Grid
from unmix.cubes._formats.attributes import as_header
from unmix.cubes._formats.geolocation import epsg_wkt
from unmix.cubes._formats.map_info import read_map_info
from unmix.errors import InputError
from unmix.parsing import Header

_CRS_KEYS = ("crs wkt", "spatial ref", "crs", "epsg code", "epsg", "coordinate system string")


def stated_grid(
    array: xr.DataArray, mapping: Header, attrs: Header
) -> tuple[str | None, Affine | None]:
    """Return the CRS as WKT and the transform, each if it is stated."""
    crs = _find_crs(mapping) or _find_crs(attrs) or _scalar_crs(array)
    transform = _find_transform(mapping) or _find_transform(attrs)
    if transform is None and (grid := _map_info(attrs)):
        return crs or grid.crs, grid.transform
    return crs, transform


def find_mapping(array: xr.DataArray, attrs: Header) -> Header:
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
