"""Take out of each pixel the noise that the rest of the scene exposes.

A large library has a spectrum for every wiggle of the noise, so a noisy pixel is fitted with
materials that are not there. A scene varies in few directions, and the others hold noise alone.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unmix._compile import kernel

Floats = NDArray[np.float64]

_MOST_PIXELS = 6000
# A pixel from which the filter would take unusually much power holds something rare, and is spared.
_USUAL_SHARE = 0.9  # of the pixels
_MOST_USUAL = 1.5  # times the median power
_FADE = 0.3  # of the limit: beyond it by this much, a pixel is not filtered at all


@dataclass(frozen=True)
class Denoiser:
    """A Wiener filter on the scene's principal components, which spares unusual pixels."""

    analysis: Floats  # (bands, components)
    synthesis: Floats  # (components + 1, bands); the last row is what they miss of the mean
    scale: Floats  # (bands,) makes a change's power 1 at the limit of what is usual

    def __call__(self, pixels: Floats, *, then: Floats) -> Floats:
        """Clean the finite `pixels` (pixels, bands), and multiply them by the matrix `then`.

        Most pixels end in the span of a few components, where the product is far cheaper.
        """
        pixels = np.require(pixels, np.float64, ["C", "W"])
        scores = np.ones((len(pixels), len(self.synthesis)))
        np.matmul(pixels, self.analysis, out=scores[:, :-1])
        cleaned, spared = scores @ self.synthesis, np.empty(len(pixels), bool)
        _blend(pixels, self.scale, cleaned, spared)
        unusual = cleaned[spared] @ then
        product = np.matmul(scores, self.synthesis @ then, out=cleaned)
        product[spared] = unusual
        return product


def plan_denoiser(sample: Floats, noise: Floats) -> Denoiser | None:
    """Learn the filter from `sample`, unless it is too small or shows no noise to take out."""
    pixels = sample[:: len(sample) // _MOST_PIXELS + 1]
    count, bands = pixels.shape
    if count < 2 * bands:
        return None
    mean = pixels.mean(axis=0)
    centred = (pixels - mean) / noise
    power, directions = np.linalg.eigh(centred.T @ centred / count)
    signal = power > 1.1 * (1 + np.sqrt(bands / count)) ** 2  # Marchenko and Pastur's edge
    if signal.sum() > bands / 2:
        return None
    gain, directions = 1 - 1 / power[signal], directions[:, signal]
    centred = centred[:: count // 1000 + 1]
    removed = centred - (centred @ directions * gain) @ directions.T
    median, high = np.quantile(np.sum(removed**2, axis=1), [0.5, _USUAL_SHARE])
    if median < 0.1 * bands:
        return None
    analysis, synthesis = directions * gain / noise[:, None], directions.T * noise
    offset = mean - mean @ analysis @ synthesis
    limit = min(high, _MOST_USUAL * median)
    return Denoiser(analysis, np.vstack([synthesis, offset]), 1 / (noise * np.sqrt(limit)))


@kernel
def _blend(pixels: Floats, scale: Floats, cleaned: Floats, spared: NDArray[np.bool_]) -> None:
    for row in range(len(pixels)):
        pixel, clean, power = pixels[row], cleaned[row], 0.0
        for band in range(len(pixel)):
            power += ((clean[band] - pixel[band]) * scale[band]) ** 2
        spared[row] = power > 1
        if spared[row]:
            share = max(1 + (1 - power) / _FADE, 0.0)
            for band in range(len(pixel)):
                clean[band] = pixel[band] + share * (clean[band] - pixel[band])
