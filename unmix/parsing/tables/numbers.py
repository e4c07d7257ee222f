"""Numbers as spreadsheets write them around the world."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from unmix.errors import InputError

MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-", "--"})
_SPACED = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+"
_GROUPED = re.compile(rf"{_THOUSANDS.format(',')}\.\d*|{_THOUSANDS.format('.')},\d*")


def to_number(cell: str) -> float | None:
    """Return the number in a cell, written with a decimal point or comma; None for text."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").removesuffix("%").rstrip()
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^-\d.,]", "", text)
    elif _GROUPED.fullmatch(text):
        text = text.replace("," if text.rfind(".") > text.rfind(",") else ".", "")
    try:
        return float(text.replace(",", ".").replace("_", " "))
    except ValueError:
        return None


def is_text(cells: Sequence[str]) -> bool:
    """Tell whether most of the cells that are not missing hold something other than a number."""
    filled = [cell for cell in cells[:200] if cell.strip().lower() not in MISSING]
    return sum(to_number(cell) is None for cell in filled) > len(filled) / 2


def without_thousands_marks(cells: list[list[str]], path: Path) -> list[list[str]]:
    """Settle whether cells such as "1,234" and "1.234" are whole numbers, by the other cells."""
    sample = [cell.strip() for row in cells[:: 1 + len(cells) // 300] for cell in row[:300]]
    grouped = {mark: re.compile(_THOUSANDS.format(mark)) for mark in ".,"}
    decimal = [
        mark
        for mark, form in grouped.items()
        if any(re.fullmatch(rf"-?[\d.,]*[{mark}]\d+", c) and not form.fullmatch(c) for c in sample)
    ]
    if not decimal:
        unclear = [cell for cell in sample if any(f.fullmatch(cell) for f in grouped.values())]
        whole = [cell for row in cells[1:] for cell in row[1:] if re.fullmatch(r"\d{3}", cell)]
        if unclear and whole:
            raise InputError(
                f"{path} holds both {whole[0]} and {unclear[0]}, whose mark may set off decimals "
                "or thousands. Save the table without thousands separators."
            )
    if len(decimal) != 1:
        return cells
    mark = "," if decimal == ["."] else "."
    return [
        [
            c.replace(mark, "") if mark in c and grouped[mark].fullmatch(c.strip()) else c
            for c in row
        ]
        if mark in "".join(row)
        else row
        for row in cells
    ]
