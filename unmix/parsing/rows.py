"""From a text file or a workbook to rows of cells, whatever its encoding and delimiter."""

import csv
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from unmix.errors import InputError, UnmixError
from unmix.parsing import limits
from unmix.parsing.cells import role_of, to_number
from unmix.parsing.text import decode, file_size, read_start, unreadable

FindDelimiter = Callable[[list[str]], str]

_PLOT_COLUMN = re.compile(r"\s*Column \d+: *(.*?)(~~\d+|##[\d,]+)*\s*$")

NumberedRow = tuple[int, list[str]]  # the number of a line, and its cells

# In order of preference: "400,5;0,25" splits at commas too.
_MARKS = ("\t", ";", "|", ",")
_MAX_SHARED_CELLS = 1_200_000  # enough for every fraction of six decimals

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_ADDRESS = re.compile(rb' r="([A-Z]{1,3})\d')


def read_rows(path: Path, find_delimiter: FindDelimiter, notes: list[str]) -> list[NumberedRow]:
    """Read a CSV or TSV file, columns set apart by spaces, or ENVI's ASCII plot export."""
    limits.check_bytes(file_size(path), limits.TABLE_BYTES, source=path, what="a table")
    try:
        _check_text_size(path)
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
        return _split_aligned(lines, find_delimiter(lines))
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}.") from None


def _plot_rows(lines: list[str]) -> list[NumberedRow]:
    headings = [found[1] for line in lines if (found := _PLOT_COLUMN.match(line))]
    numbered = list(enumerate(lines, 1))[1:]
    values = [(number, line.split()) for number, line in numbered if not _PLOT_COLUMN.match(line)]
    return [(1, headings), *values]


def _check_text_size(path: Path) -> None:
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


def split(lines: list[str], delimiter: str) -> list[NumberedRow]:
    """Return the cells of `lines`. A quoted cell may hold delimiters and run over several lines."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    # A large table repeats its numbers, and each copy would take 64 bytes.
    seen: dict[str, str] = {}
    return [
        (
            reader.line_num,
            [*map(seen.setdefault if len(seen) < _MAX_SHARED_CELLS else seen.get, row, row)],
        )
        for row in reader
    ]


def _split_aligned(lines: list[str], delimiter: str) -> list[NumberedRow]:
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

    def score(delimiter: str) -> float:
        rows = _sample(lines, delimiter)
        widths = Counter(len(cells) for cells in rows)
        if not widths or widths.most_common(1)[0][0] < 2:
            return -1.0
        cells = [cell for row in rows for cell in row if cell.strip()]
        return sum(to_number(cell) is not None for cell in cells) / max(1, len(cells))

    best = max(_MARKS, key=score)
    # Spaces would also win by cutting the numbers out of names, as in "Core 1".
    if score(best) > 0 and not _runs_together(_sample(lines, best)):
        return best
    return max((best, " "), key=score)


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

    def score(delimiter: str) -> int:
        widths = Counter(len(cells) for cells in _sample(lines, delimiter) if len(cells) > 1)
        return max(widths.values(), default=0)

    best = max(_MARKS, key=score)
    return best if score(best) > 1 else " "  # text is full of spaces, so they are the last resort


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
    return [cells for line in sample for _, cells in _split_aligned([line[:2000]], delimiter)]


def read_sheets(path: Path) -> dict[str, list[NumberedRow]]:
    """Return the sheets that are not empty, by title."""
    import openpyxl

    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check_bytes(size, limits.TABLE_BYTES, source=path, what="an unpacked workbook")
            _check_workbook_size(archive, path)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets, cells = {}, 0
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                rows = _sheet_rows(sheet, path, cells_before=cells)
                cells += sum(len(values) for _, values in rows)
                if any(any(values) for _, values in rows):
                    sheets[sheet.title] = _padded(rows, path)
            return sheets
    except UnmixError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def _check_workbook_size(archive: zipfile.ZipFile, path: Path) -> None:
    """Refuse too many rows or cells by scanning the XML, which openpyxl takes minutes to parse."""
    from openpyxl.utils import column_index_from_string

    cells = 0
    for name in archive.namelist():
        if not re.search(r"worksheets/[^/]+\.xml$", name):
            continue
        text = archive.read(name)
        prefix = found[1] if (found := re.search(rb"<(\w+:|)sheetData", text)) else b""
        rows = text.count(b"<%brow" % prefix)
        limits.check_at_most(rows, 2 * limits.TABLE_SIDE, source=path, what="rows")
        start = filled = widest = spanned = 0
        while (end := text.find(b"</%brow>" % prefix, start)) >= 0:
            # A row is as long as the address of its last cell says, whatever is left out before.
            last = _ADDRESS.match(text, max(start, text.rfind(b' r="', start, end)))
            width = column_index_from_string(last[1].decode()) if last else 0
            filled += any(
                text.find(b"<%b%b>" % (prefix, t), start, end) >= 0 for t in (b"v", b"is")
            )
            start, widest, spanned = end + 1, max(widest, width), spanned + width
        cells += max(spanned, text.count(b"<%bc" % prefix))
        limits.check_at_most(filled, limits.TABLE_SIDE, source=path, what="rows")
        limits.check_at_most(cells, limits.TABLE_CELLS // 2, source=path, what="cells or more")
        limits.check_at_most(filled * widest, limits.TABLE_CELLS, source=path, what="cells")


def _sheet_rows(sheet: Any, path: Path, *, cells_before: int) -> list[NumberedRow]:
    sheet.reset_dimensions()  # the declared ones are often wrong
    rows, cells = [], cells_before
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        limits.check_at_most(number, 2 * limits.TABLE_SIDE, source=path, what="rows or more")
        limits.check_at_most(cells, limits.TABLE_CELLS // 2, source=path, what="cells or more")
        rows.append((number, ["" if value is None else str(value) for value in values]))
    return rows


def _padded(rows: list[NumberedRow], path: Path) -> list[NumberedRow]:
    width = max(len(cells) for _, cells in rows)
    limits.check_at_most(len(rows) * width, limits.TABLE_CELLS, source=path, what="cells")
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
