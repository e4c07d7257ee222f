"""The smooth part of a pixel, which no named mineral explains."""

from dataclasses import dataclass

import numpy as np

from unmix._typing import Floats
from unmix.scene._identification.absorptions import IRON_ENDS
from unmix.scene._identification.errors import BROAD, NARROW, VIBRATIONS_FROM, Errors
from unmix.scene._weighting.choice import Weighting

_FAINTEST_GAIN = 1e-3
# The background has any level, and varies by much of the pixel's brightness.
_SMOOTH = Errors(0.0, ((1e2, np.inf), (0.3, NARROW.smooth[-1][1])))
_SOLVING = Errors(0.0, (*_SMOOTH.smooth, NARROW.smooth[0]))
_USUALLY_NAMED = 0.25  # of a pixel
_LEAST_FRACTION = 1e-3


@dataclass(frozen=True)
class Background:
    """Quartz, feldspar, varnish and the like: whatever has no absorption that can be named."""

    shapes: Floats  # (shapes, bands); the smooth part of a misfit r is r @ shapes.T @ shapes
    brightness: float  # of a pixel that holds nothing else, and no shade
    weighting: Weighting  # under which it hardly counts

    @property
    def reluctance(self) -> float:
        """The weighted misfit that giving a whole pixel to named minerals must be worth."""
        return self.weighting.error / _USUALLY_NAMED

    def part_of(self, misfit: Floats) -> Floats:
        """Return the smooth part of `misfit` (pixels, bands)."""
        return misfit @ self.shapes.T @ self.shapes

    def add_to(self, mixed: Floats, pixels: Floats) -> Floats:
        """Add to `mixed` the smooth part of what it leaves of `pixels`, and return its mean."""
        amounts = (pixels - mixed) @ self.shapes.T
        mixed += amounts @ self.shapes
        return amounts @ self.shapes.mean(axis=1)

    def purified(self, spectra: Floats, wavelength: Floats) -> Floats:
        """Return the `spectra` of iron minerals without the absorptions of the clay in them."""
        return np.where(wavelength > IRON_ENDS, self.part_of(spectra), spectra)

    def fraction(self, level: Floats, rest: Floats, floor: float) -> Floats:
        """Return how much of the `rest` of a pixel is background of mean `level`, not shade."""
        floor = max(floor, _LEAST_FRACTION)
        fraction = np.maximum(level / self.brightness, floor)
        return np.where(rest - fraction < floor, rest, fraction)


def plan_background(library: Floats, wavelength: Floats, noise: Floats, level: float) -> Background:
    """Model the background of a scene whose errors are shares of `level`."""
    # Among the iron's absorptions, a spectrum can be matched only roughly.
    rough, fine = (errors.of_bands(wavelength, noise / level) for errors in (BROAD, NARROW))
    of_bands = np.where(wavelength < VIBRATIONS_FROM, rough, fine)
    matrix = _SOLVING.whitening(wavelength, of_bands)
    directions, sizes, _ = np.linalg.svd(_SMOOTH.shared(wavelength), full_matrices=False)
    gain = sizes**2 / (sizes**2 + np.median(of_bands) ** 2)
    kept = gain > _FAINTEST_GAIN
    shapes = (directions[:, kept] * np.sqrt(gain[kept])).T.copy()

    # As for any weighting, λ keeps its meaning.
    before, after = (np.linalg.norm(rows, axis=1).max() for rows in (library, library @ matrix))
    scale = float(before / after) if after > 1e-6 * before else 1.0
    bright = library.mean(axis=1)[library.any(axis=1)]
    brightness = float(np.median(bright)) if len(bright) else 0.0
    matrix *= scale
    weighting = Weighting(matrix, error=scale * level)
    return Background(shapes, brightness if brightness > 0 else 1.0, weighting)
