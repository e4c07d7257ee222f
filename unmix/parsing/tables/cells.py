"""Text tables as rows of cells, however they were saved."""

import csv
import re
from collections.abc import Callable
from pathlib import Path

from unmix.errors import InputError
from unmix.parsing import limits
from unmix.parsing.tables.delimiters import Row, split_aligned
from unmix.parsing.text import decode, file_size, read_start, unreadable

FindDelimiter = Callable[[list[str]], str]

_PLOT_COLUMN = re.compile(r"\s*Column \d+: *(.*?)(~~\d+|##[\d,]+)*\s*$")


def read_rows(path: Path, find_delimiter: FindDelimiter, notes: list[str]) -> list[Row]:
    """Read a CSV or TSV file, columns set apart by spaces, or ENVI's ASCII plot export."""
    limits.check_bytes(file_size(path), limits.TABLE_BYTES, source=path, what="a table")
    try:
        _check_counts(path)
    except OSError as error:
        raise unreadable(path, error) from error
    raw = read_start(path, limits.TABLE_BYTES)
    text = decode(raw)
    accented = re.search(r".{0,3}[^\x00-\x7f].{0,3}", text[:100_000])
    if accented and accented[0].encode() not in raw and b"\0" not in raw[:100]:
        notes.append(f"{path.name} is not in UTF-8: read as Windows-1252.")
    lines = text.split("\n")
    if lines[0].lower().startswith("sep="):  # Excel's hint
        lines[0] = ""
    is_plot = re.match(r"\s*ENVI ASCII PLOT", text, re.I) is not None
    del raw, text  # the cells need the memory
    if is_plot:
        return _plot_rows(lines)
    try:
        return split_aligned(lines, find_delimiter(lines))
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}.") from None


def _plot_rows(lines: list[str]) -> list[Row]:
    headings = [found[1] for line in lines if (found := _PLOT_COLUMN.match(line))]
    numbered = list(enumerate(lines, 1))[1:]
    values = [(number, line.split()) for number, line in numbered if not _PLOT_COLUMN.match(line)]
    return [(1, headings), *values]


def _check_counts(path: Path) -> None:
    """Refuse a table that is too large while little of it is in memory."""
    rows = cells = 0
    with path.open(encoding="latin-1") as file:
        for lines, line in enumerate(iter(lambda: file.readline(4 * limits.MIB), ""), 1):
            columns = max(map(line.count, "\t;|,")) or len(line.split(maxsplit=limits.TABLE_SIDE))
            is_heading = lines == 1 and any(map(str.isalpha, line))
            rows += bool(line.strip("\0\n\t ,;")) and not is_heading
            cells += columns
            limits.check_at_most(lines, 5 * limits.TABLE_SIDE, source=path, what="lines or more")
            limits.check_at_most(rows, limits.TABLE_SIDE, source=path, what="rows or more")
            limits.check_at_most(columns, limits.TABLE_SIDE, source=path, what="columns or more")
            limits.check_at_most(cells, limits.TABLE_CELLS, source=path, what="cells or more")
