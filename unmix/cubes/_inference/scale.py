"""Settle what the stored values must be divided by, or refuse to guess."""

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._source import Source
from unmix.errors import InputError

BRIGHTEST = 2.0  # sunlit slopes and snow pass 1, but a scene's 99th percentile stays below this
DARKEST = 0.002


def declared_scale(
    source: Source, option: float | None
) -> tuple[NDArray[np.float64], NDArray[np.float64], list[str]]:
    """Return the scale and offset of each band as stored, from the file and --scale."""
    bands = source.reader.shape[2]
    scale = np.broadcast_to(np.asarray(1 if source.scale is None else source.scale, float), bands)
    offset = np.broadcast_to(np.asarray(source.offset, float), bands)
    notes: list[str] = []
    if not ((scale > 1e-30) & (scale < 1e30) & (abs(offset) < 1e30)).all():
        if option is None:
            raise InputError(
                f"{source.name} declares a scale, gain or offset that is zero, negative or not a "
                "number. Give the value that stands for a reflectance of 1 with --scale."
            )
        scale, offset = np.ones(bands), np.zeros(bands)
    if option is None:
        return scale, offset, notes
    if offset.any() or np.ptp(scale):
        notes.append(f"--scale {option:g} divides the values after the file's gains and offsets.")
        return scale * option, offset / option, notes
    if scale[0] not in (1, option):
        notes.append(f"--scale {option:g} replaces the file's own scale of {scale[0]:g}.")
    return np.full(bands, option), offset, notes


def check_scale(name: str, level: float) -> None:
    """Refuse a declared scale that puts the bright `level` of a scene far from reflectance."""
    if not DARKEST <= level <= BRIGHTEST:
        raise InputError(
            f"With the scale that it declares, the bright values of {name} are {level:.3g}, "
            "which is not reflectance (0 to 1). It may be radiance, or its scale, data type or "
            "byte order may be wrong. Give the value that stands for a reflectance of 1 with "
            "--scale."
        )


def infer_scale(name: str, level: float, *, whole_numbers: bool) -> float:
    """Return the one common scale under which the bright `level` of a scene is reflectance."""
    if level <= BRIGHTEST:
        return 1
    if 15 <= level <= 110 and not whole_numbers:
        return 100
    if 1200 <= level <= 15_000:
        return 10_000
    if level < 15:
        readings = "radiance, or a dark scene in percent (--scale 100)"
    elif level <= 255 and whole_numbers:
        readings = "8-bit values (--scale 255), percent (--scale 100) or raw counts"
    elif level < 1200:
        readings = "reflectance x 1000 (--scale 1000), a dark scene x 10000, or raw counts"
    else:
        readings = "raw counts, 16-bit values (--scale 65535), or the wrong byte order or data type"
    raise InputError(
        f"{name} declares no reflectance scale, and its bright values are about {level:.4g}. "
        f"That could be {readings}. Give the value that stands for a reflectance of 1 with --scale."
    )
