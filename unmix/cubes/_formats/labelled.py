"""xarray objects, with their dimensions in any order and named in any of the usual ways."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from unmix.cubes._formats import arrays, band_variables
from unmix.cubes._formats.attributes import as_header, describe_values, drop_applied_scale
from unmix.cubes._formats.band_tags import describe_bands
from unmix.cubes._formats.dates import pick_date
from unmix.cubes._formats.dimensions import (
    FWHM_NAMES,
    GOOD_NAMES,
    WAVELENGTH_NAMES,
    find_order,
    pick_cube,
    vector,
)
from unmix.cubes._formats.placement import place
from unmix.cubes._reading.readers import ArrayReader, attribute_text
from unmix.cubes._source import BandTable, Hints, Source
from unmix.parsing import Header, limits

_NAME_COORDINATES = ("band_name", "band_names", "long_name", "common_name")


def read(given: xr.DataArray | xr.Dataset, hints: Hints) -> Source:
    given = pick_date(given, "array", hints)
    if isinstance(given, xr.Dataset):
        if names := band_variables.find_bands(given, "The Dataset", hints):
            source = band_variables.stack(given, names, "array", _stack)
            source.format = "xarray"
            return source
        given = pick_cube(given, "The Dataset", hints)
    order, assumptions = find_order(given, "array", hints)
    source = arrays.read(_values(given, order), Hints())
    source.format, source.assumptions = "xarray", assumptions
    describe(source, given, order)
    return source


def describe(source: Source, array: xr.DataArray, order: str) -> None:
    """Put what the coordinates and attributes of `array` declare into `source`."""
    dims = dict(zip(order, array.dims, strict=True))
    count = array.sizes[dims["b"]]
    limits.check_at_most(count, limits.CUBE_BANDS, source=source.name, what="bands")
    attrs = as_header(array.attrs, source.name)
    source.variable = None if array.name is None else str(array.name)
    _describe_bands(source, array, dims["b"], attrs)
    describe_values(source, attrs, count)
    drop_applied_scale(source)
    units = attrs.text("units") or attrs.text("unit")
    if re.search(r"\bsr\b|steradian", units or "") or array.name in ("radiance", "toa_radiance"):
        source.radiance_sign = f"its variable is {array.name!r}" + f", in {units!r}" * bool(units)
    if "y" in dims and "x" in dims:
        place(source, array, dims["y"], dims["x"], attrs)


def _values(array: xr.DataArray, order: str) -> Any:
    """Return the values as (y, x, band), lazily if they are still in their file."""
    variable = array.variable
    if variable.chunks is None and not variable._in_memory:
        chunks = [128 if axis in "yx" else -1 for axis in order]
        variable = variable.chunk(dict(zip(variable.dims, chunks, strict=True)))
    data = variable.data[tuple(0 if axis == "-" else slice(None) for axis in order)]
    present = order.replace("-", "")
    data = data.transpose([present.index(axis) for axis in "yxb" if axis in present])
    return data[tuple(slice(None) if axis in present else None for axis in "yxb")]


def _stack(bands: list[xr.DataArray], order: str) -> ArrayReader:
    return ArrayReader(da.concatenate([da.asarray(_values(band, order)) for band in bands], 2))


def _describe_bands(source: Source, array: xr.DataArray, dim: Hashable, attrs: Header) -> None:
    def along_bands(names: tuple[str, ...]) -> np.ndarray | None:
        found = vector(array, names)
        return found.values if found is not None and found.dims == (dim,) else None

    source.band_names = _band_names(array, dim, attrs)
    centre, labels = vector(array, WAVELENGTH_NAMES), dict(array.coords).get(dim)
    if centre is None and labels is not None and _are_wavelengths(labels):
        centre = labels
    if centre is not None:
        units = attrs.text("wavelength units") or attrs.text("wavelengths units")
        source.bands = BandTable(
            centre.values, None, attribute_text(centre.attrs.get("units", units))
        )
    if (flags := along_bands(GOOD_NAMES)) is not None:
        source.good = flags > 0
    describe_bands(source, attrs)
    if source.bands and (widths := along_bands(FWHM_NAMES)) is not None:
        source.bands = replace(source.bands, fwhm=widths)


def _band_names(array: xr.DataArray, dim: Hashable, attrs: Header) -> list[str] | None:
    coords = dict(array.coords)
    for coordinate in (coords[key] for key in (dim, *_NAME_COORDINATES) if key in coords):
        if coordinate.dims == (dim,) and coordinate.dtype.kind in "OSUT":
            return [attribute_text(name) for name in coordinate.values]
    for key in ("long name", "band names", "descriptions"):
        names, count = attrs.strings(key) or [], array.sizes[dim]
        numbers = coords[dim].values if dim in coords else np.empty(0)
        # rioxarray keeps the names of all the file's bands, whichever of them are selected.
        is_numbered = key == "long name" and numbers.dtype.kind in "iu" and len(names) >= count > 1
        if is_numbered and numbers.min() >= 1 and numbers.max() <= len(names):
            return [names[int(number) - 1] for number in numbers]
        if len(names) == count:
            return names
    return None


def _are_wavelengths(labels: xr.DataArray) -> bool:
    """Tell wavelengths from numbers of bands, which may be any subset of a sensor's."""
    if labels.dtype.kind not in "iuf" or not labels.size:
        return False
    values = labels.values
    return bool("units" in labels.attrs or (values % 1).any() or values.min() >= 350)
