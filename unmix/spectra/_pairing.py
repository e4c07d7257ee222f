"""Pair the bands of a cube and a library by name or position, when wavelengths are missing."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._notes import name_some, warning
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import band_colour, band_number, only_count

Banded = xr.DataArray | xr.Dataset

BandIndex = NDArray[np.intp]  # for each band of the cube, the library's; -1 if it has none

# The span in nm within which sensors put the band of each name.
_COLOUR_SPANS = {
    "coastal": (400, 455),
    "blue": (455, 520),
    "green": (520, 590),
    "yellow": (590, 620),
}
_COLOUR_SPANS |= {"red": (620, 695), "rededge1": (695, 720), "rededge2": (730, 750)}
_COLOUR_SPANS |= {
    "rededge3": (770, 795),
    "rededge": (700, 745),
    "nir": (770, 900),
    "nir08": (850, 880),
}
_COLOUR_SPANS |= {"swir1": (1550, 1750), "swir2": (2080, 2350)}
_MAX_BANDS = 20  # of a multispectral cube


def pair_bands(library: xr.DataArray, cube: Banded, notes: list[str]) -> BandIndex:
    """Return the library's band for each of the cube's: by name if possible, else by position."""
    # Work in the order of the files, which the coordinate `band` records.
    our_order, their_order = np.argsort(library["band"].values), np.argsort(cube["band"].values)
    ours, theirs = _names(library, our_order), _names(cube, their_order)
    columns = pair_by_name(theirs, ours) if ours and theirs else None
    if columns is None and ours and "wavelength" in cube.coords:
        columns = _pair_by_colour(cube["wavelength"].values[their_order], ours)
    if columns is None:
        columns = _by_position(library, cube, ours, theirs, notes)
    else:
        shared = name_some([ours[column] for column in columns if column >= 0], 13)
        notes.append(f"The library's bands are matched to the cube's by their names: {shared}.")
    return np.where(columns >= 0, our_order[columns], -1)[np.argsort(their_order)]


def _names(bands: Banded, order: BandIndex) -> list[str]:
    return [str(n) for n in bands["band_name"].values[order]] if "band_name" in bands.coords else []


def _by_position(
    library: xr.DataArray, cube: Banded, ours: list[str], theirs: list[str], notes: list[str]
) -> BandIndex:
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
    if (order := _numeric_order(ours)) is not None:
        sentence = (
            "The library lists its bands alphabetically, and the cube does not name the same "
            f"ones: the cube's are taken to be {name_some([ours[i] for i in order], 13)}."
        )
        notes.append(warning(sentence))
        return order
    notes.append(f"{lacking}: the {count} bands are matched by their position in the files.")
    return np.arange(count)


def pair_by_name(cube: list[str], library: list[str]) -> BandIndex | None:
    """Pair names that agree in spelling, number or colour. Both lists are in their file's order."""
    found = [_pair(cube, library, key) for key in (_spelling, band_number, band_colour)]
    columns = max(found, key=lambda columns: (columns >= 0).sum())
    shared = int((columns >= 0).sum())
    if shared == len(cube) == len(library):
        return columns
    # "B1" to "B6" may only count the layers of a stack that starts at the sensor's band 2.
    if only_count(cube, even_codes=True) or only_count(library, even_codes=True):
        return columns if shared == min(len(cube), len(library)) else None
    return columns if shared >= min(3, len(cube), len(library)) else None


def _pair_by_colour(wavelength: Floats, library: list[str]) -> BandIndex | None:
    """Give each of "blue", "red", "nir"... the cube's band in its range, if all have one."""
    if len(wavelength) > _MAX_BANDS:
        return None
    columns = np.full(len(wavelength), -1)
    for column, name in enumerate(library):
        low, high = _COLOUR_SPANS.get(band_colour(name) or "", (0, 0))
        distance = abs(wavelength - (low + high) / 2)
        band = np.argmin(np.nan_to_num(distance, nan=np.inf))
        if not distance[band] <= (high - low) / 2 or columns[band] >= 0:
            return None
        columns[band] = column
    return columns


def _numeric_order(names: list[str]) -> BandIndex | None:
    """Return the order by number of names that were sorted as text: B11, B12, B2..."""
    numbers = [band_number(name) or "" for name in names]
    if not all(numbers) or names != sorted(names):
        return None
    order = np.lexsort((numbers, [int(re.sub(r"\D", "", number)) for number in numbers]))
    return None if (np.diff(order) > 0).all() else order


def _pair(cube: list[str], library: list[str], key: Callable[[str], str | None]) -> BandIndex:
    theirs, ours = [key(name) for name in cube], [key(name) for name in library]
    times = Counter(theirs) | Counter(ours)
    places = {name: place for place, name in enumerate(ours) if name and times[name] == 1}
    return np.array([places.get(name or "", -1) for name in theirs], np.intp)


def _spelling(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
