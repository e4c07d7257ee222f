"""What the name of a band says: its number, its colour, its wavelength, or that it is no band.

A name is read in one of two ways. The heading of a table must be a band's name as a whole, or the
sample "Core B4" would be taken for a band. The name of a file, a variable or a raster's band may
hold it among other words, as "LC08_L2SP_..._SR_B4" does.
"""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from unmix._notes import name_some
from unmix.errors import InputError
from unmix.parsing.cells import to_number
from unmix.parsing.units import unit_of

# A whole heading.
_NUMBERED_HEADING = re.compile(
    r"(?:\S*[_.:-])?(?:b|band|tm|etm|oli)[ _.]?0*(\d{1,4})([anb])?(?:[ _.:(-].*)?|0*(\d{1,2})(a)"
)
_COLOUR_HEADING = re.compile(
    r"(?:(?:sr|toa|boa|band|refl|mean|nbart?)[ _.]*)?"
    r"(coastal(?:aerosol)?|aerosol|ultrablue|blue|green|yellow|red|rededge\d?|re\d|"
    r"nir(?:\d{1,2}|narrow)?|narrownir|watervapou?r|cirrus|swir\d{0,2})(?:mean|median|dn|sr)?"
)
_SYNONYMS = {"coastalaerosol": "coastal", "aerosol": "coastal", "ultrablue": "coastal"}
_SYNONYMS |= {"swir16": "swir1", "swir22": "swir2", "nirnarrow": "nir08", "narrownir": "nir08"}
_SYNONYMS |= {"watervapour": "nir09", "watervapor": "nir09"}
_SYNONYMS |= {f"re{number}": f"rededge{number}" for number in (1, 2, 3)}
_STATISTIC = re.compile(r"(?i)(?<![a-z])(std?_?dev|std|sd|min|max|var|variance|count)(?![a-z])")
_NUMBER_IN_HEADING = re.compile(
    r"(?:(band|b|ch|x|r|w|wl|wvl|nm|refl?|wavelength)[ _.]?|_)?(\.?\d.*?) ?(nm|[uµμ]m)?"
)
_LAYER_NUMBER = re.compile(r"(?i:band|layer|channel|lyr)?[ _.]?0*(\d+)|b0*(\d+)")

# Among other words.
_CODE = re.compile(r"(?<![a-z0-9])(?:band|b)[ _]?(\d{1,4})([abn]?)(?![a-z0-9])", re.I)
_COLOUR = re.compile(
    r"(?<![a-z0-9])(?:coastal|blue|green|yellow|red[ _-]?edge[123]?|red|nir(?:0[89])?"
    r"|swir[ _]?(?:16|22|1|2))(?![a-z0-9])",
    re.I,
)
_COLOUR_ORDER = ["coastal", "blue", "green", "yellow", "red", "rededge", "rededge1", "rededge2"]
_COLOUR_ORDER += ["rededge3", "nir", "nir08", "nir09", "swir1", "swir16", "swir2", "swir22"]
_NANOMETRES = re.compile(r"(?<![\d.])(\d{3,4}(?:\.\d+)?)[ _]?nm(?![a-z0-9])", re.I)
_PIXEL_SIZE = re.compile(r"[_-]\d{1,3}m$")  # Sentinel-2 has some bands at several
_NOT_SURFACE = re.compile(r"(^|[_.-])(st|rhot|toa|sre|qa|msk|unc[a-z]*)([_.-]|$)")

# Wavelengths as names: "376.44 Nanometers", or as R and ACOLITE write them, X450.5 and rhos_443.
_WITH_UNIT = re.compile(
    r"(?<![\d.])(\d{1,6}(?:\.\d*|,\d+)?)[ _]?"
    r"(nm|nanomet[a-z]+|[uµμ]m|micromet[a-z]+|microns?)(?![a-z\d])",
    re.I,
)
_REFLECTANCE = r"rho[a-z]?|rrs|rfl|refl[a-z]*|sr"
_REFLECTANCE_AT = re.compile(rf"({_REFLECTANCE})_(\d{{3,4}})", re.I)
_WITHOUT_UNIT = re.compile(
    rf"(x|wv?l|wavelength|r|{_REFLECTANCE}|band|b|)[ _=:]*(\d{{1,5}}(?:\.\d+)?)", re.I
)

