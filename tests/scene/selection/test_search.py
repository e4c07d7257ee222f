from itertools import combinations

import numpy as np
import pytest

from tests.scene.made_up import library_of
from unmix.scene._clusters import Clusters, measure_noise
from unmix.scene._selection import SubsetSearch
from unmix.scene._weighting import Weighting
from unmix.solvers import fcls


def search_of(means, library, **options):
    clusters = Clusters(means, np.ones(len(means)), np.zeros(len(means), bool))
    significance = measure_noise(Weighting(), np.full(library.shape[1], 0.01))
    return SubsetSearch(clusters, library, significance, **options)


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_a_given_size_is_as_good_as_exhaustive_search(seed, count):
    library = library_of(11, seed=seed)
    means = np.random.default_rng(seed).dirichlet(np.ones(5), 30) @ library[3:8]

    def misfit(rows):
        return fcls(means, library[list(rows)]).objective.sum()

    found = search_of(means, library, shade=False).of_size(count)
    assert len(found) == count
    assert misfit(found) <= 1.0001 * min(map(misfit, combinations(range(11), count)))


def test_two_spectra_do_not_pose_as_one():
    library = library_of(40)
    library[30] = 0.4 * library[10] + 0.6 * library[20]
    means = np.random.default_rng(0).dirichlet(np.ones(3), 60) @ library[[1, 2, 30]]
    search = search_of(means, library, shade=False, start=np.array([1, 2, 10, 20]))
    assert search.cheapest(30, 48).tolist() == [1, 2, 30]


def test_a_wrong_start_is_left_behind():
    library = library_of(700)
    means = np.random.default_rng(0).dirichlet(np.ones(4), 60) @ library[[5, 300, 600, 699]]
    search = search_of(means, library, shade=False, start=np.array([0, 1]))
    assert search.cheapest(30, 48).tolist() == [5, 300, 600, 699]
