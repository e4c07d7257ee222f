"""Tables of wavelengths, as people, instruments and spreadsheets write them."""

import csv
import re
import unicodedata
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._source import BandTable
from unmix.errors import InputError
from unmix.parsing import limits, unit_of

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CENTRE_TITLE = re.compile(r"wave|cent|lambda|^wv?l|^cw", re.IGNORECASE)
_WIDTH_TITLE = re.compile(r"fwhm|width|bandpass|resolution", re.IGNORECASE)
_MOST_COLUMNS = 12  # with more, and at most three rows, the bands run along the rows


def parse_band_table(text: str, path: Path) -> BandTable:
    """Parse rows of [number,] centre [, FWHM], under any titles, or one row of centres."""
    separators = sum(map(text.count, "\n,;\t "))
    limits.check_at_most(separators, 10 * limits.BANDS, source=path, what="spaces and separators")
    lines = [
        (number, line.strip("#%{}[] "))
        for number, line in enumerate(text.split("\n"), 1)
        if re.search(r"\w", line)
    ]
    limits.check_at_most(len(lines), limits.BANDS, source=path, what="lines")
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
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            for _, line in lines
        ]
    except csv.Error as error:
        raise InputError(f"{path} is not a table of wavelengths: {error}.") from None
    rows = [[_tidy(field) for field in row] for row in rows]
    numeric = [[i for i, field in enumerate(row) if re.fullmatch(NUMBER, field)] for row in rows]
    if not any(numeric):
        raise InputError(f"{path} holds no numbers. List one band a line: wavelength, then FWHM.")
    last = max(place for place, columns in enumerate(numeric) if columns)
    columns = numeric[last]

    def is_data(place: int) -> bool:
        """Tell a row of numbers, even a broken one, from a title such as "AVIRIS 1997"."""
        is_as_long = len(rows[place]) == len(rows[last]) and delimiter != " "
        found = numeric[place]
        return bool(found) and (found == columns or is_as_long or len(found) == len(rows[place]))

    first = next(filter(is_data, range(last + 1)))
    for place in range(first, last):
        if numeric[place] != columns:
            raise InputError(
                f"{path}: line {lines[place][0]} ({lines[place][1][:40]!r}) and line "
                f"{lines[last][0]} do not hold the same columns of numbers. Give one band a line."
            )
    titles = rows[first - 1] if first else []
    if delimiter == " " and len(titles) != len(rows[last]):  # "Wavelength (nm)  FWHM (nm)"
        titles = re.findall(r"\S+(?: [(\[]\S+)?", " ".join(titles))
    named = {i for i, title in enumerate(titles) if _CENTRE_TITLE.search(title)}
    if len(titles) == len(rows[last]) and named and named.isdisjoint(columns):
        raise InputError(f"{path}: the wavelength in line {lines[last][0]} is not a number.")
    titles = [titles[i] for i in columns] if len(titles) > columns[-1] else []
    return titles, np.array([[float(row[i]) for i in columns] for row in rows[first : last + 1]])


def _tidy(field: str) -> str:
    """Spell a number as Python does: "1.234,5", "1,234.5" and "1 234,5" are all 1234.5."""
    field = unicodedata.normalize("NFKC", field[:100]).strip(" \t\"'").replace("−", "-")
    if grouped := re.fullmatch(
        r"(\d{1,3})(?:[ '](\d{3}[.,]?\d*)|,(\d{3}\.\d+)|\.(\d{3},\d+))", field
    ):
        field = "".join(filter(None, grouped.groups()))
    return field.replace(",", ".")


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
