"""Bands that go by a name, as in multispectral products: B4, B04, SR_B4, B8A, "red"."""

import re

_NUMBERED = re.compile(
    r"(?:\S*[_.:-])?(?:b|band|tm|etm|oli)[ _.]?0*(\d{1,4})([anb])?(?:[ _.:(-].*)?|0*(\d{1,2})(a)"
)
_SPREAD = re.compile(r"(?i)(?<![a-z])(std?_?dev|std|sd|min|max|var|variance|count)(?![a-z])")
_COLOUR = re.compile(
    r"(?:(?:sr|toa|boa|band|refl|mean|nbart?)[ _.]*)?"
    r"(coastal(?:aerosol)?|aerosol|ultrablue|blue|green|yellow|red|rededge\d?|re\d|"
    r"nir(?:\d{1,2}|narrow)?|narrownir|watervapou?r|cirrus|swir\d{0,2})(?:mean|median|dn|sr)?"
)
_SYNONYMS = {"coastalaerosol": "coastal", "aerosol": "coastal", "ultrablue": "coastal"}
_SYNONYMS |= {"swir16": "swir1", "swir22": "swir2", "nirnarrow": "nir08", "narrownir": "nir08"}
_SYNONYMS |= {"watervapour": "nir09", "watervapor": "nir09"}
_SYNONYMS |= {f"re{number}": f"rededge{number}" for number in (1, 2, 3)}


def band_number(name: str) -> str | None:
    """Return "b4" for B04, SR_B4 or "Band 4 (red)", and "b8a" for B8A; None for other names."""
    found = None if _SPREAD.search(name) else _NUMBERED.fullmatch(name.strip()[:120].lower())
    return found and "b" + "".join(filter(None, found.groups()))


def band_colour(name: str) -> str | None:
    """Return "swir1" for SWIR_1 or swir16, and "red" for "B4 (Red)"; None for other names."""
    text = re.sub(r"^\W*(b|band)[ _]?\d+a?[\W_]+", "", name[:120].lower())
    text = re.sub(r"near[ _-]?infra[ -]?red", "nir", text)
    found = _COLOUR.fullmatch(re.sub(r"[\W_]", "", text))
    return found and _SYNONYMS.get(found[1], found[1])


def is_band_name(name: str) -> bool:
    return bool(band_number(name) or band_colour(name))
