"""The sheets of a workbook as rows of cells."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from unmix.errors import InputError
from unmix.parsing import limits
from unmix.parsing.tables.delimiters import Row

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """Return the sheets that are not empty, by title."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(size, limits.TABLE_BYTES, source=path, what="an unpacked workbook")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets, cells = {}, 0
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                rows = _rows(sheet, path, cells_before=cells)
                cells += sum(len(values) for _, values in rows)
                if any(any(values) for _, values in rows):
                    sheets[sheet.title] = _padded(rows, path)
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as xlsx or CSV."
        ) from error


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
