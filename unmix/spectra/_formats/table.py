"""Find the spectra in rows of cells: in columns or in rows, with or without labels."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unmix._escape import csv_name
from unmix.errors import InputError
from unmix.spectra._formats.extent import Row, find_table
from unmix.spectra._formats.headings import Axis, derived_columns, find_axis, role_of
from unmix.spectra._formats.numbers import MISSING, to_number, without_thousands_marks
from unmix.spectra._reading import (
    Reading,
    Spectra,
    check_size,
    name_some,
    numbered_names,
    rows_are_spectra,
)

_LEADING = 3  # the bands are looked for in this many columns and rows
_ABOUT_BANDS = ("wavelength", "band", "fwhm", "good")


@dataclass(frozen=True)
class _Table:
    """Cells, `turned` if need be so that each row is a band and each column a spectrum."""

    cells: list[list[str]]
    lines: list[int]
    path: Path
    turned: bool = False

    def turn(self) -> "_Table":
        columns = [list(column) for column in zip(*self.cells, strict=True)]
        return _Table(columns, self.lines, self.path, not self.turned)

    def numbers(self, rows: list[int], columns: list[int]) -> NDArray[np.float64]:
        values = np.empty((len(rows), len(columns)))
        for index, row in enumerate(rows):
            cells = self.cells[row]
            try:
                values[index] = [float(cells[column] or "nan") for column in columns]
            except ValueError:
                values[index] = [self._number(row, column) for column in columns]
        return values

    def _number(self, row: int, column: int) -> float:
        cell = self.cells[row][column]
        number = np.nan if cell.strip().lower() in MISSING else to_number(cell)
        if number is None:
            raise self.refusal(row, column)
        return number

    def refusal(self, row: int, column: int) -> InputError:
        line = self.lines[column if self.turned else row]
        return InputError(
            f"{self.path}, line {line}: {self.cells[row][column][:40]!r} is not a number. "
            "Correct it, or leave the cell empty."
        )


def read_table(rows: list[Row], path: Path) -> Reading:
    notes: list[str] = []
    rows = find_table(rows, path, notes)
    cells = without_thousands_marks([cells for _, cells in rows], path)
    table = _Table(cells, [line for line, _ in rows], path)
    down = find_axis([[row[c] for row in cells] for c in range(min(_LEADING, len(cells[0])))])
    across = find_axis(cells[:_LEADING])
    if _spectra_in_rows(table, down, across, notes):
        table, down = table.turn(), across
    return Reading([_read_columns(table, down, notes)], [path], notes)


def _spectra_in_rows(
    table: _Table, down: Axis | None, across: Axis | None, notes: list[str]
) -> bool:
    first_row, first_column = table.cells[0][1:], [row[0] for row in table.cells[1:]]
    # An axis is the best evidence. Failing that, the side with the names has the spectra.
    for_columns, for_rows = (
        (axis.certain if axis else 1.5 * _is_text(names), _is_text(names))
        for axis, names in ((down, first_row), (across, first_column))
    )
    if for_rows != for_columns:
        return for_rows > for_columns
    if down and across and down.wavelength is not None:
        raise InputError(
            f"Both a row and a column of {table.path} look like wavelengths. Give the spectra "
            "names that are not numbers."
        )
    inner = [[to_number(cell) for cell in row[1:200]] for row in table.cells[1:200]]
    in_rows = rows_are_spectra(np.array(inner, np.float64, ndmin=2))
    notes.append(
        f"Each {'row' if in_rows else 'column'} of {table.path.name} is taken for a spectrum."
    )
    return in_rows


def _is_text(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:200] if cell.strip().lower() not in MISSING]
    return sum(to_number(cell) is None for cell in filled) > len(filled) / 2


def _read_columns(table: _Table, axis: Axis | None, notes: list[str]) -> Spectra:
    cells, path = table.cells, table.path
    rows = axis.rows if axis else [i for i, row in enumerate(cells) if not _is_text(row)]
    if not rows:
        raise InputError(f"{path} holds no table of spectra: most of its cells are text.")
    if strays := sorted(set(range(rows[0], rows[-1])) - set(rows)):
        raise table.refusal(strays[0], axis.column if axis else 0)
    label_rows = cells[: rows[0]] + cells[rows[-1] + 1 :]
    headings = next(
        (row for row in label_rows if axis and role_of(row[axis.column]) in _ABOUT_BANDS),
        label_rows[0] if label_rows else [""] * len(cells[0]),
    )
    roles = [role_of(heading) for heading in headings]
    wavelength = _wavelength(table, axis, rows, roles, notes)
    if wavelength is not None and 2 * len(np.unique(wavelength, equal_nan=False)) <= len(rows):
        raise InputError(
            f"{path} lists its wavelengths several times, as if one spectrum followed another. "
            "Give each spectrum a column of its own."
        )

    # Before the axis there can only be counters.
    start = axis.column + 1 if axis else 0
    skipped = {*derived_columns(headings), *range(start)}
    skipped |= {c for c in range(len(roles)) if _is_text([cells[row][c] for row in rows[:20]])}
    others = [column for column, role in enumerate(roles) if role not in _ABOUT_BANDS]
    columns = [column for column in others if column not in skipped]
    if start > 1 and not columns:
        raise InputError(
            f"{path} holds no spectra after its wavelengths. Put the wavelengths first."
        )
    check_size(len(columns), len(rows), path)
    unused = [headings[column] for column in others if column in skipped and column != start - 1]
    unused += [
        row[start - 1] or "no heading"
        for row in label_rows
        if start and not (row is headings or role_of(row[start - 1]) or _is_text(row[start:]))
    ]
    if unused := [repr(heading[:40]) for heading in unused if heading]:
        notes.append(f"In {path.name}, these are neither spectra nor bands: {name_some(unused)}.")

    names, materials, categories = _labels(label_rows, headings, axis, columns)
    if len(columns) == 1 and (not label_rows or names[0].lower().startswith("refl")):
        names = [path.stem]
    fwhm, good = (
        table.numbers(rows, [roles.index(role)])[:, 0] if role in roles else None
        for role in ("fwhm", "good")
    )
    return Spectra(
        table.numbers(rows, columns).T,
        names,
        materials,
        categories,
        wavelength=wavelength,
        fwhm=fwhm,
        good=None if good is None else good != 0,
        units=axis.units if axis else None,
        scale=100.0 if any(cells[row][columns[0]].endswith("%") for row in rows) else None,
    )


def _wavelength(
    table: _Table, axis: Axis | None, rows: list[int], roles: list[str | None], notes: list[str]
) -> NDArray[np.float64] | None:
    """Return the wavelengths of the axis, with which any other column of them must agree."""
    wavelength = axis.wavelength if axis else None
    if wavelength is not None and "wavelength" not in roles:
        line = "row" if table.turned else "column"
        notes.append(f"The first {line} of numbers in {table.path.name} is taken for wavelengths.")
    for column, role in enumerate(roles):
        if role != "wavelength" or (axis and axis.column == column):
            continue
        listed = table.numbers(rows, [column])[:, 0]
        if wavelength is not None and not np.array_equal(listed, wavelength):
            raise InputError(
                f"{table.path} has several sets of wavelengths. Save each with its spectra in a "
                "file of its own, and repeat --library."
            )
        wavelength = listed
    return wavelength


def _labels(
    label_rows: list[list[str]], headings: list[str], axis: Axis | None, columns: list[int]
) -> tuple[list[str], list[str] | None, list[str] | None]:
    """Return the names, materials and categories of the spectra in `columns`."""
    found: dict[str | None, list[str]] = {}
    for row in sorted(label_rows, key=lambda row: row is not headings):
        labels = [csv_name(row[column].strip()) for column in columns]
        role = role_of(row[axis.column]) if axis else None
        if role in ("name", "material", "category"):
            found.setdefault(role if _is_text(labels) or role != "name" else "number", labels)
        elif role in _ABOUT_BANDS or _is_text(labels):
            found.setdefault("heading" if role in _ABOUT_BANDS else "text", labels)
    materials, categories = found.get("material"), found.get("category")
    if materials is None and not found.keys() & {"name", "heading", "text"}:
        materials, categories = categories, None
    if materials and all(material.isdecimal() for material in materials):
        materials = [f"Class {material}" for material in materials]
    names = found.get("name") or found.get("heading") or found.get("text")
    if names is None and materials:
        names = _number_within(materials)
    return names or found.get("number") or numbered_names(len(columns)), materials, categories


def _number_within(classes: list[str]) -> list[str]:
    """Name the spectra "Soil 1", "Soil 2"..., or just "Soil" if a class has only one."""
    names = {name: iter(numbered_names(n, name)) for name, n in Counter(classes).items() if n > 1}
    return [next(names[name]) if name in names else name for name in classes]
