"""A simulated hydrothermal alteration zone, whose truth is known."""

from typing import NamedTuple

import numpy as np

from unmix._typing import Floats


class Simulation(NamedTuple):
    """A scene and what it is made of."""

    reflectance: Floats  # (y, x, band)
    abundance: Floats  # (y, x, spectrum); what is left to one is shade


def simulate(spectra: Floats, shape: tuple[int, int], *, snr: float, seed: int) -> Simulation:
    """Mix `spectra` linearly in wavy rings, the first at the centre and the last in patches.

    A relief casts up to 30 % shade, and white noise is added at `snr` dB.
    """
    random = np.random.default_rng(seed)
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    distance = np.hypot(x + 0.15, 0.85 * y) + 0.09 * _smooth_field(shape, 9, random)
    rings = np.linspace(0, 1.15, len(spectra) - 1)
    weights = np.exp(-(((distance.clip(0, rings[-1])[..., None] - rings) / 0.17) ** 2))
    patches = 1.5 * (_smooth_field(shape, 5, random) - 1).clip(0, None)
    weights = np.dstack([weights, patches])
    weights[weights < 0.1 * weights.max(axis=-1, keepdims=True)] = 0
    sunlit = 0.85 + 0.15 * np.tanh(_smooth_field(shape, 4, random))
    abundance = weights / weights.sum(axis=-1, keepdims=True) * sunlit[..., None]
    clean = abundance @ spectra
    deviation = np.sqrt(np.mean(clean**2) / 10 ** (snr / 10))
    return Simulation(clean + random.normal(0, deviation, clean.shape), abundance)


def _smooth_field(shape: tuple[int, int], length: float, random: np.random.Generator) -> Floats:
    """Return a Gaussian field of unit variance, correlated over `length` pixels."""
    from scipy.ndimage import gaussian_filter

    field = gaussian_filter(random.normal(size=shape), length)
    return (field - field.mean()) / field.std()
