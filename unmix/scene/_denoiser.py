"""Take out of each pixel the noise that the rest of the scene exposes.

A large library has a spectrum for every wiggle of the noise, so a noisy pixel is fitted with
materials that are not there. A scene varies in few directions, and the others hold noise alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from unmix._jit import kernel
from unmix._typing import Floats, Indices
from unmix.scene._noise import signal_components

_MOST_PIXELS = 6000
# A pixel from which the filter would take unusually much power holds something rare, and is spared.
_USUAL_SHARE = 0.9  # of the pixels
_MOST_USUAL = 1.5  # times the median power
_FADE = 0.3  # of the limit: beyond it by this much, a pixel is not filtered at all


class Cleaned(NamedTuple):
    """Filtered pixels. Most lie in the span of a few components, where products are far cheaper."""

    scores: Floats
    synthesis: Floats  # turns those into pixels
    unusual: Indices  # the rows for which it does not
    in_part: Floats  # those pixels
    spared: Floats  # and the share that each keeps of what the filter would take

    def times(self, matrix: Floats | None) -> Floats:
        """Return the pixels, multiplied by any `matrix`."""
        pair = (self.synthesis, self.in_part)
        synthesis, in_part = pair if matrix is None else (rows @ matrix for rows in pair)
        product = self.scores @ synthesis
        product[self.unusual] = in_part
        return product


@dataclass(frozen=True)
class Denoiser:
    """A Wiener filter on the scene's principal components, which spares unusual pixels."""

    mean: Floats  # (bands,)
    noise: Floats  # (bands,)
    directions: Floats  # (bands, components), orthonormal in units of the noise
    gain: Floats  # (components,)
    limit: float  # the most power that the filter takes from a usual pixel

    def __call__(self, pixels: Floats, *, then: Floats) -> Floats:
        """Clean the finite `pixels` (pixels, bands), and multiply them by the matrix `then`."""
        return self.clean(pixels).times(then)

    def clean(self, pixels: Floats) -> Cleaned:
        """Filter the finite `pixels` (pixels, bands)."""
        scores = pixels @ self._analysis
        scores -= np.append(self.mean @ self._analysis[:, :-1], -1)
        power = weighted_power(pixels, self.noise**-2, self.mean)
        removed = power - weighted_power(scores, np.append(2 * self.gain - self.gain**2, 0))
        unusual = np.flatnonzero(removed > self.limit)
        spared = np.minimum((removed[unusual, None] / self.limit - 1) / _FADE, 1)
        filtered = scores[unusual] @ self._synthesis
        in_part = filtered + spared * (pixels[unusual] - filtered)
        return Cleaned(scores, self._synthesis, unusual, in_part, spared[:, 0])

    @cached_property
    def _analysis(self) -> Floats:
        return np.pad(self.directions / self.noise[:, None], [(0, 0), (0, 1)])

    @cached_property
    def _synthesis(self) -> Floats:
        return np.vstack([(self.directions * self.gain).T * self.noise, self.mean])


def plan_denoiser(sample: Floats, noise: Floats) -> Denoiser | None:
    """Learn the filter from `sample`, unless it is too small or shows no noise to take out."""
    pixels = sample[:: len(sample) // _MOST_PIXELS + 1]
    count, bands = pixels.shape
    if count < 2 * bands:
        return None
    variance, directions = signal_components(pixels, noise)
    if len(variance) > bands / 2:
        return None
    mean, gain = pixels.mean(axis=0), 1 - 1 / (variance + 1)
    centred = (pixels[:: count // 1000 + 1] - mean) / noise
    removed = centred - (centred @ directions * gain) @ directions.T
    median, high = np.quantile(np.sum(removed**2, axis=1), [0.5, _USUAL_SHARE])
    if median < 0.1 * bands:
        return None
    return Denoiser(mean, noise, directions, gain, min(high, _MOST_USUAL * median))


def weighted_power(spectra: Floats, weights: Floats, centre: Floats | None = None) -> Floats:
    """Return Σ weights · (spectrum − centre)² for each of `spectra`, in one pass."""
    power, centre = np.empty(len(spectra)), np.zeros(len(weights)) if centre is None else centre
    _add_squares(np.require(spectra, np.float64, ["C", "W"]), weights, centre, power)
    return power


@kernel
def _add_squares(spectra: Floats, weights: Floats, centre: Floats, power: Floats) -> None:
    for row in range(len(spectra)):
        total = 0.0
        for band in range(len(weights)):
            total += weights[band] * (spectra[row, band] - centre[band]) ** 2
        power[row] = total
