"""Solve a pixel that lacks a few bands on the bands that it has.

Each set of missing bands needs a library of its own, which takes milliseconds to prepare. The sets
that are common in the scene get one. All other gaps are filled so that they have no say.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats
from unmix.scene._weighting import Weighting
from unmix.solvers import fcls

MOST_MISSING = 0.25  # of the bands; a pixel that lacks more is left unsolved

_MOST_COMMON = 32  # sets of missing bands
_TOLERANCE = 1e-7  # reflectance
_ROUNDS = 300
_INNER_STEPS = 8


def common_gaps(gappy: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Return as masks the commonest sets of missing bands in pixels that pass `has_gaps`."""
    sets, counts = np.unique(~np.isfinite(gappy), axis=0, return_counts=True)
    return sets[np.argsort(-counts, kind="stable")[:_MOST_COMMON]]


def has_gaps(pixels: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Tell which pixels lack some bands, but few enough to be solved."""
    return is_solvable(pixels) & ~np.isfinite(pixels).all(axis=-1)


def is_solvable(pixels: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Tell which pixels have enough of their bands."""
    return np.count_nonzero(~np.isfinite(pixels), axis=-1) <= MOST_MISSING * pixels.shape[-1]


def which_gap(pixels: Floats, gaps: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return the row of `gaps` that each pixel's missing bands equal, or -1."""
    missing, found = np.packbits(~np.isfinite(pixels), axis=1), np.full(len(pixels), -1)
    for number, gap in enumerate(np.packbits(gaps, axis=1)):
        found[(missing == gap).all(axis=1)] = number
    return found


def blind_to(gap: NDArray[np.bool_], weighting: Weighting) -> Weighting:
    """Return the weighting under which the bands of `gap` do not count, whatever they hold."""
    matrix = weighting.apply(np.eye(len(gap)))
    directions = np.linalg.qr(matrix[gap].T).Q
    return replace(weighting, matrix=matrix - matrix @ directions @ directions.T, denoiser=None)


def fill_gaps(pixels: Floats, library: Floats, weighting: Weighting) -> NDArray[np.bool_]:
    """Replace NaN in `pixels` by the values that have no say in the fit; tell which converged.

    Fitting the abundances and the missing values in turn is expectation-maximisation. Its limit is
    the convex fit to the known bands alone, yet every pixel can share one prepared library.
    """
    missing = ~np.isfinite(pixels)
    interpolate_gaps(pixels)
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
        active = active[np.abs(change).max(axis=1) > _TOLERANCE]
        if not len(active):
            break
    return ~np.isin(np.arange(len(pixels)), active)


def interpolate_gaps(pixels: Floats) -> None:
    """Replace NaN in `pixels` by the mean of the nearest known bands on either side."""
    missing, bands = ~np.isfinite(pixels), np.arange(pixels.shape[1])
    before = np.maximum.accumulate(np.where(missing, -1, bands), axis=1)
    after = np.minimum.accumulate(np.where(missing, len(bands), bands)[:, ::-1], axis=1)[:, ::-1]
    before, after = (
        np.where(before < 0, after, before),
        np.where(after == len(bands), before, after),
    )
    between = (np.take_along_axis(pixels, before, 1) + np.take_along_axis(pixels, after, 1)) / 2
    np.copyto(pixels, between, where=missing)
