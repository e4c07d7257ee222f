"""Solve a pixel that lacks a few bands on the bands that it has."""

import numpy as np
from numpy.typing import NDArray

from unmix.scene._weighting import Weighting
from unmix.solvers._fcls import fcls

Floats = NDArray[np.float64]

MOST_MISSING = 0.25  # of the bands; a pixel that lacks more is left unsolved

_SETTLED = 1e-7  # reflectance
_ROUNDS = 300
_INNER_STEPS = 8


def fill_gaps(pixels: Floats, library: Floats, weighting: Weighting) -> NDArray[np.bool_]:
    """Replace NaN in `pixels` by the values that have no say in the fit; tell which settled.

    Fitting the abundances and the missing values in turn is expectation-maximisation. Its limit is
    the convex fit to the known bands alone, yet every pixel can share one prepared library.
    """
    missing = ~np.isfinite(pixels)
    np.copyto(pixels, _interpolated(pixels, missing), where=missing)
    matrix = weighting.apply(np.eye(pixels.shape[1]))
    precision = matrix @ matrix.T
    step = 1 / np.abs(precision).sum(axis=1)  # by Gershgorin's theorem, always a descent
    weighted_library = weighting.apply(library)
    active = np.arange(len(pixels))
    for _ in range(_ROUNDS):
        fitted = fcls(weighting.apply(pixels[active]), weighted_library).abundance @ library
        residual = pixels[active] - fitted
        for _ in range(_INNER_STEPS):
            residual -= missing[active] * step * (residual @ precision)
        change = np.where(missing[active], fitted + residual - pixels[active], 0)
        pixels[active] += change
        active = active[np.abs(change).max(axis=1) > _SETTLED]
        if not len(active):
            break
    return ~np.isin(np.arange(len(pixels)), active)


def _interpolated(pixels: Floats, missing: NDArray[np.bool_]) -> Floats:
    """Return, for each band, the mean of the nearest known bands on either side."""
    bands = np.arange(pixels.shape[1])
    before = np.maximum.accumulate(np.where(missing, -1, bands), axis=1)
    after = np.minimum.accumulate(np.where(missing, len(bands), bands)[:, ::-1], axis=1)[:, ::-1]
    before, after = (
        np.where(before < 0, after, before),
        np.where(after == len(bands), before, after),
    )
    return (np.take_along_axis(pixels, before, 1) + np.take_along_axis(pixels, after, 1)) / 2
