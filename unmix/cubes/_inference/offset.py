"""The scale and offset with which Sentinel-2, Landsat and ASTER products store reflectance.

An option comes first, then the metadata, then the convention of a product, and last the values.
Values that contradict what is declared get a warning. They decide only for an export, whose name
does not tell whether the tool that wrote it kept the offset.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from defusedxml.ElementTree import fromstring
from numpy.typing import NDArray

from unmix._notes import warning
from unmix.cubes._bands import Bands
from unmix.cubes._sensors import SENSORS, band_of
from unmix.cubes._source import Source
from unmix.errors import InputError
from unmix.parsing import find_beside, limits, read_text, reading

LANDSAT_SCALE = 1 / 2.75e-5  # Collection 2: reflectance = 2.75e-5 x value − 0.2
LANDSAT_ZERO = 0.2 * LANDSAT_SCALE
_LANDSAT_FLOOR = 6500  # without the offset, most pixels would pass 0.65 in every band
_SENTINEL_FLOOR = 800  # dark water comes out a little below zero
_LANDSAT_NOTE = (
    "The values are taken for those of Landsat Collection 2, Level 2: reflectance = "
    "0.0000275 x value - 0.2 (--offset and --scale override)."
)
_MIN_LEAVES = 3
_MAX_LANDSAT_BANDS = 8

SENTINEL_ZERO, SENTINEL_SCALE = 1000, 10_000
_FIRST_BASELINE = 400  # of Sentinel-2's processing that has the offset, from January 2022
_SENTINEL_METADATA = ["MTD_MSIL2A.xml", "MTD_MSIL1C.xml"]
_SENTINEL_BAND = r"B(0\d|1[012]|8A)(_\d0M)?\.(JP2|TIFF?)"
_SENTINEL_TILE = r"(L2A_)?T\d\d[A-Z]{3}_\d{8}T\d{6}_"
_LANDSAT_BAND = r"L[COTEM]0\d_L\w{3}_\d{6}_\d{8}_\d{8}_0\d_\w\w_(SR_)?B\d+\.TIF"
_LANDSAT_LEVEL1 = r"L[COTEM]0\d_L1(TP|GT|GS)_"
# A pattern in a name, the product that it marks, and what to use instead.
_TOP_OF_ATMOSPHERE = (
    (r"MSIL1C", "Sentinel-2's Level 1C", "Level 2A"),
    (_LANDSAT_LEVEL1, "Landsat's Level 1", "Level 2"),
    (r"AST_L1[ABT]", "ASTER's Level 1", "AST_07"),
    (r"(?<![A-Z])(TOA|RHOT)(?![A-Z])", "top-of-atmosphere reflectance", "surface reflectance"),
)
_CORRECTED = re.compile(r"(?<![A-Z])(RHOS|BOA|SR|L2[AR]|MSIL2A)(?![A-Z])")


@dataclass(frozen=True)
class Packing:
    """How a product stores reflectance: (stored − zero) / scale. It may be only a `note`."""

    note: str
    zero: float | NDArray[np.float64] | None = None
    scale: float | None = None


def given_packing(offset: float, stored: NDArray[np.float32]) -> Packing:
    """Read --offset. The agencies write theirs as what is added: -1000 and -0.2."""
    is_counts = stored.size and np.nanmedian(stored) > 100
    if is_counts and (abs(offset) == 0.2 or abs(offset - LANDSAT_ZERO) < 1):
        note = f"--offset {offset:g} is Landsat's: reflectance = 0.0000275 x value - 0.2."
        return Packing(note, LANDSAT_ZERO, LANDSAT_SCALE)
    if is_counts and offset in (-SENTINEL_ZERO, -0.1, 0.1) and np.nanpercentile(stored, 10) >= 0:
        note = f"--offset {offset:g} is taken for Sentinel-2's: 1000 is subtracted."
        return Packing(note, SENTINEL_ZERO)
    if is_counts and 0 < abs(offset) < 1:
        raise InputError(
            f"--offset is the stored value for a reflectance of 0, such as 1000, and {offset:g} "
            "is a reflectance. Multiply it by the scale."
        )
    return Packing("", offset)


def product_packing(source: Source, bands: Bands, scale: float | None) -> Packing | None:
    """Return the packing of a product's original files, from their metadata and names alone.

    `scale` is the one that is given or declared, if any is.
    """
    if _is_landsat_level2(source) and _is_landsat_scale(scale):
        return Packing(_LANDSAT_NOTE, LANDSAT_ZERO, LANDSAT_SCALE)
    if not _is_as_delivered(source) or not (declared := _sentinel_packing(source)):
        return None
    zeros, divisor = declared
    zero: float | NDArray[np.float64] = zeros[0]
    if len(set(zeros)) > 1:
        sensor = SENSORS["sentinel-2a"]
        of_band = dict(zip(sensor.bands, zeros, strict=False))
        named = [band_of(name, sensor) or "" for name in bands.names or [""]]
        zero = np.array([of_band.get(band, zeros[0]) for band in named])
    amounts = " or ".join(f"{value:g}" for value in np.unique(zero))
    note = f"Sentinel-2's offset of {amounts} is subtracted, as declared (--offset 0 overrides)."
    return Packing(note if np.any(zero) else "", zero, divisor)


def offset_notes(name: str, pixels: NDArray[np.float32]) -> list[str]:
    """Warn where an offset leaves more of the decoded `pixels` below zero than noise would."""
    share = float(np.mean(np.fmin.reduce(pixels, 1) < -0.02)) if pixels.size else 0
    if share < 0.01:
        return []
    note = (
        f"With its offset, {share:.0%} of the pixels of {name} fall below a reflectance of -0.02 "
        "in some band. Shadow and water can. If the offset was taken off before, give --offset 0."
    )
    return [warning(note)]


def guessed_packing(
    source: Source, bands: Bands, stored: NDArray[np.float32], scale: float | None
) -> Packing | None:
    """Find the offset of an export that declares none, from its `stored` (pixel, band) values."""
    if not stored.size:
        return None
    family = bands.sensor and bands.sensor.family
    label = " ".join([*(path.name for path in source.files), *(source.band_names or ())]).upper()
    darkest, bright = np.fmin.reduce(stored, 1), float(np.nanpercentile(stored, 99))
    if family == "sentinel" and (scale is None or round(scale) == SENTINEL_SCALE):
        return _guess_sentinel(source, bands, stored, darkest)
    if family == "aster" and scale is None:
        return _guess_aster(bright, is_named="AST_07" in label and source.reader.dtype.kind != "f")
    if family == "landsat" and re.search("_L1(TP|GT|GS)_", label):
        return None
    is_named = re.search("_L2S[PR]_", label)
    if np.nanmedian(darkest) < _LANDSAT_FLOOR:
        note = (
            "The name is that of Landsat Collection 2, but the values are too low to hold its "
            "offset, which is not applied. If they do hold it, give --offset 7273."
        )
        return Packing(warning(note)) if is_named and scale is None and bright > 2 else None
    # Every band is bright. That could be snow, unless the bands reach the SWIR, where snow is dark.
    sees_swir = bands.wavelength is not None and bands.wavelength[bands.good].max() > 1500
    is_stated = is_named or (sees_swir and "SR_B" in label)
    could_be = family == "landsat" and (is_stated or sees_swir or np.nanmax(stored) > 15_000)
    if could_be and _is_landsat_scale(scale):
        note = _LANDSAT_NOTE if is_stated else warning(_LANDSAT_NOTE)
        return Packing(note, LANDSAT_ZERO, LANDSAT_SCALE)
    is_alike = bands.wavelength is None and 4 <= stored.shape[1] <= _MAX_LANDSAT_BANDS
    if could_be or (is_alike and scale is None and source.files):
        note = (
            f"Most pixels are above {_LANDSAT_FLOOR} in every band, as in Landsat Collection 2. If "
            "this is one, give --offset 7273 without --scale, or every band is too bright."
        )
        return Packing(warning(note))
    return None


def _is_landsat_scale(scale: float | None) -> bool:
    return scale is None or abs(scale / LANDSAT_SCALE - 1) < 0.001


def _guess_aster(bright: float, *, is_named: bool) -> Packing | None:
    note = "The values are taken for ASTER's surface reflectance x 1000 (--scale overrides)."
    if is_named and bright > 2000:
        return Packing(warning("The values are too high for AST_07's scale of 1000."))
    if is_named or 255 < bright < 1200:
        return Packing(note if is_named else warning(note), scale=1000)
    return None


def _guess_sentinel(
    source: Source, bands: Bands, stored: NDArray[np.float32], darkest: NDArray[np.float32]
) -> Packing | None:
    is_scaled = np.nanpercentile(stored, 99) < 2
    unit = SENTINEL_SCALE if is_scaled else 1
    lowest, low = np.nanpercentile(darkest, [1, 10]) * unit
    packing = _sentinel_packing(source)
    declared = packing and any(packing[0])
    if declared and not is_scaled:
        # A few pixels a little below zero are shadow or water, and do not overrule the product.
        if low < _SENTINEL_FLOOR or lowest < SENTINEL_ZERO / 2:
            note = (
                f"{source.name} comes from a Sentinel-2 product with an offset of 1000, but so "
                "many values lie below that that it seems to be taken off, and is not subtracted "
                "again. If it is still in, give --offset 1000, or every band is 0.1 too bright."
            )
            return Packing(warning(note))
    elif lowest < _SENTINEL_FLOOR:
        return None  # there never was an offset, or it has been taken off
    evidence = "the product's processing baseline has it" if declared else None
    if declared is None and _leaves_are_too_bright(bands, stored * unit):
        evidence = "even green leaves are above it in the red"
    if evidence and not is_scaled:
        note = f"Sentinel-2's offset of 1000 is subtracted: {evidence} (--offset 0 overrides)."
        return Packing(note, SENTINEL_ZERO, SENTINEL_SCALE)
    if declared is False or (is_scaled and not evidence):
        return None
    zero = SENTINEL_ZERO / unit
    note = (
        f"Hardly a value is below {_SENTINEL_FLOOR / unit:g}, so this cube may still hold the "
        f"offset that Sentinel-2 has had since 2022. If so, give --offset {zero:g}, or every band "
        "is 0.1 too bright. If not, give --offset 0."
    )
    return Packing(warning(note))


def _leaves_are_too_bright(bands: Bands, stored: NDArray[np.float32]) -> bool:
    """Detect Sentinel-2's offset: green leaves reflect under 0.1 in the red, unless it is added."""
    wavelength = np.asarray(bands.wavelength)[bands.good]
    places = [abs(wavelength - centre).argmin() for centre in (560, 665, 850)]
    if (abs(wavelength[places] - (560, 665, 850)) > 25).any():
        return False
    green, red, infrared = stored[:, places].T
    leaves = red[(green > red + 100) & (infrared > red + 2500)]
    return len(leaves) >= _MIN_LEAVES and bool(leaves.min() > SENTINEL_ZERO + 100)


