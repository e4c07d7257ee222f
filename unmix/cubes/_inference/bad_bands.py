"""Bands that hold no signal although nobody flagged them, judged from a sample of pixels."""

import numpy as np
from numpy.typing import NDArray

WATER_WINDOWS = ((1340, 1450), (1800, 1960))  # nm, where water vapour absorbs almost all light
_MIN_PIXELS = 20  # fewer may agree in a band by chance
_SHOULDER = 150  # nm on each side of a window, with which it is compared
_OPAQUE = ((1355, 1385), (1825, 1880))  # nm; the cores, where minerals absorb little
_TROUGH = 0.3  # a core below this share of the darker shoulder is opaque
_FLANK = 40  # nm beyond a window in which bands may still be affected


def in_water_window(wavelength: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.any([(wavelength >= a) & (wavelength <= b) for a, b in WATER_WINDOWS], axis=0)


def dead_bands(pixels: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Find the bands that most pixels lack, or that hold one value while the others vary."""
    missing = np.isnan(pixels).mean(axis=0)
    dead = (missing == 1) | (missing > np.median(missing) + 0.5)
    constant = np.fmax.reduce(pixels) == np.fmin.reduce(pixels)
    different = len(np.unique(np.nansum(pixels, axis=1, dtype=np.float64)))
    if different >= _MIN_PIXELS and constant.mean() < 0.5:
        dead |= constant
    return dead


def water_vapour_bands(
    pixels: NDArray[np.float32], wavelength: NDArray[np.float64], usable: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Find the `usable` bands of each water window that is noisy or opaque."""
    affected = np.zeros_like(usable)
    clear = usable & ~in_water_window(wavelength)
    whole = ~np.isnan(pixels[:, usable]).any(axis=1)
    sound = ~np.isnan(pixels[:, clear]).any(axis=1)
    # Prefer complete pixels, unless noise in the windows was taken for no data in most of them.
    pixels = pixels[whole if whole.sum() >= sound.sum() / 2 else sound]
    if clear.sum() < 3 or not len(pixels):
        return affected
    noise = float(np.median(abs(np.diff(pixels[:, clear], 2))))
    for (low, high), opaque in zip(WATER_WINDOWS, _OPAQUE, strict=True):
        inside = usable & (wavelength >= low) & (wavelength <= high)
        left = clear & (wavelength < low) & (wavelength > low - _SHOULDER)
        right = clear & (wavelength > high) & (wavelength < high + _SHOULDER)
        shoulders = [pixels[:, side] for side in (left, right) if side.any()]
        if not inside.any() or not shoulders:
            continue
        core = inside & (wavelength >= opaque[0]) & (wavelength <= opaque[1])
        window = pixels[:, inside]
        if np.isnan(window).any(axis=1).mean() > 0.5:
            window = np.nan_to_num(window, nan=float(np.median(shoulders[0])))
        is_rough = _is_noisy(window, shoulders, pixels[:, clear])
        is_trough = not is_rough and _is_trough(pixels[:, core], shoulders, noise)
        if is_rough or is_trough:
            affected |= inside
            for edge, outwards in (
                (low, np.flatnonzero(left)[::-1]),
                (high, np.flatnonzero(right)),
            ):
                near = int(np.sum(abs(wavelength[outwards] - edge) <= _FLANK))
                affected[outwards[: _flank(pixels[:, outwards], near, noise, is_trough)]] = True
    return affected


def _is_trough(
    core: NDArray[np.float32], shoulders: list[NDArray[np.float32]], noise: float
) -> bool:
    """Tell whether nearly every pixel is black where only the atmosphere absorbs so much."""
    if not core.size:
        return False
    darkest = np.min([np.median(side, axis=1) for side in shoulders], axis=0)
    bright = darkest > max(0.03, 5 * noise)
    is_black = np.median(core[bright], axis=1) < _TROUGH * darkest[bright]
    return bool(bright.mean() > 0.2 and is_black.mean() > 0.8)


def _flank(shoulder: NDArray[np.float32], near: int, noise: float, is_trough: bool) -> int:
    """Count the affected bands among the first `near` of a `shoulder`, ordered from its window."""
    if shoulder.shape[1] < near + 3:
        return 0
    affected = np.median(abs(np.diff(shoulder, 2)), axis=0)[:near] > 0.03 + 6 * noise
    if is_trough:
        typical = np.median(shoulder, axis=0)
        affected |= typical[:near] < 0.92 * np.median(typical[near:])
    return int(np.argmin(np.append(affected, False)))


def _is_noisy(
    inside: NDArray[np.float32], shoulders: list[NDArray[np.float32]], clear: NDArray[np.float32]
) -> bool:
    """Tell the spikes, zeros or noise of a poor correction from a surface's smooth absorption."""
    noise = np.median(abs(np.diff(clear, 2)), axis=1, keepdims=True)
    brightest = np.hstack(shoulders).max(axis=1, keepdims=True)
    darkest = np.min([np.median(side, axis=1, keepdims=True) for side in shoulders], axis=0)
    spikes = inside > 1.3 * brightest + 0.1 + 3 * noise
    zeros = (inside <= 0) & (darkest > 0.02) & (darkest > 20 * noise)
    if max(spikes.mean(axis=0).max(), zeros.mean(axis=0).max()) > 0.2:
        return True
    if inside.shape[1] < 5:  # too few to look jagged: look for scatter to both sides instead
        margin = 0.05 + 3 * noise
        above, below = inside > brightest + margin, inside < darkest - margin
        return bool(np.minimum(above.mean(axis=0), below.mean(axis=0)).max() > 0.1)
    jagged = _peak_height(inside) > 0.005 + 0.01 * brightest[:, 0] + 3 * _peak_height(clear)
    return bool(jagged.mean() > 0.5)


def _peak_height(spectra: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return how far the bands of each pixel stand above both their neighbours, on average."""
    above = spectra[:, 1:-1] - np.maximum(spectra[:, :-2], spectra[:, 2:])
    return above.clip(min=0).mean(axis=1)
