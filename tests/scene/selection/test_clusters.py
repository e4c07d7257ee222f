import numpy as np

from tests.scene.made_up import library_of
from unmix.scene._clusters import cluster_pixels


def test_the_means_do_not_sort_the_noise():
    """Cut along its own noise, a pure patch would give means far outside the simplex."""
    library = library_of(2)
    random = np.random.default_rng(0)
    sample = library.repeat(3000, axis=0) + 0.01 * random.normal(size=(6000, 80))
    clusters = cluster_pixels(sample, np.full(80, 0.01))
    assert clusters.sizes.sum() == 6000
    axis = (library[1] - library[0]) / np.linalg.norm(library[1] - library[0])
    offset = np.abs(np.subtract.outer(clusters.means @ axis, library @ axis)).min(axis=1)
    assert np.mean(offset**2 * clusters.sizes) / 0.01**2 < 3
