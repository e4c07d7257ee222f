"""Infer the scale of reflectance from the size of the values: 1, 100 or 10000.

Images and libraries share the method, and differ in `is_image`. A library is known to hold
reflectance. An image may instead hold radiance, 8-bit values or raw counts, which are about as
large as scaled reflectance, so its values must fall in a narrower range to be trusted.
"""

import numpy as np
from numpy.typing import NDArray

BRIGHTEST = 2.0  # the highest reflectance that is believed; sunlit slopes and snow pass 1

# For each scale, the range of bright levels that point to it.
_IMAGE_LEVELS = {1: (-np.inf, BRIGHTEST), 100: (15, 110), 10_000: (1200, 15_000)}
_LIBRARY_LEVELS = {1: (-np.inf, BRIGHTEST), 100: (5, 150), 10_000: (1100, 15_000)}


def bright_level(values: NDArray[np.floating], *, is_image: bool) -> float:
    """Return a level near the top of finite `values`, which spikes do not move.

    An image may be mostly dark, so its level is the 99th percentile. A library's is the 95th,
    because in a few spectra a noisy range of channels is more than 1 % of the values.
    """
    if is_image:
        return float(np.percentile(values, 99))
    return float(np.sort(values)[int(0.95 * values.size)])


def infer_scale(level: float, *, is_image: bool, whole_numbers: bool = False) -> int | None:
    """Return the scale under which a `bright_level` is reflectance; None if that is not clear."""
    for scale, (low, high) in (_IMAGE_LEVELS if is_image else _LIBRARY_LEVELS).items():
        may_be_bytes = is_image and whole_numbers and scale == 100
        if low <= level <= high and not may_be_bytes:
            return scale
    return None


def suits_smaller_scale(level: float, scale: int) -> bool:
    """Tell whether spectra of this `level` are too dim to share a library's inferred `scale`."""
    return any(level <= high for smaller, (_, high) in _LIBRARY_LEVELS.items() if smaller < scale)
