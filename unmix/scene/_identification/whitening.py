"""Bring reflectance into the form in which absorptions are fitted."""

from typing import NamedTuple

import numpy as np

from unmix._jit import dot, kernel
from unmix._typing import Floats, Indices
from unmix.scene._identification.errors import DARKEST


class Whitened(NamedTuple):
    """Spectra on the bins of a fit."""

    reflectance: Floats
    priced: Floats  # whitened, of unit norm, and followed by the price's -1
    scales: Floats  # (spectra, 2): the norm before that, over the brightness; and the brightness


class Whitening(NamedTuple):
    """Averages bands into bins, and then weights them by their errors."""

    bands: Indices  # of the pixels, by ascending wavelength
    bins: Indices  # of each of those
    weights: Floats  # of each in its bin
    matrix: Floats  # takes out the mean too; a last column gives the mean
    broad: bool

    def __call__(self, spectra: Floats) -> Whitened:
        """Whiten `spectra` (spectra, all bands)."""
        reflectance, root = np.empty((2, len(spectra), len(self.matrix)))
        _bin(spectra, self, reflectance, root)
        priced = (reflectance if self.broad else root) @ self.matrix
        scales = np.empty((len(spectra), 2))
        _normalise(priced, self.broad, scales)
        return Whitened(reflectance, priced, scales)


@kernel
def _bin(spectra: Floats, whitening: Whitening, binned: Floats, roots: Floats) -> None:
    for row in range(len(spectra)):
        spectrum, values, root = spectra[row], binned[row], roots[row]
        for i in range(len(values)):
            values[i] = 0.0
        for i in range(len(whitening.bands)):
            value = spectrum[np.uint64(whitening.bands[i])]
            values[np.uint64(whitening.bins[i])] += whitening.weights[i] * value
        # Among grains, a strong absorber hides a weak one less in this root than in reflectance.
        for i in range(0 if whitening.broad else len(values)):
            root[i] = np.sqrt(np.sqrt(max(values[i], 0.0) + DARKEST))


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
