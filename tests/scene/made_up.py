"""Libraries and scenes with a known truth, which need no files."""

import numpy as np
from scipy.ndimage import gaussian_filter


def library_of(count, bands=80, seed=0):
    """Sloping spectra with a few absorption features each."""
    random = np.random.default_rng(seed)
    position = np.linspace(0, 1, bands)
    level, slope = random.uniform(0.3, 0.7, (count, 1)), random.uniform(-0.3, 0.3, (count, 1))
    centre, width, depth = random.uniform([0, 0.02, 0], [1, 0.15, 0.4], (count, 5, 1, 3)).T
    features = depth.T * np.exp(-(((position - centre.T) / width.T) ** 2))
    return (level + slope * (position - 0.5)) * (1 - features).prod(axis=1)


def patches(side, count, random, *, sharpness=3.0):
    """Fractions (side, side, count) in smooth patches."""
    field = gaussian_filter(random.normal(size=(side, side, count)), (5, 5, 0))
    weight = np.exp(sharpness * field / field.std())
    return weight / weight.sum(axis=-1, keepdims=True)
