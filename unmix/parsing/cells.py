"""What a cell of a table means: a number, however a spreadsheet wrote it, or a known heading."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

from unmix.errors import InputError
from unmix.parsing.units import unit_of

_UNIT = r"(nm|[uµμ]m|microns?|(micro|nano)met\w+)"
_ROLES = {
    "fwhm": r"fwhm.*|band ?(width|pass).*|resolution.*",
    "wavelength": r"(cent(er|re|ral) )?(wave ?(length|number)s?|wellenl|longueur|longitud de).*"
    r"|(wl|wvl|wave?|wavl|lambda|λ|(band )?cent(er|re)|x axis)( (in )?" + _UNIT + ")?|" + _UNIT,
    "band": r"(band|channel)s?( (no|number|index))?",
    "good": "bbl",
    "density": r"density( (in )?k?g.*)?",
    "grain_size": r"grain ?size( (in )?(" + _UNIT + "|mm|cm))?",
    "factor": "factor",
    "material": r"materials?|class(es)?|class name|mineral|endmember|label|level 1|species",
    "category": r"category|type|group",
    "name": r"names?|spectrum|spectra|(spectrum|spectra|sample)( (names?|id))?|id|title"
    r"|file( ?name)?",
}
_OF_VALUES = r"[-–—%]?|percent|fraction|(unit|dimension)less|a\.?u\.?|cm-1|[cm]?m|ft|units?"
_LENGTH = r"( ?(in )?(m|met(re|er)s?|ft|feet|cm|mm))?"
_PLACES = {
    "hole": r"((drill|bore) ?)?hole( ?(id|name|no|number))?|(dh|bh|ddh)( ?id)?|well( ?(id|name))?",
    "depth": r"((sample|mid|measured|down ?hole) ?)?depth" + _LENGTH,
    "from": r"((depth|samp(le)?|m) ?)?from( ?depth)?"
    + _LENGTH
    + r"|(top ?depth|depth ?top)"
    + _LENGTH,
    "to": r"((depth|samp(le)?|m) ?)?to( ?depth)?"
    + _LENGTH
    + r"|((bottom|base) ?depth|depth ?(bottom|base))"
    + _LENGTH,
    "coordinate": r"(easting|northing|elevation|altitude|rl|lat(itude)?|lon(g|gitude)?)" + _LENGTH,
}

MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-", "--"})
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+"
_GROUPED_THOUSANDS = re.compile(rf"{_THOUSANDS.format(',')}\.\d*|{_THOUSANDS.format('.')},\d*")


def place_role_of(heading: str) -> str | None:
    """Return how a heading places a sample: "hole", "depth", "from", "to" or "coordinate"."""
    words = " ".join(re.findall(r"[^\W_]+", heading[:80].lower()))
    return next((role for role, form in _PLACES.items() if re.fullmatch(form, words)), None)


@lru_cache(1024)  # the samples of a table repeat their labels
def role_of(heading: str) -> str | None:
    """Return what a heading announces, such as "wavelength" or "material"; None if unknown."""
    words = " ".join(re.findall(r"[^\W_]+", heading[:80].lower()))
    if re.fullmatch(r"wave ?(length|number)s? (units?|range)", words):
        return None
    words = (
        re.sub(r"^factor .*", "factor", words)
        if re.search(r"(?i)factor *[(\[]", heading)
        else words
    )
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, words)), None)


def are_units(cells: Iterable[str]) -> bool:
    """Tell a row of units, such as "nm", "%" and "-", some of whose cells may be empty."""
    return all(re.fullmatch(f"{_UNIT}|{_OF_VALUES}", c.strip(" ()[]").lower()) for c in cells)


def unit_in(headings: Iterable[str], among: tuple[str, ...]) -> str | None:
    """Return the first word of `headings` that spells one of the units `among`."""
    words = (word for heading in headings for word in re.findall(r"cm-1|[^\W\d_]+", heading))
    return next((word for word in words if unit_of(word) in among), None)


def to_number(cell: str) -> float | None:
    """Return the number in a cell, written with a decimal point or comma; None for text."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").removesuffix("%").rstrip()
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub(r"[^-\d.,]", "", text)
    elif _GROUPED_THOUSANDS.fullmatch(text):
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
