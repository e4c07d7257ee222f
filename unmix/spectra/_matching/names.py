"""Pair the bands of a cube and a library by their names."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats
from unmix.spectra._band_names import band_colour, band_number

Columns = NDArray[np.intp]  # for each band of the cube, the library's; -1 if it has none

# The span in nm within which sensors put the band of each name.
_SPANS = {"coastal": (400, 455), "blue": (455, 520), "green": (520, 590), "yellow": (590, 620)}
_SPANS |= {"red": (620, 695), "rededge1": (695, 720), "rededge2": (730, 750)}
_SPANS |= {"rededge3": (770, 795), "rededge": (700, 745), "nir": (770, 900), "nir08": (850, 880)}
_SPANS |= {"swir1": (1550, 1750), "swir2": (2080, 2350)}
_MOST_BANDS = 20  # of a multispectral cube


def pair_by_name(cube: list[str], library: list[str]) -> Columns | None:
    """Pair names that agree in spelling, number or colour. Both lists are in their file's order."""
    found = [_pair(cube, library, key) for key in (_spelling, band_number, band_colour)]
    columns = max(found, key=lambda columns: (columns >= 0).sum())
    shared = int((columns >= 0).sum())
    if shared == len(cube) == len(library):
        return columns
    # "B1" to "B6" may only count the layers of a stack that starts at the sensor's band 2.
    if _only_count(cube) or _only_count(library):
        return columns if shared == min(len(cube), len(library)) else None
    return columns if shared >= min(3, len(cube), len(library)) else None


def pair_by_colour(wavelength: Floats, library: list[str]) -> Columns | None:
    """Give each of "blue", "red", "nir"... the cube's band in that light, if all have one."""
    if len(wavelength) > _MOST_BANDS:
        return None
    columns = np.full(len(wavelength), -1)
    for column, name in enumerate(library):
        low, high = _SPANS.get(band_colour(name) or "", (0, 0))
        distance = abs(wavelength - (low + high) / 2)
        band = np.argmin(np.nan_to_num(distance, nan=np.inf))
        if not distance[band] <= (high - low) / 2 or columns[band] >= 0:
            return None
        columns[band] = column
    return columns


def numeric_order(names: list[str]) -> Columns | None:
    """Return the order by number of names that were sorted as text: B11, B12, B2..."""
    numbers = [band_number(name) or "" for name in names]
    if not all(numbers) or names != sorted(names):
        return None
    order = np.lexsort((numbers, [int(re.sub(r"\D", "", number)) for number in numbers]))
    return None if (np.diff(order) > 0).all() else order


def _pair(cube: list[str], library: list[str], key: Callable[[str], str | None]) -> Columns:
    theirs, ours = [key(name) for name in cube], [key(name) for name in library]
    times = Counter(theirs) | Counter(ours)
    places = {name: place for place, name in enumerate(ours) if name and times[name] == 1}
    return np.array([places.get(name or "", -1) for name in theirs], np.intp)


def _spelling(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _only_count(names: list[str]) -> bool:
    return any(
        all(band_number(name) == f"b{number}" for number, name in enumerate(names, first))
        for first in (0, 1)
    )
