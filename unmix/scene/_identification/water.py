"""Open water, whose colour varies too much to be matched, and which is black in the infrared."""

import numpy as np
from scipy.special import expit

from unmix._typing import Floats, Mask

WATER = "Water"  # the group of that name in the table of minerals

_GREEN = (420.0, 600.0)  # nm; and blue
_INFRARED_FROM = (950.0, 800.0)  # the first that the bands reach; mud reflects up to the former
# Each test passes with even odds at the first value, and its odds grow by e with each second.
_CONTRAST = (0.17, 0.025)  # of green less infrared over their sum
_BRIGHTEST = (0.05, 0.008)  # in the infrared, which tells water from snow and blue roofs
_FAINTEST = (0.008, 0.002)  # of green less infrared, which tells it from shadow


def water_confidence(pixels: Floats, wavelength: Floats, known: Mask) -> Floats | None:
    """Return how sure it is that each of `pixels` is water, or None if the bands cannot tell."""
    green = known & (wavelength >= _GREEN[0]) & (wavelength <= _GREEN[1])
    beyond = [known & (wavelength >= start) for start in _INFRARED_FROM]
    infrared = next((bands for bands in beyond if bands.sum() >= 10), None)
    if infrared is None or not green.any():
        return None
    light, dark = (np.maximum(_mean_of(pixels, bands), 0) for bands in (green, infrared))
    contrast = (light - dark) / np.maximum(light + dark, 1e-9)
    return (
        expit((contrast - _CONTRAST[0]) / _CONTRAST[1])
        * expit((_BRIGHTEST[0] - dark) / _BRIGHTEST[1])
        * expit((light - dark - _FAINTEST[0]) / _FAINTEST[1])
    )


def _mean_of(pixels: Floats, bands: Mask) -> Floats:
    first, last = np.flatnonzero(bands)[[0, -1]]
    return pixels[:, first : last + 1] @ (bands[first : last + 1] / bands.sum())
