"""Text tables and workbooks as rows of cells, however they were saved."""

import csv
import re
import warnings
import zipfile
from collections import Counter
from pathlib import Path

from unmix.errors import InputError
from unmix.parsing import decode, limits, read_start
from unmix.spectra._formats.extent import Row
from unmix.spectra._formats.numbers import to_number
from unmix.spectra._formats.table import read_table
from unmix.spectra._reading import Reading

_TABLE_BYTES = 256 * limits.MIB
_LONGEST_SIDE = max(limits.BANDS, limits.LIBRARY_SPECTRA)
_MOST_CELLS = 32_000_000
_DELIMITERS = ("\t", ";", "|", ",", " ")
_PLOT_COLUMN = re.compile(r"\s*Column \d+: *(.*?)(~~\d+|##[\d,]+)*\s*$")


def read_text_table(path: Path) -> Reading:
    """Read a CSV or TSV file, columns set apart by spaces, or ENVI's ASCII plot export."""
    _check_counts(path)
    raw = read_start(path, _TABLE_BYTES)
    text = decode(raw)
    reading = parse_table(text, path)
    accented = re.search(r".{0,3}[^\x00-\x7f].{0,3}", text[:100_000])
    if accented and accented[0].encode() not in raw and b"\0" not in raw[:100]:
        reading.assumptions.append(f"{path.name} is not in UTF-8: read as Windows-1252.")
    return reading


def parse_table(text: str, path: Path) -> Reading:
    lines = text.split("\n")
    if lines[0].lower().startswith("sep="):  # Excel's hint
        lines[0] = ""
    delimiter = _delimiter(lines)
    if text.lstrip().upper().startswith("ENVI ASCII PLOT"):
        columns = [found for line in lines if (found := _PLOT_COLUMN.match(line))]
        rows = [(1, [found[1] for found in columns])]
        numbered = list(enumerate(lines, 1))[1:]
        rows += [(n, line.split()) for n, line in numbered if not _PLOT_COLUMN.match(line)]
    else:
        try:
            rows = _split(lines, delimiter)
        except csv.Error as error:
            raise InputError(f"{path} cannot be read as a table: {error}.") from None
    return read_table(rows, path)


def read_workbook(path: Path) -> Reading:
    """Read the first sheet that holds spectra."""
    sheets = _sheets(path)
    refusals = []
    for title, rows in sheets.items():
        try:
            reading = read_table(rows, path)
        except InputError as error:
            refusals.append((sum(len(cells) for _, cells in rows), error))
            continue
        if len(sheets) > 1:
            reading.assumptions.append(f"Of the sheets in {path.name}, only {title!r} is read.")
        return reading
    if not refusals:
        raise InputError(f"{path} holds no spectra: its sheets are empty.")
    raise max(refusals, key=lambda refusal: refusal[0])[1]


def _check_counts(path: Path) -> None:
    """Refuse a table that is too large while little of it is in memory."""
    limits.check_bytes(path.stat().st_size, _TABLE_BYTES, source=path, what="a table")
    rows = cells = 0
    with path.open(encoding="latin-1") as file:
        for lines, line in enumerate(iter(lambda: file.readline(4 * limits.MIB), ""), 1):
            columns = max(map(line.count, "\t;|,")) or len(line.split(maxsplit=_LONGEST_SIDE))
            rows += bool(line.strip("\0\n\t ,;"))
            cells += columns
            limits.check_at_most(lines, 5 * _LONGEST_SIDE, source=path, what="lines or more")
            limits.check_at_most(rows, _LONGEST_SIDE, source=path, what="rows or more")
            limits.check_at_most(columns, _LONGEST_SIDE, source=path, what="columns or more")
            limits.check_at_most(cells, _MOST_CELLS, source=path, what="cells or more")


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter under which the most cells are numbers."""
    filled = [line[:2000] for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // 20)]

    def merit(delimiter: str) -> float:
        rows = [cells for line in sample for _, cells in _split([line], delimiter)]
        widths = Counter(len(cells) for cells in rows)
        if not widths or widths.most_common(1)[0][0] < 2:
            return -1.0
        cells = [cell for row in rows for cell in row if cell.strip()]
        return sum(to_number(cell) is not None for cell in cells) / max(1, len(cells))

    # "400,5;0,25" splits at commas too, but leaves "5;0". A tie goes to the earlier delimiter.
    return max(_DELIMITERS, key=merit)


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, cells) for cells in reader]


def _sheets(path: Path) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(size, _TABLE_BYTES, source=path, what="an unpacked workbook")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets, cells = {}, 0
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # the declared ones are often wrong
                rows = []
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    cells += len(values)
                    limits.check_at_most(
                        number, 2 * _LONGEST_SIDE, source=path, what="rows or more"
                    )
                    limits.check_at_most(cells, _MOST_CELLS // 2, source=path, what="cells or more")
                    rows.append((number, ["" if value is None else str(value) for value in values]))
                if any(any(values) for _, values in rows):
                    width = max(len(values) for _, values in rows)
                    limits.check_at_most(len(rows) * width, _MOST_CELLS, source=path, what="cells")
                    sheets[sheet.title] = [(n, row + [""] * (width - len(row))) for n, row in rows]
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as xlsx or CSV."
        ) from error
