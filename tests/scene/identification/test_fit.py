import numpy as np
import pytest
from scipy.optimize import nnls

from unmix.scene._identification.absorptions import find_absorptions, visible
from unmix.scene._identification.errors import BROAD, NARROW
from unmix.scene._identification.fit import Reference, plan_fit
from unmix.scene._identification.measures import MEASURES, PRICE

WAVELENGTHS = np.arange(1500, 2500, 10.0)


def dip(centre, width=25, depth=0.3):
    return 1 - depth * np.exp(-0.5 * ((WAVELENGTHS - centre) / width) ** 2)


@pytest.mark.parametrize("seed", range(4))
def test_the_measures_are_those_of_an_independent_fit(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr("unmix.scene._identification.fit._MOST_FOR_GRAM", 0)
    random = np.random.default_rng(seed)
    centres = random.uniform(1650, 2350, 40)
    library = np.array([0.6 * dip(at, random.uniform(10, 40)) for at in centres])
    groups = np.arange(40) % 8 - 1
    references = [
        Reference(group, j, j % 3, ((at - 80, at + 80),))
        for j, (group, at) in enumerate(zip(groups, centres, strict=True))
    ]
    bands, noise = np.arange(len(WAVELENGTHS)), np.full(len(WAVELENGTHS), 1e-3)
    fit = plan_fit(library, references, bands, WAVELENGTHS, noise, 0.5, NARROW)
    pixels = random.dirichlet(np.full(40, 0.2), 6) @ library + random.normal(0, 0.002, (6, 100))
    evidence = fit(pixels, np.zeros((6, 40), bool))
    assert len(evidence.pixel) >= 12

    atoms, price = fit.atoms.unit, fit.atoms.traits[:, PRICE]
    for pixel, group, values in zip(*evidence, strict=True):
        found, seen = dict(zip(MEASURES, values, strict=True)), pixels[pixel]
        b = ((seen + 0.01) ** 0.25 @ fit.whitening.matrix)[:-1]
        b /= np.linalg.norm(b)
        x = nnls(np.vstack([atoms.T, price]), np.append(b, -1))[0]
        own, others = (x > 0) & (groups == group), (x > 0) & (groups != group)
        part, residual = x[own] @ atoms[own], b - x @ atoms
        left = part - np.linalg.lstsq(atoms[others].T, part)[0] @ atoms[others]
        assert found["share"] == pytest.approx(part @ b, abs=0.01)  # less a little for luck
        need = left @ left / (left @ left + residual @ residual)
        assert found["need"] == pytest.approx(need, abs=1e-6)

        def likeness(j, seen=seen):
            across = abs(WAVELENGTHS - centres[j]) <= 80
            at, pair = WAVELENGTHS[across], np.array([seen, library[j]])[:, across]
            flat = [row - np.polyval(np.polyfit(at, row, 1), at) for row in pair]
            return np.corrcoef(flat)[0, 1]

        shapes = [likeness(j) for j in np.flatnonzero(own)]
        assert found["shape"] == pytest.approx(np.average(shapes, weights=x[own]), abs=1e-5)


@pytest.mark.parametrize(
    ("absorptions", "shown"),
    [
        (((2100, 2250), (1350, 1450)), 1),
        (((1350, 1450), (2100, 2250)), 0),
        (((1350, 1450), (2100, 2250), (1700, 1800)), 2),
        (((2100, 2120),), 0),
        (((1200, 1600),), 0),
    ],
)
def test_a_mineral_needs_its_main_absorption_or_most_of_them(absorptions, shown):
    assert len(visible(absorptions, WAVELENGTHS)) == shown


def test_the_absorptions_of_a_stranger_are_found_in_its_spectrum():
    slope = np.linspace(0.4, 0.6, len(WAVELENGTHS))
    first, second = find_absorptions(slope * dip(2300) * dip(1730, depth=0.15), WAVELENGTHS)
    assert first[0] < 2300 < first[1] < first[0] + 320
    assert second[0] < 1730 < second[1] < second[0] + 320
    assert find_absorptions(slope, WAVELENGTHS) == ()


@pytest.mark.parametrize("errors", [NARROW, BROAD])
def test_whitening_inverts_the_stated_covariance(errors):
    at = np.r_[400:1300:7, 1500:2500:11].astype(float)
    of_bands = np.linspace(0.003, 0.03, len(at))
    apart = np.subtract.outer(at, at)
    smooth = sum(size**2 * np.exp(-0.5 * (apart / length) ** 2) for size, length in errors.smooth)
    matrix = errors.whitening(at, of_bands)
    whitened = matrix.T @ (smooth + np.diag(of_bands**2)) @ matrix
    np.testing.assert_allclose(whitened, np.eye(len(at)), atol=1e-7)
