"""The scale and offset with which a product stores reflectance, and the offset that is given.

An option comes first, then the metadata, then the convention of a product, and last the values.
Values that speak against what is declared get a warning. They decide only for an export, whose
name does not tell whether the tool that wrote it kept the offset.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unmix._notes import warning
from unmix.cubes._bands import Bands
from unmix.cubes._inference.products import (
    SENTINEL_SCALE,
    SENTINEL_ZERO,
    is_as_delivered,
    is_landsat_level2,
    sentinel_packing,
)
from unmix.cubes._sensors.names import band_of
from unmix.cubes._sensors.table import SENSORS
from unmix.cubes._source import Source
from unmix.errors import InputError

LANDSAT_SCALE = 1 / 2.75e-5  # Collection 2: reflectance = 2.75e-5 x value − 0.2
LANDSAT_ZERO = 0.2 * LANDSAT_SCALE
_LANDSAT_FLOOR = 6500  # without the offset, most pixels would pass 0.65 in every band
_SENTINEL_FLOOR = 800  # dark water comes out a little below zero
_LANDSAT_NOTE = (
    "The values are taken for those of Landsat Collection 2, Level 2: reflectance = "
    "0.0000275 x value - 0.2 (--offset and --scale override)."
)
_FEWEST_LEAVES = 3
_MOST_LANDSAT_BANDS = 8


@dataclass(frozen=True)
class Packing:
    """Reflectance is (stored − zero) / scale. With neither, there is only something to say."""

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
    """Return what the untouched files of a product declare. No value has a say in it.

    `scale` is the one that is given or declared, if any is.
    """
    if is_landsat_level2(source) and _is_landsat_scale(scale):
        return Packing(_LANDSAT_NOTE, LANDSAT_ZERO, LANDSAT_SCALE)
    if not is_as_delivered(source) or not (declared := sentinel_packing(source)):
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
        return _sentinel(source, bands, stored, darkest)
    if family == "aster" and scale is None:
        return _aster(bright, is_named="AST_07" in label and source.reader.dtype.kind != "f")
    if family == "landsat" and re.search("_L1(TP|GT|GS)_", label):
        return None
    is_named = re.search("_L2S[PR]_", label)
    if np.nanmedian(darkest) < _LANDSAT_FLOOR:
        note = (
            "The name is that of Landsat Collection 2, but the values are too low to hold its "
            "offset, which is not applied. If they do hold it, give --offset 7273."
        )
        return Packing(warning(note)) if is_named and scale is None and bright > 2 else None
    # Snow is as bright as this, but not in the shortwave infrared.
    sees_swir = bands.wavelength is not None and bands.wavelength[bands.good].max() > 1500
    is_stated = is_named or (sees_swir and "SR_B" in label)
    could_be = family == "landsat" and (is_stated or sees_swir or np.nanmax(stored) > 15_000)
    if could_be and _is_landsat_scale(scale):
        note = _LANDSAT_NOTE if is_stated else warning(_LANDSAT_NOTE)
        return Packing(note, LANDSAT_ZERO, LANDSAT_SCALE)
    is_alike = bands.wavelength is None and 4 <= stored.shape[1] <= _MOST_LANDSAT_BANDS
    if could_be or (is_alike and scale is None and source.files):
        note = (
            f"Most pixels are above {_LANDSAT_FLOOR} in every band, as in Landsat Collection 2. If "
            "this is one, give --offset 7273 without --scale, or every band is too bright."
        )
        return Packing(warning(note))
    return None


def _is_landsat_scale(scale: float | None) -> bool:
    return scale is None or abs(scale / LANDSAT_SCALE - 1) < 0.001


def _aster(bright: float, *, is_named: bool) -> Packing | None:
    note = "The values are taken for ASTER's surface reflectance x 1000 (--scale overrides)."
    if is_named and bright > 2000:
        return Packing(warning("The values are too high for AST_07's scale of 1000."))
    if is_named or 255 < bright < 1200:
        return Packing(note if is_named else warning(note), scale=1000)
    return None


def _sentinel(
    source: Source, bands: Bands, stored: NDArray[np.float32], darkest: NDArray[np.float32]
) -> Packing | None:
    is_scaled = np.nanpercentile(stored, 99) < 2
    unit = SENTINEL_SCALE if is_scaled else 1
    lowest, low = np.nanpercentile(darkest, [1, 10]) * unit
    packing = sentinel_packing(source)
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
    """A canopy that is dense enough to be green reflects less than 0.1 of the red."""
    wavelength = np.asarray(bands.wavelength)[bands.good]
    places = [abs(wavelength - centre).argmin() for centre in (560, 665, 850)]
    if (abs(wavelength[places] - (560, 665, 850)) > 25).any():
        return False
    green, red, infrared = stored[:, places].T
    leaves = red[(green > red + 100) & (infrared > red + 2500)]
    return len(leaves) >= _FEWEST_LEAVES and bool(leaves.min() > SENTINEL_ZERO + 100)
