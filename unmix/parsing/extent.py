"""Where a table lies among the titles, notes and margins of a sheet."""

import re
from collections import Counter
from itertools import takewhile
from pathlib import Path

from unmix._notes import name_some
from unmix.errors import InputError
from unmix.parsing import limits
from unmix.parsing.cells import MISSING, are_units, is_text, role_of, to_number
from unmix.parsing.rows import NumberedRow

_COMMENTS = ("#", ";", "%", "!", "//")
_SPARSE = ("density", "grain_size", "factor")  # rows that few spectra may fill


def extent_by_numbers(rows: list[NumberedRow], path: Path, notes: list[str]) -> list[NumberedRow]:
    """Return the rows of numbers with the labels around them, as a rectangle; [] if none."""
    rows = [(line, cells) for line, cells in rows if _filled_width(cells)]
    rows = _without_metadata(rows, path, notes)
    numeric = [index for index, (_, cells) in enumerate(rows) if _holds_values(cells)]
    if not numeric:  # there may be more columns of labels than of values
        has_bands = rows[1:] and sum(to_number(cell) is not None for cell in rows[-1][1][:200]) > 2
        has_bands = has_bands or (rows[1:] and role_of(rows[0][1][0]) == "band")
        is_even = len({len(cells) for _, cells in rows[-3:]}) == 1
        return extent_by_shape(rows, path, notes) if has_bands and is_even else []
    width = max(_filled_width(rows[index][1]) for index in numeric)
    first, last = numeric[0], numeric[-1]
    while first and _fills_width(rows[first - 1][1], width, short_by=1):
        first -= 1
    if (top := _headings_above(rows, first, width)) is not None:
        for _, cells in rows[top + 1 : first]:
            cells += [""] * (width - len(cells))
        first = top
    if first == numeric[0] > 0 and role_of(rows[first - 1][1][0]) == "wavelength":
        first -= len(rows[first - 1][1]) > 1  # keep short headings, so that the error names them
    for _, cells in rows[last + 1 :]:
        if to_number(cells[0]) is None and not _fills_width(cells, width, short_by=0):
            break
        last += 1
    return _crop(rows, first, last, width, path, notes)


def _headings_above(rows: list[NumberedRow], first: int, width: int) -> int | None:
    """Find headings above the row `first`, with a sparse row of units or remarks in between."""

    def names_bands(cells: list[str]) -> bool:
        return any(role_of(cell) in ("wavelength", "band") for cell in cells[:3])

    own = rows[first][1]
    if _holds_values(own) and to_number(own[0]) is None:  # the bands are the headings
        return None
    if names_bands(own) and not are_units(own):
        return None
    above = [
        top
        for top in reversed(range(max(0, first - 6), first))
        if _fills_width(cells := rows[top][1], width, short_by=0) and not are_units(cells)
    ]
    for top in takewhile(lambda top: _filled_width(rows[top][1]) <= width, above):
        if names_bands(rows[top][1]):
            return top
    is_under_units = above and all(are_units(cells) for _, cells in rows[above[0] + 1 : first])
    return above[0] if is_under_units and _filled_width(rows[above[0]][1]) <= width else None


def extent_by_shape(rows: list[NumberedRow], path: Path, notes: list[str]) -> list[NumberedRow]:
    """Return the first full row and those under it, as a rectangle; [] if there is none."""
    rows = [(line, cells) for line, cells in rows if _filled_width(cells)]
    split = [index for index, (_, cells) in enumerate(rows) if len(cells) > 1]
    body = [rows[index][1] for index in split if not rows[index][1][0].startswith("#")]
    if not body:
        return []
    usual = Counter(map(len, reversed(body))).most_common(1)[0][0]  # titles lose a tie
    width = max(_filled_width(cells) for cells in body if len(cells) == usual)
    first = next(
        (index for index in split if _fills_width(rows[index][1], width, short_by=0)), None
    )
    if first is None:
        return []
    is_data = any(to_number(cell) is not None for cell in rows[first][1][1:])
    if first and is_data and _fills_width(rows[first - 1][1], width, short_by=1):
        first -= 1  # R gives the names of the rows no heading
    elif _groups_headings([cells[:width] for _, cells in rows[first : first + 3]]):
        first += 1
    return _crop(rows, first, split[-1], width, path, notes)


def _groups_headings(rows: list[list[str]]) -> bool:
    """Tell a row of group names, with gaps, from the headings and the numbers under it."""
    if len(rows) < 3 or all(map(str.strip, rows[0][1:])) or not all(map(str.strip, rows[1])):
        return False
    above, below = ([to_number(cell) is not None for cell in row] for row in rows[1:])
    return any(below) and not any(above) and not MISSING & {c.strip().lower() for c in rows[1]}


