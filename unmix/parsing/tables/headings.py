"""What the headings of a table mean."""

import re
from collections.abc import Iterable
from functools import lru_cache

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
