import numpy as np
import pytest

from unmix.scene import project, project_with_power


@pytest.mark.parametrize(
    ("count", "bands", "columns", "rank"),
    [(0, 5, 1, 2), (1, 1, 1, 0), (7, 30, 8, 17), (9, 61, 11, 61)],
)
def test_the_products_are_those_of_numpy(count, bands, columns, rank):
    random = np.random.default_rng(0)
    pixels, matrix = random.normal(size=(count, bands)), random.normal(size=(bands, columns))
    triangle = np.tril(random.normal(size=(bands, rank)))
    products, power = project_with_power(pixels, matrix, triangle)
    np.testing.assert_allclose(products, pixels @ matrix, atol=1e-12)
    np.testing.assert_allclose(power, np.sum((pixels @ triangle) ** 2, axis=1))


def test_a_pixel_gets_the_same_bits_wherever_it_lies():
    random = np.random.default_rng(0)
    pixels, matrix = random.normal(size=(11, 100)), random.normal(size=(100, 13))
    alone = np.vstack([project(pixel[None], matrix) for pixel in pixels])
    np.testing.assert_array_equal(project(pixels, matrix), alone)
