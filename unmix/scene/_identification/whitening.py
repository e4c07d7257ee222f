"""Bring reflectance into the form in which absorptions are fitted."""

from typing import NamedTuple

import numpy as np

from unmix._jit import dot, kernel
from unmix._typing import Floats, Indices
from unmix.scene._identification.errors import DARKEST
from unmix.scene._noise import without_wild
from unmix.scene._weighting.denoiser import Denoiser, plan_denoiser


class Whitened(NamedTuple):
    """Spectra on the bins of a fit."""

    values: Floats  # reflectance, or for narrow absorptions its fourth root
    priced: Floats  # whitened, of unit norm, and followed by the price's -1
    # (spectra, 3): the norm before that, over the brightness; the brightness; and how much of
    # `Whitening.noise_power` was filtered out.
    scales: Floats


class Bins(NamedTuple):
    """Averages of neighbouring bands."""

    bands: Indices  # of the pixels, by ascending wavelength
    bin: Indices  # of each of those
    weights: Floats  # of each in its bin

    def deviation(self, of_bands: Floats) -> Floats:
        """Return that of each bin, given independent errors in `bands`."""
        return np.sqrt(np.bincount(self.bin, (self.weights * of_bands) ** 2))


class Whitening(NamedTuple):
    """Averages bands into bins, and then weights them by their errors."""

    bins: Bins
    matrix: Floats  # takes out the mean too; a last column gives the mean
    broad: bool
    denoiser: Denoiser | None = None
    noise_power: float = 0.0  # whitened, in a pixel of brightness 1

    def __call__(self, spectra: Floats) -> Whitened:
        """Whiten `spectra` (spectra, all bands)."""
        values, scales = self._binned(spectra), np.zeros((len(spectra), 3))
        if self.denoiser is None:
            priced = values @ self.matrix
        else:
            cleaned = self.denoiser.clean(values)
            values, priced = cleaned.times(None), cleaned.times(self.matrix)
            scales[:, 2] = self.noise_power
            scales[cleaned.unusual, 2] *= 1 - cleaned.spared**2
        _normalise(priced, self.broad, scales)
        return Whitened(values, priced, scales)

    def filtering(self, sample: Floats, noise: Floats) -> "Whitening":
        """Return the whitening that first takes `noise` out of pixels like `sample`, if it can."""
        values, noise = (
            self._binned(without_wild(sample)),
            self.bins.deviation(noise[self.bins.bands]),
        )
        slope = 1 if self.broad else np.median(values, axis=0) ** -3 / 4
        power = float(noise**2 @ np.sum(self.matrix[:, :-1] ** 2, axis=1))
        return self._replace(denoiser=plan_denoiser(values, slope * noise), noise_power=power)

    def _binned(self, spectra: Floats) -> Floats:
        values = np.empty((len(spectra), len(self.matrix)))
        _bin(np.require(spectra, np.float64, ["C", "W"]), self.bins, self.broad, values)
        return values


@kernel
def _bin(spectra: Floats, bins: Bins, broad: bool, binned: Floats) -> None:
    for row in range(len(spectra)):
        spectrum, values = spectra[row], binned[row]
        if len(values) == len(bins.bands):
            for i in range(len(values)):
                values[i] = spectrum[np.uint64(bins.bands[i])]
        else:
            for i in range(len(values)):
                values[i] = 0.0
            for i in range(len(bins.bands)):
                share = bins.weights[i] * spectrum[np.uint64(bins.bands[i])]
                values[np.uint64(bins.bin[i])] += share
        # Among grains, a strong absorber hides a weak one less in this root than in reflectance.
        for i in range(0 if broad else len(values)):
            values[i] = np.sqrt(np.sqrt(max(values[i], 0.0) + DARKEST))


@kernel
def _normalise(whitened: Floats, broad: bool, scales: Floats) -> None:
    """Scale rows to unit norm, and put the price's -1 in place of the mean in the last column."""
    for row in range(len(whitened)):
        values, mean = whitened[row], whitened[row, -1]
        length = max(np.sqrt(dot(values[:-1], values)), 1e-9)
        level, slope = (mean, 1.0) if broad else (mean**4 - DARKEST, 4 * mean**3)
        brightness = max(level, DARKEST)
        scales[row, 0], scales[row, 1] = length * slope / brightness, brightness
        for band in range(len(values)):
            values[band] *= 1 / length
        values[-1] = -1.0
