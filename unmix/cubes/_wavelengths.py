"""Wavelengths that come apart from the cube: an array, a text table, a .spc file or a header."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._source import BandTable
from unmix.errors import InputError
from unmix.parsing import (
    Header,
    limits,
    parse_list,
    read_header,
    read_text,
    unit_in,
    wavelengths_in_names,
)
from unmix.remote import input_path

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CENTRE_TITLE = re.compile(r"wave|cent|lambda|^wv?l|^cw", re.IGNORECASE)
_WIDTH_TITLE = re.compile(r"fwhm|width|bandpass|resolution", re.IGNORECASE)
_MAX_COLUMNS = 12  # with more, and at most three rows, the bands run along the rows


def band_table(given: Any) -> BandTable:
    """Return the bands that the option `wavelengths` gives."""
    if isinstance(given, str) and re.fullmatch(rf"{_NUMBER}(, *{_NUMBER})+", given.strip()):
        given = given.split(",")
    if isinstance(given, str | os.PathLike):
        return read_band_table(input_path(given))
    coordinates = getattr(given, "coords", {})
    if "wavelength" in coordinates:  # another cube
        centre, fwhm = coordinates["wavelength"], coordinates.get("fwhm")
        order = np.argsort(given["band"].values) if "good" in coordinates else slice(None)
        widths = None if fwhm is None else fwhm.values[order]
        return BandTable(centre.values[order], widths, centre.attrs.get("units"))
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float).squeeze())
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim == 1 and values.size:
        return BandTable(values)
    if values.ndim == 2 and 2 in values.shape:
        centre, fwhm = values if len(values) == 2 else values.T
        return BandTable(centre, fwhm)
    raise InputError("wavelengths must be a file, band centres, or band centres and their FWHM.")


def read_band_table(path: Path) -> BandTable:
    """Read the bands from an ENVI header or a table of text."""
    if path.suffix.lower() == ".hdr":
        header = read_header(path)
        count = header.integer("samples" if header.is_library else "bands")
        if table := header_bands(header, count):
            return table
        raise InputError(f"{path} lists no wavelengths. Give --wavelengths another file.")
    return _parse_band_table(read_text(path, limit=limits.HEADER_BYTES, what="wavelengths"), path)


def header_bands(header: Header, count: int | None) -> BandTable | None:
    """Return the bands that an ENVI header lists, under `wavelength` or in its band names."""
    key = "wavelength" if header.text("wavelength") else "wavelengths"
    centre, units = header.numbers(key, count), header.text("wavelength units")
    if centre is not None:
        return BandTable(centre, header.numbers("fwhm", len(centre)), units)
    names = header.strings("band names") or []
    if len(names) != count or not (named := bands_in_names(names)):
        return None
    return BandTable(named.centre, header.numbers("fwhm", count), named.units, None, named.notes)


def bands_in_names(names: list[str]) -> BandTable | None:
    """Return the wavelengths in band names such as "376.44 Nanometers", if every name has one."""
    if not (found := wavelengths_in_names(names)):
        return None
    centre, units = found
    note = "The wavelengths are read from the names of the bands."
    return BandTable(centre, None, units, None, (note,))


def _parse_band_table(text: str, path: Path) -> BandTable:
    """Parse rows of [number,] centre [, FWHM], under any titles, or one row of centres."""
    notes: list[str] = []
    found = parse_list(
        text, path, commas_are_decimal=lambda lines: _commas_are_decimal(lines, path, notes)
    )
    if found is None:
        raise InputError(f"{path} holds no numbers. List one band a line: wavelength, then FWHM.")
    titles, values = found.headings, found.values
    is_named = any(map(_CENTRE_TITLE.search, titles))
    if not is_named and any(map(_CENTRE_TITLE.search, found.other_headings)):
        raise InputError(f"{path}: the wavelength in line {found.last_line} is not a number.")
    if len(values) == 1 or (len(values) <= 3 and values.shape[1] > _MAX_COLUMNS):
        titles, values = [], values.T
    centre, fwhm = _choose_columns(titles, values)
    units = unit_in(titles[centre : centre + 1], ("nm", "µm"))
    channels = None
    if path.suffix.lower() == ".spc" and values.shape[1] == 5 and _count_up(values[:, 4]):
        channels, units = values[:, 4].astype(np.int64), "nm"
    widths = None if fwhm is None else values[:, fwhm]
    return BandTable(values[:, centre], widths, units, channels, tuple(notes))


def _commas_are_decimal(lines: list[str], path: Path, notes: list[str]) -> bool:
    """Tell whether lines such as "400,5" hold one number or two."""
    rows = [line for line in lines if re.search(r"\d", line)]
    pairs = [match for row in rows if (match := re.fullmatch(r"(\d{1,9})(?:,(\d{1,18}))?", row))]
    if len(pairs) < max(2, len(rows) - 2) or any(map(_WIDTH_TITLE.search, lines[:3])):
        return False
    # They are two numbers if the first counts the rows, or the second is as steady as a FWHM.
    first, second = (np.array([float(pair[part] or 0) for pair in pairs]) for part in (1, 2))
    if first[0] <= 1 and (np.diff(first) == 1).all():
        return False
    if first.min() > 100 and 0 < second.max() <= min(50, 2 * second.min()):
        notes.append(f"Each line of {path.name} is read as a wavelength, a comma and a FWHM.")
        return False
    notes.append(f"The commas in {path.name} are read as decimal commas.")
    return True


def _choose_columns(titles: list[str], values: NDArray[np.float64]) -> tuple[int, int | None]:
    widths = [i for i, title in enumerate(titles) if _WIDTH_TITLE.search(title)]
    centres = [
        i for i, title in enumerate(titles) if _CENTRE_TITLE.search(title) and i not in widths
    ]
    if centres:
        return centres[0], next(iter(widths), None)
    is_numbered = values.shape[1] > 1 and values[0, 0] < 100 and _count_up(values[:, 0])
    centre = int(is_numbered)
    return centre, centre + 1 if values.shape[1] > centre + 1 else None


def _count_up(column: NDArray[np.float64]) -> bool:
    whole = (abs(column) <= limits.BANDS).all() and (column == column.round()).all()
    return bool(whole and (np.diff(column) > 0).all())
