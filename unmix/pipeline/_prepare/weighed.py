"""The table of what went into each weighed standard."""

import os
from collections.abc import Container
from typing import Any

import numpy as np

from unmix._escape import csv_name
from unmix._paths import user_path
from unmix._typing import Floats
from unmix.errors import InputError, suggestion
from unmix.parsing import Table, name_some, read_table
from unmix.remote import input_path

_TOLERANCE = 0.015  # of a sum: three parts in whole per cent may be off by this


def read_fractions(
    source: Any, materials: list[str], names: list[str] | None, count: int, notes: list[str]
) -> Floats:
    """Return (standards, materials), in the order of the `count` standards and of `materials`."""
    known = {material.casefold(): number for number, material in enumerate(materials)}
    table = _as_table(source, known, notes)
    headings = [csv_name(cell.strip()) for cell in table.cells[0]]
    places = [known.get(heading.casefold()) for heading in headings]
    for heading, place in zip(headings[1:], places[1:], strict=True):
        if place is None:
            raise InputError(
                f"{table.path} has a column {heading!r}, which is no material of the library "
                f"({name_some(materials, most=8)}).{suggestion(heading, materials)}"
            )
        if places.count(place) > 1:
            raise InputError(f"{table.path} has two columns for {heading!r}. Remove one.")
    rows = list(range(1, len(table.cells)))
    columns = [column for column, place in enumerate(places) if place is not None]
    fractions = np.zeros((len(rows), len(materials)))
    fractions[:, [place for place in places if place is not None]] = np.nan_to_num(
        table.numbers(rows, columns)
    )
    labels = [csv_name(table.cells[row][0].strip()) if places[0] is None else "" for row in rows]
    fractions = _normalised(fractions, labels, table, notes)
    return fractions[_order(labels, names, count, table, notes)]


def _as_table(source: Any, known: Container[str], notes: list[str]) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_table(input_path(source), notes)
    if not hasattr(source, "columns"):
        raise InputError(
            "fractions must be a DataFrame or a file, with a column for each material."
        )
    if source.empty:
        raise InputError("fractions is empty. Give a row for each standard.")
    cells = [[str(heading) for heading in source.columns]]
    cells += source.astype(object).where(source.notna(), "").map(str).to_numpy().tolist()
    # Names that stand in a column leave the index only counting.
    first = cells[0][0].strip().casefold()
    if first in known or source.iloc[:, 0].dtype.kind == "f":
        labels = [" ".join(map(str, np.atleast_1d(label))) for label in source.index]
        cells = [[label, *row] for label, row in zip(["", *labels], cells, strict=True)]
    return Table(cells, list(range(len(cells))), user_path("the DataFrame"))


def _normalised(fractions: Floats, labels: list[str], table: Table, notes: list[str]) -> Floats:
    sums = fractions.sum(axis=1)
    whole = 100 if len(sums) and np.median(sums) > 10 else 1
    if whole == 100:
        notes.append(f"The fractions in {table.path.name} are read as per cent.")
    for row in np.flatnonzero((abs(sums / whole - 1) > _TOLERANCE) | (fractions < 0).any(axis=1)):
        fault = "are negative" if (fractions[row] < 0).any() else f"sum to {sums[row]:g}"
        standard = repr(labels[row]) if labels[row] else f"the standard in row {row + 1}"
        raise InputError(
            f"{table.path}: the fractions of {standard} {fault}, but must sum to {whole}. "
            "Correct them, or add the material that is missing."
        )
    return fractions / sums[:, None]


def _order(
    labels: list[str], names: list[str] | None, count: int, table: Table, notes: list[str]
) -> list[int]:
    """Return the row of each standard."""
    if names and set(names) & set(labels):
        for name in names:
            if labels.count(name) != 1:
                raise InputError(
                    f"{table.path} has {labels.count(name)} rows for the standard {name!r}, and "
                    f"needs one.{suggestion(name, set(labels) - set(names))}"
                )
        return [labels.index(name) for name in names]
    if len(labels) != count:
        raise InputError(
            f"{table.path} has {len(labels)} rows for {count} standards. Give each a row, with "
            "its name in the first column."
        )
    if names and not all(label.isdecimal() or not label for label in labels):
        raise InputError(
            f"No row of {table.path} is named like a standard ({name_some(names)}). Correct the "
            "names, or remove their column to match the rows by position."
        )
    notes.append(f"The rows of {table.path.name} are matched to the standards by position.")
    return list(range(count))
