import numpy as np

from tests.scene.made_up import library_of, patches
from unmix.scene._clusters import (
    RarePixels,
    find_rare_pixels,
    measure_noise,
    merge_rare_pixels,
    plan_matched_filters,
)
from unmix.scene._weighting import Weighting

LIBRARY = library_of(60)
SCREEN = plan_matched_filters(
    LIBRARY, np.arange(4), measure_noise(Weighting(), np.full(80, 0.005)), 10**6
)


def block():
    random = np.random.default_rng(0)
    clean = patches(64, 4, random) @ LIBRARY[:4]
    return np.float32(clean + 0.005 * random.normal(size=clean.shape))


def test_noise_and_no_data_are_not_suspect():
    pixels = block()
    pixels[:33], pixels[40, 3, 9], pixels[50, 50] = np.nan, np.inf, -3.4e38
    assert len(find_rare_pixels(pixels, SCREEN).score) == 0


def test_a_common_misfit_does_not_crowd_out_a_rare_one():
    pixels = block()
    pixels[:40] = LIBRARY[30]
    pixels[60, 60] = 0.7 * pixels[60, 60] + 0.3 * LIBRARY[45]
    rare = find_rare_pixels(pixels, SCREEN)
    assert np.count_nonzero(rare.wanted == 30) == 16
    single = rare.spectra[(rare.wanted == 45) & (rare.size == 1)]
    np.testing.assert_array_equal(single, [pixels[60, 60]])


def test_an_outcrop_too_faint_for_single_pixels_is_found():
    pixels = block()
    share = 2.5 * 0.005 / ((LIBRARY[45] - LIBRARY[0]) @ SCREEN.probes[:, 45])
    pixels[8:12, 8:12] += share * (LIBRARY[45] - pixels[8:12, 8:12])
    sizes = find_rare_pixels(pixels, SCREEN).size
    assert sizes.max() == 16
    assert sizes.min() > 1


def test_merging_is_bounded_and_free_of_order():
    random = np.random.default_rng(0)
    lists = [
        RarePixels(
            random.random(900), random.integers(90, size=900), np.ones(900), np.ones((900, 2))
        )
        for _ in range(4)
    ]
    at_once = merge_rare_pixels(*lists)
    in_steps = merge_rare_pixels(
        merge_rare_pixels(*lists[2:]), merge_rare_pixels(lists[1]), lists[0]
    )
    assert len(at_once.score) == 1024
    np.testing.assert_array_equal(at_once.score, in_steps.score)
