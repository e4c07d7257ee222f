from importlib import import_module

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.solvers.gpg_lp_cases import SEEDS, coherent_problem
from unmix import solvers
from unmix.errors import InputError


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
