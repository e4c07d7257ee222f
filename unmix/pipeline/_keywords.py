"""From a function's keywords to the options of a run."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from unmix._options import OPTION_NAMES, CubeOptions, Options, changed, refuse_unknown, sort_options
from unmix._typing import Indices
from unmix.cubes import open_cube
from unmix.errors import InputError
from unmix.spectra import in_range

Function = TypeVar("Function", bound=Callable[..., Any])


def suggesting(function: Function) -> Function:
    """Make a misspelt keyword an InputError that suggests the right one."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        refuse_unknown(keywords, known)
        return function(*arguments, **keywords)

    return cast(Function, checked)


def options_among(arguments: dict[str, Any]) -> Options:
    """Pick the options out of a function's `locals()`."""
    return sort_options({name: arguments[name] for name in OPTION_NAMES})


def open_in_range(arguments: dict[str, Any]) -> tuple[xr.DataArray, Indices]:
    """Open the `cube` among a function's `locals()`, and find its good bands within `range`."""
    reading = CubeOptions(**{field.name: arguments[field.name] for field in fields(CubeOptions)})
    cube = open_cube(arguments["cube"], **changed(reading))
    good = cube["good"].values
    if not good.any():
        raise InputError("Every band of the cube is marked bad. See --bad-bands.")
    wavelength = cube["wavelength"].values if "wavelength" in cube.coords else None
    return cube, np.flatnonzero(good & in_range(arguments["range"], wavelength, good))
