"""Which column or row of a table lists the bands, and so which way its spectra run.

Each candidate is an `Axis` with a score. A heading or the range of the values settles most ties.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from unmix._notes import warning
from unmix.errors import InputError
from unmix.parsing import (
    Table,
    band_number,
    is_band_name,
    is_text,
    number_in_heading,
    place_role_of,
    role_of,
    to_number,
    unit_in,
)
from unmix.spectra._contents import rows_are_spectra
from unmix.spectra._fields import PROPERTIES

# Scores: how strongly a column or row suggests that it lists the bands.
COUNTER = 1.0  # 1, 2, 3...
_NAMES_ACROSS = 1.5  # no axis, but text along the other side, as if naming the spectra
_BESIDE_CLASSES = 1.6  # any headings of numbers, next to a column of classes
_COLOURS = 1.75  # blue, red, nir...
_BAND_NUMBERS = 2.0  # B2, B3..., or anything under the heading "band"
WAVELENGTHS = 3.0  # plus 1 if headed so, plus 2 for even steps, less 1 if headed as names
_SURE_WAVELENGTHS = WAVELENGTHS + 1 + 2
_LEADING = 3  # the bands are looked for in this many columns and rows, unless a heading says where

ABOUT_BANDS = ("wavelength", "band", "fwhm", "good")  # roles of headings
# What a GIS or a database adds to a table of samples.
BOOKKEEPING = re.compile(
    r"(?i)\W*(f?id|object_?id|(system:)?index|cat|[xy]|(map|file|point)[ _]?[xy]|[xy]_?coord|"
    r"lat(itude)?|lon(g|gitude)?|easting|northing|row|col(umn)?|cell|geo(m|metry)?|wkt|area|count|"
    r"(.*[ _])?(date|time)|year|random|.*[ _](id|no|number|code)|unnamed: 0)\W*"
)


@dataclass(frozen=True, eq=False)
class Axis:
    """A column that gives the band of each of `rows`. Of two, the higher `score` wins."""

    column: int
    rows: list[int]
    wavelength: NDArray[np.float64] | None  # None if the column only counts the bands
    units: str | None
    score: float
    names: list[str] | None = None
    scattered: bool = False  # whether other labels may stand between the bands


def orient(table: Table, notes: list[str]) -> tuple[Table, Axis | None]:
    """Return `table` with a spectrum in each column, and the column that tells the bands."""
    cells = table.cells
    across = _axis_across(cells)
    # Depths rise as evenly as wavelengths do. Alone, "from" and "to" may be the edges of bands.
    places = ("depth", "hole", "coordinate", *(("from", "to") if across else ()))
    leading = [[row[c] for row in cells] for c in range(min(_LEADING, len(cells[0])))]
    down = find_axis([[] if place_role_of(column[0]) in places else column for column in leading])
    if down is None or down.score < WAVELENGTHS:
        down = _headed_axis(cells) or down
    if down and across and _holds_samples(cells, down, across):
        down = None
    in_rows = rows_by_heading(table, down, across, notes) if down and across else None
    if in_rows is None:
        in_rows = _spectra_in_rows(table, down, across, notes)
    return (table.transpose(), across) if in_rows else (table, down)


def rows_by_heading(table: Table, down: Axis, across: Axis, notes: list[str]) -> bool | None:
    """Tell whether the spectra are in rows, where a column and a row could both be wavelengths."""
    column, row = down.wavelength, across.wavelength
    if (
        column is None
        or row is None
        or not (_could_be_wavelengths(column) and _could_be_wavelengths(row))
    ):
        return None
    # In "sample / wavelength", the first word is that of the column.
    corner = re.split(r"[\\/]", table.cells[0][down.column])[0]
    role = role_of(corner)
    if across.column in down.rows or down.column in across.rows:  # one of the two is a spectrum
        return False if role == "wavelength" else None
    is_headed = role in ("wavelength", "name", "material")
    # A corner may also head its row, as "wavelength" does above a column of 201, 202, 203.
    if _numbers_samples(column, row) != _numbers_samples(row, column):
        return _numbers_samples(column, row) if is_headed or not corner else None
    if not is_headed:
        return None
    in_rows = role != "wavelength"
    bands, names = (across, down) if in_rows else (down, across)
    if (np.ptp(row) < np.ptp(column)) == in_rows and len(bands.rows) < len(names.rows):
        template = (
            f"By its heading {corner[:40]!r}, the first column of {{}} is taken for "
            f"{'names' if in_rows else 'wavelengths'}. If that is wrong, head it "
            f"{'wavelength' if in_rows else 'sample'!r}."
        )
        notes.append(warning(template, table.path.name))
    return in_rows


def _numbers_samples(series: NDArray[np.float64], other: NDArray[np.float64]) -> bool:
    """Tell whether `series` numbers the samples, and `other` holds the wavelengths."""
    are_small = series.max() < 180 and (series == series.round()).all()
    are_consecutive = len(series) < 100 and (np.diff(series) == 1).all()
    span = np.ptp(other) * (1000 if other.max() < 180 and (other != other.round()).any() else 1)
    return bool((are_small or are_consecutive) and span > 200)


def _axis_across(cells: Sequence[Sequence[str]]) -> Axis | None:
    """Return the row that lists the bands, not a row below it whose values x 10000 look like nm."""
    by_wavelength = any(role_of(row[0]) == "wavelength" for row in cells[:_LEADING])
    best = find_axis(
        [[] if by_wavelength and place_role_of(row[0]) else row for row in cells[:_LEADING]]
    )
    if best is None:
        return _axis_beside_classes(cells)
    above = find_axis(cells[: best.column]) or (
        _axis_beside_classes(cells) if best.column else None
    )
    if not (above and (above.names or above.wavelength is not None)):
        return best
    bands = set(above.rows)
    labels = [cell for place, cell in enumerate(cells[best.column]) if place not in bands]
    if any(role_of(label) in ABOUT_BANDS for label in labels):
        return best
    are_counts = any((to_number(cells[-1][place]) or 0) > 150 for place in bands)
    return above if any(labels) or (are_counts and not labels) else best


def _headed_axis(cells: Sequence[Sequence[str]]) -> Axis | None:
    """Return the column headed as wavelengths, behind any number of columns of metadata."""
    for column, heading in enumerate(cells[0][:50]):
        if column >= _LEADING and role_of(heading) == "wavelength":
            axis = find_axis([[row[column] for row in cells]])
            if axis and axis.score >= _SURE_WAVELENGTHS and column < len(cells[0]) - 1:
                return replace(axis, column=column)
    return None


def _holds_samples(cells: Sequence[Sequence[str]], down: Axis, across: Axis) -> bool:
    """Tell whether a column only happens to look like wavelengths, as values x 10000 may."""
    if down.names or role_of(cells[0][down.column]) in ABOUT_BANDS:
        return False
    if across.names:
        evidence = (down.column in across.rows, down.column > 0, is_band_name(across.names[0]))
        return sum(evidence) > 1
    if down.wavelength is None or across.wavelength is None:
        return False
    return _numbers_samples(down.wavelength, across.wavelength)


def _spectra_in_rows(
    table: Table, down: Axis | None, across: Axis | None, notes: list[str]
) -> bool:
    first_row, first_column = table.cells[0][1:], [row[0] for row in table.cells[1:]]
    # An axis is the best evidence. Failing that, the side with the names has the spectra.
    for_columns, for_rows = (
        (axis.score if axis else _NAMES_ACROSS * is_text(names), is_text(names))
        for axis, names in ((down, first_row), (across, first_column))
    )
    if for_rows != for_columns:
        return for_rows > for_columns
    if down and across and down.wavelength is not None:
        raise InputError(
            f"Both a row and a column of {table.path} look like wavelengths. Head the first "
            "column 'wavelength' if it holds those, or 'sample' if it names the spectra."
        )
    inner = [[to_number(cell) for cell in row[1:200]] for row in table.cells[1:200]]
    in_rows = rows_are_spectra(np.array(inner, np.float64, ndmin=2))
    notes.append(
        f"Each {'row' if in_rows else 'column'} of {table.path.name} is taken for a spectrum."
    )
    return in_rows


def find_axis(leading: Sequence[Sequence[str]]) -> Axis | None:
    """Return the best axis among the `leading` columns of a table."""
    found = [axis for column, cells in enumerate(leading) if (axis := _axis(column, cells))]
    return max(found, key=lambda axis: axis.score, default=None)


def _axis_beside_classes(cells: Sequence[Sequence[str]]) -> Axis | None:
    """Find bands of any name in the headings, if a column of classes marks rows as samples."""
    headings, columns = cells[0], list(zip(*cells[1:201], strict=True))
    if not columns or not is_text(headings):
        return None
    textual = [is_text(list(column)) for column in columns]
    roles = [role_of(heading) for heading in headings]
    if not any(
        role == "material" or (text and role in ("name", "category"))
        for role, text in zip(roles, textual, strict=True)
    ):
        return None
    places = [
        place
        for place, heading in enumerate(headings)
        if heading and not (textual[place] or roles[place] or BOOKKEEPING.fullmatch(heading[:80]))
    ]
    # SAMPLE_1, SAMPLE_2... are the bands, whatever other numbers stand beside them.
    stems = [re.sub(r"\d+$", "#", headings[place].strip()) for place in places]
    stem, times = next(iter(Counter(stems).most_common(1)), ("", 0))
    if times > 2:
        places = [place for place, own in zip(places, stems, strict=True) if own == stem]
        places.sort(key=lambda place: (len(headings[place]), headings[place]))
    has_classes = any(text and role for role, text in zip(roles, textual, strict=True))
    if len(places) < 2 or not (has_classes or times > 2):
        return None
    return Axis(
        0, places, None, None, _BESIDE_CLASSES, [headings[place].strip() for place in places]
    )


def _axis(column: int, cells: Sequence[str]) -> Axis | None:
    numbered, named = _numbered_axis(column, cells), _named_axis(column, cells)
    if named is None or (numbered and numbered.wavelength is not None):
        return numbered
    return named if numbered is None or len(named.rows) >= len(numbered.rows) else numbered


def _named_axis(column: int, cells: Sequence[str]) -> Axis | None:
    """Find bands that go by name. It takes three colours, as two may well be materials."""
    rows = [row for row, cell in enumerate(cells) if is_band_name(cell)]
    names = [cells[row].strip() for row in rows]
    are_numbered = all(map(band_number, names))
    if len(rows) < 3 - are_numbered or len(set(names)) < len(names):
        return None
    roles = {role_of(heading) for heading in cells[: rows[0]]}
    if not (are_numbered or "band" in roles or re.search("(?i)ir|edge", "".join(names))):
        return None  # red, green and blue may be paints
    score = _BAND_NUMBERS if are_numbered or "band" in roles else _COLOURS
    return Axis(column, rows, None, None, score, names)


def _numbered_axis(column: int, cells: Sequence[str]) -> Axis | None:
    numbers = [number_in_heading(cell) for cell in cells]
    rows = [row for row, number in enumerate(numbers) if number is not None]
    if len(rows) < 2:
        return None
    series = np.array([numbers[row] for row in rows], np.float64)
    headings = cells[: rows[0]]
    roles = {role_of(heading) for heading in headings}
    if column and len(headings) == 1 and roles & PROPERTIES.keys():
        return None
    first = cells[rows[0]].strip().lower()
    is_whole = bool((series == np.round(series)).all())
    counts = is_whole and series[0] in (0, 1) and bool((np.diff(series) == 1).all())
    named_bands = "band" in roles or first.startswith(("b", "ch"))
    if counts or (named_bands and is_whole and series.min() < 200):
        return Axis(column, rows, None, None, _BAND_NUMBERS if named_bands else COUNTER)
    named, plausible = "wavelength" in roles, _like_wavelengths(series)
    # After the first column, small values that rise steadily are more likely a spectrum.
    if not named and not (plausible and (column == 0 or series.min() >= 200)):
        return None
    units = unit_in([*headings, first], ("nm", "µm", "cm-1"))
    return Axis(
        column, rows, series, units, WAVELENGTHS + named + 2 * plausible - ("name" in roles)
    )


def _like_wavelengths(series: NDArray[np.float64]) -> bool:
    """Tell wavelengths from a spectrum: they run one way in even steps, but for a few overlaps."""
    steps = np.diff(series) * np.sign(series[-1] - series[0])
    usual = np.median(steps)
    even = (steps > usual / 10) & (steps < usual * 10)
    return bool(_could_be_wavelengths(series) and usual > 0 and even.mean() >= 0.9)


def _could_be_wavelengths(series: NDArray[np.float64]) -> bool:
    """Tell whether all of `series` could be wavelengths, in µm or in nm."""
    low, high = series.min(), series.max()
    return bool((low >= 0.18 and 0.7 <= high <= 30) or (low >= 180 and high <= 30_000))
