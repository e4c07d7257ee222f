"""A simulated hydrothermal alteration zone, whose truth is known."""

from typing import NamedTuple

import numpy as np

from unmix._mixing import Hapke
from unmix._typing import Floats

_GRAINS = Hapke(30.0, 0.0)
_RIPPLE = 0.008  # from band to band


class Simulation(NamedTuple):
    """A scene and what it is made of."""

    reflectance: Floats  # (y, x, band)
    cover: Floats  # (y, x, spectrum), dimmed by the light; the rest is bare ground and shade


def simulate(
    spectra: Floats, wavelength: Floats, shape: tuple[int, int], *, snr: float, seed: int
) -> Simulation:
    """Lay minerals like `spectra` on bare ground in wavy rings, and the last one in patches.

    None is the library's own sample: each has other grains, shifted absorptions and a tilt. A
    relief casts up to 30 % shade, and the sensor adds a fixed ripple and noise of `snr` dB.
    """
    random = np.random.default_rng(seed)
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    distance = np.hypot(x + 0.15, 0.85 * y) + 0.09 * _smooth_field(shape, 9, random)
    rings = np.linspace(0, 1, len(spectra) - 1)
    weights = np.exp(-(((distance[..., None] - rings) / 0.15) ** 2))
    exposed = 0.55 + 0.3 * np.tanh(_smooth_field(shape, 7, random))
    plants = np.clip(_smooth_field(shape, 5, random) - 1, 0, 0.8)
    cover = np.dstack([weights * (exposed * (1 - plants) / 1.1)[..., None], plants])
    cover[cover < 0.03] = 0

    along = (wavelength - wavelength.mean()) / np.ptp(wavelength)
    minerals = []
    for spectrum in spectra:
        coarser = _GRAINS.to_reflectance(_GRAINS.to_linear(spectrum) ** random.uniform(0.7, 1.5))
        shifted = np.interp(wavelength, wavelength + random.uniform(-3, 3), coarser)
        minerals.append(shifted * (1 + random.uniform(-0.15, 0.15) * along))
    tan = 0.3 - 0.2 * np.exp((wavelength.min() - wavelength) / 300)
    ground = tan * (1 + 0.1 * _smooth_field(shape, 12, random)[..., None] * (1 + along))
    sunlit = 0.85 + 0.15 * np.tanh(_smooth_field(shape, 4, random))[..., None]
    clean = sunlit * (cover @ minerals + (1 - cover.sum(axis=-1, keepdims=True)) * ground)
    clean *= random.normal(1, _RIPPLE, len(wavelength))
    deviation = np.sqrt(np.mean(clean**2) / 10 ** (snr / 10))
    return Simulation(clean + random.normal(0, deviation, clean.shape), cover * sunlit)


def _smooth_field(shape: tuple[int, int], length: float, random: np.random.Generator) -> Floats:
    """Return a Gaussian field of unit variance, correlated over `length` pixels."""
    from scipy.ndimage import gaussian_filter

    field = gaussian_filter(random.normal(size=shape), length)
    return (field - field.mean()) / field.std()
