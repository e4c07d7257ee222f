"""The smooth part of a pixel, which no named mineral explains."""

from dataclasses import dataclass

import numpy as np

from unmix._typing import Floats
from unmix.identification.constants import Constants
from unmix.identification.fitting import spectrum_errors
from unmix.scene import project, smooth_errors

_FAINTEST_GAIN = 1e-3
_LEAST_FRACTION = 1e-3


def smooth_shapes(wavelength: Floats, constants: Constants) -> Floats:
    """Return S (shapes, bands), such that the smooth part of r is r @ S.T @ S: a Wiener filter."""
    smooth = smooth_errors(wavelength, ((1e2, np.inf), constants.background))
    directions, sizes, _ = np.linalg.svd(smooth, full_matrices=False)
    error = np.median(spectrum_errors(wavelength, constants.narrow, constants))
    gain = sizes**2 / (sizes**2 + error**2)
    kept = gain > _FAINTEST_GAIN
    return (directions[:, kept] * np.sqrt(gain[kept])).T.copy()


@dataclass(frozen=True)
class Background:
    """Quartz, feldspar, varnish and the like: whatever has no absorption that can be named."""

    shapes: Floats  # from `smooth_shapes`
    brightness: float  # of a pixel that holds nothing else, and no shade

    @classmethod
    def beside(cls, library: Floats, wavelength: Floats, constants: Constants) -> "Background":
        """Return a background that is as bright as the median spectrum of `library`."""
        bright = library.mean(axis=1)[library.any(axis=1)]
        brightness = float(np.median(bright)) if len(bright) else 0.0
        return cls(smooth_shapes(wavelength, constants), brightness if brightness > 0 else 1.0)

    def part_of(self, misfit: Floats) -> Floats:
        """Return the smooth part of `misfit` (pixels, bands)."""
        return misfit @ self.shapes.T @ self.shapes

    def take_from(self, misfit: Floats) -> Floats:
        """Take the smooth part out of `misfit`, in place, and return its mean in each pixel."""
        amounts = project(misfit, self.shapes.T)
        misfit -= amounts @ self.shapes
        return amounts @ self.shapes.mean(axis=1)

    def fraction(self, level: Floats, rest: Floats, floor: float) -> Floats:
        """Return how much of the `rest` of a pixel is background of mean `level`, not shade."""
        floor = max(floor, _LEAST_FRACTION)
        fraction = np.maximum(level / self.brightness, floor)
        return np.where(rest - fraction < floor, rest, fraction)
