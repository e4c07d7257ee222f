"""A pandas DataFrame as a table, to be read as a file's table is."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from unmix.errors import InputError
from unmix.parsing.tables.headings import role_of
from unmix.parsing.tables.table import Table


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

    def turn(self) -> Table:
        cells = self.cells
        turned = _OnDemand(len(cells[0]), lambda c: _OnDemand(len(cells), lambda r: cells[r][c]))
        return replace(self, cells=turned, turned=not self.turned)

    def numbers(self, rows: list[int], columns: list[int]) -> NDArray[np.float64]:
        if self.turned:
            return self.turn().numbers(columns, rows).T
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
