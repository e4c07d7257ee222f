import numpy as np
import pytest

from unmix.parsing import bright_level, infer_scale


@pytest.mark.parametrize(
    ("level", "whole_numbers", "of_image", "of_library"),
    [
        (1.4, False, 1, 1),
        (3, False, None, None),
        (8, False, None, 100),  # an image this dim may be radiance
        (60, False, 100, 100),
        (60, True, None, 100),  # and this one 8-bit values
        (700, True, None, None),
        (1150, True, None, 10_000),
        (6000, True, 10_000, 10_000),
        (40_000, True, None, None),
    ],
)
def test_an_image_needs_clearer_values_than_a_library(level, whole_numbers, of_image, of_library):
    assert infer_scale(level, is_image=True, whole_numbers=whole_numbers) == of_image
    assert infer_scale(level, is_image=False, whole_numbers=whole_numbers) == of_library


@pytest.mark.parametrize("is_image", [True, False])
def test_spikes_do_not_move_the_bright_level(is_image):
    values = np.r_[np.linspace(0, 0.6, 1000), [9999.0] * 5]
    assert 0.55 < bright_level(values, is_image=is_image) <= 0.6
