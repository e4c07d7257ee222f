"""xarray objects, with their dimensions in any order and named in any of the usual ways."""

import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from unmix._grid import Grid, read_grid
from unmix.cubes._formats import arrays
from unmix.cubes._reading.axes import guess_order
from unmix.cubes._reading.readers import attribute_text
from unmix.cubes._source import BandTable, Hints, Source, scale_of
from unmix.cubes._wavelengths import bands_in_names
from unmix.errors import InputError, suggestion
from unmix.parsing import Header, limits

WAVELENGTH_NAMES = ("wavelength", "wavelengths", "wl", "wvl", "wavlen", "wave", "lambda")
_AXIS_NAMES = {
    "y": ("y", "row", "rows", "line", "lines", "lat", "latitude", "northing", "downtrack"),
    "x": ("x", "col", "cols", "column", "columns", "sample", "samples", "lon", "longitude"),
    "b": ("band", "bands", "channel", "channels", "spectral", *WAVELENGTH_NAMES),
}
_AXIS_NAMES["x"] += ("easting", "crosstrack")
_CUBE_NAMES = ("reflectance", "surface_reflectance", "reflectance_data", "rfl", "y", "cube")


def read(given: xr.DataArray | xr.Dataset, hints: Hints) -> Source:
    array = pick_cube(given, "The Dataset", hints) if isinstance(given, xr.Dataset) else given
    order, assumptions = find_order(array, "array", hints)
    variable = array.variable
    if variable.chunks is None and not variable._in_memory:  # still in its file
        variable = variable.chunk(dict(zip(variable.dims, _lazy_chunks(order), strict=True)))
    data = variable.data[tuple(0 if axis == "-" else slice(None) for axis in order)]
    present = order.replace("-", "")
    data = data.transpose([present.index(axis) for axis in "yxb" if axis in present])
    source = arrays.read(data[tuple(slice(None) if a in present else None for a in "yxb")], Hints())
    source.format, source.assumptions = "xarray", assumptions
    describe(source, array, order)
    return source


def pick_cube(dataset: xr.Dataset, name: object, hints: Hints) -> xr.DataArray:
    """Return the cube of a Dataset, with the vectors and scalars beside it as coordinates."""
    cubes = [str(key) for key, variable in dataset.data_vars.items() if variable.ndim >= 3]
    chosen = hints.variable if hints.variable in dataset.data_vars else None
    chosen = chosen or choose_variable(name, cubes, hints.variable)
    beside = [key for key, v in dataset.data_vars.items() if v.ndim <= 1 and key != chosen]
    array = dataset.set_coords(beside)[chosen]
    return array.assign_attrs(dataset.attrs | array.attrs)


def choose_variable(name: object, cubes: list[str], wanted: str | None) -> str:
    """Return the one of `cubes` that is wanted, the only one, or the one named like a cube."""
    if not cubes:
        raise InputError(f"{name} has no variable with three dimensions, so it holds no cube.")
    names = _CUBE_NAMES if wanted is None else (wanted.strip("/").lower(),)
    named = [cube for cube in cubes if {cube.lower(), cube.lower().split("/")[-1]} & set(names)]
    if wanted in cubes or len(named) == 1 or (wanted is None and len(cubes) == 1):
        return wanted if wanted in cubes else (named or cubes)[0]
    fault = "several variables that could be the cube" if wanted is None else f"no cube {wanted!r}"
    raise InputError(
        f"{name} has {fault}. Choose from {', '.join(cubes[:20])} with --variable."
        + suggestion(wanted or "", cubes)
    )


def find_order(array: xr.DataArray, name: object, hints: Hints) -> tuple[str, list[str]]:
    """Return the order of the axes of `array`, and what was assumed to find it."""
    axes: dict[Hashable, str] = {}
    centre = _coordinate(array, WAVELENGTH_NAMES)
    if centre is not None:
        axes[centre.dims[0]] = "b"
    for axis, names in _AXIS_NAMES.items():
        named = [dim for dim in array.dims if str(dim).lower() in names and dim not in axes]
        if named and axis not in axes.values():
            axes[named[0]] = axis
    free = [axis for axis in "yxb" if axis not in axes.values()]
    unnamed = [dim for dim in array.dims if dim not in axes]
    for dim in [dim for dim in unnamed if array.sizes[dim] == 1]:
        if len(unnamed) > len(free):
            axes[dim] = "-"
            unnamed.remove(dim)
    if len(unnamed) > len(free) or ("b" in free and not unnamed):
        raise InputError(
            f"{name} has the dimensions {dict(array.sizes)}, but a cube has y, x and band. "
            "Select one step along any other, or rename them."
        )
    if len(unnamed) == 3:
        free = list(guess_order([array.sizes[dim] for dim in unnamed], hints.band_count)[0])
    elif "b" in free:
        free = [*free[: len(unnamed) - 1], "b"]
    axes |= dict(zip(unnamed, free, strict=False))
    roles = [f"{dim} for {axes[dim].replace('b', 'the bands')}" for dim in unnamed]
    notes = [f"Of the dimensions, unmix takes {', '.join(roles)}."] if len(roles) > 1 else []
    return "".join(axes[dim] for dim in array.dims), notes