def _is_as_delivered(source: Source) -> bool:
    """Tell a product's own files of bands from an export, which may keep no more than its name."""
    names = [file.name.upper() for file in source.files if source.reader.dtype.kind == "u"]
    if any(re.fullmatch(f"{_SENTINEL_TILE}{_SENTINEL_BAND}|{_LANDSAT_BAND}", n) for n in names):
        return True
    is_band = any(re.fullmatch(f"(.*_)?{_SENTINEL_BAND}", name) for name in names)
    return is_band and _sentinel_metadata(source) is not None


def _is_landsat_level2(source: Source) -> bool:
    """Tell whether these are the untouched bands of Collection 2."""
    named = (re.search(r"_L2S[PR]_.*_02_\w\w_SR_B", file.name.upper()) for file in source.files)
    return _is_as_delivered(source) and any(named)


def _sentinel_packing(source: Source) -> tuple[list[float], float] | None:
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
    for name in _product_names(source):
        if name.startswith("HLS."):  # NASA's harmonised product never has the offset
            return [0], SENTINEL_SCALE
        if baseline := re.search(r"MSIL\w\w_\d{8}T\d{6}_N(0\d{3})_", name):
            return [SENTINEL_ZERO * (int(baseline[1]) >= _FIRST_BASELINE)], SENTINEL_SCALE
    return None


def check_level(source: Source, *, is_scaled: bool, holds_counts: bool) -> list[str]:
    """Refuse a top-of-atmosphere product. For an export, or with --scale, only warn."""
    names = [*_product_names(source), (source.variable or "").upper()]
    names += [name.upper() for name in (source.band_names or [])[:1]]
    if _is_as_delivered(source) and (metadata := _sentinel_metadata(source)):
        names = [metadata.name.upper()]
    text = " ".join(names)
    for sign, product, instead in _TOP_OF_ATMOSPHERE:
        if not re.search(sign, text) or _CORRECTED.search(text):
            continue
        cause = f"{product}, which is not corrected for the atmosphere"
        if not is_scaled and (
            _is_as_delivered(source) or (holds_counts and sign == _LANDSAT_LEVEL1)
        ):
            how = (
                "--offset and --scale from its MTL file" if sign == _LANDSAT_LEVEL1 else "--scale N"
            )
            raise InputError(
                f"{source.name} is {cause}. Use {instead}. To unmix it as it is, give {how}."
            )
        note = f"{source.name} is named as {cause}. If so, the fractions are wrong: use {instead}."
        return [warning(note)]
    return []


def _product_names(source: Source) -> list[str]:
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
