"""Tell which pixels the library cannot explain."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats
from unmix.scene._denoiser import weighted_power
from unmix.scene._suitability import brightness, trial_fit
from unmix.scene._weighting import Weighting

_NOISE_SCORE = 5.0  # standard deviations, which noise passes in one pixel of three million
_LEFT_OUT = 0.03  # of a library spectrum: what a sparse method may leave out on purpose
_UNUSUAL = 3.0  # times the scene's median misfit
_MOST_TOLERATED = 0.08  # of the pixel, however badly the rest of the scene fits
_CONTINUUM_TOLERATED = 0.3  # of the pixel, where the fit does not follow the continuum


@dataclass(frozen=True)
class PoorFitTest:
    """Compares a residual with what noise, sparsity and the scene's usual misfit account for."""

    weights: Floats  # (bands,) of the squares in a power
    continuum: Floats  # (bands, shapes): gives the parts of a residual that are judged leniently
    # Each of these is a pair: for the rough part of a residual, and for the smooth part.
    allowance: Floats  # the power that any pixel may have
    tolerance: Floats  # and beyond it, as a share of the pixel's own power

    def __call__(self, pixels: Floats, residual: Floats) -> NDArray[np.bool_]:
        """Flag the poor fits among unweighted `pixels` and their `residual`, (pixels, bands)."""
        limit = self.allowance + np.outer(weighted_power(pixels, self.weights), self.tolerance)
        return np.any(_split_power(residual, self.weights, self.continuum) > limit, axis=1)


def plan_poor_fit_test(
    sample: Floats, library: Floats, weighting: Weighting, noise: Floats
) -> PoorFitTest:
    """Set the test's limits from `sample` (pixels, bands), which may be empty."""
    test = poor_fit_test(brightness(sample), library, noise, 1.0, weighting.continuum)
    pixels, residual = trial_fit(sample, library, weighting.matrix)
    if not len(pixels):
        return test
    excess = _split_power(residual, test.weights, test.continuum)[:, 0] - test.weights @ noise**2
    usual = max(0.0, float(np.median(excess / weighted_power(pixels, test.weights))))
    return poor_fit_test(brightness(sample), library, noise, np.sqrt(usual), weighting.continuum)


def poor_fit_test(
    level: float, library: Floats, noise: Floats, usual: float, lenient: Floats | None = None
) -> PoorFitTest:
    """Return the test for pixels of this `level`, whose misfit is `usual`ly this share of them.

    Misfit along the `lenient` shapes (bands, shapes) is judged apart.
    """
    # Noisy bands count less, but the quietest must not decide alone.
    weights = 1 / (noise**2 + np.median(noise) ** 2 + (0.01 * level) ** 2)
    weights /= weights.sum()
    continuum = np.empty((len(noise), 0))
    if lenient is not None:
        root = np.sqrt(weights)[:, None]
        continuum = np.linalg.qr(lenient * root)[0] * root
    strength = np.quantile(_split_power(library, weights, continuum), 0.9, axis=0)
    allowance = _noise_limit(weights * noise**2) + _LEFT_OUT**2 * strength
    tolerance = np.array([min(_MOST_TOLERATED, _UNUSUAL * usual), _CONTINUUM_TOLERATED]) ** 2
    return PoorFitTest(weights, continuum, allowance, tolerance)


def _split_power(spectra: Floats, weights: Floats, continuum: Floats) -> Floats:
    """Return (spectra, 2): the power outside the `continuum`, and that inside."""
    smooth = np.sum((spectra @ continuum) ** 2, axis=1)
    return np.column_stack([weighted_power(spectra, weights) - smooth, smooth])


def _noise_limit(variances: Floats) -> float:
    """Bound a sum of squared normals, by Satterthwaite's and Wilson and Hilferty's χ²."""
    spread = 2 / 9 * np.sum(variances**2) / variances.sum() ** 2
    return float(variances.sum() * (1 - spread + _NOISE_SCORE * np.sqrt(spread)) ** 3)
