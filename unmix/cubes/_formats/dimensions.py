"""Which variable of a dataset is the cube, which dimension is which, and which date is wanted."""

import re
from collections.abc import Hashable
from contextlib import suppress
from typing import TypeVar

import numpy as np
import xarray as xr

from unmix._notes import name_some
from unmix.cubes._formats.placement import LATITUDES, LONGITUDES
from unmix.cubes._formats.tags import WAVELENGTH_NAMES
from unmix.cubes._source import Hints, guess_order
from unmix.errors import InputError, suggestion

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

TIMES = ("t", "time", "date")
_PLACE = "_place_in_file"
_Labelled = TypeVar("_Labelled", bound=xr.DataArray | xr.Dataset)


class SeveralDatesError(InputError):
    """Each of the `choices`, given to --variable, opens one of the dates."""

    choices: tuple[str, ...] = ()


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


def several_dates(array: xr.DataArray, dim: Hashable, name: object) -> SeveralDatesError:
    labels = _date_labels(array, dim)
    error = SeveralDatesError(
        f"{name} has {len(labels)} steps along {dim!r} ({name_some(labels, 6)}), but a cube has "
        f"one. Choose one with --variable {dim}={labels[0]}."
    )
    error.choices = tuple(f"{dim}={label}" for label in labels)
    return error


def pick_date(given: _Labelled, name: object, hints: Hints) -> _Labelled:
    """Cut `given` down to the date that is asked for, if any is."""
    if hints.date is None:
        return given
    dim, wanted = hints.date
    if dim not in given.sizes:
        dims = ", ".join(map(str, given.sizes))
        raise InputError(f"{name} has no dimension {dim!r}, only {dims}. Correct --variable.")
    if wanted not in (labels := _date_labels(given, dim)):
        raise InputError(f"{name} has no {dim} {wanted}. Choose from {name_some(labels, 20)}.")
    place = labels.index(wanted)
    return given.isel({dim: [place]}).assign_coords({_PLACE: (dim, [place])})  # type: ignore[return-value]


def start_in_file(array: xr.DataArray) -> tuple[int, ...]:
    """Return the index, in its file, of the first value of a variable that `pick_date` has cut."""
    place = array.coords.get(_PLACE)
    return tuple(int(place[0]) if place is not None and d in place.dims else 0 for d in array.dims)


def _date_labels(given: xr.DataArray | xr.Dataset, dim: Hashable) -> list[str]:
    """Name the steps by their days, by their times if need be, or else by their places from 0."""
    steps = given[dim].variable
    with suppress(ValueError, OverflowError):
        steps = xr.decode_cf(xr.Dataset({"steps": steps.to_base_variable()}))["steps"].variable
    if steps.dtype.kind == "M":
        forms = [steps.values.astype(f"M8[{unit}]").astype(str) for unit in "Ds"]
    else:
        forms = [steps.values.astype(str)]
    unique = (form for form in forms if len(set(form)) == len(form))
    return next(unique, np.arange(steps.size).astype(str)).tolist()
