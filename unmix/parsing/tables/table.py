"""From a text file or a workbook to a rectangle of cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from unmix.errors import InputError
from unmix.parsing.tables.cells import FindDelimiter, read_rows
from unmix.parsing.tables.delimiters import Row, delimiter_by_numbers, delimiter_by_shape
from unmix.parsing.tables.extent import extent_by_numbers, extent_by_shape
from unmix.parsing.tables.numbers import MISSING, to_number, without_thousands_marks
from unmix.parsing.tables.workbook import WORKBOOK_SUFFIXES, read_sheets

T = TypeVar("T")


@dataclass(frozen=True)
class Table:
    """Rows of equal length. `lines` has the line in the file of each row, or column if `turned`."""

    cells: Sequence[Sequence[str]]
    lines: list[int]
    path: Path
    turned: bool = False

    def turn(self) -> "Table":
        """Return the table with rows and columns swapped."""
        columns = [list(column) for column in zip(*self.cells, strict=True)]
        return Table(columns, self.lines, self.path, not self.turned)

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
            f"{self.path}, {self._place(column if self.turned else row)}: "
            f"{self.cells[row][column][:40]!r} is not a number. "
            "Correct it, or leave the cell empty."
        )

    def _place(self, row: int) -> str:
        return f"line {self.lines[row]}"


def read_table(path: Path, notes: list[str]) -> Table:
    """Read a table of text or numbers, whose first row is its headings.

    Titles and notes around it are passed over. What is assumed is added to `notes`.
    """

    def read(rows: list[Row], notes: list[str]) -> Table:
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

    def read(rows: list[Row], notes: list[str]) -> T:
        rows = extent_by_numbers(rows, path, notes)
        if not rows:
            raise InputError(
                f"{path} holds no table of {what}. It needs {layout}, set apart by commas, "
                "semicolons or tabs."
            )
        return interpret(_table(rows, path), notes)

    return _first_sheet(path, delimiter_by_numbers, read, notes, what=what)


def _table(rows: list[Row], path: Path) -> Table:
    cells = without_thousands_marks([cells for _, cells in rows], path)
    return Table(cells, [line for line, _ in rows], path)


def _first_sheet(
    path: Path,
    find_delimiter: FindDelimiter,
    read: Callable[[list[Row], list[str]], T],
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
