"""A variable for each band, as odc-stac, openEO, ACOLITE and GDAL's NetCDF have them."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from unmix._notes import name_some
from unmix.cubes._formats.attributes import as_header, describe_values, drop_applied_scale
from unmix.cubes._formats.band_names import find_series, only_series
from unmix.cubes._formats.band_tags import describe_bands
from unmix.cubes._formats.dates import TIMES, several_dates
from unmix.cubes._formats.dimensions import axis_of, with_coordinates
from unmix.cubes._formats.placement import place
from unmix.cubes._source import Hints, Reader, Source
from unmix.errors import InputError, suggestion
from unmix.parsing import limits


def find_bands(dataset: xr.Dataset, name: object, hints: Hints) -> list[str]:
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


def stack(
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
    order = _order(first, name)
    source = Source(name, "", make_reader(arrays, order), band_names=names)
    source.assumptions.append(f"The variables are stacked as bands: {name_some(names, 13)}.")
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


def combine_scales(source: Source, bands: list[Source], counts: Sequence[int] = ()) -> None:
    """Give a stack the scale, offset and fill of its `bands`, which may each be `counts` bands."""
    source.nodata = tuple(dict.fromkeys(value for band in bands for value in band.nodata))
    if any(band.scale is not None for band in bands):
        pairs = [
            np.broadcast_arrays(1.0 if p.scale is None else p.scale, p.offset, np.empty(count))[:2]
            for p, count in zip(bands, counts or [1] * len(bands), strict=True)
        ]
        source.scale, source.offset = np.hstack(pairs)
    source.assumptions += dict.fromkeys(note for band in bands for note in band.assumptions)


def _is_one_band(variable: xr.DataArray) -> bool:
    long = [dim for dim, size in variable.sizes.items() if size > 1 and dim not in TIMES]
    return len(long) <= 2 and "b" not in map(axis_of, long)


def _order(array: xr.DataArray, name: str) -> str:
    axes = [axis_of(dim) for dim in array.dims]
    if "y" not in axes or "x" not in axes:
        axes = [*[None] * (array.ndim - 2), "y", "x"]
    for dim, axis in zip(array.dims, axes, strict=True):
        if axis not in ("y", "x") and array.sizes[dim] != 1:
            raise several_dates(array, dim, name)
    return "".join(axis if axis in ("y", "x") else "-" for axis in axes)
