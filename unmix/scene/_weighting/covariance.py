"""Covariances between bands, and their whitening for generalised least squares (Aitken 1936)."""

from collections.abc import Iterable

import numpy as np

from unmix._typing import Floats

_STEP, _REACH = 0.4, 11  # between bumps, in lengths; and the steps to a band that count


def smooth_errors(wavelength: Floats, kernels: Iterable[tuple[float, float]]) -> Floats:
    """Return a factor F (bands, shapes) of the covariance FFᵀ of errors that vary smoothly.

    Each of `kernels` is a deviation and the length in nm of its Gaussian correlation. Such a
    correlation is the integral of a product of two bumps, which few bumps give.
    """
    shapes = []
    for deviation, length in kernels:
        if np.isinf(length):
            shapes.append(np.full((len(wavelength), 1), deviation))
            continue
        place = wavelength / length
        nearest = np.unique(np.rint(place / _STEP))
        centres = _STEP * np.unique(np.add.outer(nearest, np.arange(-_REACH, _REACH + 1)))
        height = deviation * (2 * _STEP**2 / np.pi) ** 0.25
        shapes.append(height * np.exp(-(np.subtract.outer(place, centres) ** 2)))
    return np.hstack(shapes)


def whitening(of_bands: Floats, smooth: Floats) -> Floats:
    """Return W such that WWᵀ is the inverse of diag(`of_bands`)² + `smooth` `smooth`ᵀ."""
    shapes, sizes, _ = np.linalg.svd(smooth / of_bands[:, None], full_matrices=False)
    matrix = shapes * (1 / np.hypot(1, sizes) - 1) @ shapes.T
    matrix[np.diag_indices_from(matrix)] += 1
    matrix /= of_bands[:, None]
    return matrix
