"""Find the spectra in rows of cells: in columns or in rows, with or without labels."""

import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unmix._notes import Code, Note, name_some
from unmix.errors import InputError
from unmix.parsing import MISSING, Table, are_units, is_text, read_numeric_table, role_of
from unmix.spectra._formats.headings import (
    ABOUT_BANDS,
    Axis,
    derived_columns,
    find_axis,
    without_mean,
)
from unmix.spectra._formats.labels import spectrum_fields, spectrum_labels
from unmix.spectra._formats.orientation import orient
from unmix.spectra._reading import Reading, Spectra, check_size

_NO_NAME = re.compile(r"(?i)refl.*|(mean|average)( refl.*)?|values?|y|data|intensity")


def read_spectra_table(path: Path) -> Reading:
    """Read a text table, or the first sheet of a workbook that holds spectra."""
    notes: list[str] = []
    layout = "a column of wavelengths and a column for each spectrum (or the same in rows)"
    parts = read_numeric_table(path, _find_spectra, notes, what="spectra", layout=layout)
    return Reading(parts, [path], notes)


def _find_spectra(table: Table, notes: list[str]) -> list[Spectra]:
    return read_columns(*orient(table, notes), notes)


def read_columns(table: Table, axis: Axis | None, notes: list[str]) -> list[Spectra]:
    """Read a table with a spectrum in each column: a part for each set of wavelengths."""
    return [_read_part(*part, notes) for part in _by_wavelengths(table, axis, notes)]


def _by_wavelengths(
    table: Table, axis: Axis | None, notes: list[str]
) -> list[tuple[Table, Axis | None]]:
    """Cut a table before each column of wavelengths that follows spectra, unless all agree."""
    label_rows = [list(row) for row in table.cells[: axis.rows[0]]] if axis else []
    headings = _heading_row(label_rows, axis) or []
    roles = [role_of(heading) for heading in headings]
    listed = [column for column, role in enumerate(roles) if role == "wavelength"]
    cuts = [c for before, c in pairwise(listed) if not {*roles[before:c]} <= {*ABOUT_BANDS}]
    grids = {tuple(row[c] for row in table.cells[len(label_rows) :]) for c in cuts and listed}
    if len(grids) < 2:
        return [(table, axis)]
    if listed[-1] == len(roles) - 1:
        raise _no_spectra_after(table)
    if before := list(filter(None, headings[: listed[0]])):
        notes.append(_unused(table, before))
    parts: list[tuple[Table, Axis | None]] = []
    for start, stop in pairwise([listed[0], *cuts, len(roles)]):
        # A row of classes is headed only once, at the left.
        cells = [[row[start] or row[listed[0]], *row[start + 1 : stop]] for row in label_rows]
        cells += [list(row[start:stop]) for row in table.cells[len(label_rows) :]]
        while all(cell.strip().lower() in MISSING for cell in cells[-1]):
            cells.pop()
        lines = table.lines[start:stop] if table.turned else table.lines
        if (own := find_axis([[row[0] for row in cells]])) is None:
            raise InputError(
                f"{table.path} has a heading {cells[0][0][:40]!r} without wavelengths. Fill "
                "them in, or remove it with its spectra."
            )
        parts.append((Table(cells, lines, table.path, table.turned), own))
    return parts


def _read_part(table: Table, axis: Axis | None, notes: list[str]) -> Spectra:
    rows = _band_rows(table, axis)
    label_rows = [[*table.cells[row]] for row in sorted({*range(len(table.cells))} - {*rows})]
    headings = _heading_row(label_rows, axis) or [""] * len(table.cells[0])
    if not table.turned:
        label_rows[1:] = [row for row in label_rows[1:] if row is headings or not are_units(row)]
    roles = [role_of(heading) for heading in headings]
    wavelength = _wavelength(table, axis, rows, roles, notes)
    _check_not_stacked(wavelength, table.path)

    start = axis.column + 1 if axis else 0  # before the axis there can only be counters
    columns, skipped = _spectrum_columns(table, rows, headings, start)
    if unused := _unused_labels(label_rows, headings, skipped, start):
        notes.append(_unused(table, unused))
    names, materials, categories = spectrum_labels(label_rows, headings, axis, columns)
    names = without_mean(names, headings)
    if len(columns) == 1 and (not label_rows or _NO_NAME.fullmatch(names[0])):
        names = [table.path.stem]
    fwhm, good = (_column(table, rows, roles, role) for role in ("fwhm", "good"))
    values = table.numbers(rows, columns).T
    signed = _in_percent(table, rows, columns, values)
    if not signed.all():
        values[signed] /= 100
    return Spectra(
        values,
        names,
        materials,
        categories,
        wavelength=wavelength,
        fwhm=fwhm,
        good=None if good is None else good != 0,
        units=axis.units if axis else None,
        scale=100.0 if signed.all() else None,
        band_names=axis.names if axis else None,
        fields=spectrum_fields(label_rows, axis, columns),
    )


