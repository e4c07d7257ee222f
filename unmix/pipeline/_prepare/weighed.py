"""The table of what went into each weighed standard."""

import os
import re
from typing import Any

import numpy as np

from unmix._escape import csv_name, one_line
from unmix._typing import Floats
from unmix.errors import InputError, suggestion
from unmix.parsing import Table, frame_table, is_text, name_some, read_table, role_of, to_number
from unmix.remote import input_path

_TOLERANCE = 0.015  # of a sum: three parts in whole per cent may be off by this
_UNIT = re.compile(r"[ _]*[(\[]?(wt\.?|weight|mass)?[ _]*%[)\]]?$")


def read_fractions(
    source: Any, materials: list[str], names: list[str] | None, count: int, notes: list[str]
) -> Floats:
    """Return (standards, materials), in the order of the `count` standards and of `materials`."""
    table = _as_table(source, notes)
    headings, *body = ([csv_name(one_line(cell)) for cell in row] for row in table.cells)
    known = {material.casefold(): number for number, material in enumerate(materials)}
    places = [known.get(h, known.get(_UNIT.sub("", h))) for h in map(str.casefold, headings)]
    columns = {column: place for column, place in enumerate(places) if place is not None}
    for column, place in columns.items():
        if places.count(place) > 1:
            raise InputError(f"{table.path} has two columns for {headings[column]!r}. Remove one.")
    others = {c: [row[c] for row in body] for c in range(len(headings)) if c not in columns}
    naming = _column_of_names(others, headings, names or [], min(columns, default=1))
    labels = [""] * len(body) if naming is None else others.pop(naming)
    rows = _order(labels, names, count, table, notes)
    fractions = np.zeros((count, len(materials)))
    numbers = table.numbers([row + 1 for row in rows], list(columns))
    fractions[:, list(columns.values())] = np.nan_to_num(numbers)

    sums = fractions.sum(axis=1)
    whole = 100 if np.median(sums) > 10 else 1
    spare = {headings[c]: [cells[r] for r in rows] for c, cells in others.items() if any(cells)}
    absent = [material for place, material in enumerate(materials) if place not in places]
    for heading, cells in spare.items():
        if is_text(cells) or role_of(heading) or heading.lower() in ("", "total", "sum"):
            continue
        # An ingredient differs from, say, the sample's mass in that it completes the sums.
        amounts = np.nan_to_num(np.array([*map(to_number, cells)], float))
        completes = abs(sums + amounts - whole).sum() < abs(sums - whole).sum()
        if (hint := suggestion(heading, absent)) or completes or not columns:
            raise InputError(
                f"{table.path} has a column {heading!r}, which is no material of the library "
                f"({name_some(materials, most=8)}).{hint}"
            )
    if listed := name_some([repr(heading) for heading in spare if heading]):
        notes.append(f"In {table.path.name}, these are no materials and are passed over: {listed}.")
    standards = [repr(labels[r]) if labels[r] else f"the standard in row {r + 1}" for r in rows]
    return _normalised(fractions, whole, standards, table, notes)


def _as_table(source: Any, notes: list[str]) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_table(input_path(source), notes)
    if not hasattr(source, "columns"):
        raise InputError(
            "fractions must be a DataFrame or a file, with a column for each material."
        )
    if source.empty:
        raise InputError("fractions is empty. Give a row for each standard.")
    if source.index.nlevels > 1:
        source = source.set_axis([" ".join(map(str, label)) for label in source.index])
    return frame_table(source)


def _column_of_names(
    others: dict[int, list[str]], headings: list[str], names: list[str], first_material: int
) -> int | None:
    """Return the column that lists most of the standards, or else the one that is meant to."""
    wanted = set(map(str.casefold, names))

    def merit(column: int) -> tuple[int, bool, bool]:
        cells, is_headed = others[column], role_of(headings[column]) == "name"
        is_meant = is_headed or column < first_material
        return len(wanted & set(map(str.casefold, cells))), is_meant and is_text(cells), is_headed

    best = max(others, key=merit, default=None)
    return best if best is not None and (any(merit(best)) or best == 0) else None


def _normalised(
    fractions: Floats, whole: int, standards: list[str], table: Table, notes: list[str]
) -> Floats:
    sums = fractions.sum(axis=1)
    if whole == 100:
        notes.append(f"The fractions in {table.path.name} are read as per cent.")
    for row in np.flatnonzero((abs(sums / whole - 1) > _TOLERANCE) | (fractions < 0).any(axis=1)):
        fault = "are negative" if (fractions[row] < 0).any() else f"sum to {sums[row]:g}"
        raise InputError(
            f"{table.path}: the fractions of {standards[row]} {fault}, but must sum to {whole}. "
            "Correct them, or add the material that is missing."
        )
    return fractions / sums[:, None]


def _order(
    labels: list[str], names: list[str] | None, count: int, table: Table, notes: list[str]
) -> list[int]:
    """Return the row of each standard."""
    folded = [label.casefold() for label in labels]
    if names and {name.casefold() for name in names} & set(folded):
        rows = []
        for name in names:
            listed, key = (labels, name) if name in labels else (folded, name.casefold())
            if listed.count(key) != 1:
                raise InputError(
                    f"{table.path} has {listed.count(key)} rows for the standard {name!r}, and "
                    f"needs one.{suggestion(name, set(labels) - set(names))}"
                )
            rows.append(listed.index(key))
        return rows
    if len(labels) != count:
        raise InputError(
            f"{table.path} has {len(labels)} rows for {count} standards. Give each a row, with "
            "its name."
        )
    if names and not all(label.isdecimal() or not label for label in labels):
        raise InputError(
            f"No row of {table.path} is named like a standard ({name_some(names)}). Correct the "
            "names, or remove their column to match the rows by position."
        )
    notes.append(f"The rows of {table.path.name} are matched to the standards by position.")
    return list(range(count))
