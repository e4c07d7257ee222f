"""Estimate each band's noise from the scene itself.

Noise is the part of a band that the other bands cannot predict. What the library fails to explain
is not noise, and neither is an error that neighbouring bands share. The first guess regresses
each band on the others (Roger and Arnold 1996); principal components then refine it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unmix._typing import Floats
from unmix.solvers import solve_among

_MOST_PIXELS = 6000  # gives each band's deviation to 1 %
_FEWEST_PIXELS = 24  # below this, the pixels cannot tell their own signal from noise
_FITTED_PIXELS = 48
_POOLED = 120  # values behind each estimate; a small sample borrows them from neighbouring bands
_FLOOR = 1e-5  # of the scene's brightness: 100 dB, beyond any instrument
_UNKNOWN = 1e-3  # of the brightness, where nothing can be measured
_QUIETEST = 0.05  # of the median band; quieter ones were interpolated from their neighbours
_WILD = 1e3  # times a typical pixel's largest value
_SPIKE = 4.0  # times the usual range of a step between two bands
_NORMAL_MEDIAN = 0.6745  # of |z|


def estimate_noise(sample: Floats, library: Floats) -> Floats:
    """Return a positive standard deviation for each band of the finite `sample` (pixels, bands).

    The `library` (n, bands) stands in for the signal where the pixels are too few to show it.
    """
    pixels = _without_spikes(_distinct(without_wild(sample)))
    count, bands = pixels.shape
    level = _brightness(pixels) or _brightness(library) or 1.0
    if count == 0 or bands == 1:
        return np.full(bands, _UNKNOWN * level)
    floor = _FLOOR * level
    centred = pixels - pixels.mean(axis=0)
    if count >= max(2 * bands, _FEWEST_PIXELS):
        covariance = centred.T @ centred / (count - 1)
        guess = np.maximum(_unpredictable(covariance, count, floor), floor)
        noise = _beyond_signal(covariance, count, guess)
    else:
        noise = np.maximum(_roughness(pixels[:: -(-count // _FITTED_PIXELS)], library), floor)
        if count >= _FEWEST_PIXELS:
            noise = _beyond_signal(centred.T @ centred / (count - 1), count, noise)
    # A band that was filled with a constant must not look like the best of all.
    constant = (pixels == pixels[0]).all(axis=0)
    if not constant.all():
        noise[constant] = np.median(noise[~constant])
    return np.maximum(noise, max(floor, _QUIETEST * np.median(noise)))


def without_wild(sample: Floats) -> Floats:
    """Leave out the pixels with undeclared fill values, which would swamp any covariance."""
    peak = np.maximum(sample.max(axis=1), -sample.min(axis=1))
    tame = peak <= _WILD * np.median(peak) if len(peak) else np.True_
    return sample if tame.all() or not peak[tame].any() else sample[tame]


def signal_components(sample: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the principal components of `sample / noise` that rise above the noise.

    These are their variances less the noise's, ascending, and their directions (bands, components).
    """
    whitened = (sample - sample.mean(axis=0)) / noise
    power, directions = np.linalg.eigh(whitened.T @ whitened / len(sample))
    signal = power > _noise_edge(*sample.shape)
    return power[signal] - 1, directions[:, signal]


def _noise_edge(count: int, bands: int) -> float:
    """Bound the principal variances of unit noise: Marchenko and Pastur's edge, with a margin."""
    return 1.1 * (1 + (bands / count) ** 0.5) ** 2


def _distinct(sample: Floats) -> Floats:
    """Thin the sample, and drop repeated pixels, which would pass for a signal without noise."""
    _, first = np.unique(
        np.einsum("pb,b->p", sample, np.sqrt(np.arange(sample.shape[1]) + np.pi)), return_index=True
    )
    return sample[np.sort(first)[:: max(1, -(-len(first) // _MOST_PIXELS))]]


def _without_spikes(pixels: Floats) -> Floats:
    """Drop the few pixels that leap from one band to the next; one could outweigh all the rest."""
    if len(pixels) < _FEWEST_PIXELS:
        return pixels
    steps = np.diff(pixels)
    low, high = np.percentile(steps[:: len(steps) // 200 + 1], [10, 90], axis=0)
    margin = _SPIKE * (high - low)
    spiky = ((steps < low - margin) | (steps > high + margin)).any(axis=1)
    return pixels[~spiky] if 0 < spiky.mean() < 0.2 else pixels


def _brightness(spectra: Floats) -> float:
    return float(np.median(np.abs(spectra[:: len(spectra) // 64 + 1]))) if len(spectra) else 0.0


def _unpredictable(covariance: Floats, count: int, floor: float) -> Floats:
    """Regress each band on all the others. Their own noise makes this an upper bound."""
    ridge = 0.01 * floor**2 + 1e-12 * covariance.diagonal()
    precision = np.linalg.inv(covariance + np.diag(ridge)).diagonal()
    return np.sqrt((count - 1) / (count - len(covariance)) / np.abs(precision))


def _beyond_signal(covariance: Floats, count: int, guess: Floats) -> Floats:
    """Improve `guess` from the principal components that do not rise above it."""
    bands = len(guess)
    power, directions = np.linalg.eigh(covariance / np.outer(guess, guess))
    rank = int(np.count_nonzero(power > _noise_edge(count, bands)))
    if rank >= min(bands, count // 2):
        return guess
    rest, freedom = directions[:, : bands - rank], count - 1 - rank
    left_over = rest**2 @ np.abs(power[: bands - rank])
    # Taking out the signal spreads each band's noise over the others; undo that where possible.
    spread = (rest @ rest.T) ** 2
    rough = left_over / np.maximum(spread.sum(axis=1), 1e-12)
    ratio = rough + np.linalg.solve(spread + 0.01 * np.eye(bands), left_over - spread @ rough)
    ratio = np.maximum(ratio, rough / 4)
    variance = guess**2 * ratio * (count - 1) / freedom
    return np.sqrt(_neighbours(variance[None], _POOLED // freedom // 2).mean(axis=1))


def _roughness(pixels: Floats, library: Floats) -> Floats:
    """Measure how the residual of the library's fit jitters from band to band."""
    residual = pixels - solve_among(pixels, library).abundance @ library
    if residual.shape[1] >= 3:
        residual = np.pad(np.diff(residual, 2) / np.sqrt(6), [(0, 0), (1, 1)], mode="edge")
    pooled = _neighbours(np.abs(residual), max(2, _POOLED // len(pixels) // 2))
    return np.median(pooled, axis=1) / _NORMAL_MEDIAN


def _neighbours(values: Floats, reach: int) -> Floats:
    """For each band, gather all `values` (pixels, bands) within `reach` bands of it."""
    padded = np.pad(values.T, [(reach, reach), (0, 0)], mode="symmetric")
    return sliding_window_view(padded, 2 * reach + 1, axis=0).reshape(values.shape[1], -1)
