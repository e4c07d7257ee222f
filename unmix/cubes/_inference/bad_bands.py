"""Bands that hold no signal although nobody flagged them, judged from a sample of pixels."""

import numpy as np
from numpy.typing import NDArray

WATER_WINDOWS = ((1340, 1450), (1800, 1960))  # nm, where the air lets almost no light through
_FEWEST_PIXELS = 20  # fewer may agree in a band by chance
_SHOULDER = 150  # nm


def in_water_window(wavelength: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.any([(wavelength >= a) & (wavelength <= b) for a, b in WATER_WINDOWS], axis=0)


def dead_bands(pixels: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Find the bands that most pixels lack, or that hold one value while the others vary."""
    missing = np.isnan(pixels).mean(axis=0)
    dead = (missing == 1) | (missing > np.median(missing) + 0.5)
    constant = np.fmax.reduce(pixels) == np.fmin.reduce(pixels)
    different = len(np.unique(np.nansum(pixels, axis=1, dtype=np.float64)))
    if different >= _FEWEST_PIXELS and constant.mean() < 0.5:
        dead |= constant
    return dead


def spoilt_water_bands(
    pixels: NDArray[np.float32], wavelength: NDArray[np.float64], usable: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Find the `usable` bands of each water window that shows the marks of the air."""
    spoilt = np.zeros_like(usable)
    clear = usable & ~in_water_window(wavelength)
    pixels = pixels[~np.isnan(pixels[:, usable]).any(axis=1)]
    if clear.sum() < 3 or not len(pixels):
        return spoilt
    for low, high in WATER_WINDOWS:
        inside = usable & (wavelength >= low) & (wavelength <= high)
        left = clear & (wavelength < low) & (wavelength > low - _SHOULDER)
        right = clear & (wavelength > high) & (wavelength < high + _SHOULDER)
        shoulders = [pixels[:, side] for side in (left, right) if side.any()]
        if (
            inside.any()
            and shoulders
            and _is_spoilt(pixels[:, inside], shoulders, pixels[:, clear])
        ):
            spoilt |= inside
    return spoilt


def _is_spoilt(
    inside: NDArray[np.float32], shoulders: list[NDArray[np.float32]], clear: NDArray[np.float32]
) -> bool:
    """Minerals and leaves make smooth dips here. The air makes spikes, zeros or loud noise."""
    noise = np.median(abs(np.diff(clear, 2)), axis=1, keepdims=True)
    brightest = np.hstack(shoulders).max(axis=1, keepdims=True)
    darkest = np.min([np.median(side, axis=1, keepdims=True) for side in shoulders], axis=0)
    spikes = inside > 1.3 * brightest + 0.1 + 3 * noise
    zeros = (inside <= 0) & (darkest > 0.02) & (darkest > 20 * noise)
    if max(spikes.mean(axis=0).max(), zeros.mean(axis=0).max()) > 0.2:
        return True
    if inside.shape[1] < 5:
        return False
    jagged = _peak_height(inside) > 0.005 + 0.01 * brightest[:, 0] + 3 * _peak_height(clear)
    return bool(jagged.mean() > 0.5)


def _peak_height(spectra: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return how far the bands of each pixel stand above both their neighbours, on average."""
    above = spectra[:, 1:-1] - np.maximum(spectra[:, :-2], spectra[:, 2:])
    return above.clip(min=0).mean(axis=1)
