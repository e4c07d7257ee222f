"""Wavelengths that come apart from the cube: an array, a text table, a .spc file or a header."""

import csv
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._source import BandTable
from unmix.errors import InputError
from unmix.parsing import limits
from unmix.parsing.envi_header import Header, read_header
from unmix.parsing.text import read_text
from unmix.parsing.units import unit_of

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_WITH_UNIT = re.compile(
    r"(?<![\d.])(\d{1,6}(?:\.\d*)?) ?(nm|nanomet\w+|[uµμ]m|micromet\w+|microns?)\b", re.IGNORECASE
)
_CENTRE_TITLE = re.compile(r"wave|cent|lambda|^wv?l|^cw", re.IGNORECASE)
_WIDTH_TITLE = re.compile(r"fwhm|width|bandpass|resolution", re.IGNORECASE)
_MOST_COLUMNS = 12  # with more, and at most three rows, the bands run along the rows


def band_table(given: Any) -> BandTable:
    """Return the bands that the option `wavelengths` gives."""
    if isinstance(given, str) and re.fullmatch(rf"{_NUMBER}(, *{_NUMBER})+", given.strip()):
        given = given.split(",")
    if isinstance(given, str | os.PathLike):
        return read_band_table(Path(given))
    coordinates = getattr(given, "coords", {})
    if "wavelength" in coordinates:  # another cube, or what `read_bands` returned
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
    return parse_band_table(read_text(path, limit=limits.HEADER_BYTES, what="wavelengths"), path)


def header_bands(header: Header, count: int | None) -> BandTable | None:
    """Return the bands that an ENVI header lists, under `wavelength` or in its band names."""
    key = "wavelength" if header.text("wavelength") else "wavelengths"
    centre, units = header.numbers(key, count), header.text("wavelength units")
    if centre is not None:
        return BandTable(centre, header.numbers("fwhm", len(centre)), units)
    names = header.strings("band names") or []
    if len(names) != count or not (named := bands_in_names(names)):
        return None
    return BandTable(
        named.centre, header.numbers("fwhm", count), named.units, None, named.assumptions
    )


def bands_in_names(names: list[str]) -> BandTable | None:
    """Return the wavelengths in band names such as "376.44 Nanometers", if every name has one."""
    assumption = ("The wavelengths are read from the names of the bands.",)
    matches = [match for name in names if (match := _WITH_UNIT.search(name[:500]))]
    if len(matches) == len(names) and len({unit_of(match[2]) for match in matches}) == 1:
        centre = [float(match[1]) for match in matches]
        return BandTable(centre, None, matches[0][2], None, assumption)
    if names and all(re.fullmatch(r"\d+\.\d+", name.strip()) for name in names):
        return BandTable([float(name) for name in names], None, None, None, assumption)
    return None


def parse_band_table(text: str, path: Path) -> BandTable:
    """Parse rows of [number,] centre [, FWHM], under any titles, or one row of centres."""
    limits.check_count(
        sum(map(text.count, "\n,;\t")), 10 * limits.BANDS, source=path, what="fields"
    )
    lines = [
        (number, line.strip("#%{}[] "))
        for number, line in enumerate(text.split("\n"), 1)
        if re.search(r"\w", line)
    ]
    limits.check_count(len(lines), limits.BANDS, source=path, what="lines")
    with_digits = [line for _, line in lines if re.search(r"\d", line)]
    delimiter, notes = _delimiter(with_digits, [line for _, line in lines], path)
    titles, values = _split_table(lines, delimiter, path)
    if len(values) == 1 or (len(values) <= 3 and values.shape[1] > _MOST_COLUMNS):
        titles, values = [], values.T
    centre, fwhm = _choose_columns(titles, values)
    words = re.findall(r"[^\W\d_]+", titles[centre] if titles else "")
    units = next((word for word in words if unit_of(word) in ("nm", "µm")), None)
    channels = None
    if path.suffix.lower() == ".spc" and values.shape[1] == 5 and _count_up(values[:, 4]):
        channels, units = values[:, 4].astype(np.int64), "nm"
    widths = None if fwhm is None else values[:, fwhm]
    return BandTable(values[:, centre], widths, units, channels, tuple(notes))


def _delimiter(rows: list[str], lines: list[str], path: Path) -> tuple[str, list[str]]:
    """Return what separates the fields. Where that is not a comma, a comma is a decimal point."""
    last = rows[-1] if rows else ""
    if delimiter := next((mark for mark in ";\t" if mark in last), None):
        return delimiter, []
    if "," not in last and not any(re.fullmatch(r"\d+,\d+", row) for row in rows):
        return " ", []
    if re.search(r"\d,\d+ +\d", last):
        return " ", []
    pairs = [match for row in rows if (match := re.fullmatch(r"(\d{1,9})(?:,(\d{1,18}))?", row))]
    if len(pairs) < max(2, len(rows) - 2) or any(map(_WIDTH_TITLE.search, lines[:3])):
        return ",", []
    # "400,5" is one number or two. Two if the first counts the rows, or the second is steady.
    first, second = (np.array([float(pair[part] or 0) for pair in pairs]) for part in (1, 2))
    if first[0] <= 1 and (np.diff(first) == 1).all():
        return ",", []
    if first.min() > 100 and 0 < second.max() <= min(50, 2 * second.min()):
        return ",", [f"Each line of {path.name} is read as a wavelength, a comma and a FWHM."]
    return ";", [f"The commas in {path.name} are read as decimal commas."]


def _split_table(
    lines: list[tuple[int, str]], delimiter: str, path: Path
) -> tuple[list[str], NDArray[np.float64]]:
    """Return the titles, if any, and the columns of numbers. The last row shows which they are."""
    try:
        rows = [
            line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter))
            for _, line in lines
        ]
    except csv.Error as error:
        raise InputError(f"{path} is not a table of wavelengths: {error}.") from None
    rows = [[field.strip(" \t\xa0\"'").replace("−", "-") for field in row] for row in rows]
    numeric = [
        [i for i, field in enumerate(row) if re.fullmatch(_NUMBER, field[:40].replace(",", "."))]
        for row in rows
    ]
    if not any(numeric):
        raise InputError(f"{path} holds no numbers. List one band a line: wavelength, then FWHM.")
    last = max(place for place, columns in enumerate(numeric) if columns)
    columns = numeric[last]
    first = next(
        place
        for place in range(last + 1)
        if numeric[place] == columns or (numeric[place] and len(numeric[place]) == len(rows[place]))
    )
    for place in range(first, last):
        if numeric[place] != columns:
            raise InputError(
                f"{path}: line {lines[place][0]} ({lines[place][1][:40]!r}) and line "
                f"{lines[last][0]} do not hold the same columns of numbers. Give one band a line."
            )
    titles = rows[first - 1] if first else []
    if delimiter == " " and len(titles) != len(rows[last]):  # "Wavelength (nm)  FWHM (nm)"
        titles = re.findall(r"\S+(?: [(\[]\S+)?", " ".join(titles))
    titles = [titles[i] for i in columns] if len(titles) > columns[-1] else []
    values = [[row[i][:40].replace(",", ".") for i in columns] for row in rows[first : last + 1]]
    return titles, np.array([[float(field) for field in row] for row in values])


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
