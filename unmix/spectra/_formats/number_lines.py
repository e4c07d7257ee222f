"""The lines of numbers under the head of an instrument's or a program's text file."""

import re
from pathlib import Path

import numpy as np

from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import to_number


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