def _without_metadata(rows: list[NumberedRow], path: Path, notes: list[str]) -> list[NumberedRow]:
    """Drop the comments and metadata above a table that do not line up with its columns."""
    start = next((i for i, (_, cells) in enumerate(rows) if _starts_values(cells)), 0)
    if not start or len(rows) - start < 2 or not _starts_values(rows[start + 1][1]):
        return rows
    width, head = max(_filled_width(cells) for _, cells in rows[start:]), []
    # SPECCHIO writes rows of metadata under the names. It quotes nothing, so some rows are too
    # long, and others are mostly empty.
    is_named = any(
        role_of(cells[0]) == "name" and _filled_width(cells) == width and is_text(cells)
        for _, cells in rows[:start]
    )
    ragged = []
    for line, cells in rows[:start]:
        if cells[0].startswith(_COMMENTS) and _filled_width(cells) > width:
            head += [(line, headings)] if (headings := _commented_headings(cells, width)) else []
        elif (
            is_named
            and not role_of(cells[0])
            and not cells[0].startswith("#")
            and (_filled_width(cells) > width or not _fills_width(cells, width, short_by=1))
        ):
            ragged.append(f"line {line}")
        else:
            head.append((line, cells))
    if ragged:
        notes.append(f"Text around the table in {path.name} is passed over: {name_some(ragged)}.")
    return head + rows[start:]


def _starts_values(cells: list[str]) -> bool:
    return to_number(cells[0]) is not None and _holds_values(cells)


def _commented_headings(cells: list[str], width: int) -> list[str] | None:
    """Return the headings in "# nm soil grass", or in "# Wavelength in nm, Mean, Deviation"."""
    text = " ".join(cells).lstrip("".join(_COMMENTS) + " ")
    words = re.findall(r"\S+(?: [(\[]\S+)?", text)
    for headings in ([part.strip() for part in text.split(",")][:width], words):
        if len(headings) == width and role_of(headings[0]) in ("wavelength", "band"):
            return headings
    return None


def _crop(
    rows: list[NumberedRow], first: int, last: int, width: int, path: Path, notes: list[str]
) -> list[NumberedRow]:
    """Keep the rows from `first` to `last`, less comments and empty columns."""
    limits.check_at_most(len(rows) - 1, limits.TABLE_SIDE, source=path, what="rows of values")
    limits.check_at_most(width, limits.TABLE_SIDE, source=path, what="columns")
    limits.check_bytes(8 * len(rows) * width, limits.LIBRARY_BYTES, source=path, what="a table")
    outside = rows[:first] + rows[last + 1 :]
    if prose := [f"line {line}" for line, cells in outside if not cells[0].startswith("#")]:
        notes.append(f"Text around the table in {path.name} is passed over: {name_some(prose)}.")
    inside = [
        (line, cells)
        for line, cells in rows[first : last + 1]
        if not cells[0].startswith("#") or _fills_width(cells, width, short_by=0)
    ]
    return _rectangle(inside or rows[first : last + 1], path)


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell and not cell.isspace()]


def _filled_width(cells: list[str]) -> int:
    """Return how many cells there are up to the last one that is filled."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)


def _fills_width(cells: list[str], width: int, *, short_by: int) -> bool:
    """Tell a row of labels from a title or a note, which fills few cells."""
    if len(cells) >= width > 1 and role_of(cells[0]) in _SPARSE:
        return True
    return len(cells) >= width - short_by and len(_filled(cells)) >= max(
        width / 2, 1 + bool(cells[0])
    )


def _holds_values(cells: list[str]) -> bool:
    filled = _filled(cells)
    sample = [c for c in filled[:: 1 + len(filled) // 16] if c.strip().lower() not in MISSING]
    count = sum(to_number(cell) is not None for cell in sample)
    is_comment = cells[0].startswith("#") and count < len(sample) - 2
    return (
        len(cells) > 1 and count >= max(len(sample) / 2, min(2, len(sample)), 1) and not is_comment
    )


def _rectangle(rows: list[NumberedRow], path: Path) -> list[NumberedRow]:
    widest, width = max(
        ((line, _filled_width(cells)) for line, cells in rows), key=lambda row: row[1]
    )
    rows = [(line, cells[:width] if len(cells) > width else cells) for line, cells in rows]
    top = rows[0][1]
    if len(top) == width - 1 and _has_row_names(rows):
        top.insert(0, "")
    for line, cells in rows:
        if len(cells) < len(top) and role_of(top[len(cells)]) == "wavelength":
            cells += [""] * (width - len(cells))  # the spectra further right have fewer bands
        if len(cells) < width:
            raise InputError(
                f"{path}: line {line} has {len(cells):,} cells, but line {widest} has {width:,}. "
                "Check that the file is whole, and quote any cell that holds the separator."
            )
    used = [column for column in range(width) if any(cells[column].strip() for _, cells in rows)]
    return rows if len(used) == width else [(line, [row[c] for c in used]) for line, row in rows]


def _has_row_names(rows: list[NumberedRow]) -> bool:
    """Tell whether the first column holds R's names or numbers of rows, which have no heading."""
    column = [cells[0] for _, cells in rows[1:]]
    counted = column == [str(number) for number in range(1, len(rows))]
    named = all(to_number(cell) is None for cell in column)
    return counted or named or not (role_of(rows[0][1][0]) or _holds_values(rows[0][1]))
