"""Open water, whose colour varies too much to be matched, and which is black in the infrared."""

import numpy as np
from scipy.special import expit

from unmix._typing import Floats
from unmix.identification.absorptions import bands_across
from unmix.identification.constants import Constants


def water_confidence(spectra: Floats, wavelength: Floats, constants: Constants) -> Floats:
    """Return how sure it is that each of `spectra` is water; 0 if the bands cannot tell."""
    green = spectra[:, bands_across(constants.water_green, wavelength)]
    beyond = (bands_across((start, np.inf), wavelength) for start in constants.water_infrared_from)
    infrared = next((bands for bands in beyond if bands.stop - bands.start >= 10), None)
    if infrared is None or not green.size:
        return np.zeros(len(spectra))
    light, dark = (np.maximum(part.mean(axis=1), 0) for part in (green, spectra[:, infrared]))
    # A correction may take nearly all of a lake's light, and clip the infrared to zero. What is
    # left in the green then counts, as long as it stands above the infrared's own scatter.
    scatter = np.sqrt(np.vecdot(*[spectra[:, infrared]] * 2) / (infrared.stop - infrared.start))
    scale = np.clip(3 * scatter / constants.water_faintest[0], 0.02, 1)
    return (
        passes((light - dark) / np.maximum(light + dark, 1e-9), *constants.water_contrast)
        * (1 - passes(dark, *constants.water_brightest))
        * passes((light - dark) / scale, *constants.water_faintest)
    )


def passes(value: Floats, limit: float, step: float) -> Floats:
    """Return a soft test: even odds at the `limit`, which each `step` beyond multiplies by e."""
    return expit((value - limit) / step)
