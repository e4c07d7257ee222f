"""Datasets that hold a cube for each date, of which --variable time=DATE chooses one."""

from collections.abc import Hashable
from contextlib import suppress
from typing import TypeVar

import numpy as np
import xarray as xr

from unmix._notes import name_some
from unmix.cubes._source import Hints
from unmix.errors import InputError

TIMES = ("t", "time", "date")
_PLACE = "_place_in_file"
_Labelled = TypeVar("_Labelled", bound=xr.DataArray | xr.Dataset)


class SeveralDatesError(InputError):
    """Each of the `choices`, given to --variable, opens one of the dates."""

    choices: tuple[str, ...] = ()


def several_dates(array: xr.DataArray, dim: Hashable, name: object) -> SeveralDatesError:
    labels = _labels(array, dim)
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
    if wanted not in (labels := _labels(given, dim)):
        raise InputError(f"{name} has no {dim} {wanted}. Choose from {name_some(labels, 20)}.")
    place = labels.index(wanted)
    return given.isel({dim: [place]}).assign_coords({_PLACE: (dim, [place])})  # type: ignore[return-value]


def start_in_file(array: xr.DataArray) -> tuple[int, ...]:
    """Return the index, in its file, of the first value of a variable that `pick_date` has cut."""
    place = array.coords.get(_PLACE)
    return tuple(int(place[0]) if place is not None and d in place.dims else 0 for d in array.dims)


def _labels(given: xr.DataArray | xr.Dataset, dim: Hashable) -> list[str]:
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
