"""xarray objects, with their dimensions in any order and named in any of the usual ways.

A Dataset may also have a variable for each band, as odc-stac, openEO, ACOLITE and GDAL write it.
"""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from unmix._notes import name_some
from unmix.cubes._formats.arrays import read_array
from unmix.cubes._formats.dimensions import (
    TIMES,
    axis_of,
    find_order,
    pick_cube,
    pick_date,
    several_dates,
    vector,
    with_coordinates,
)
from unmix.cubes._formats.placement import place
from unmix.cubes._formats.tags import (
    FWHM_NAMES,
    GOOD_NAMES,
    WAVELENGTH_NAMES,
    as_header,
    describe_bands,
    describe_values,
    drop_applied_scale,
)
from unmix.cubes._readers import ArrayReader, attribute_text
from unmix.cubes._source import BandTable, Hints, Reader, Source, combine_scales
from unmix.errors import InputError, suggestion
from unmix.parsing import Header, find_series, limits, only_series

_NAME_COORDINATES = ("band_name", "band_names", "long_name", "common_name")


def read_labelled(given: xr.DataArray | xr.Dataset, hints: Hints) -> Source:
    given = pick_date(given, "array", hints)
    if isinstance(given, xr.Dataset):
        if names := find_band_variables(given, "The Dataset", hints):
            source = stack_variables(given, names, "array", _stack_reader)
            source.format = "xarray"
            return source
        given = pick_cube(given, "The Dataset", hints)
    order, notes = find_order(given, "array", hints)
    source = read_array(_values(given, order), Hints())
    source.format, source.notes = "xarray", notes
    describe_labelled(source, given, order)
    return source


def describe_labelled(source: Source, array: xr.DataArray, order: str) -> None:
    """Put what the coordinates and attributes of `array` declare into `source`."""
    dims = dict(zip(order, array.dims, strict=True))
    count = array.sizes[dims["b"]]
    limits.check_at_most(count, limits.CUBE_BANDS, source=source.name, what="bands")
    attrs = as_header(array.attrs, source.name)
    source.variable = None if array.name is None else str(array.name)
    _describe_band_axis(source, array, dims["b"], attrs)
    describe_values(source, attrs, count)
    drop_applied_scale(source)
    units = attrs.text("units") or attrs.text("unit")
    if re.search(r"\bsr\b|steradian", units or "") or array.name in ("radiance", "toa_radiance"):
        source.why_radiance = f"its variable is {array.name!r}" + f", in {units!r}" * bool(units)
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


def _stack_reader(bands: list[xr.DataArray], order: str) -> ArrayReader:
    return ArrayReader(da.concatenate([da.asarray(_values(band, order)) for band in bands], 2))


def _describe_band_axis(source: Source, array: xr.DataArray, dim: Hashable, attrs: Header) -> None:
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


def find_band_variables(dataset: xr.Dataset, name: object, hints: Hints) -> list[str]:
    """Return the variables that are the bands of a cube, in order; none if it is no such stack."""
    images = {str(key): v for key, v in dataset.data_vars.items() if v.ndim >= 2}
    flat = [key for key, variable in images.items() if _is_one_band(variable)]
    if hints.variable is not None:
        if "," not in hints.variable or hints.variable in images:
            return []
        names = [part.strip() for part in hints.variable.split(",")]
        if unknown := [part for part in names if part not in flat]:
            raise InputError(
                f"{name} has no variable {unknown[0]!r} of one band. Choose from "
                f"{name_some(flat, 20)}.{suggestion(unknown[0], flat)}"
            )
        return names
    if len(flat) < len(images) or not (series := find_series(flat)):
        return []
    way_out = "List the bands with --variable, such as --variable B2,B3,B4."
    return [band.name for band in only_series(series, name, way_out)]


def stack_variables(
    dataset: xr.Dataset,
    names: list[str],
    name: str,
    make_reader: Callable[[list[xr.DataArray], str], Reader],
) -> Source:
    """Describe the variables `names` as a cube. `make_reader` gets them and their order of axes."""
    limits.check_at_most(len(names), limits.CUBE_BANDS, source=name, what="bands")
    first, arrays = with_coordinates(dataset, names[0]), [dataset[key] for key in names]
    if odd := [str(array.name) for array in arrays if array.dims != first.dims]:
        raise InputError(
            f"In {name}, {name_some(odd)} and {names[0]} have different dimensions. Resample "
            "them to one grid, or list the bands of one grid with --variable."
        )
    order = _single_band_order(first, name)
    source = Source(name, "", make_reader(arrays, order), band_names=names)
    source.notes.append(f"The variables are stacked as bands: {name_some(names, 13)}.")
    each = [as_header(dataset.attrs | array.attrs, name) for array in arrays]
    titles = [attrs.text("long name") or "" for attrs in each]
    # rioxarray and GDAL number the variables, and keep the names of the bands beside them.
    is_numbered = all(re.fullmatch(r"band_?\d+", key, re.IGNORECASE) for key in names)
    if is_numbered and len(set(titles)) == len(names) and not titles[0].startswith("GDAL Band"):
        source.band_names = titles
    bands = [Source(name, "", source.reader) for _ in each]
    for band, attrs in zip(bands, each, strict=True):
        describe_values(band, attrs, 1)
    combine_scales(source, bands)
    drop_applied_scale(source)
    describe_bands(source, as_header({}, name), each)
    place(source, first, first.dims[order.index("y")], first.dims[order.index("x")], each[0])
    return source


def _is_one_band(variable: xr.DataArray) -> bool:
    long = [dim for dim, size in variable.sizes.items() if size > 1 and dim not in TIMES]
    return len(long) <= 2 and "b" not in map(axis_of, long)


def _single_band_order(array: xr.DataArray, name: str) -> str:
    axes = [axis_of(dim) for dim in array.dims]
    if "y" not in axes or "x" not in axes:
        axes = [*[None] * (array.ndim - 2), "y", "x"]
    for dim, axis in zip(array.dims, axes, strict=True):
        if axis not in ("y", "x") and array.sizes[dim] != 1:
            raise several_dates(array, dim, name)
    return "".join(axis if axis in ("y", "x") else "-" for axis in axes)
