"""The material that a spectrum's name speaks of: "Kaolinite" for "s07_AV95a_Kaolinite_CM9"."""

import re
from collections.abc import Sequence

from unmix.spectra._naming.vocabulary import MINERAL_SPELLINGS, OTHER_MINERALS, USGS_TITLES

_FILE_PREFIX = re.compile(r"^(\S+\.spc |s07[_ ]?[A-Za-z0-9]+[_ ]|splib0\d[ab][_ ])")
_SPECTROMETER = re.compile(r"[_ ](ASD|BECK|NIC4|AVIRIS|W\dR\d)\S{0,7}[_ ][A-Z]{4}(\.txt)?$")
_USGS_SAMPLE = re.compile(r"[_ ](GDS|NMNH[A-Z]?|HS|WS|CU|AMX|BR|CM)\d")
_CODE = re.compile(r"\d|^[A-Z]{2,}$|^[A-Z]{2,}-|^[(#]|^([A-Z]\.){2}")
_DESCRIPTION = re.compile(
    r"(leaf|leaves|bush|tree|needles?|fresh|weathered|dead|fine|frost|ice)(-.)?$", re.I
)
# A numbered placeholder says nothing of its material: "Sample 1" and "Sample 2" may differ.
_PLACEHOLDER = re.compile(
    r"(spec\w*|end ?members?|em|sample|class|material|mineral|roi|region|plot|site|point|pixel"
    r"|target|col(umn)?|component|cluster|mean|scan|id|type|unknown|unnamed|band|lib\w*|.{0,2})$",
    re.I,
)
_TITLES = [(re.compile(start, re.I), material) for start, material in USGS_TITLES.items()]
_MINERALS = [(re.compile(form, re.I), mineral) for mineral, form in MINERAL_SPELLINGS.items()]


def name_materials(names: Sequence[str]) -> list[str]:
    """Return the material of each name. Only the titles of the USGS are read as shorthand."""
    from_usgs = sum(_is_usgs_title(name) for name in names) > len(names) / 2
    materials = [usgs_material(name) if from_usgs else _plain_material(name) for name in names]
    # "Basin 1" to "Basin 9" are more likely nine things to tell apart than one.
    if not from_usgs and len(set(materials)) == 1 and not _is_mineral(materials[0]):
        return list(names)
    return materials


def usgs_material(title: str) -> str:
    """Return the material of a USGS title, which had to fit 28 characters."""
    text = _SPECTROMETER.sub("", _FILE_PREFIX.sub("", title)).replace("_", " ").strip()
    for start, material in _TITLES:
        if start.match(text):
            return material
    words = text.split() or [title]
    if words[0].startswith("BHVO-2F+"):
        return "Basalt + organics"
    head = _before_code(words)
    if _is_mixture(head) and len(minerals := _minerals_in(text)) > 1:
        return " + ".join(sorted(minerals))
    first = re.split(r"[^A-Za-z]", head[0])[0]
    if _is_mineral(first):
        return _spell_out(first) or first.capitalize()
    head = head[:1] + [word for word in head[1:] if not _DESCRIPTION.match(word)]
    material = " ".join([head[0], *(word.lower() for word in head[1:])])
    # Of a compound word, such as "Douglas-Fir" or "cis-Stilbene", only a plain one is changed.
    if re.fullmatch(r"([A-Z][a-z]+-)+[A-Z][a-z]+|[a-z ]+", material):
        return material.capitalize()
    return re.sub(r"(?<=\d)-(?=\d)", ",", material)


def _plain_material(name: str) -> str:
    """Return `name` without the sample's number or code."""
    if _is_usgs_title(name):
        return usgs_material(name)
    words = name.replace("_", " ").split()
    if len(words) < 2:
        stem = re.sub(r"(?<=[^\W\d]{3})[-.]?\d+$", "", name)
    elif _is_mineral(words[0]) and _CODE.search(words[1]) and not re.search("[+%]", name):
        stem = words[0]
    else:
        stem = " ".join(words[:-1]) if re.fullmatch(r"#?\d+|\(\d+\)", words[-1]) else name
    return name if _PLACEHOLDER.match(stem) or re.search(r"\d", stem) else stem


def _is_usgs_title(name: str) -> bool:
    return any(mark.search(name) for mark in (_FILE_PREFIX, _SPECTROMETER, _USGS_SAMPLE))


def _before_code(words: list[str]) -> list[str]:
    codes = (place for place, word in enumerate(words) if place and _CODE.search(word))
    return words[: next(codes, len(words))]


def _is_mixture(head: list[str]) -> bool:
    return len(_minerals_in(" ".join(head))) > 1 or "+" in "".join(head)


def _minerals_in(text: str) -> set[str]:
    words = re.findall(r"[A-Z]?[a-z]+", text)
    return {mineral for word in words if (mineral := _spell_out(word))}


def _spell_out(word: str) -> str | None:
    return next((mineral for form, mineral in _MINERALS if form.fullmatch(word)), None)


def _is_mineral(word: str) -> bool:
    word = word.lower()
    named_like_one = word.endswith("ite") and word not in ("white", "site", "composite")
    return named_like_one or word in OTHER_MINERALS or _spell_out(word) is not None
