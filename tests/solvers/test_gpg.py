from importlib import import_module
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.solvers.gpg_lp_cases import SEEDS, coherent_problem
from unmix import solvers
from unmix.errors import InputError
from unmix.solvers._gpg import Regression, Schedule, new_work, propose, shrink_onto_sphere

ANGLES = np.array([*product(np.linspace(0, np.pi, 181), np.linspace(0, 2 * np.pi, 361))]).T
SPHERE = np.c_[
    np.sin(ANGLES[0]) * np.cos(ANGLES[1]), np.sin(ANGLES[0]) * np.sin(ANGLES[1]), np.cos(ANGLES[0])
]


@given(st.lists(st.floats(-2, 2), min_size=3, max_size=3), st.floats(0, 2.5))
def test_no_point_of_the_sphere_beats_the_proximal_step(z, threshold):
    def cost(y):
        return 0.5 * np.sum((y - z) ** 2, axis=-1) + threshold * np.abs(y).sum(axis=-1)

    y = np.array(z)
    shrink_onto_sphere(y, threshold)
    assert np.linalg.norm(y) == pytest.approx(1)
    assert cost(y) <= cost(SPHERE).min() + 1e-12


@pytest.mark.parametrize("transposed", [False, True])
def test_a_step_follows_the_numerical_gradient(transposed):
    random = np.random.default_rng(0)
    atoms, targets, roots = random.random((4, 6)), random.random((4, 6)), random.random((4, 4))
    roots /= np.linalg.norm(roots, axis=1, keepdims=True)

    def misfit(y):
        return 0.5 * np.sum(((y.T if transposed else y) ** 2 @ atoms - targets) ** 2)

    nudges = 1e-6 * np.eye(16).reshape(16, 4, 4)
    gradient = np.reshape([misfit(roots + d) - misfit(roots - d) for d in nudges], (4, 4)) / 2e-6
    expected = roots - 1e-3 * gradient
    work = new_work(4, 4, 6)
    propose(
        Regression(atoms, targets, transposed), roots, 0.0, Schedule(1e-3, 1.0, 0.0, 0.0, 1), work
    )
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    np.testing.assert_allclose(work.trial, expected, atol=1e-10)


@given(SEEDS, st.sampled_from(["exact", "uniform"]), st.booleans(), st.sampled_from([None, 10.0]))
def test_the_objective_never_rises(seed, init, adaptive, step):
    spectra, library, _ = coherent_problem(seed, pixels=3)
    options = {"lam": 0.01, "init": init, "adaptive": adaptive, "step": step, "tol": 0}
    history = [
        solvers.gpg(spectra, library, max_iterations=k, **options).objective for k in range(1, 12)
    ]
    assert np.diff(history, axis=0).max() <= 1e-12
    assert (history[-1] < history[0]).any()


@pytest.mark.parametrize("init", ["exact", "uniform"])
def test_the_answer_is_stationary_and_its_objective_is_as_stated(init):
    random = np.random.default_rng(1)
    library = random.normal(size=(20, 30))
    spectra = random.dirichlet(np.full(20, 0.2), 5) @ library + random.normal(0, 0.02, (5, 30))
    solution = solvers.gpg(spectra, library, lam=0.05, init=init, tol=1e-10, max_iterations=10**5)
    assert solution.converged.all()
    for x, spectrum, objective in zip(solution.abundance, spectra, solution.objective, strict=True):
        residual, used = x @ library - spectrum, x > 0
        assert x.sum() == pytest.approx(1)
        assert objective == pytest.approx(0.5 * residual @ residual + 0.05 * np.sqrt(x).sum())
        assert np.ptp(library[used] @ residual + 0.025 / np.sqrt(x[used])) < 1e-4


def test_without_a_penalty_it_is_fcls():
    spectra, library, _ = coherent_problem(0)
    expected = solvers.fcls(spectra, library).abundance
    np.testing.assert_allclose(solvers.gpg(spectra, library, lam=0).abundance, expected, atol=1e-7)


def test_an_adaptive_lam_ends_at_the_unpenalised_fit_of_its_support():
    spectra, library, _ = coherent_problem(0, pixels=5)
    found = solvers.gpg(spectra, library, lam=0.01, adaptive=True).abundance
    for x, spectrum in zip(found, spectra, strict=True):
        np.testing.assert_allclose(
            x[x > 0], solvers.fcls(spectrum, library[x > 0]).abundance, atol=5e-5
        )


@pytest.fixture
def paper(monkeypatch, pytestconfig):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "scripts")
    return import_module("papers.reproduce_gpg")


def test_example_5_2_reaches_52_db(paper):
    random = np.random.default_rng(1)
    truth, found = np.array([paper.sparse_truth(440, 0.02, random) for _ in range(10)]), []
    for x in truth:
        library = random.normal(size=(440, 224))
        spectrum = paper.add_noise(x @ library, 40, random)
        found.append(solvers.gpg(spectrum, library, lam=0.01).abundance)
    assert paper.sre(truth, np.array(found)) >= 52


def test_example_5_3_is_fitted_by_few_networks(paper):
    networks, transitions = paper.boolean_networks(), paper.TRANSITIONS.ravel()
    x = solvers.gpg(transitions, networks, lam=0.01, adaptive=True).abundance
    assert np.count_nonzero(x) <= 17
    assert 0.5 * np.sum((x @ networks - transitions) ** 2) < 2e-9


@pytest.mark.parametrize(
    "option",
    [{"lam": -1}, {"init": "abpg"}, {"step": 0}, {"tol": np.nan}, {"max_iterations": 0}],
    ids=str,
)
@pytest.mark.parametrize("method", ["gpg", "oblique"])
def test_a_bad_option_is_named(method, option):
    with pytest.raises(InputError, match=next(iter(option))):
        getattr(solvers, method)([1, 0], np.eye(2), **option)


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