# Bands that hold no reflectance.
_ALPHA = re.compile(r"alpha([ _]?(band|channel))?|data_?mask|udm_?clear", re.I)
_QUALITY = re.compile(
    r"(.*[ _.-])?(qa\d*|qc|bqa|quality|scl|fmask|cfmask|mask|flags?)([ _.-].*)?"
    r"|msk_.*|aot|wvp|cl[mp]|tci_[rgb]|st_(b\d+|[a-z]+)|sr_atmos_opacity|ndvi|ndwi|evi|[sv][az]a",
    re.I,
)


class SeriesBand(NamedTuple):
    """One of a series of names that differ only in their band."""

    rank: tuple[float, str]  # sorts the series in the order of a sensor's bands
    label: str  # the part that names the band, such as B04 or SR_B4
    name: str


def band_number(heading: str) -> str | None:
    """Return "b4" for B04, SR_B4 or "Band 4 (red)", and "b8a" for B8A; None for other headings."""
    if _STATISTIC.search(heading):
        return None
    found = _NUMBERED_HEADING.fullmatch(heading.strip()[:120].lower())
    return found and "b" + "".join(filter(None, found.groups()))


def band_colour(heading: str) -> str | None:
    """Return "swir1" for SWIR_1 or swir16, and "red" for "B4 (Red)"; None for other headings."""
    text = re.sub(r"^\W*(b|band)[ _]?\d+a?[\W_]+", "", heading[:120].lower())
    text = re.sub(r"near[ _-]?infra[ -]?red", "nir", text)
    found = _COLOUR_HEADING.fullmatch(re.sub(r"[\W_]", "", text))
    return found and _SYNONYMS.get(found[1], found[1])


def is_band_name(heading: str) -> bool:
    return bool(band_number(heading) or band_colour(heading))


def number_in_heading(heading: str) -> float | None:
    """Return the number in a heading such as "400", "400.5 nm", "X400" or "Band 3"."""
    found = _NUMBER_IN_HEADING.fullmatch(heading.strip()[:40].lower())
    number = to_number(found[2] if found else heading)
    return number if number is not None and abs(number) < 1e30 else None


def only_count(names: list[str], *, even_codes: bool = False) -> bool:
    """Tell whether names such as "Band 1", "Band 2"... give just the place of each band.

    "B1", "B2"... are a sensor's own codes. But a GIS numbers the columns of a table in that way
    too, whichever bands its image had, so to pair with a table `even_codes` are doubted.
    """
    if even_codes:
        codes = [band_number(name) for name in names]
        return any(codes == [f"b{first + n}" for n in range(len(names))] for first in (0, 1))
    matches = [_LAYER_NUMBER.fullmatch(name.strip()[:50]) for name in names]
    numbers = [int(match[1] or match[2]) for match in matches if match]
    return numbers == list(range(1, len(names) + 1))


def band_code_within(name: str) -> str | None:
    """Return the last code of a multispectral band in a name: "B4" for "T11SMB_B04_10m"."""
    # ENVI wraps the old name in what it did: "Layer (Band 1:LC08_..._B4.TIF)".
    codes = _CODE.findall(re.sub(r"\(Band \d+:", "(", name[:500]))
    for digits, letter in reversed(codes):
        if len(number := digits.removeprefix("0") or digits) <= 2:
            return f"B{number}{letter.upper()}"
    return None


def wavelengths_in_names(names: list[str]) -> tuple[list[float], str | None] | None:
    """Return the wavelength in each name and their unit, if every name has one."""
    matches = [match for name in names if (match := _WITH_UNIT.search(name[:500]))]
    if len(matches) == len(names) and len({unit_of(match[2]) for match in matches}) == 1:
        return [float(match[1].replace(",", ".")) for match in matches], matches[0][2]
    if names and all(re.fullmatch(r"\d+\.\d+", name.strip()) for name in names):
        return [float(name) for name in names], None
    bare = [match for name in names if (match := _WITHOUT_UNIT.fullmatch(name.strip()))]
    if len(bare) == len(names) > 1 and len({match[1] for match in bare}) == 1:
        centre = [float(match[2]) for match in bare]
        # Whole numbers may instead count bands ("Band 351" to "Band 425"), years or days. Those
        # stay below the near infrared, or rise by one.
        may_count = bare[0][1].lower() in ("band", "b", "x", "") and not np.any(np.mod(centre, 1))
        counts = may_count and (max(centre) < 700 or np.median(abs(np.diff(centre))) <= 1)
        if min(centre) >= 300 and max(centre) <= 15_000 and not counts:
            return centre, "nm"
    return None


