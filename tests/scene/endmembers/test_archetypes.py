import numpy as np
import pytest
from scipy.optimize import nnls

from unmix.scene._archetypes import (
    WeightedPoints,
    farthest_points,
    find_archetypes,
    in_cone,
    on_simplex,
)
from unmix.scene._endmembers import merge_samples, sample_block


def test_the_cone_is_non_negative_least_squares():
    random = np.random.default_rng(0)
    spectra, points = random.random((4, 9)), random.normal(0.3, 1, (20, 9))
    expected = [nnls(spectra.T, point)[0] for point in points]
    np.testing.assert_allclose(in_cone(points, spectra)[0], expected, atol=1e-8)


@pytest.mark.parametrize("mix", [on_simplex, in_cone])
def test_archetypes_reach_the_corners_from_a_poor_start(mix):
    random = np.random.default_rng(1)
    corners = np.eye(3) + 0.3
    points = np.vstack([corners, random.dirichlet([1, 1, 1], 300) @ corners])
    data = WeightedPoints(points, np.ones(len(points)), mix)
    found = find_archetypes(data, np.array([10, 11, 12]))
    assert sorted(found.coefficients.argmax(axis=1)) == [0, 1, 2]
    assert found.misfit < 1e-12
    assert sorted(farthest_points(data, 3, 50)) == [0, 1, 2]


def test_the_sample_is_bounded_even_and_blind_to_the_order_of_blocks():
    block = np.random.default_rng(2).random((100, 100, 3), np.float32)
    parts = [sample_block(block, (100 * k, 0), seed=0) for k in range(4)]
    sample = merge_samples(*parts)
    other = merge_samples(merge_samples(parts[3], parts[1]), merge_samples(parts[2], parts[0]))
    np.testing.assert_array_equal(sample.place, other.place)
    np.testing.assert_allclose(np.bincount(sample.place[:, 0] // 100), 1000, rtol=0.1)
    rows, columns = sample.place.T
    np.testing.assert_array_equal(sample.spectra, block[rows % 100, columns])
