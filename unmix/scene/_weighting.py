"""How much each part of the misfit counts.

This is generalised least squares (Aitken 1936). A pixel differs from the true mixture of library
spectra by noise, by a small error in each band, and by a large error that is smooth in wavelength:
grain size, coatings, packing and slope change a continuum far more than they move an absorption.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from unmix._typing import Floats
from unmix.scene._denoiser import Denoiser, plan_denoiser
from unmix.scene._suitability import brightness, examine, trial_fit

# How the ground differs from a library, as shares of the scene's brightness.
_BAND_ERROR = 0.005
_CONTINUUM_ERROR = 0.2
# Below the combination bands of OH and carbonate, absorptions are broader, vary more between
# samples of a mineral, and lie among more bands of the atmosphere.
_COMBINATION_BANDS = 1900.0  # nm
_SHORTWAVE_FACTOR = 3.0

_CONTINUUM_WIDTH = 450.0  # nm over which the smooth error is correlated
_SOLAR_RANGE = 2100.0  # nm; a wider or unknown range is scaled to this
# The continuum gets the first of these weights that keeps the fit near the pixels. With none at
# all, a material without features could not be told from shade.
_CONTINUUM_WEIGHTS = (0.03, 0.1, 0.3)
_NEAR = 0.15  # of a pixel's norm

_FEWEST_BANDS = 20  # that can show an absorption's shape
_FEW_SPECTRA = 8  # so few are classes such as soil and leaves, told apart by their continua

_STEP, _REACH = 0.4, 11  # between bumps, in lengths; and the steps to a band that count


@dataclass(frozen=True)
class Weighting:
    """A linear map of spectra, after which plain least squares is the wanted fit."""

    matrix: Floats | None = None  # (bands, bands)
    assumptions: tuple[str, ...] = ()
    continuum: Floats | None = None  # (bands, shapes): the smooth misfit that hardly counts
    denoiser: Denoiser | None = None
    error: float = 0.0  # the deviation that is expected of each weighted band, if known

    def apply(self, spectra: Floats) -> Floats:
        """Weight `spectra` (..., bands)."""
        return spectra if self.matrix is None else spectra @ self.matrix

    def in_span(self, library: Floats) -> tuple[Floats, Floats]:
        """Return a matrix that weights pixels, and the weighted `library`, in few coordinates.

        Least squares gives the same abundances there, since what is dropped lies outside the span.
        """
        weighted = self.apply(library)
        matrix = np.eye(library.shape[1]) if self.matrix is None else self.matrix
        if 2 * len(library) > library.shape[1]:
            return matrix, weighted
        basis = np.linalg.qr(weighted.T).Q
        # Unlike BLAS, einsum keeps equal spectra equal to the last bit.
        return matrix @ basis, np.einsum("nb,bk->nk", weighted, basis)

    def prepare(self, pixels: Floats) -> Floats:
        """Return the scene's `pixels` (pixels, bands) as they are fitted: filtered and weighted."""
        if self.denoiser is None or self.matrix is None:
            return self.apply(pixels)
        return self.denoiser(pixels, then=self.matrix)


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


def norm_keeping_scale(matrix: Floats, library: Floats) -> float:
    """Return the factor on `matrix` that keeps the library's largest norm, and so λ's meaning."""
    before, after = (np.linalg.norm(rows, axis=1).max() for rows in (library, library @ matrix))
    return float(before / after) if after > 1e-6 * before else 1.0


