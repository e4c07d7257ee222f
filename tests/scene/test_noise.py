import numpy as np
import pytest

from tests.scene.made_up import library_of
from unmix.scene._noise import estimate_noise


def scene(pixels, bands, noise, materials=6):
    random = np.random.default_rng(1)
    library = library_of(30, bands)
    clean = random.dirichlet(np.ones(materials), pixels) @ library[:materials]
    return clean + noise * random.normal(size=clean.shape), library


def test_each_band_gets_its_own_noise():
    noise = np.random.default_rng(0).uniform(0.001, 0.02, 120)
    np.testing.assert_allclose(estimate_noise(*scene(8000, 120, noise)), noise, rtol=0.07)


@pytest.mark.parametrize(("pixels", "within"), [(1, 0.7), (5, 0.5), (30, 0.35), (100, 0.3)])
def test_fewer_pixels_than_bands(pixels, within):
    noise = np.linspace(0.002, 0.01, 400)
    ratio = estimate_noise(*scene(pixels, 400, noise)) / noise
    assert np.median(ratio) == pytest.approx(1, abs=0.12)
    assert np.abs(ratio - 1).max() < within


def test_few_bands():
    np.testing.assert_allclose(estimate_noise(*scene(3000, 8, 0.003, 3)), 0.003, rtol=0.2)


def test_a_wrong_library_is_not_noise():
    sample, _ = scene(2000, 80, 0.002)
    np.testing.assert_allclose(estimate_noise(sample, library_of(3, seed=9)), 0.002, rtol=0.08)


@pytest.mark.parametrize("pixels", [1, 40, 2000])
def test_no_noise(pixels):
    noise = estimate_noise(*scene(pixels, 80, 0))
    assert noise.min() > 0
    assert noise.max() < 1e-5


@pytest.mark.parametrize("bands", [1, 2, 3, 50])
@pytest.mark.parametrize("pixels", [0, 1, 300])
@pytest.mark.parametrize("value", [0.0, 0.3])
def test_empty_and_constant_scenes(pixels, bands, value):
    noise = estimate_noise(np.full((pixels, bands), value), library_of(4, bands))
    assert noise.shape == (bands,)
    assert ((noise > 0) & (noise < 1)).all()


def test_repeated_pixels_and_wild_ones():
    sample, library = scene(100, 80, 0.004)
    assert np.median(estimate_noise(sample.repeat(9, 0), library)) == pytest.approx(0.004, rel=0.1)
    sample, _ = scene(2000, 80, 0.004)
    sample[:3] = [[-9999], [3e38], [0]]
    sample[[5, 900], [4, 79]] = 50, -1
    np.testing.assert_allclose(estimate_noise(sample, library), 0.004, rtol=0.15)


def test_filled_bands_do_not_look_perfect():
    sample, library = scene(2000, 80, 0.004)
    sample[:, 10:20] = 0
    sample[:, 40] = (sample[:, 39] + sample[:, 41]) / 2
    noise = estimate_noise(sample, library)
    np.testing.assert_allclose(noise[10:20], 0.004, rtol=0.1)
    assert noise.min() > 1e-4
