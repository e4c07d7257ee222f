"""Open water, whose colour varies too much to be matched, and which is black in the infrared."""

import numpy as np
from scipy.special import expit

from unmix._typing import Floats
from unmix.identification.absorptions import bands_across
from unmix.identification.constants import Constants
from unmix.scene import project

_SURELY_DRY = 1e-9


def water_confidence(spectra: Floats, wavelength: Floats, constants: Constants) -> Floats:
    """Return how sure it is that each of `spectra` is water; 0 if the bands cannot tell."""
    green = bands_across(constants.water_green, wavelength)
    beyond = (bands_across((start, np.inf), wavelength) for start in constants.water_infrared_from)
    infrared = next((bands for bands in beyond if bands.stop - bands.start >= 10), None)
    if infrared is None or green.start == green.stop:
        return np.zeros(len(spectra))
    means = np.zeros((len(wavelength), 2))
    for column, bands in zip(means.T, (green, infrared), strict=True):
        column[bands] = 1 / (bands.stop - bands.start)
    light, dark = np.maximum(project(spectra, means), 0).T
    sure = passes((light - dark) / np.maximum(light + dark, 1e-9), *constants.water_contrast)
    sure *= 1 - passes(dark, *constants.water_brightest)
    # A correction may take nearly all of a lake's light, and clip the infrared to zero. What is
    # left in the green then counts, as long as it stands above the infrared's own scatter.
    some = np.flatnonzero(sure > _SURELY_DRY)
    scatter = np.sqrt(np.mean(spectra[some, infrared] ** 2, axis=1))
    scale = np.clip(3 * scatter / constants.water_faintest[0], 0.02, 1)
    sure[some] *= passes((light - dark)[some] / scale, *constants.water_faintest)
    return sure


def passes(value: Floats, limit: float, step: float) -> Floats:
    """Return a soft test: even odds at the `limit`, which each `step` beyond multiplies by e."""
    return expit((value - limit) / step)
