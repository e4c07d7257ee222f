"""What sets the cells of a line apart. The best evidence depends on what the table holds."""

import csv
import re
from collections import Counter

from unmix.parsing.tables.headings import role_of
from unmix.parsing.tables.numbers import to_number

Row = tuple[int, list[str]]  # the number of a line, and its cells

# In order of preference: "400,5;0,25" splits at commas too.
_MARKS = ("\t", ";", "|", ",")
_SHARED = 1_200_000  # distinct cells: all fractions of six decimals


def split(lines: list[str], delimiter: str) -> list[Row]:
    """Return the cells of `lines`. A quoted cell may hold delimiters and run over several lines."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    # A large table repeats its numbers, and each copy would take 64 bytes.
    seen: dict[str, str] = {}
    return [
        (reader.line_num, [*map(seen.setdefault if len(seen) < _SHARED else seen.get, row, row)])
        for row in reader
    ]


def split_aligned(lines: list[str], delimiter: str) -> list[Row]:
    """Split `lines` whose columns, if spaces set them apart, may be lined up with tabs as well."""
    if delimiter != " ":
        return split(lines, delimiter)
    rows = split([line.replace("\t", " ").strip() for line in lines], delimiter)
    widths = Counter(len(cells) for _, cells in reversed(rows) if cells).most_common(1)
    width = widths[0][0] if widths else 0
    return [
        (line, (len(cells) > width > 1 and _spaced_names(lines[line - 1], width)) or cells)
        for line, cells in rows
    ]


def _spaced_names(line: str, width: int) -> list[str] | None:
    """Return `width` cells that hold spaces: by wider gaps, or as in "Wavelength (nm) Core 1"."""
    text = line.strip()
    if not text[:1].isalpha() or '"' in text:
        return None
    if len(cells := re.split(r"\s{2,}|\t", text)) == width and not _runs_together([cells]):
        return cells
    cells = re.findall(r"[^\W\d]\S* (?:\d+(?!\S)|[(\[]\S+)|\S+", text)
    return cells if len(cells) == width and role_of(cells[0]) == "wavelength" else None


def delimiter_by_numbers(lines: list[str]) -> str:
    """Return the delimiter under which the most cells are numbers."""

    def merit(delimiter: str) -> float:
        rows = _sample(lines, delimiter)
        widths = Counter(len(cells) for cells in rows)
        if not widths or widths.most_common(1)[0][0] < 2:
            return -1.0
        cells = [cell for row in rows for cell in row if cell.strip()]
        return sum(to_number(cell) is not None for cell in cells) / max(1, len(cells))

    best = max(_MARKS, key=merit)
    # Spaces would also win by cutting the numbers out of names, as in "Core 1".
    if merit(best) > 0 and not _runs_together(_sample(lines, best)):
        return best
    return max((best, " "), key=merit)


def _runs_together(rows: list[list[str]]) -> bool:
    """Tell whether a cell holds several values, which only spaces set apart."""
    for cells in rows:
        for words in map(str.split, cells):
            values = words[1:] if len(cells) == 1 else words  # a whole line may start with a name
            if len(values) > 1 and all(to_number(word) is not None for word in values):
                return True
    return False


def delimiter_by_shape(lines: list[str]) -> str:
    """Return the delimiter under which the most rows are equally long."""

    def merit(delimiter: str) -> int:
        widths = Counter(len(cells) for cells in _sample(lines, delimiter) if len(cells) > 1)
        return max(widths.values(), default=0)

    best = max(_MARKS, key=merit)
    return best if merit(best) > 1 else " "  # text is full of spaces, so they are the last resort


def delimiter_by_last_row(lines: list[str]) -> str:
    """Return the delimiter of a list, which may have one column, and more titles than rows."""
    rows = [line for line in lines if re.search(r"\d", line)]
    last = rows[-1] if rows else ""
    if delimiter := next((mark for mark in ";\t" if mark in last), None):
        return delimiter
    has_commas = "," in last or any(re.fullmatch(r"\d+,\d+", row) for row in rows)
    are_decimal = re.search(r"\d,\d+ +\d", last)
    return "," if has_commas and not are_decimal else " "


def _sample(lines: list[str], delimiter: str) -> list[list[str]]:
    filled = [line for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // 20)]
    return [cells for line in sample for _, cells in split_aligned([line[:2000]], delimiter)]