def _in_percent(
    table: Table, rows: list[int], columns: list[int], values: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Tell which spectra are written with per cent signs, by the first value of each."""
    firsts = zip(np.isfinite(values).argmax(axis=1).tolist(), columns, strict=True)
    signed = np.array([table.cells[rows[at]][c].rstrip().endswith("%") for at, c in firsts])
    # Beside these, values far above 1 have only lost their signs.
    return signed | (signed.any() and np.fmax.reduce(values, axis=1) > 1.5)


def _band_rows(table: Table, axis: Axis | None) -> list[int]:
    """Return the rows that hold values, which must follow one another."""
    rows = axis.rows if axis else [i for i, row in enumerate(table.cells) if not is_text(row)]
    if not axis and rows[1:] and rows[1] > rows[0] + 1 and are_units(table.cells[rows[0]]):
        del rows[0]
    if not rows:
        raise InputError(f"{table.path} holds no table of spectra: most of its cells are text.")
    if axis and (axis.scattered or (axis.names and table.turned)):
        return rows  # sorted headings put "class" among the bands
    if strays := sorted(set(range(rows[0], rows[-1])) - set(rows)):
        raise table.refusal(strays[0], axis.column if axis else 0)
    return rows


def _heading_row(label_rows: list[list[str]], axis: Axis | None) -> list[str] | None:
    """Return the row of labels that names the axis, or else the first that lists no units."""
    worded = [row for row in label_rows if not are_units(row)] or label_rows
    named = [row for row in worded if axis and role_of(row[axis.column]) in ABOUT_BANDS]
    others = [row for row in worded if not (axis and "unit" in row[axis.column].lower())]
    return next(iter(named or others), None)


def _spectrum_columns(
    table: Table, rows: list[int], headings: list[str], start: int
) -> tuple[list[int], list[int]]:
    """Return the columns that hold spectra, and those that hold neither spectra nor bands."""
    others = [c for c, heading in enumerate(headings) if role_of(heading) not in ABOUT_BANDS]
    skipped = {*derived_columns(headings, in_rows=table.turned), *range(start)}
    skipped |= _worded(table, rows[:20], [c for c in others if c >= start])
    if table.turned and start < len(headings) - 1:
        first = [row[start] for row in table.cells]
        skipped |= {start} if any(first) and are_units(first) else set()
    columns = [column for column in others if column not in skipped]
    if start > 1 and not columns:
        raise _no_spectra_after(table)
    check_size(len(columns), len(rows), table.path)
    return columns, [column for column in others if column in skipped and column != start - 1]


def _no_spectra_after(table: Table) -> InputError:
    return InputError(
        f"{table.path} holds no spectra after its wavelengths. Put the wavelengths first."
    )


def _worded(table: Table, rows: list[int], columns: list[int]) -> set[int]:
    with suppress(InputError):
        table.numbers(rows, columns)  # far quicker than a look at each cell
        return set()
    return {c for c in columns if is_text([table.cells[row][c] for row in rows])}


def _unused_labels(
    label_rows: list[list[str]], headings: list[str], skipped: list[int], start: int
) -> list[str]:
    """Name the `skipped` columns, and the rows of numbers that belong to no band."""
    unused = [headings[column] for column in skipped]
    unused += [
        row[start - 1] or "no heading"
        for row in label_rows
        if start and not (row is headings or role_of(row[start - 1]) or is_text(row[start:]))
    ]
    return list(filter(None, unused))


def _unused(table: Table, labels: list[str]) -> Note:
    """Say which `labels` a library has no use for. Samples keep most of them."""
    listed = name_some([repr(label[:40]) for label in labels])
    template = f"In {{}}, these are neither spectra nor bands: {listed}."
    return Note(template, table.path.name, code=Code.UNUSED_LABELS, details=labels)


def _column(
    table: Table, rows: list[int], roles: list[str | None], role: str
) -> NDArray[np.float64] | None:
    return table.numbers(rows, [roles.index(role)])[:, 0] if role in roles else None


def _check_not_stacked(wavelength: NDArray[np.float64] | None, path: Path) -> None:
    if wavelength is None:
        return
    if 2 * len(np.unique(wavelength, equal_nan=False)) <= len(wavelength):
        raise InputError(
            f"{path} lists its wavelengths several times, as if one spectrum followed another. "
            "Give each spectrum a column of its own."
        )


def _wavelength(
    table: Table, axis: Axis | None, rows: list[int], roles: list[str | None], notes: list[str]
) -> NDArray[np.float64] | None:
    """Return the wavelengths of the axis, with which any other column of them must agree."""
    wavelength = axis.wavelength if axis else None
    if wavelength is not None and "wavelength" not in roles:
        line = "row" if table.turned else "column"
        template = f"The first {line} of numbers in {{}} is taken for wavelengths."
        notes.append(Note(template, table.path.name))
    for column, role in enumerate(roles):
        if role != "wavelength" or (axis and axis.column == column):
            continue
        listed = table.numbers(rows, [column])[:, 0]
        if wavelength is not None and not np.array_equal(listed, wavelength):
            raise InputError(
                f"{table.path} has several sets of wavelengths side by side. Put each just before "
                "its own spectra, under the heading 'wavelength', or remove it."
            )
        wavelength = listed
    return wavelength
