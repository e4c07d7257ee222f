import pickle

import numpy as np
import pytest

import unmix
from tests.scene.made_up import library_of
from unmix import solvers
from unmix.scene._noise import estimate_noise
from unmix.scene._weighting import choose_weighting

WAVELENGTH = np.linspace(400, 2500, 80)
LIBRARY = np.vstack([library_of(30), np.zeros(80)])


def mix(count=1500, spectra=6):
    truth = np.zeros((count, len(LIBRARY)))
    truth[:, :spectra] = np.random.default_rng(1).dirichlet(np.full(spectra, 0.7), count)
    return truth @ LIBRARY, truth


def noisy(pixels, deviation):
    return pixels + deviation * np.random.default_rng(2).normal(size=pixels.shape)


def with_wrong_continua(pixels):
    slope, bend = np.random.default_rng(3).normal([0.1, -0.1], 0.04, (len(pixels), 2)).T
    position = np.linspace(-1, 1, 80)
    return noisy(pixels + np.outer(slope, position) + np.outer(bend, position**2 - 0.3), 0.002)


def choose(pixels, library=LIBRARY, wavelength=WAVELENGTH, fit="auto"):
    return choose_weighting(pixels, library, wavelength, estimate_noise(pixels, library), fit=fit)


def error(weighting, pixels, truth):
    weighted = weighting.prepare(pixels)
    return np.abs(solvers.fcls(weighted, weighting.apply(LIBRARY)).abundance - truth).sum(1).mean()


def test_plain_changes_nothing():
    pixels = with_wrong_continua(mix()[0])
    weighting = choose(pixels, fit="plain")
    assert weighting.prepare(pixels) is pixels


@pytest.mark.parametrize("count", [1, 7, 60, 1500])
@pytest.mark.parametrize("deviation", [0, 0.0005, 0.005, 0.05])
@pytest.mark.parametrize("spectra", [1, 6, 30])
def test_auto_is_plain_where_only_white_noise_is_left(count, deviation, spectra):
    pixels = noisy(mix(count, spectra)[0], deviation).astype(np.float32).astype(float)
    weighting = choose(pixels)
    assert weighting.prepare(pixels) is pixels
    assert "down to its noise" in weighting.assumptions[0]


def test_auto_weights_uneven_noise():
    clean, truth = mix()
    pixels = noisy(clean, np.geomspace(0.001, 0.04, 80))
    weighting = choose(pixels)
    assert "noisy bands count less" in weighting.assumptions[0]
    assert error(weighting, pixels, truth) < 0.7 * error(choose(pixels, fit="plain"), pixels, truth)


def test_auto_sees_through_a_wrong_continuum():
    clean, truth = mix()
    pixels = with_wrong_continua(clean)
    weighting = choose(pixels)
    assert "follows absorption features" in weighting.assumptions[0]
    assert error(weighting, pixels, truth) < 0.5 * error(choose(pixels, fit="plain"), pixels, truth)


def test_auto_trusts_spectra_taken_from_the_scene():
    pixels = with_wrong_continua(mix()[0])
    weighting = choose(pixels, library=pixels[::7])
    assert weighting.matrix is None
    assert "occur in the scene" in weighting.assumptions[0]


def test_auto_leaves_a_few_classes_their_continua():
    assert choose(with_wrong_continua(mix()[0]), library=LIBRARY[:6]).matrix is None


def test_auto_needs_wavelengths_to_discount_the_continuum():
    weighting = choose(with_wrong_continua(mix()[0]), wavelength=None)
    assert weighting.continuum is None
    assert "no wavelengths" in weighting.assumptions[0]


def test_features_keep_exact_mixtures_exact():
    pixels, truth = mix()
    assert error(choose(pixels, fit="features"), pixels, truth) < 1e-6


def test_the_largest_norm_is_kept_so_that_lam_keeps_its_meaning():
    weighting = pickle.loads(pickle.dumps(choose(with_wrong_continua(mix()[0]))))
    norms = np.linalg.norm([LIBRARY, weighting.apply(LIBRARY)], axis=-1).max(axis=1)
    assert norms[0] == pytest.approx(norms[1])


@pytest.mark.parametrize("fit", ["auto", "features"])
@pytest.mark.parametrize("bands", [1, 2, 5, 80])
@pytest.mark.parametrize("wavelength", [WAVELENGTH, None])
@pytest.mark.parametrize("sample", [np.ones((0, 80)), np.zeros((300, 80)), np.full((1, 80), 2.0)])
def test_any_sample_gives_an_invertible_weighting(fit, bands, wavelength, sample):
    known = None if wavelength is None else wavelength[:bands]
    weighting = choose(sample[:, :bands], LIBRARY[:, :bands], known, fit)
    assert np.linalg.cond(weighting.apply(np.eye(bands))) < 1e4


def test_hysu_is_fitted_plainly_with_its_own_library(data):
    result = unmix.unmix(data / "hysu/Large.tif", data / "hysu/DLR_HySU_HS_library_ASCII.txt")
    areas = result["material_abundance"].sum(["y", "x"]).values[:5] * 0.7**2
    np.testing.assert_allclose(areas, 9, atol=1.2)


@pytest.mark.parametrize(("options", "least"), [({}, 0.80), ({"range": "2000-2500"}, 0.88)])
def test_cuprite_agrees_with_tetracorder(data, options, least):
    from scipy.stats import mannwhitneyu

    classes = np.loadtxt(data / "cuprite/tetracorder_classes.csv", delimiter=",")
    result = unmix.unmix(data / "cuprite/cuprite.hdr", verify="off", **options)
    maps = result["material_abundance"].compute()
    groups = {
        (0,): ["Kaolinite", "Halloysite", "Dickite", "Kaolinite-smectite"],
        (1,): ["Alunite"],
        (3,): ["Chalcedony", "Opal", "Chert"],
        (4, 5): ["Montmorillonite", "Muscovite", "Illite"],
    }
    areas = []
    for codes, materials in groups.items():
        score, inside = maps.sel(material=materials).sum("material").values, np.isin(classes, codes)
        pairs = inside.sum() * (~inside).sum()
        areas.append(mannwhitneyu(score[inside], score[~inside]).statistic / pairs)
    assert np.mean(areas) >= least
