"""Find the spectra in rows of cells: in columns or in rows, with or without labels."""

import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unmix._escape import csv_name
from unmix._notes import Code, Note, name_some
from unmix.errors import InputError
from unmix.parsing import MISSING, Table, are_units, is_text, read_numeric_table, role_of
from unmix.spectra._contents import Contents, Fields, Spectra, check_size, numbered_names
from unmix.spectra._fields import PROPERTIES, as_classes, number_within
from unmix.spectra._formats.table_axis import ABOUT_BANDS, Axis, find_axis, orient

_NO_NAME = re.compile(r"(?i)refl.*|(mean|average)( refl.*)?|values?|y|data|intensity")

_ERROR = re.compile(r"(?:(.*?)[ _.-]+)?(std|std?[ _]?dev|sd|error|uncertainty)", re.I)
_MEAN = r"mean|average|avg|median"
_SPREAD = (
    r"min(?:imum)?|max(?:imum)?|variance"
    r"|(?:mean ?)?(?:[-+−±] ?[123]? ?)?(?:std?[ _.]{0,2}dev|std|sd|σ)(?: ?[-+−](?!\w))?"
)


def read_spectra_table(path: Path) -> Contents:
    """Read a text table, or the first sheet of a workbook that holds spectra."""
    notes: list[str] = []
    layout = "a column of wavelengths and a column for each spectrum (or the same in rows)"
    parts = read_numeric_table(path, _find_spectra, notes, what="spectra", layout=layout)
    return Contents(parts, [path], notes)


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
        lines = table.lines[start:stop] if table.transposed else table.lines
        if (own := find_axis([[row[0] for row in cells]])) is None:
            raise InputError(
                f"{table.path} has a heading {cells[0][0][:40]!r} without wavelengths. Fill "
                "them in, or remove it with its spectra."
            )
        parts.append((Table(cells, lines, table.path, table.transposed), own))
    return parts


def _read_part(table: Table, axis: Axis | None, notes: list[str]) -> Spectra:
    rows = _band_rows(table, axis)
    label_rows = [[*table.cells[row]] for row in sorted({*range(len(table.cells))} - {*rows})]
    headings = _heading_row(label_rows, axis) or [""] * len(table.cells[0])
    if not table.transposed:
        label_rows[1:] = [row for row in label_rows[1:] if row is headings or not are_units(row)]
    roles = [role_of(heading) for heading in headings]
    wavelength = _wavelength(table, axis, rows, roles, notes)
    _check_not_stacked(wavelength, table.path)

    start = axis.column + 1 if axis else 0  # before the axis there can only be counters
    columns, skipped = _spectrum_columns(table, rows, headings, start)
    if unused := _unused_labels(label_rows, headings, skipped, start):
        notes.append(_unused(table, unused))
    names, materials, categories = _spectrum_labels(label_rows, headings, axis, columns)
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
        fields=_spectrum_fields(label_rows, axis, columns),
    )


