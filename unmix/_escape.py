"""Names from users' files, made safe to stand as plain text in other formats."""

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_ENVI_MARKS = str.maketrans({",": ";", "{": "(", "}": ")"})


def csv_text(name: str) -> str:
    """Return `name` on one line, after an apostrophe if a spreadsheet would run it as a formula.

    Quoting is left to the `csv` module.
    """
    text = _one_line(name)
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def csv_name(text: str) -> str:
    """Return the name that `csv_text` wrote as `text`."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def envi_text(name: str) -> str:
    """Return `name` as one item of a list in an ENVI header, which has no way to quote."""
    # A line that begins with a semicolon is a comment, and readers drop an empty item.
    return _one_line(name).translate(_ENVI_MARKS).lstrip("; ") or "_"


def _one_line(name: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in str(name)).split())
