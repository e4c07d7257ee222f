"""One spectrum of the ECOSTRESS or ASTER library: lines of `key: value`, then two columns."""

import re
from pathlib import Path

import numpy as np

from unmix._notes import Code, warning
from unmix.errors import InputError
from unmix.parsing import limits, read_text
from unmix.spectra._contents import Contents, Spectra

_FIELD = re.compile(r"^([A-Za-z][A-Za-z .]{1,30}):[ \t]*(.*)$", re.M)
_POINT = re.compile(r"^[ \t]*[-+]?[\d.][\d.eE+-]*[ \t]+[-+]?[\d.][\d.eE+-]*[ \t]*$", re.M)
_FORMULA = re.compile(r"\s+(\S*[_\d(]|[A-Z][a-z]?[A-Z]).*")
_CLASSES = ("name", "type", "class", "subclass", "genus", "species", "particle size", "owner")
_CATEGORIES = {"manmade": "man-made", "non photosynthetic vegetation": "vegetation"}


def is_ecostress(start: str) -> bool:
    keys = [key.lower() for key, _ in _FIELD.findall(start)]
    return keys[:1] == ["name"] and "type" in keys


def read_ecostress(path: Path) -> Contents:
    text = read_text(path, limit=limits.HEADER_BYTES, what="an ECOSTRESS spectrum")
    units = re.search(r"(?im)^[ \t]*y units", text)
    first = units and _POINT.search(text, units.end())
    if not first:
        raise InputError(
            f"{path} describes a sample but holds no spectrum. Name its .spectrum.txt file."
        )
    head = reversed(_FIELD.findall(text[: first.start()]))
    fields = {key.lower().strip(" ."): value.strip() for key, value in head}
    quantity = fields.get("y units", "")
    if re.search("transm|emiss|absorb", quantity, re.I):
        raise InputError(f"{path} holds {quantity}, not reflectance. Leave it out.")
    points = _points(text[first.start() :], path)
    declared = fields.get("number of x values", "")
    if declared.isdecimal() and len(points) < 0.99 * float(declared):
        raise InputError(
            f"{path} holds {len(points):,} of its {declared} values. It is probably an "
            "incomplete copy."
        )

    title = _FORMULA.sub("", fields.get("name", "")) or path.stem
    kind = fields.get("type", "").lower()
    category = _CATEGORIES.get(kind, kind.removesuffix("s"))
    # A soil's name is its colour and texture, and its class is its order.
    material = (fields.get("class") if category == "soil" else None) or title
    # The same sample is often measured at several grain sizes and on several instruments.
    size = fields.get("particle size", "").lower()
    instrument = re.search(r"\.(beckman|perkin|nicolet|becknic|asd\w*)\.", path.name.lower())
    details = (
        fields.get("sample no", "").removesuffix(".doc"),
        size if size in ("fine", "medium", "coarse") else "",
        instrument[1] if instrument else "",
    )
    scale, notes = 100.0 if re.search("percent|%", quantity, re.I) else None, list[str]()
    # Even carbon black reflects over 1 % somewhere.
    if scale and 0 < points[:, 1].max() <= 1:
        # `standardise` ends the sentence, since it knows which option overrides this.
        template = "Spectra that say percent but never exceed 1 are read as fractions: {}"
        scale, notes = 1.0, [warning(template, path.name, code=Code.PERCENT_READ_AS_FRACTION)]
    unit = re.search(r"\((.*?)\)", fields.get("x units", ""))
    spectra = Spectra(
        points[None, :, 1],
        [" ".join([title, *details])],
        materials=[material],
        categories=[category],
        wavelength=points[:, 0],
        units=unit and unit[1],
        scale=scale,
        fields={key: [fields[key]] for key in _CLASSES if key in fields},
    )
    return Contents([spectra], [path], notes)


def _points(text: str, path: Path) -> np.ndarray:
    limits.check_at_most(text.count("\n"), 2 * limits.BANDS, source=path, what="lines")
    try:
        points = np.loadtxt(text.splitlines(), ndmin=2)
    except ValueError as error:
        raise InputError(
            f"{path} must end in two columns of numbers ({str(error).split(';')[0]})."
        ) from None
    # In one direction, so that files which differ only in theirs share their bands.
    return points[::-1] if points[0, 0] > points[-1, 0] else points