def describe(source: Source, array: xr.DataArray, order: str) -> None:
    """Put what the coordinates and attributes of `array` declare into `source`."""
    dims = dict(zip(order, array.dims, strict=True))
    count = array.sizes[dims["b"]]
    limits.check_at_most(count, limits.CUBE_BANDS, source=source.name, what="bands")
    attrs = _attributes(array.attrs, source.name)

    def along_bands(*names: str) -> np.ndarray | None:
        found = _coordinate(array, names)
        if found is not None and found.dims == (dims["b"],):
            return found.values
        key = next((key for key in names if attrs.text(key.replace("_", " "))), names[0])
        values = attrs.numbers(key.replace("_", " "))
        return values if values is not None and len(values) == count else None

    labels = dict(array.coords).get(dims["b"])
    centre = _coordinate(array, WAVELENGTH_NAMES)
    if centre is None and labels is not None and _are_wavelengths(labels):
        centre = labels
    values = along_bands(*WAVELENGTH_NAMES) if centre is None else centre.values
    if values is not None:
        units = attrs.text("wavelength units")
        units = attribute_text(centre.attrs.get("units", units)) if centre is not None else units
        source.bands = BandTable(values, along_bands("fwhm", "bandwidth"), units)
    elif len(names := attrs.strings("long name") or []) == count:  # rioxarray's band descriptions
        source.bands = bands_in_names(names)
    if (flags := along_bands("good", "good_wavelengths", "bbl")) is not None:
        source.good = flags > 0
    fills = (
        attrs.numbers(key) for key in ("fillvalue", "missing value", "nodata", "data ignore value")
    )
    source.nodata = tuple(float(value) for fill in fills if fill is not None for value in fill)
    _describe_scale(source, attrs, count)
    if re.search(r"\bsr\b|steradian", attrs.text("units") or "") or array.name == "radiance":
        source.radiance_sign = f"its variable is {array.name!r}, in {attrs.text('units')!r}"
    if "y" in dims and "x" in dims:
        source.grid = _find_grid(array, dims["y"], dims["x"], attrs)
        if source.grid and not source.grid.crs:
            source.assumptions.append(
                "The grid has no CRS as WKT or as an EPSG code, so the maps get none."
            )


def _describe_scale(source: Source, attrs: Header, count: int) -> None:
    gain, offset = attrs.number("scale factor"), attrs.number("add offset") or 0.0
    # CF multiplies by its scale factor, but NEON and others store the divisor under that name.
    if gain is not None and gain >= 100 and not offset:
        source.scale = gain
        source.assumptions.append(f"The scale factor {gain:g} is a divisor (--scale overrides).")
    elif gain not in (None, 1) or offset:
        source.scale, source.offset = scale_of(gain or 1), offset
    elif (gains := attrs.numbers("scales")) is not None and len(gains) == count and np.ptp(gains):
        offsets = attrs.numbers("offsets", count)
        source.scale, source.offset = scale_of(gains), 0.0 if offsets is None else offsets


def _find_grid(array: xr.DataArray, y: Hashable, x: Hashable, attrs: Header) -> Grid | None:
    name = array.encoding.get("grid_mapping") or attrs.text("grid mapping") or "spatial_ref"
    mapping = dict(array.coords[name].attrs) if name in array.coords else {}
    if not {"crs_wkt", "spatial_ref"} & set(mapping) and (crs := _named_crs(attrs, mapping, y)):
        mapping["crs_wkt"] = crs
    coords: dict[str, Any] = {"spatial_ref": ((), 0, mapping)}
    for axis, numbers, dim in (("y", "row", y), ("x", "column", x)):
        if dim in array.coords and array[dim].dtype.kind in ("iuf" if mapping else "f"):
            coords[axis] = array[dim].values
        if numbers != dim and numbers in array.coords and array[numbers].dims == (dim,):
            coords[numbers] = (axis, array[numbers].values)
    if "GeoTransform" not in mapping:
        coords = {key: value for key, value in coords.items() if key not in ("row", "column")}
        if not {"x", "y"} <= set(coords) or 0 in array.shape:
            return None
    grid = read_grid(xr.Dataset(coords=coords))
    only_counts_pixels = grid and not grid.crs and grid.transform.a == grid.transform.e == 1
    return None if only_counts_pixels else grid


def _named_crs(attrs: Header, mapping: dict[str, Any], y: Hashable) -> str | None:
    text = attrs.text("crs") or attribute_text(mapping.get("epsg_code", ""))
    text = text or ("EPSG:4326" if str(y).lower().startswith("lat") else "")
    if code := re.fullmatch(r"(?:epsg:)?(\d{4,5})", text.lower()):
        from rasterio.crs import CRS

        return CRS.from_epsg(int(code[1])).to_wkt()
    return text if re.match(r"(PROJ|GEOG)CR?S\[", text) else None


def _attributes(attrs: Mapping[Any, Any], name: str) -> Header:
    """Give attributes the typed, case-blind access of a header."""
    fields = {}
    for key, value in attrs.items():
        is_list = isinstance(value, list | tuple | np.ndarray)
        items = np.ravel(np.asarray(value, dtype=object)) if is_list else [value]
        text = ", ".join(
            attribute_text(float(v) if isinstance(v, np.floating) else v) for v in items
        )
        fields[str(key).lower().replace("_", " ").strip()] = text.strip("{} ")
    return Header(Path(name), {key: text for key, text in fields.items() if text != "None"})


def _coordinate(array: xr.DataArray, names: tuple[str, ...]) -> xr.DataArray | None:
    for key, coordinate in array.coords.items():
        if str(key).lower() in names and coordinate.ndim == 1 and coordinate.dtype.kind in "biuf":
            return coordinate
    return None


def _are_wavelengths(labels: xr.DataArray) -> bool:
    """Tell wavelengths from numbers of bands, which may be any subset of a sensor's."""
    if labels.dtype.kind not in "iuf" or not labels.size:
        return False
    values = labels.values
    return bool("units" in labels.attrs or (values % 1).any() or values.min() >= 350)


def _lazy_chunks(order: str) -> list[int]:
    return [128 if axis in "yx" else -1 for axis in order]
