"""The offsets with which Sentinel-2 and Landsat store reflectance, and the one that is given."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._bands import Bands
from unmix.cubes._caution import Caution
from unmix.cubes._source import Source
from unmix.errors import InputError
from unmix.parsing import find_beside, limits, read_text

LANDSAT_SCALE = 1 / 2.75e-5  # Collection 2: reflectance = 2.75e-5 x value − 0.2
LANDSAT_ZERO = 0.2 * LANDSAT_SCALE
_SENTINEL_ZERO = 1000
_LANDSAT_FLOOR = 6500  # without the offset, most pixels would pass 0.65 in every band
_SENTINEL_FLOOR = 800  # dark water comes out a little below zero
_FIRST_BASELINE = 400  # of Sentinel-2's processing, from January 2022
_FEWEST_LEAVES = 3
_MOST_LANDSAT_BANDS = 8


@dataclass(frozen=True)
class Packing:
    """Reflectance is (stored − zero) / scale. With neither, there is only something to say."""

    note: str
    zero: float | None = None
    scale: float | None = None


def given_packing(offset: float, stored: NDArray[np.float32]) -> Packing:
    """Read --offset. The agencies write theirs as what is added: -1000 and -0.2."""
    is_counts = stored.size and np.nanmedian(stored) > 100
    if is_counts and (abs(offset) == 0.2 or abs(offset - LANDSAT_ZERO) < 1):
        note = f"--offset {offset:g} is Landsat's: reflectance = 0.0000275 x value - 0.2."
        return Packing(note, LANDSAT_ZERO, LANDSAT_SCALE)
    if is_counts and offset in (-_SENTINEL_ZERO, -0.1, 0.1) and not np.nanmin(stored) < 0:
        note = f"--offset {offset:g} is taken for Sentinel-2's: 1000 is subtracted."
        return Packing(note, _SENTINEL_ZERO)
    if is_counts and 0 < abs(offset) < 1:
        raise InputError(
            f"--offset is the stored value for a reflectance of 0, such as 1000, and {offset:g} "
            "is a reflectance. Multiply it by the scale."
        )
    return Packing("", offset)


def sensor_packing(
    source: Source, bands: Bands, stored: NDArray[np.float32], scale: float | None
) -> Packing | None:
    """Find the offset of a cube that declares none, from its `stored` (pixel, band) values.

    `scale` is the one that is given or declared, if any is.
    """
    if not stored.size:
        return None
    family = bands.sensor and bands.sensor.family
    label = " ".join([*(path.name for path in source.files), *(source.band_names or ())]).upper()
    darkest = np.fmin.reduce(stored, 1)
    if family == "sentinel" and (scale is None or round(scale) == 10_000):
        return _sentinel(source, bands, stored, darkest)
    if family == "aster" and scale is None and 255 < np.nanpercentile(stored, 99) < 1200:
        note = "The values are taken for ASTER's surface reflectance x 1000 (--scale overrides)."
        return Packing(note if "AST_07" in label else Caution(note), scale=1000)
    if family == "landsat" and re.search("_L1(TP|GT|GS)_", label):
        if scale is None and np.nanmedian(darkest) > 4000:
            raise InputError(
                f"{source.name} is Landsat's Level 1, which holds counts at the top of the "
                "atmosphere. Use Level 2, or give --offset and --scale from its MTL file."
            )
        return None
    if np.nanmedian(darkest) < _LANDSAT_FLOOR:
        return None
    # Snow is as bright as this, but not in the shortwave infrared.
    sees_swir = bands.wavelength is not None and bands.wavelength[bands.good].max() > 1500
    is_stated = re.search("_L2S[PR]_", label) or (sees_swir and "SR_B" in label)
    could_be = family == "landsat" and (is_stated or sees_swir or np.nanmax(stored) > 15_000)
    if could_be and (scale is None or abs(scale / LANDSAT_SCALE - 1) < 0.001):
        note = (
            "The values are taken for those of Landsat Collection 2, Level 2: reflectance = "
            "0.0000275 x value - 0.2 (--offset and --scale override)."
        )
        return Packing(note if is_stated else Caution(note), LANDSAT_ZERO, LANDSAT_SCALE)
    is_alike = bands.wavelength is None and 4 <= stored.shape[1] <= _MOST_LANDSAT_BANDS
    if could_be or (is_alike and scale is None and source.files):
        note = (
            f"Most pixels are above {_LANDSAT_FLOOR} in every band, as in Landsat Collection 2. If "
            "this is one, give --offset 7273 without --scale, or every band is too bright."
        )
        return Packing(Caution(note))
    return None


def _sentinel(
    source: Source, bands: Bands, stored: NDArray[np.float32], darkest: NDArray[np.float32]
) -> Packing | None:
    is_scaled = np.nanpercentile(stored, 99) < 2
    unit = 10_000 if is_scaled else 1
    if np.nanpercentile(darkest, 1) * unit < _SENTINEL_FLOOR:
        return None  # there never was an offset, or it has been taken off
    declared = _declares_offset(source.files)
    evidence = "the product's processing baseline has it" if declared else None
    if declared is None and _leaves_are_too_bright(bands, stored * unit):
        evidence = "even green leaves are above it in the red"
    if evidence and not is_scaled:
        note = f"Sentinel-2's offset of 1000 is subtracted: {evidence} (--offset 0 overrides)."
        return Packing(note, _SENTINEL_ZERO, 10_000)
    if declared is False or (is_scaled and not evidence):
        return None
    zero = _SENTINEL_ZERO / unit
    note = (
        f"Hardly a value is below {_SENTINEL_FLOOR / unit:g}, so this cube may still hold the "
        f"offset that Sentinel-2 has had since 2022. If so, give --offset {zero:g}, or every band "
        "is 0.1 too bright. If not, give --offset 0."
    )
    return Packing(Caution(note))


def _declares_offset(files: list[Path]) -> bool | None:
    """Go by the metadata or the name of the product; None if neither is there."""
    for path in files[:1]:
        if path.name.upper().startswith("HLS."):  # NASA's harmonised product never has it
            return False
        products = [folder for folder in path.parents if folder.suffix.upper() == ".SAFE"]
        for folder in (path if path.is_dir() else path.parent, *products[:1]):
            if found := find_beside(folder / "_", ["MTD_MSIL2A.xml", "MTD_MSIL1C.xml"]):
                text = read_text(found, limit=limits.HEADER_BYTES, what="Sentinel-2 metadata")
                return bool(re.search(r"_ADD_OFFSET[^>]{0,100}>\s*-1000", text))
        for name in (path.name, path.parent.name, *(folder.name for folder in products)):
            if baseline := re.search(r"MSIL\w\w_\d{8}T\d{6}_N(0\d{3})_", name):
                return int(baseline[1]) >= _FIRST_BASELINE
    return None


def _leaves_are_too_bright(bands: Bands, stored: NDArray[np.float32]) -> bool:
    """A canopy that is dense enough to be green reflects less than 0.1 of the red."""
    wavelength = np.asarray(bands.wavelength)[bands.good]
    places = [abs(wavelength - centre).argmin() for centre in (560, 665, 850)]
    if (abs(wavelength[places] - (560, 665, 850)) > 25).any():
        return False
    green, red, infrared = stored[:, places].T
    leaves = red[(green > red + 100) & (infrared > red + 2500)]
    return len(leaves) >= _FEWEST_LEAVES and bool(leaves.min() > _SENTINEL_ZERO + 100)
