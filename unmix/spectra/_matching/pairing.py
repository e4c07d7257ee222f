"""Pair the bands of a cube and a library, when one of them has no wavelengths."""

import numpy as np
import xarray as xr

from unmix._notes import name_some, warning
from unmix.errors import InputError
from unmix.spectra._matching.names import Columns, numeric_order, pair_by_colour, pair_by_name

Cube = xr.DataArray | xr.Dataset


def pair_bands(library: xr.DataArray, cube: Cube, notes: list[str]) -> Columns:
    """Return the library's band for each of the cube's: by name if possible, else by position."""
    # All of this is done in the order of the files, which `band` keeps.
    our_order, their_order = np.argsort(library["band"].values), np.argsort(cube["band"].values)
    ours, theirs = _names(library, our_order), _names(cube, their_order)
    columns = pair_by_name(theirs, ours) if ours and theirs else None
    if columns is None and ours and "wavelength" in cube.coords:
        columns = pair_by_colour(cube["wavelength"].values[their_order], ours)
    if columns is None:
        columns = _by_position(library, cube, ours, theirs, notes)
    else:
        shared = name_some([ours[column] for column in columns if column >= 0], 13)
        notes.append(f"The library's bands are matched to the cube's by their names: {shared}.")
    return np.where(columns >= 0, our_order[columns], -1)[np.argsort(their_order)]


def _names(bands: Cube, order: Columns) -> list[str]:
    return [str(n) for n in bands["band_name"].values[order]] if "band_name" in bands.coords else []


def _by_position(
    library: xr.DataArray, cube: Cube, ours: list[str], theirs: list[str], notes: list[str]
) -> Columns:
    in_cube, in_library = "wavelength" in cube.coords, "wavelength" in library.coords
    lacking = (
        "The library has no wavelengths"
        if in_cube
        else "The cube has no wavelengths"
        if in_library
        else "Neither the cube nor the library has wavelengths"
    )
    count = cube.sizes["band"]
    if library.sizes["band"] != count:
        remedy = {
            (True, False): "Add wavelengths to the library (--wavelengths gives only the cube's)",
            (False, True): "Give the cube's with --wavelengths FILE",
        }.get(
            (in_cube, in_library), "Give the cube's with --wavelengths FILE and the library its own"
        )
        if ours and theirs:
            remedy = (
                f"Their names differ too ({name_some(theirs)}; {name_some(ours)}). Name the "
                "library's bands as the cube's"
            )
        elif library.sizes["spectrum"] == count:
            remedy = "An array must be (spectra, bands), so transpose it if it is not. " + remedy
        raise InputError(
            f"{lacking}, and the bands cannot be matched by position: the cube has {count:,} and "
            f"the library ({library.attrs['source']}) has {library.sizes['band']:,}. {remedy}, "
            "or use a library with the same bands as the cube."
        )
    if (order := numeric_order(ours)) is not None:
        sentence = (
            "The library lists its bands alphabetically, and the cube does not name the same "
            f"ones: the cube's are taken to be {name_some([ours[i] for i in order], 13)}."
        )
        notes.append(warning(sentence))
        return order
    notes.append(f"{lacking}: the {count} bands are matched by their position in the files.")
    return np.arange(count)
