"""Whether the spectra of a table stand in its columns or in its rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from unmix._notes import warning
from unmix.errors import InputError
from unmix.parsing import Table, is_text, place_role_of, role_of, to_number
from unmix.spectra._band_names import is_band_name
from unmix.spectra._formats.headings import (
    ABOUT_BANDS,
    Axis,
    axis_beside_classes,
    find_axis,
    is_light,
)
from unmix.spectra._reading import rows_are_spectra

_LEADING = 3  # the bands are looked for in this many columns and rows, unless a heading says where


def orient(table: Table, notes: list[str]) -> tuple[Table, Axis | None]:
    """Return `table` with a spectrum in each column, and the column that tells the bands."""
    cells = table.cells
    across = _axis_across(cells)
    # Depths rise as evenly as wavelengths do. Alone, "from" and "to" may be the edges of bands.
    places = ("depth", "hole", "coordinate", *(("from", "to") if across else ()))
    leading = [[row[c] for row in cells] for c in range(min(_LEADING, len(cells[0])))]
    down = find_axis([[] if place_role_of(column[0]) in places else column for column in leading])
    if down is None or down.certain < 3:
        down = _headed_axis(cells) or down
    if down and across and _holds_samples(cells, down, across):
        down = None
    in_rows = rows_by_heading(table, down, across, notes) if down and across else None
    if in_rows is None:
        in_rows = _spectra_in_rows(table, down, across, notes)
    return (table.turn(), across) if in_rows else (table, down)


def rows_by_heading(table: Table, down: Axis, across: Axis, notes: list[str]) -> bool | None:
    """Tell whether the spectra are in rows, where a column and a row could both be wavelengths."""
    column, row = down.wavelength, across.wavelength
    if column is None or row is None or not (is_light(column) and is_light(row)):
        return None
    # In "sample / wavelength", the first word is that of the column.
    corner = re.split(r"[\\/]", table.cells[0][down.column])[0]
    role = role_of(corner)
    if across.column in down.rows or down.column in across.rows:  # one is a line of values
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
    """Tell the numbers of samples from the wavelengths that cross them."""
    are_small = series.max() < 180 and (series == series.round()).all()
    are_consecutive = len(series) < 100 and (np.diff(series) == 1).all()
    span = np.ptp(other) * (1000 if other.max() < 180 and (other != other.round()).any() else 1)
    return bool((are_small or are_consecutive) and span > 200)


def _axis_across(cells: Sequence[Sequence[str]]) -> Axis | None:
    """Return the row that tells the bands. Under it, values x 10000 are no wavelengths."""
    by_wavelength = any(role_of(row[0]) == "wavelength" for row in cells[:_LEADING])
    best = find_axis(
        [[] if by_wavelength and place_role_of(row[0]) else row for row in cells[:_LEADING]]
    )
    if best is None:
        return axis_beside_classes(cells)
    above = find_axis(cells[: best.column]) or (axis_beside_classes(cells) if best.column else None)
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
            if axis and axis.certain >= 6 and column < len(cells[0]) - 1:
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
        (axis.certain if axis else 1.5 * is_text(names), is_text(names))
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