def choose_weighting(
    sample: Floats, library: Floats, wavelength: Floats | None, noise: Floats, *, fit: str
) -> Weighting:
    """Return the weighting for `fit`: "plain", "features" or "auto"."""
    if fit == "plain" or not library.any():
        return Weighting()
    if fit == "features":
        return _by_features(sample, library, wavelength, noise, "")
    if not len(sample):
        return _plain("the scene has no complete pixel to learn from")
    suitability = examine(sample, library, noise)
    if suitability.explained:
        reason, error = "the library explains the scene down to its noise", noise
    elif suitability.from_scene:
        return _plain("the library's spectra occur in the scene, so their continuum is trusted")
    elif np.count_nonzero(library.any(axis=1)) <= _FEW_SPECTRA:
        return _plain("a library of so few spectra is taken to differ in its continua")
    elif wavelength is None or len(wavelength) < _FEWEST_BANDS:
        lack = "no wavelengths" if wavelength is None else "too few bands"
        reason = f"there are {lack} to tell absorption features from the continuum"
        error = np.hypot(noise, _BAND_ERROR * brightness(sample))
    else:
        reason = ", because the library does not explain the scene down to its noise"
        return _by_features(sample, library, wavelength, noise, reason)
    if not suitability.uneven_noise:
        return _plain(reason)
    notes = [f"The fit is least squares in which noisy bands count less: {reason} (--fit)."]
    return _completed(np.diag(1 / error), sample, library, noise, notes)


def _plain(reason: str) -> Weighting:
    return Weighting(assumptions=(f"The fit is plain least squares: {reason} (--fit).",))


def _by_features(
    sample: Floats, library: Floats, wavelength: Floats | None, noise: Floats, reason: str
) -> Weighting:
    notes = [
        f"The fit follows absorption features and gives the continuum little weight{reason}. "
        "The rmse is therefore larger than with --fit plain."
    ]
    level = brightness(sample) or float(np.abs(library).mean())
    band_error = np.full(len(noise), _BAND_ERROR * level)
    if wavelength is None:
        position = np.linspace(0, _SOLAR_RANGE, len(noise))
        notes.append("For --fit features, the bands are taken to be in order and evenly spaced.")
    else:
        position = wavelength * _SOLAR_RANGE / max(np.ptp(wavelength), _SOLAR_RANGE)
        band_error[wavelength < _COMBINATION_BANDS] *= _SHORTWAVE_FACTOR
    error = np.hypot(noise, band_error)[:, None]
    smooth = _CONTINUUM_ERROR * level * _smooth_shapes(position)
    shapes, size, _ = np.linalg.svd(smooth / error, full_matrices=False)
    for least in _CONTINUUM_WEIGHTS:
        weight = np.maximum(1 / np.hypot(1, size), least)
        matrix = (np.eye(len(noise)) - shapes * (1 - weight) @ shapes.T) / error
        pixels, residual = trial_fit(sample, library, matrix)
        far = np.linalg.norm(residual, axis=1) > _NEAR * np.linalg.norm(pixels, axis=1)
        if far.sum() <= len(far) / 2:
            break
    return _completed(matrix, sample, library, noise, notes, shapes[:, weight < 0.5] * error)


def _smooth_shapes(position: Floats) -> Floats:
    """Return a factor (bands, shapes) of the Gaussian correlation matrix."""
    margin = 3 * _CONTINUUM_WIDTH
    centres = np.arange(position.min() - margin, position.max() + margin, _CONTINUUM_WIDTH / 3)
    bumps = np.exp(-((np.subtract.outer(position, centres) / _CONTINUUM_WIDTH) ** 2))
    return bumps / np.linalg.norm(bumps, axis=1, keepdims=True)


def _completed(
    matrix: Floats,
    sample: Floats,
    library: Floats,
    noise: Floats,
    notes: list[str],
    continuum: Floats | None = None,
) -> Weighting:
    """Add the denoiser to a whitening `matrix`, and rescale it so that λ keeps its meaning."""
    if denoiser := plan_denoiser(sample, noise):
        notes.append(
            "Noise is filtered out of all but unusual pixels before the fit, by the scene's "
            "principal components; --fit plain leaves it in."
        )
    scale = norm_keeping_scale(matrix, library)
    return Weighting(scale * matrix, tuple(notes), continuum, denoiser, error=scale)