def _in_percent(
    table: Table, rows: list[int], columns: list[int], values: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Tell which spectra are written with per cent signs, by the first value of each."""
    firsts = zip(np.isfinite(values).argmax(axis=1).tolist(), columns, strict=True)
    signed = np.array([table.cells[rows[at]][c].rstrip().endswith("%") for at, c in firsts])
    # If some have signs, others with values far above 1 are in percent too.
    return signed | (signed.any() and np.fmax.reduce(values, axis=1) > 1.5)


def _band_rows(table: Table, axis: Axis | None) -> list[int]:
    """Return the rows that hold values, which must follow one another."""
    rows = axis.rows if axis else [i for i, row in enumerate(table.cells) if not is_text(row)]
    if not axis and rows[1:] and rows[1] > rows[0] + 1 and are_units(table.cells[rows[0]]):
        del rows[0]
    if not rows:
        raise InputError(f"{table.path} holds no table of spectra: most of its cells are text.")
    if axis and (axis.scattered or (axis.names and table.transposed)):
        return rows  # sorted headings put "class" among the bands
    if strays := sorted(set(range(rows[0], rows[-1])) - set(rows)):
        raise table.refusal(strays[0], axis.column if axis else 0)
    return rows


def _heading_row(label_rows: list[list[str]], axis: Axis | None) -> list[str] | None:
    """Return the row of labels that names the axis, or else the first that lists no units."""
    textual = [row for row in label_rows if not are_units(row)] or label_rows
    named = [row for row in textual if axis and role_of(row[axis.column]) in ABOUT_BANDS]
    others = [row for row in textual if not (axis and "unit" in row[axis.column].lower())]
    return next(iter(named or others), None)


def _spectrum_columns(
    table: Table, rows: list[int], headings: list[str], start: int
) -> tuple[list[int], list[int]]:
    """Return the columns that hold spectra, and those that hold neither spectra nor bands."""
    others = [c for c, heading in enumerate(headings) if role_of(heading) not in ABOUT_BANDS]
    skipped = {*_derived_columns(headings, in_rows=table.transposed), *range(start)}
    skipped |= _text_columns(table, rows[:20], [c for c in others if c >= start])
    if table.transposed and start < len(headings) - 1:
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


def _text_columns(table: Table, rows: list[int], columns: list[int]) -> set[int]:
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
        line = "row" if table.transposed else "column"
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


def _spectrum_labels(
    label_rows: list[list[str]], headings: list[str], axis: Axis | None, columns: list[int]
) -> tuple[list[str], list[str] | None, list[str] | None]:
    """Return the names, materials and categories of the spectra in `columns`."""
    found: dict[str | None, list[str]] = {}
    for row in sorted(label_rows, key=lambda row: row is not headings):
        labels = [csv_name(row[column].strip()) for column in columns]
        role = role_of(row[axis.column]) if axis else None
        if role in PROPERTIES or (axis and row[axis.column].lower().endswith(" units")):
            continue
        if role in ("name", "material", "category"):
            found.setdefault(role if is_text(labels) or role != "name" else "number", labels)
        elif role in ABOUT_BANDS or is_text(labels):
            found.setdefault("heading" if role in ABOUT_BANDS else "text", labels)
        elif axis and row is headings and not (row[axis.column].strip() or _counts(labels)):
            found.setdefault("number", labels)
    materials, categories = found.get("material"), found.get("category")
    if materials is None and not found.keys() & {"name", "heading", "text"}:
        materials, categories = categories, None
    materials = materials and as_classes(materials)
    if materials and len(set(found.get("text", ()))) == 1 < len(set(materials)):
        del found["text"]  # the same remark on every spectrum names none
    names = found.get("name") or found.get("heading") or found.get("text")
    if names is None and materials:
        names = number_within(materials)
    return names or found.get("number") or numbered_names(len(columns)), materials, categories


def _counts(labels: list[str]) -> bool:
    return any(labels == [str(n + first) for n in range(len(labels))] for first in (0, 1))


def _spectrum_fields(label_rows: list[list[str]], axis: Axis | None, columns: list[int]) -> Fields:
    """Return each row of labels under its heading."""
    fields: Fields = {}
    for row in label_rows:
        corner = row[axis.column :: -1] if axis else []
        heading = next(filter(None, map(str.strip, corner)), "")
        fields.setdefault(heading, [csv_name(row[column].strip()) for column in columns])
    return fields


def _derived_columns(headings: list[str], *, in_rows: bool) -> list[int]:
    """Return the columns that are worked out from spectra: "Total", "Soil std" beside "Soil"."""
    stems = [_ERROR.fullmatch(heading[:80].strip()) for heading in headings]
    others = [heading for heading, stem in zip(headings, stems, strict=True) if not stem]
    spreads = [_subject(_SPREAD, heading) for heading in headings]
    means = {
        _subject(_MEAN, h) for h, spread in zip(headings, spreads, strict=True) if spread is None
    }
    subjects = (means - {None}) | {heading.strip() for heading in headings if heading}
    has_mean = any(re.match(r"(?i)\W*(mean|average|refl)", heading) for heading in headings)
    # In a list of samples, "STD" is a reference standard and no standard deviation.
    if in_rows and not has_mean and len(others) > 2:
        stems = [None if stem and stem[0] == "STD" else stem for stem in stems]
    return [
        column
        for column, (heading, stem) in enumerate(zip(headings, stems, strict=True))
        if (stem and any(other.startswith(stem[1] or "") for other in others))
        or spreads[column] in subjects
        or (has_mean and (spreads[column] == "" or re.match(r"(?i)\s*standard dev", heading)))
        or heading.strip().lower() in ("total", "sum")
    ]


def without_mean(names: list[str], headings: list[str]) -> list[str]:
    """Return "Dry" for ENVI's "Mean: Dry", and for "Dry mean" beside "Dry max"."""
    ranged = {_subject(_SPREAD, h) for h in headings if re.search("(?i)min|max", h)} - {None, ""}
    subjects = [_subject(_MEAN, name) for name in names]
    return [
        region_name(subject)
        if subject and (subject in ranged or name.startswith("Mean:"))
        else name
        for name, subject in zip(names, subjects, strict=True)
    ]


def region_name(text: str) -> str:
    """Return the name in ENVI's "Dry [Red] 120 points"."""
    return re.sub(r"\[\w+\] \d+ points$", "", text[:300].strip(" \t,;")).strip()


def _subject(statistic: str, heading: str) -> str | None:
    """Return what `heading` is that statistic of, which may be ""; None if it is not one."""
    text = heading[:300].strip()
    found = re.fullmatch(
        rf"(?i)(?:{statistic})(?:[ _.:]+(.*))?|(.*?)[ _.:(-]+(?:{statistic})\)?", text
    )
    return found and (found[1] or found[2] or "")
