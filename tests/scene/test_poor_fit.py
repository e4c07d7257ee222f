import numpy as np
import pytest

from tests.scene.made_up import library_of
from unmix import solvers
from unmix.scene._noise import estimate_noise
from unmix.scene._poor_fit import plan_poor_fit_test
from unmix.scene._weighting import choose_weighting

LIBRARY = np.vstack([library_of(12), np.zeros(80)])
FOREIGN = 0.4 + 0.15 * np.sin(np.arange(80) / 1.5)
FALSE_ALARMS = 0.002  # where the solver leaves out several traces at once


def scene(deviation, count=3000):
    random = np.random.default_rng(0)
    clean = random.dirichlet(np.full(5, 0.4), count) @ LIBRARY[[0, 1, 2, 3, -1]]
    return clean + deviation * random.normal(size=clean.shape)


def flags(pixels, *, fit="auto", sample=None, library=LIBRARY):
    sample = pixels if sample is None else sample
    noise = estimate_noise(sample, library)
    wavelength = np.linspace(400, 2500, library.shape[1])
    weighting = choose_weighting(sample, library, wavelength, noise, fit=fit)
    fitted = solvers.l0bpg(weighting.apply(pixels), weighting.apply(library)).abundance @ library
    return plan_poor_fit_test(sample, library, weighting, noise)(pixels, pixels - fitted)


@pytest.mark.parametrize("fit", ["auto", "features"])
@pytest.mark.parametrize("deviation", [0, 0.003, 0.05, np.geomspace(0.001, 0.1, 80)])
def test_noise_and_left_out_traces_are_not_flagged(deviation, fit):
    assert flags(scene(deviation), fit=fit).mean() < FALSE_ALARMS


@pytest.mark.parametrize("fit", ["plain", "features"])
def test_a_foreign_material_is_flagged(fit):
    pixels = scene(0.005)
    pixels[100:112] = 0.6 * pixels[100:112] + 0.4 * FOREIGN
    found = flags(pixels, fit=fit)
    assert found[100:112].all()
    assert np.delete(found, np.s_[100:112]).mean() < FALSE_ALARMS


@pytest.mark.parametrize("fit", ["auto", "plain"])
def test_a_scene_that_is_all_foreign_is_all_flagged(fit):
    assert flags(0.3 * scene(0.005) + 0.7 * FOREIGN, fit=fit).all()


def test_a_continuum_is_flagged_only_when_far_off_if_the_fit_discounts_it():
    pixels = scene(0.002)
    pixels[:2] = LIBRARY[0] + np.array([[0.03], [1.0]])
    assert flags(pixels, fit="features")[:2].tolist() == [False, True]


@pytest.mark.parametrize("bands", [1, 3, 80])
@pytest.mark.parametrize("count", [0, 1])
def test_a_tiny_sample_will_do(count, bands):
    pixels = np.vstack([LIBRARY[0], np.zeros(80), 10 * FOREIGN])[:, :bands]
    found = flags(pixels, sample=pixels[:count], library=LIBRARY[:, :bands])
    assert found.tolist() == [False, False, True]
