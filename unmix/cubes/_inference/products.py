"""What Sentinel-2, Landsat and ASTER products say of their values, in metadata and in names."""

import re
from pathlib import Path

from defusedxml.ElementTree import fromstring

from unmix._notes import warning
from unmix.cubes._reading.readers import reading
from unmix.cubes._source import Source
from unmix.errors import InputError
from unmix.parsing import find_beside, limits, read_text

SENTINEL_ZERO, SENTINEL_SCALE = 1000, 10_000
_FIRST_BASELINE = 400  # of Sentinel-2's processing that has the offset, from January 2022
_SENTINEL_METADATA = ["MTD_MSIL2A.xml", "MTD_MSIL1C.xml"]
_SENTINEL_BAND = r"B(0\d|1[012]|8A)(_\d0M)?\.(JP2|TIFF?)"
_SENTINEL_TILE = r"(L2A_)?T\d\d[A-Z]{3}_\d{8}T\d{6}_"
_LANDSAT_BAND = r"L[COTEM]0\d_L\w{3}_\d{6}_\d{8}_\d{8}_0\d_\w\w_(SR_)?B\d+\.TIF"
# The sign in a name, what the product is, and what to use instead.
_ABOVE_THE_AIR = (
    (r"MSIL1C", "Sentinel-2's Level 1C", "Level 2A"),
    (r"L[COTEM]0\d_L1(TP|GT|GS)_", "Landsat's Level 1", "Level 2"),
    (r"AST_L1[ABT]", "ASTER's Level 1", "AST_07"),
    (r"(?<![A-Z])(TOA|RHOT)(?![A-Z])", "top-of-atmosphere reflectance", "surface reflectance"),
)
_CORRECTED = re.compile(r"(?<![A-Z])(RHOS|BOA|SR|L2[AR]|MSIL2A)(?![A-Z])")


def is_as_delivered(source: Source) -> bool:
    """Tell a product's own files of bands from an export, which may keep no more than its name."""
    names = [file.name.upper() for file in source.files if source.reader.dtype.kind == "u"]
    if any(re.fullmatch(f"{_SENTINEL_TILE}{_SENTINEL_BAND}|{_LANDSAT_BAND}", n) for n in names):
        return True
    is_band = any(re.fullmatch(f"(.*_)?{_SENTINEL_BAND}", name) for name in names)
    return is_band and _sentinel_metadata(source) is not None


def is_landsat_level2(source: Source) -> bool:
    """Tell whether these are the untouched bands of Collection 2."""
    named = (re.search(r"_L2S[PR]_.*_02_\w\w_SR_B", file.name.upper()) for file in source.files)
    return is_as_delivered(source) and any(named)


def sentinel_packing(source: Source) -> tuple[list[float], float] | None:
    """Return the stored values for a reflectance of 0, by band or for all, and the scale."""
    if metadata := _sentinel_metadata(source):
        text = read_text(metadata, limit=limits.HEADER_BYTES, what="Sentinel-2 metadata")
        offsets = re.findall(r"<(?:BOA|RADIO)_ADD_OFFSET(?:\s[^>]{0,99})?>\s*(-?\d+)", text)
        scale = re.search(r"<(?:\w*BOA_)?QUANTIFICATION_VALUE[^>]{0,99}>\s*([1-9]\d*)", text)
        if not offsets:  # as in an early product, or in a file that was cut short
            with reading(metadata, "Sentinel-2 metadata"):
                fromstring(text.lstrip())
        zeros = [-float(offset) for offset in offsets] or [0]
        return zeros, float(scale[1]) if scale else SENTINEL_SCALE
    for name in _names(source):
        if name.startswith("HLS."):  # NASA's harmonised product never has the offset
            return [0], SENTINEL_SCALE
        if baseline := re.search(r"MSIL\w\w_\d{8}T\d{6}_N(0\d{3})_", name):
            return [SENTINEL_ZERO * (int(baseline[1]) >= _FIRST_BASELINE)], SENTINEL_SCALE
    return None


def check_level(source: Source, *, is_scaled: bool, holds_counts: bool) -> list[str]:
    """Refuse a product that is seen through the air. Of an export, or with --scale, only warn."""
    names = [*_names(source), (source.variable or "").upper()]
    names += [name.upper() for name in (source.band_names or [])[:1]]
    if is_as_delivered(source) and (metadata := _sentinel_metadata(source)):
        names = [metadata.name.upper()]
    text = " ".join(names)
    for sign, product, instead in _ABOVE_THE_AIR:
        if not re.search(sign, text) or _CORRECTED.search(text):
            continue
        cause = f"{product}, which is not corrected for the atmosphere"
        if not is_scaled and (is_as_delivered(source) or (holds_counts and "Landsat" in product)):
            how = "--offset and --scale from its MTL file" if "Landsat" in product else "--scale N"
            raise InputError(
                f"{source.name} is {cause}. Use {instead}. To unmix it as it is, give {how}."
            )
        note = f"{source.name} is named as {cause}. If so, the fractions are wrong: use {instead}."
        return [warning(note)]
    return []


def _names(source: Source) -> list[str]:
    """Return the names of the cube's first file, of its folder and of the product around it."""
    paths = [path for file in source.files[:1] for path in (file, *_folders(file))]
    return [path.name.upper() for path in paths if path in source.files or _is_product(path)]


def _is_product(folder: Path) -> bool:
    return folder.suffix.upper() == ".SAFE" or bool(re.search(r"_\d{8}[T_]", folder.name))


def _folders(file: Path) -> list[Path]:
    products = [folder for folder in file.parents if folder.suffix.upper() == ".SAFE"]
    # An unpacked product may have been renamed, but its bands still lie below GRANULE.
    products += [folder.parent for folder in file.parents if folder.name == "GRANULE"]
    return list(dict.fromkeys([file if file.is_dir() else file.parent, *products[:1]]))


def _sentinel_metadata(source: Source) -> Path | None:
    # The last file is one of the bands where the first is a virtual raster of them.
    for file in dict.fromkeys([*source.files[:1], *source.files[-1:]]):
        for folder in _folders(file):
            if found := find_beside(folder / "_", _SENTINEL_METADATA):
                return found
    return None
