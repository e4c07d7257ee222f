import numpy as np
import pytest

from tests.scene.made_up import library_of
from unmix.scene._denoiser import plan_denoiser

LIBRARY = library_of(6)
NOISE = np.linspace(0.002, 0.006, 80)


@pytest.fixture(scope="module")
def scene():
    random = np.random.default_rng(0)
    clean = random.dirichlet(np.ones(5), 3000) @ LIBRARY[:5]
    return clean, clean + NOISE * random.normal(size=clean.shape)


SAME = np.eye(len(NOISE))


def test_only_the_noise_within_the_scenes_span_is_left(scene):
    clean, pixels = scene
    left = (plan_denoiser(pixels, NOISE)(pixels, then=SAME) - clean) / NOISE
    # Five spectra span four directions, and the median of χ² with four degrees is 3.36.
    assert np.median(np.sum(left**2, axis=1)) == pytest.approx(3.36, rel=0.2)


def test_a_material_that_the_sample_missed_is_left_alone(scene):
    pixels = scene[1]
    rare = 0.6 * pixels[:20] + 0.4 * LIBRARY[5]
    np.testing.assert_array_equal(plan_denoiser(pixels, NOISE)(rare, then=SAME), rare)


def test_a_pixel_does_not_depend_on_its_block(scene):
    pixels = scene[1]
    denoiser = plan_denoiser(pixels, NOISE)
    np.testing.assert_allclose(
        denoiser(pixels[5:6], then=SAME), denoiser(pixels, then=SAME)[5:6], atol=1e-12
    )


def test_nothing_is_filtered_without_enough_pixels_or_noise(scene):
    clean, pixels = scene
    assert plan_denoiser(pixels[:100], NOISE) is None
    assert plan_denoiser(clean, NOISE) is None
    assert plan_denoiser(pixels, NOISE / 10) is None


def test_the_product_is_that_of_the_cleaned_pixels():
    random = np.random.default_rng(1)
    clean = random.dirichlet(np.ones(3), 2000) @ random.random((3, len(NOISE)))
    pixels = clean + NOISE * random.normal(size=clean.shape)
    denoiser, matrix = plan_denoiser(pixels, NOISE), random.normal(size=SAME.shape)
    np.testing.assert_allclose(
        denoiser(pixels, then=matrix), denoiser(pixels, then=SAME) @ matrix, atol=1e-12
    )
