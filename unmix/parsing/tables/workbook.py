"""The sheets of a workbook as rows of cells."""

import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from unmix.errors import InputError, UnmixError
from unmix.parsing import limits
from unmix.parsing.tables.delimiters import Row

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_ADDRESS = re.compile(rb' r="([A-Z]{1,3})\d')


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """Return the sheets that are not empty, by title."""
    import openpyxl

    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check_bytes(size, limits.TABLE_BYTES, source=path, what="an unpacked workbook")
            _check_counts(archive, path)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets, cells = {}, 0
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                rows = _rows(sheet, path, cells_before=cells)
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


def _check_counts(archive: zipfile.ZipFile, path: Path) -> None:
    """Refuse too many rows or cells by a glance at the XML, which openpyxl takes minutes over."""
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


def _rows(sheet: Any, path: Path, *, cells_before: int) -> list[Row]:
    sheet.reset_dimensions()  # the declared ones are often wrong
    rows, cells = [], cells_before
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        limits.check_at_most(number, 2 * limits.TABLE_SIDE, source=path, what="rows or more")
        limits.check_at_most(cells, limits.TABLE_CELLS // 2, source=path, what="cells or more")
        rows.append((number, ["" if value is None else str(value) for value in values]))
    return rows


def _padded(rows: list[Row], path: Path) -> list[Row]:
    width = max(len(cells) for _, cells in rows)
    limits.check_at_most(len(rows) * width, limits.TABLE_CELLS, source=path, what="cells")
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
