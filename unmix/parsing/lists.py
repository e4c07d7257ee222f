"""Lines of numbers that are no table: a typed list, or the body of an instrument's text file.

A typed list need not be a rectangle: it may have one column, brackets, and remarks after its
numbers.
"""

import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import limits
from unmix.parsing.cells import to_number
from unmix.parsing.rows import delimiter_by_last_row, split


@dataclass(frozen=True, eq=False)
class NumberList:
    """The columns of numbers in a list. Its last row, at `last_line`, shows which they are."""

    values: NDArray[np.float64]  # (rows, columns)
    headings: list[str]  # of those columns, or none
    other_headings: list[str]  # of the columns that hold text
    last_line: int


def parse_list(
    text: str, path: Path, *, commas_are_decimal: Callable[[list[str]], bool]
) -> NumberList | None:
    """Return the numbers that `text` lists, if any.

    Only the caller can tell if "400,5" is one number or two: `commas_are_decimal` gets the lines.
    """
    line_numbers, lines = _filled_lines(text, path)
    delimiter = delimiter_by_last_row(lines)
    if delimiter == "," and commas_are_decimal(lines):
        delimiter = ";"
    rows = [_cells(line, delimiter, path) for line in lines]
    numbers = [_numbers(row) for row in rows]
    if not any(numbers):
        return None
    first, last = _extent(rows, numbers, delimiter)
    columns = list(numbers[last])
    for place in range(first, last):
        if list(numbers[place]) != columns:
            raise InputError(
                f"{path}: line {line_numbers[place]} ({lines[place][:40]!r}) and line "
                f"{line_numbers[last]} do not hold the same columns of numbers. Give one band "
                "a line."
            )
    values = np.array([list(row.values()) for row in numbers[first : last + 1]])
    above = rows[first - 1] if first else []
    headings, others = _headings(above, columns, len(rows[last]), delimiter)
    return NumberList(values, headings, others, line_numbers[last])


def _filled_lines(text: str, path: Path) -> tuple[list[int], list[str]]:
    separators = sum(map(text.count, "\n,;\t "))
    limits.check_at_most(separators, 10 * limits.BANDS, source=path, what="spaces and separators")
    lines = {
        number: line.strip("#%{}[] ")
        for number, line in enumerate(text.split("\n"), 1)
        if re.search(r"\w", line)
    }
    limits.check_at_most(len(lines), limits.BANDS, source=path, what="lines")
    return list(lines), list(lines.values())


def _cells(line: str, delimiter: str, path: Path) -> list[str]:
    try:
        ((_, cells),) = split([line], delimiter)  # alone, so that a stray quote ends with its line
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}.") from None
    return [unicodedata.normalize("NFKC", cell[:100]).strip(" \t\n\"'") for cell in cells]


def _numbers(cells: list[str]) -> dict[int, float]:
    """Return the numbers of a row by column. In a list, "NaN" and "5%" are remarks."""
    return {
        column: number
        for column, cell in enumerate(cells)
        if not (cell[-1:].isalpha() or cell.endswith("%"))
        and (number := to_number(cell)) is not None
    }


def _extent(
    rows: list[list[str]], numbers: list[dict[int, float]], delimiter: str
) -> tuple[int, int]:
    """Return the first and the last row of numbers."""
    last = max(place for place, found in enumerate(numbers) if found)

    def is_data(place: int) -> bool:
        """Tell a row of numbers, even a broken one, from a title such as "AVIRIS 1997"."""
        found, length = numbers[place], len(rows[place])
        is_as_long = length == len(rows[last]) and delimiter != " "
        is_alike = found.keys() == numbers[last].keys()
        return bool(found) and (is_alike or is_as_long or len(found) == length)

    return next(filter(is_data, range(last + 1))), last


def _headings(
    cells: list[str], columns: list[int], width: int, delimiter: str
) -> tuple[list[str], list[str]]:
    """Return the headings of `columns`, and of the other columns if every one has a heading."""
    if delimiter == " " and len(cells) != width:  # "Wavelength (nm)  FWHM (nm)"
        cells = re.findall(r"\S+(?: [(\[]\S+)?", " ".join(cells))
    others = sorted(set(range(width)).difference(columns)) if len(cells) == width else []
    headings = [cells[column] for column in columns] if len(cells) > columns[-1] else []
    return headings, [cells[column] for column in others]


def parse_lines(lines: list[tuple[int, str]], path: Path, *, separators: str = ";") -> Floats:
    """Return numbered `lines` as a matrix. Spaces and `separators` set their numbers apart."""
    spaces = str.maketrans(separators, " " * len(separators))
    rows = [(line, text) for line, raw in lines if (text := raw.translate(spaces).strip())]
    if not rows:
        raise InputError(f"{path} holds no values. It is probably an incomplete copy.")
    width = len(rows[0][1].split())
    for line, text in rows:
        if (count := len(text.split())) != width:
            raise InputError(
                f"{path}: line {line} has {count:,} values, but line {rows[0][0]} has {width:,}. "
                "Check that the file is whole."
            )
    values = np.empty((len(rows), width))
    for place, (line, text) in enumerate(rows):
        try:
            values[place] = text.replace(",", ".").split()
        except ValueError:
            values[place] = [_number(cell, line, path) for cell in text.split()]
    return values


def _number(cell: str, line: int, path: Path) -> float:
    # Windows writes the quotient of a division by zero as "-1.#IND" or "1.#INF".
    number = np.nan if re.fullmatch(r"-?(1[.,]#\w+|∞)", cell) else to_number(cell)
    if number is None:
        raise InputError(f"{path}, line {line}: {cell[:40]!r} is not a number. Correct it.")
    return number
