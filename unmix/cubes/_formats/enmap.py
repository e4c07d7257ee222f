"""EnMAP L2A reflectance: a spectral image beside the XML that describes its bands."""

import re
from pathlib import Path

import numpy as np

from unmix.cubes._formats import envi, raster
from unmix.cubes._reading.readers import reading
from unmix.cubes._source import BandTable, Hints, Source, scale_of
from unmix.errors import InputError
from unmix.parsing import find_beside, limits, read_text

_MEMBER = re.compile(r"(.*)-(SPECTRAL_IMAGE(_COG)?\.\w+|METADATA\.XML)", re.IGNORECASE)
_IMAGES = (".TIF", "_COG.TIF", ".TIFF", "_COG.TIFF", ".BSQ", ".BIL", ".BIP", ".JP2")
_FIELDS = ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")


def recognises(path: Path) -> bool:
    return _find_metadata(path) is not None


def read(path: Path, hints: Hints) -> Source:
    from defusedxml.ElementTree import fromstring

    metadata = _find_metadata(path) or path
    product = metadata.name[: -len("-METADATA.XML")]
    image: Path | None = path
    if path.is_dir() or path.suffix.lower() == ".xml":
        image = find_beside(metadata, [f"{product}-SPECTRAL_IMAGE{end}" for end in _IMAGES])
    if image is None:
        raise InputError(
            f"{metadata} has no {product}-SPECTRAL_IMAGE.TIF beside it. Copy it there."
        )
    source = (envi if envi.recognises(image) else raster).read(image, hints)
    with reading(metadata, "EnMAP metadata"):
        root = fromstring(read_text(metadata, limit=limits.HEADER_BYTES, what="EnMAP metadata"))
        bands = root.findall(".//{*}bandCharacterisation/{*}bandID")
        table = np.array([[float(b.findtext(f"{{*}}{f}", "nan")) for f in _FIELDS] for b in bands])
        if background := root.findtext(".//{*}backgroundValue"):
            source.nodata += (float(background),)
    if len(table) != source.reader.shape[2]:
        raise InputError(
            f"{metadata} describes {len(table)} bands, but {image.name} has "
            f"{source.reader.shape[2]}. Use the image that came with it, or rename the image."
        )
    centre, fwhm, gain, offset = table.T
    source.format, source.bands = "EnMAP", BandTable(centre, fwhm, "nm")
    if not np.isnan(gain).all():
        source.scale, source.offset = scale_of(gain), np.nan_to_num(offset)
    if level := re.search(r"_L1[BC]", product):
        source.radiance_sign = f"it is EnMAP's {level[0][1:]} product"
    source.files.append(metadata)
    return source


def _find_metadata(path: Path) -> Path | None:
    """Return the XML of a product, given its folder, its image or the XML itself."""
    if path.is_dir():
        found = [entry for entry in path.glob("*") if entry.name.upper().endswith("-METADATA.XML")]
        return found[0] if len(found) == 1 else None
    member = _MEMBER.fullmatch(path.name)
    return find_beside(path, [f"{member[1]}-METADATA.XML"]) if member else None
