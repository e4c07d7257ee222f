from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from unmix import solvers
from unmix.errors import InputError
from unmix.solvers._sparse_pca import keep_on_sphere

SEEDS = st.integers(0, 10_000)


def samples(seed):
    random = np.random.default_rng(seed)
    table = random.normal(size=(30, 8)) @ random.normal(size=(8, 8))
    return table - table.mean(axis=0)


@given(SEEDS, st.floats(0, 1.5))
def test_the_proximal_step_is_the_best_of_all_supports(seed, price):
    z = np.random.default_rng(seed).normal(size=6)
    kept = z * np.array([*product([0, 1], repeat=6)])[1:]
    points = kept / np.linalg.norm(kept, axis=1, keepdims=True)
    costs = 0.5 * np.sum((points - z) ** 2, axis=1) + price * np.count_nonzero(points, axis=1)
    np.testing.assert_allclose(keep_on_sphere(z, price), points[costs.argmin()])


@given(SEEDS, st.floats(0.001, 0.5))
def test_the_objective_never_rises(seed, sparsity):
    covariance = np.cov(samples(seed).T)
    values, vectors = np.linalg.eigh(covariance)
    runs = (
        solvers.sparse_pca(covariance, 1, sparsity=sparsity, max_iterations=k) for k in range(1, 9)
    )
    path = [vectors[:, -1], *(run.loadings[0] for run in runs)]
    history = [sparsity * values[-1] * np.count_nonzero(x) - x @ covariance @ x for x in path]
    assert np.diff(history).max() <= 1e-10


def test_pitprops_is_as_published(data):
    found = solvers.sparse_pca(
        np.loadtxt(data / "papers/pitprops.csv", delimiter=",", skiprows=1), 6
    )
    first = [0.424, 0.430, 0, 0, 0, 0.268, 0.403, 0.313, 0.379, 0.399, 0, 0, 0]
    assert found.loadings[0].round(3).tolist() == first
    assert found.adjusted_variance.sum() >= 0.8
    assert found.converged.all()


@pytest.mark.parametrize("deflation", ["projection", "schur"])
def test_without_a_penalty_it_is_pca(deflation):
    covariance = np.cov(samples(0).T)
    found = solvers.sparse_pca(covariance, 4, sparsity=0, deflation=deflation)
    shares = np.linalg.eigvalsh(covariance)[:-5:-1] / np.trace(covariance)
    for variance in (found.variance, found.adjusted_variance, found.explained_variance):
        np.testing.assert_allclose(variance, shares)


@pytest.mark.parametrize("deflation", ["projection", "schur"])
def test_the_variances_are_those_of_a_qr_decomposition_of_the_scores(deflation):
    table = samples(1)
    found = solvers.sparse_pca(np.cov(table.T), 4, deflation=deflation)
    scores, total = table @ found.loadings.T, np.sum(table**2)
    basis, triangle = np.linalg.qr(scores)
    np.testing.assert_allclose(found.variance, np.sum(scores**2, axis=0) / total)
    np.testing.assert_allclose(found.adjusted_variance, triangle.diagonal() ** 2 / total)
    np.testing.assert_allclose(found.explained_variance, np.sum((basis.T @ table) ** 2, 1) / total)


def test_components_are_zero_once_no_variance_is_left():
    found = solvers.sparse_pca(np.diag([0.0, 2, 1]), 3)
    np.testing.assert_array_equal(found.loadings, [[0, 1, 0], [0, 0, 1], [0, 0, 0]])


def test_a_component_that_is_cut_short_says_so():
    assert not solvers.sparse_pca(np.cov(samples(0).T), 1, max_iterations=2).converged[0]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"covariance": np.ones((2, 3))}, "square"),
        ({"covariance": [[1, 1], [0, 1]]}, "symmetric"),
        ({"covariance": [[1, 2], [2, 1]]}, "semidefinite"),
        ({"covariance": np.zeros((2, 2))}, "not zero"),
        ({"covariance": [[np.nan]]}, "NaN"),
        ({"n_components": 3}, "n_components"),
        ({"n_components": 0}, "n_components"),
        ({"sparsity": -1}, "sparsity"),
        ({"deflation": "hotelling"}, "deflation"),
    ],
)
def test_a_bad_argument_is_named(changes, named):
    with pytest.raises(InputError, match=named):
        solvers.sparse_pca(**{"covariance": np.eye(2), "n_components": 1} | changes)
