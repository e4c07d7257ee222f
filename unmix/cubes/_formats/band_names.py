"""What the name of a band, a file or a variable says of it."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from unmix._notes import name_some
from unmix.errors import InputError

_COLOURS = ["coastal", "blue", "green", "yellow", "red", "rededge", "rededge1", "rededge2"]
_COLOURS += ["rededge3", "nir", "nir08", "nir09", "swir1", "swir16", "swir2", "swir22"]
_NUMBERED = re.compile(r"(.*?)(?<![a-z0-9])((?:band|b)[ _]?(\d{1,4})([an]?))(?![a-z0-9])(.*)", re.I)
_COLOURED = re.compile(
    r"(.*?)(?<![a-z0-9])(coastal|blue|green|yellow|red[ _-]?edge[123]?|red|nir(?:0[89])?"
    r"|swir[ _]?(?:16|22|1|2))(?![a-z0-9])(.*)",
    re.I,
)
_MEASURED = re.compile(r"(.*?)(?<![\d.])((\d{3,4}(?:\.\d+)?)[ _]?nm)(?![a-z0-9])(.*)", re.I)
_REFLECTANCE_AT = re.compile(r"(?:rho[a-z]?|rrs|rfl|refl[a-z]*|sr)_(\d{3,4})", re.I)
_RESOLUTION = re.compile(r"[_-]\d{1,3}m$")
_NOT_SURFACE = re.compile(r"(^|[_.-])(st|rhot|toa|sre|qa|msk|unc[a-z]*)([_.-]|$)")
_ALPHA = re.compile(r"alpha([ _]?(band|channel))?|data_?mask|udm_?clear", re.I)
_QUALITY = re.compile(
    r"(.*[ _.-])?(qa\d*|qc|bqa|quality|scl|fmask|cfmask|mask|flags?)([ _.-].*)?"
    r"|msk_.*|aot|wvp|cl[mp]|tci_[rgb]|st_(b\d+|[a-z]+)|sr_atmos_opacity|ndvi|ndwi|evi|[sv][az]a",
    re.I,
)


class Band(NamedTuple):
    """One of a series of names that differ only in their band."""

    rank: tuple[float, str]
    label: str  # the part that names the band, such as B04 or SR_B4
    name: str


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


def find_series(names: Iterable[str]) -> list[list[Band]]:
    """Return each series of two or more bands among `names`, in the order of a sensor's bands."""
    found: dict[tuple[str, str], list[Band]] = {}
    for name in names:
        if parsed := _parse(name):
            found.setdefault(parsed[0], []).append(parsed[1])
    series = {
        rest: sorted(bands) for rest, bands in found.items() if len({b.rank for b in bands}) > 1
    }
    surface = [bands for rest, bands in series.items() if not _NOT_SURFACE.search("".join(rest))]
    return surface or list(series.values())


def only_series(series: list[list[Band]], owner: object, way_out: str) -> list[Band]:
    """Return the one series of bands that `owner` has, or refuse to choose."""
    if len(series) > 1:
        firsts = name_some([bands[0].name for bands in series])
        raise InputError(f"{owner} has several series of bands, which begin {firsts}. {way_out}")
    return series[0]


def _parse(name: str) -> tuple[tuple[str, str], Band] | None:
    """Split a name into what its series shares, and its band."""
    short = name[:255]
    if match := _MEASURED.fullmatch(short):
        rank, label, after = (float(match[3]), ""), match[2], match[4]
        before = _NUMBERED.sub(r"\1\5", match[1])
    elif match := _REFLECTANCE_AT.fullmatch(short):
        rank, label, before, after = (float(match[1]), ""), short, short.split("_")[0], ""
    elif match := _NUMBERED.fullmatch(short):
        before, label, number, letter, after = match.groups()
        rank = float(number), letter.lower()
        label = f"SR_{label}" if before.upper().endswith("SR_") else label
        after = _COLOURED.sub(r"\1\3", after)
    elif match := _COLOURED.fullmatch(short):
        before, label, after = match.groups()
        rank = _COLOURS.index(re.sub(r"[ _-]", "", label.lower())), ""
        after += " by colour"
    else:
        return None
    return (before.lower(), _RESOLUTION.sub("", after.lower())), Band(rank, label, name)
