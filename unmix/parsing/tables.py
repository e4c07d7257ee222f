"""A rectangle of cells, from a text file, a workbook or a pandas DataFrame."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from unmix.errors import InputError
from unmix.parsing.cells import MISSING, role_of, to_number, without_thousands_marks
from unmix.parsing.extent import extent_by_numbers, extent_by_shape
from unmix.parsing.rows import (
    WORKBOOK_SUFFIXES,
    FindDelimiter,
    NumberedRow,
    delimiter_by_numbers,
    delimiter_by_shape,
    read_rows,
    read_sheets,
)

T = TypeVar("T")


@dataclass(frozen=True)
class Table:
    """Rows of equal length. `lines` numbers each row in the file, or column if `transposed`."""

    cells: Sequence[Sequence[str]]
    lines: list[int]
    path: Path
    transposed: bool = False

    def transpose(self) -> "Table":
        """Return the table with rows and columns swapped."""
        columns = [list(column) for column in zip(*self.cells, strict=True)]
        return Table(columns, self.lines, self.path, not self.transposed)

    def numbers(self, rows: list[int], columns: list[int]) -> NDArray[np.float64]:
        """Return some cells as numbers: NaN where one is missing, and an error for text."""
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
        """Return the error for a cell that should be a number."""
        return InputError(
            f"{self.path}, {self._place(column if self.transposed else row)}: "
            f"{self.cells[row][column][:40]!r} is not a number. "
            "Correct it, or leave the cell empty."
        )

    def _place(self, row: int) -> str:
        return f"line {self.lines[row]}"


@dataclass(frozen=True)
class _OnDemand(Sequence[Any]):
    """Items that are made when asked for: as text, a large frame would take gigabytes."""

    size: int
    make: Callable[[int], Any]

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Any:
        at = range(self.size)[index]
        return [*map(self.make, at)] if isinstance(at, range) else self.make(at)


@dataclass(frozen=True)
class _FrameTable(Table):
    body: Sequence[NDArray[Any]] = ()  # the frame's columns, less their headings

    def transpose(self) -> Table:
        cells = self.cells
        transposed = _OnDemand(
            len(cells[0]), lambda c: _OnDemand(len(cells), lambda r: cells[r][c])
        )
        return replace(self, cells=transposed, transposed=not self.transposed)

    def numbers(self, rows: list[int], columns: list[int]) -> NDArray[np.float64]:
        if self.transposed:
            return self.transpose().numbers(columns, rows).T
        if 0 in rows:
            return super().numbers(rows, columns)
        values, places = np.empty((len(rows), len(columns))), np.array(rows, int) - 1
        for index, column in enumerate(columns):
            own = self.body[column]
            is_plain = own.dtype.kind in "fiu"
            values[:, index] = own[places] if is_plain else super().numbers(rows, [column])[:, 0]
        return values

    def _number(self, row: int, column: int) -> float:
        if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell := self.cells[row][column].strip()):
            raise InputError(
                f"The DataFrame holds the text {cell!r}, whose comma may set off decimals or "
                "thousands. Convert it to a number."
            )
        return super()._number(row, column)

    def _place(self, row: int) -> str:
        return f"row {row}"


def read_table(path: Path, notes: list[str]) -> Table:
    """Read a table of text or numbers, whose first row is its headings.

    Titles and notes around it are passed over. What is assumed is added to `notes`.
    """

    def read(rows: list[NumberedRow], notes: list[str]) -> Table:
        rows = extent_by_shape(rows, path, notes)
        if len(rows) < 2:
            raise InputError(
                f"{path} holds no table. It needs a row of headings and rows under it, in two or "
                "more columns set apart by commas, semicolons or tabs."
            )
        return _table(rows, path)

    return _first_sheet(path, delimiter_by_shape, read, notes, what="table")


def read_numeric_table(
    path: Path,
    interpret: Callable[[Table, list[str]], T],
    notes: list[str],
    *,
    what: str,
    layout: str,
) -> T:
    """Return what `interpret` makes of a table of numbers, with labels on any side or none.

    A sheet that `interpret` refuses is passed over for the next. Messages say that the file
    should hold `what` (such as "spectra"), and that it needs `layout`.
    """

    def read(rows: list[NumberedRow], notes: list[str]) -> T:
        rows = extent_by_numbers(rows, path, notes)
        if not rows:
            raise InputError(
                f"{path} holds no table of {what}. It needs {layout}, set apart by commas, "
                "semicolons or tabs."
            )
        return interpret(_table(rows, path), notes)

    return _first_sheet(path, delimiter_by_numbers, read, notes, what=what)


def _table(rows: list[NumberedRow], path: Path) -> Table:
    cells = without_thousands_marks([cells for _, cells in rows], path)
    return Table(cells, [line for line, _ in rows], path)


def _first_sheet(
    path: Path,
    find_delimiter: FindDelimiter,
    read: Callable[[list[NumberedRow], list[str]], T],
    notes: list[str],
    *,
    what: str,
) -> T:
    """Return the first sheet that `read` accepts, or refuse the largest. A text file is one."""
    about_file: list[str] = []
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        sheets = read_sheets(path)
    else:
        sheets = {"": read_rows(path, find_delimiter, about_file)}
    refusals = []
    for title, rows in sheets.items():
        about_sheet: list[str] = []
        try:
            found = read(rows, about_sheet)
        except InputError as error:
            refusals.append((sum(len(cells) for _, cells in rows), error))
            continue
        if len(sheets) > 1:
            about_file.append(f"Of the sheets in {path.name}, only {title!r} is read.")
        notes += about_sheet + about_file
        return found
    if not refusals:
        raise InputError(f"{path} holds no {what}: its sheets are empty.")
    raise max(refusals, key=lambda refusal: refusal[0])[1]


def frame_table(frame: Any, *, index: bool = True) -> Table:
    """Return the headings of `frame` above its rows, which start with their `index`."""
    headings = texts(frame.columns.to_flat_index())
    columns = [column for _, column in frame.items()]
    if index:
        headings[:0] = texts(frame.index.names)
        columns[:0] = map(frame.index.get_level_values, range(frame.index.nlevels))
    for place, heading in enumerate(headings):  # pandas numbers a heading that repeats
        stem, _, number = heading.rpartition(".")
        if number.isdecimal() and role_of(stem) == "wavelength" and stem in headings:
            headings[place] = stem
    body = [_plain(column) for column in columns]

    def row(at: int) -> Sequence[str]:
        return _OnDemand(len(body), lambda c: _text(body[c][at - 1])) if at else headings

    count = len(frame) + 1
    return _FrameTable(_OnDemand(count, row), [*range(count)], Path("the DataFrame"), body=body)


def texts(labels: Any) -> list[str]:
    """Return `labels` as text, which is empty where one is missing."""
    return ["" if pd.isna(label) is True else str(label) for label in labels]


def _plain(column: Any) -> NDArray[Any]:
    """Return numbers as they are, and anything else as text."""
    if column.dtype.kind == "f" or (column.dtype.kind in "iu" and not column.hasnans):
        return np.asarray(column)
    return np.array(texts(column), object)


def _text(value: Any) -> str:
    return str(value) if value == value else ""
