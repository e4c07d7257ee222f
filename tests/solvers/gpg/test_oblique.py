import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.solvers.gpg_lp_cases import SEEDS, coherent_problem
from unmix import solvers
from unmix.errors import InputError

STATIONARY = np.array([0.1282, 0.2139, 0.0667, 0.1766, 0.1758, 0.0887, 0.1324, 0.0177])


def test_one_column_is_the_sphere_form():
    spectra, library, _ = coherent_problem(0, pixels=1)
    options = {"lam": 0.01, "init": "uniform", "adaptive": True, "max_iterations": 200}
    matrix, single = (f(spectra, library, **options) for f in (solvers.oblique, solvers.gpg))
    np.testing.assert_allclose(matrix.abundance, single.abundance, atol=1e-9)
    np.testing.assert_allclose(matrix.objective, single.objective)


def test_with_a_fixed_lam_each_column_reaches_its_own_minimiser():
    random = np.random.default_rng(0)
    library = random.normal(size=(12, 40))
    spectra = random.dirichlet(np.ones(3), (2, 4)) @ library[:3] + random.normal(
        0, 0.01, (2, 4, 40)
    )
    matrix, single = (
        f(spectra, library, lam=0.02, tol=1e-9) for f in (solvers.oblique, solvers.gpg)
    )
    assert matrix.converged.all()
    assert np.ptp(matrix.iterations) == 0
    np.testing.assert_allclose(matrix.abundance, single.abundance, atol=1e-6)


@given(SEEDS, st.booleans())
def test_the_objectives_never_rise(seed, adaptive):
    spectra, library, truth = coherent_problem(seed, pixels=3, n=6)
    history = []
    for k in range(1, 10):
        options = {"lam": 1e-3, "adaptive": adaptive, "step": 5, "tol": 0, "max_iterations": k}
        columns = solvers.oblique(spectra, library, init="uniform", **options)
        history.append(
            [columns.objective.sum(), solvers.stochastic_matrix(truth, **options).objective]
        )
    assert np.diff(history, axis=0).max() <= 1e-12
    assert np.less(history[-1], history[0]).all()


def test_a_sparse_chain_has_the_given_stationary_distribution():
    solution = solvers.stochastic_matrix(STATIONARY, lam=5e-4, adaptive=True)
    assert solution.converged
    assert np.count_nonzero(solution.abundance) <= 24
    np.testing.assert_allclose(solution.abundance.sum(axis=1), 1)
    np.testing.assert_allclose(STATIONARY @ solution.abundance, STATIONARY, atol=1e-4)


@pytest.mark.parametrize("stationary", [[], [0.5, np.nan], [1.5, -0.5], np.ones((2, 2, 2))])
def test_a_bad_distribution_is_refused(stationary):
    with pytest.raises(InputError, match="stationary"):
        solvers.stochastic_matrix(stationary, lam=1e-3)
