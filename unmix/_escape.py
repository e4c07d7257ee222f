"""Names from users' files, made safe to stand as plain text in other formats."""

import re

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufeff]")
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_ENVI_MARKS = str.maketrans({",": ";", "{": "(", "}": ")"})


def csv_text(name: str) -> str:
    """Return `name` on one line, after an apostrophe if a spreadsheet would run it as a formula.

    Quoting is left to the `csv` module.
    """
    text = one_line(name)
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def csv_name(text: str) -> str:
    """Return the name that `csv_text` wrote as `text`."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def envi_text(name: str) -> str:
    """Return `name` as one item of a list in an ENVI header, which has no way to quote."""
    # A line that begins with a semicolon is a comment, and readers drop an empty item.
    return one_line(name).translate(_ENVI_MARKS).lstrip("; ") or "_"


def one_line(name: str) -> str:
    """Return `name` with single spaces, and without control characters."""
    return " ".join(_CONTROLS.sub(" ", str(name)).split())
