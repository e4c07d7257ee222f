import numpy as np
from scipy.optimize import minimize

from unmix.identification import fitting
from unmix.identification.absorptions import feature_correlation, feature_correlations


def test_many_feature_correlations_at_once_are_those_of_each_alone():
    random, wavelength = np.random.default_rng(0), np.linspace(2000, 2400, 41)
    spectra, references = random.random((2, 5, 41))
    spans = np.array([[2000, 2400], [2105, 2200], [2300, 2330], [1000, 1100], [2395, 2500.0]])
    pairs = np.array([4, 0, 0, 2, 1]), np.array([1, 1, 3, 0, 2])
    each = [
        feature_correlation(spectra[own], references[other], span, wavelength)
        for own, other, span in zip(*pairs, spans, strict=True)
    ]
    together = feature_correlations(spectra, references, pairs, spans, wavelength)
    np.testing.assert_allclose(together, each, atol=1e-9)


def test_the_lasso_reaches_the_minimum_from_a_cold_start_and_from_a_warm_one(monkeypatch):
    random = np.random.default_rng(0)
    library, l1 = random.normal(size=(6, 20)), np.full(6, 0.02)
    pixels = random.random((10, 6)) ** 4 @ library + random.normal(0, 0.1, (10, 20))
    lasso = fitting.Lasso(library, l1)
    cold = lasso.fractions(pixels)
    monkeypatch.setattr(fitting, "_FEW_FITS", 0)
    np.testing.assert_allclose(lasso.fractions(pixels), cold, atol=1e-9)

    def objective(x, unit):
        return np.sum((x @ lasso.unit - unit) ** 2) / 2 + l1 @ x + (l1 @ x) ** 2 / 2

    for pixel, fractions in zip(pixels, cold, strict=True):
        length = np.linalg.norm(pixel)
        best = minimize(objective, np.zeros(6), pixel / length, bounds=[(0, None)] * 6, tol=1e-14)
        np.testing.assert_allclose(fractions * lasso.norm / length, best.x, atol=1e-5)