def is_alpha(name: str) -> bool:
    """Tell whether a band of this name is zero where the others have no data."""
    return bool(_ALPHA.fullmatch(name.strip()[:100]))


def _is_ancillary(name: str) -> bool:
    """Tell whether a band of this name holds flags, angles or an index, and not reflectance."""
    name = name.strip()[:100]
    is_measured = re.search(
        r"\d ?(nm|[uµ]m|nanomet|micro)|\bband[ _]?\d+\b.*\(|\(.*\bband", name, re.I
    )
    return is_alpha(name) or bool(_QUALITY.fullmatch(name) and not is_measured)


def find_ancillary(names: list[str]) -> list[bool]:
    """Tell of each band whether it is ancillary. "cloud_mask_1" to "cloud_mask_90" are not."""
    stems = [re.sub(r"\d+", "", name) for name in names]
    counts = Counter(stems)
    return [_is_ancillary(n) and counts[stem] < 4 for n, stem in zip(names, stems, strict=True)]


def find_series(names: Iterable[str]) -> list[list[SeriesBand]]:
    """Return each series of two or more bands among `names`, in the order of a sensor's bands."""
    found: dict[tuple[str, str], list[SeriesBand]] = {}
    for name in names:
        if parsed := _split_series_name(name):
            found.setdefault(parsed[0], []).append(parsed[1])
    series = {
        rest: sorted(bands) for rest, bands in found.items() if len({b.rank for b in bands}) > 1
    }
    surface = [bands for rest, bands in series.items() if not _NOT_SURFACE.search("".join(rest))]
    return surface or list(series.values())


def only_series(series: list[list[SeriesBand]], owner: object, way_out: str) -> list[SeriesBand]:
    """Return the one series of bands that `owner` has, or refuse to choose."""
    if len(series) > 1:
        firsts = name_some([bands[0].name for bands in series])
        raise InputError(f"{owner} has several series of bands, which begin {firsts}. {way_out}")
    return series[0]


def _split_series_name(name: str) -> tuple[tuple[str, str], SeriesBand] | None:
    """Split a name into what its series shares, before and after the band, and that band."""
    short = name[:255]
    if match := _NANOMETRES.search(short):
        before, label, after = _around(match)
        rank = float(match[1]), ""
        before = _without(_series_code(before), before)
    elif match := _REFLECTANCE_AT.fullmatch(short):
        before, label, after = match[1], short, ""
        rank = float(match[2]), ""
    elif match := _series_code(short):
        before, label, after = _around(match)
        rank = float(match[1]), match[2].lower()
        label = f"SR_{label}" if before.upper().endswith("SR_") else label
        after = _without(_COLOUR.search(after), after)
    elif match := _COLOUR.search(short):
        before, label, after = _around(match)
        rank = _COLOUR_ORDER.index(re.sub(r"[ _-]", "", label.lower())), ""
        after += " by colour"  # a series of its own, beside one of numbers
    else:
        return None
    return (before.lower(), _PIXEL_SIZE.sub("", after.lower())), SeriesBand(rank, label, name)


def _series_code(name: str) -> re.Match[str] | None:
    """Find the first code of a band. ASTER's B3B looks backward, and belongs in no stack."""
    return next((code for code in _CODE.finditer(name) if code[2].lower() != "b"), None)


def _around(match: re.Match[str]) -> tuple[str, str, str]:
    return match.string[: match.start()], match[0], match.string[match.end() :]


def _without(match: re.Match[str] | None, text: str) -> str:
    return text[: match.start()] + text[match.end() :] if match else text
