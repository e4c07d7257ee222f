"""EnMAP and DESIS L2A reflectance: a spectral image beside the XML that describes its bands."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from unmix._notes import name_some
from unmix.cubes._formats.envi import read_image
from unmix.cubes._source import BandTable, Hints, Source, scale_of
from unmix.errors import InputError
from unmix.parsing import find_beside, limits, read_text, reading

_MEMBER = re.compile(
    r"(.*)-(SPECTRAL_IMAGE(_VNIR|_SWIR)?(_COG)?(\.\w+){0,2}|METADATA\.XML)", re.IGNORECASE
)
_ENDINGS = (
    ".TIF",
    ".TIFF",
    ".GEOTIFF",
    ".BSQ",
    ".BIL",
    ".BIP",
    ".JP2",
    ".JPEG2000",
    ".IMG",
    ".HDR",
)
_IMAGES = tuple(f"-SPECTRAL_IMAGE{kind}{end}" for end in _ENDINGS for kind in ("", "_COG"))
# In lower case. EnMAP's name comes first, where DESIS has another.
_BAND = ("bandid", "band")
_FIELDS = (
    ("wavelengthcenterofband",),
    ("fwhmofband", "wavelengthwidthofband"),
    ("gainofband",),
    ("offsetofband",),
)


def is_enmap(path: Path) -> bool:
    return bool(_find_metadata(path))


def read_enmap(path: Path, hints: Hints) -> Source:
    metadata, *others = _find_metadata(path)
    if others:
        names = name_some([file.name for file in (metadata, *others)])
        raise InputError(f"{path} holds several products ({names}). Name one of these files.")
    product = metadata.name[: -len("-METADATA.XML")]
    sensor = "DESIS" if product.upper().startswith("DESIS") else "EnMAP"
    level = re.search(r"[_-](L1[BC])", product)
    image: Path | None = path
    if path.is_dir() or path.suffix.lower() == ".xml":
        image = find_beside(metadata, [product + ending for ending in _IMAGES])
    if level and (image is None or re.search("_VNIR|_SWIR", image.name, re.IGNORECASE)):
        raise InputError(f"{path} is {sensor}'s {level[1]} product, which is radiance. Use L2A.")
    if image is None:
        raise InputError(
            f"{metadata} has no {product}-SPECTRAL_IMAGE.TIF beside it. Copy it there."
        )
    source = read_image(image, hints)
    table, background = _read_metadata(metadata, sensor)
    if len(table) != source.reader.shape[2]:
        raise InputError(
            f"{metadata} describes {len(table)} bands, but {image.name} has "
            f"{source.reader.shape[2]}. Use the image that came with it, or rename the image."
        )
    centre, fwhm, gain, offset = table.T
    source.format, source.bands = sensor, BandTable(centre, fwhm, "nm")
    source.nodata += background
    if not np.isnan(gain).all():
        source.scale, source.offset = scale_of(gain), np.nan_to_num(offset)
    if level:
        source.why_radiance = f"it is {sensor}'s {level[1]} product"
    source.files.append(metadata)
    return source


def _read_metadata(path: Path, sensor: str) -> tuple[np.ndarray, tuple[float, ...]]:
    """Return the centre, FWHM, gain and offset of each band, and the value of the background."""
    from defusedxml.ElementTree import fromstring

    def tag(element: Any) -> str:
        return element.tag.rpartition("}")[2].lower()

    def number(band: Any, names: tuple[str, ...]) -> float:
        return next((float(field.text or "nan") for field in band if tag(field) in names), np.nan)

    what = f"{sensor} metadata"
    with reading(path, what):
        root = fromstring(read_text(path, limit=limits.HEADER_BYTES, what=what).lstrip())
        bands = [b for b in root.findall(".//{*}bandCharacterisation/*") if tag(b) in _BAND]
        table = np.array([[number(band, names) for names in _FIELDS] for band in bands])
        background = root.findtext(".//{*}backgroundValue")
        return table, (float(background),) if background else ()


def _find_metadata(path: Path) -> list[Path]:
    """Return the XML of a product, given its folder, its image or the XML itself."""
    if path.is_dir():
        for place in ("*", "ENMAP*/*", "DESIS*/*"):  # unpacking often adds a folder
            files = (file for file in sorted(path.glob(place)) if file.name[0] != ".")
            if found := [file for file in files if file.name.upper().endswith("-METADATA.XML")]:
                return found
        return []
    member = _MEMBER.fullmatch(path.name)
    beside = find_beside(path, [f"{member[1]}-METADATA.XML"]) if member else None
    return [beside] if beside else []
