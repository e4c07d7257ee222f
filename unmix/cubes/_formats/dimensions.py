"""Which variable of a dataset is the cube, and which of its dimensions is which."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from unmix.cubes._formats.dates import TIMES, several_dates
from unmix.cubes._formats.placement import LATITUDES, LONGITUDES
from unmix.cubes._reading.axes import guess_order
from unmix.cubes._source import Hints
from unmix.errors import InputError, suggestion

WAVELENGTH_NAMES: tuple[str, ...] = ("wavelength", "wavelengths", "wl", "wvl", "wavlen", "wave")
WAVELENGTH_NAMES += ("lambda", "wavelength_3d", "center_wavelength", "central_wavelength")
WAVELENGTH_NAMES += ("centre_wavelength", "central_wavelengths", "wavelength_nm", "band_centers")
FWHM_NAMES = ("fwhm", "fwhms", "bandwidth", "bandwidths", "full_width_half_max", "fwhm_nm")
GOOD_NAMES = ("good", "good_wavelengths", "good_wavelength", "bbl")
NOT_REFLECTANCE = {
    "uncertainty": re.compile(
        r"(^|_)(unc|uncert|uncertainty|rfluncert|std|stdev|error)(_|$)", re.I
    ),
    "a mask": re.compile(r"(^|_)(masks?|flags?|quality)$", re.I),
    "viewing geometry": re.compile(r"^(obs|observation_parameters)$", re.I),
}
_AXIS_NAMES = {
    "y": ("y", "row", "rows", "line", "lines", "lat", "latitude", "northing", "downtrack"),
    "x": ("x", "col", "cols", "column", "columns", "sample", "samples", "lon", "longitude"),
    "b": ("band", "bands", "channel", "channels", "spectral", *WAVELENGTH_NAMES),
}
_AXIS_NAMES["y"] += ("number_of_lines", "ydim", "ortho_y")
_AXIS_NAMES["x"] += ("easting", "crosstrack", "pixels_per_line", "xdim", "ortho_x")
_CUBE_NAMES = ("reflectance", "surface_reflectance", "reflectance_data", "rfl", "y", "cube", "rhos")


def axis_of(dim: Hashable) -> str | None:
    """Return "y", "x" or "b" for a dimension that is named like one."""
    return next((axis for axis, names in _AXIS_NAMES.items() if str(dim).lower() in names), None)


def pick_cube(dataset: xr.Dataset, name: object, hints: Hints) -> xr.DataArray:
    """Return the cube of a Dataset, with what describes it as coordinates."""
    cubes = [str(key) for key, variable in dataset.data_vars.items() if variable.ndim >= 3]
    chosen = hints.variable if hints.variable in dataset.data_vars else None
    return with_coordinates(dataset, chosen or choose_variable(name, cubes, hints.variable))


def with_coordinates(dataset: xr.Dataset, chosen: str) -> xr.DataArray:
    """Return a variable with the vectors, scalars, positions and attributes beside it."""
    beside = [
        key
        for key, variable in dataset.data_vars.items()
        if key != chosen and (variable.ndim <= 1 or str(key).lower() in LONGITUDES + LATITUDES)
    ]
    array = dataset.set_coords(beside)[chosen]
    return array.assign_attrs(dataset.attrs | array.attrs)


def choose_variable(name: object, cubes: list[str], wanted: str | None) -> str:
    """Return the one of `cubes` that is wanted, the only one, or the one named like a cube."""
    if not cubes:
        raise InputError(
            f"{name} has no variable with three dimensions, so it holds no cube. If it has a "
            "variable for each band, list them: --variable first,second,third."
        )
    last = {cube: cube.lower().split("/")[-1] for cube in cubes}
    names = _CUBE_NAMES if wanted is None else (wanted.strip("/").lower(),)
    named = [cube for cube in cubes if {cube.lower(), last[cube]} & set(names)]
    if wanted is None and not named:
        named = [c for c in cubes if not any(p.search(last[c]) for p in NOT_REFLECTANCE.values())]
        named = named or [cube for cube in cubes if last[cube] == "mask"]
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
    centre = vector(array, WAVELENGTH_NAMES)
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
    for dim in unnamed:
        if dim in TIMES and len(unnamed) > len(free):
            raise several_dates(array, dim, name)
    if len(unnamed) > len(free) or ("b" in free and not unnamed):
        raise InputError(
            f"{name} has the dimensions {dict(array.sizes)}, but a cube has y, x and band. "
            "Select one step along any other, or rename them."
        )
    if len(unnamed) == 3:
        count = hints.band_count or _listed_count(array)
        free = list(guess_order([array.sizes[dim] for dim in unnamed], count)[0])
    elif "b" in free:
        free = [*free[: len(unnamed) - 1], "b"]
    axes |= dict(zip(unnamed, free, strict=False))
    roles = [f"{dim} for {axes[dim].replace('b', 'the bands')}" for dim in unnamed]
    notes = [f"Of the dimensions, unmix takes {', '.join(roles)}."] if len(roles) > 1 else []
    return "".join(axes[dim] for dim in array.dims), notes


def vector(array: xr.DataArray, names: tuple[str, ...]) -> xr.DataArray | None:
    """Return the coordinate of numbers along one dimension that has one of `names`."""
    for key, coordinate in array.coords.items():
        if str(key).lower() not in names or coordinate.ndim != 1:
            continue
        if coordinate.dtype.kind in "biuf":
            return coordinate
        try:
            return coordinate.astype(float)
        except (TypeError, ValueError):
            continue
    return None


def _listed_count(array: xr.DataArray) -> int | None:
    """Return how many wavelengths the attributes list."""
    listed = (value for key, value in array.attrs.items() if str(key).lower() in WAVELENGTH_NAMES)
    value = next(listed, None)
    if isinstance(value, str):
        return len(value.replace(",", " ").strip("{}[] ").split())
    return None if value is None else int(np.size(value))
