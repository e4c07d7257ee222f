import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from tests.solvers.l0bpg.cases import awkward_problems, sparse_mixtures
from unmix.errors import InputError
from unmix.solvers import fcls, sunsal


@pytest.fixture
def problem():
    random = np.random.default_rng(0)
    library = random.random((20, 30))
    return random.normal(sparse_mixtures(random, library, pixels=150) @ library, 0.02), library


@pytest.mark.parametrize("options", [{}, {"tol": 1e-10}])
def test_it_agrees_with_non_negative_least_squares(problem, options):
    spectra, library = problem
    # Moving b by λA(AᵀA)⁻¹1 takes up the penalty.
    moved = spectra - 0.1 * np.linalg.pinv(library).sum(axis=1)
    expected = np.array([nnls(library.T, spectrum)[0] for spectrum in moved])
    solution = sunsal(spectra, library, lam=0.1, **options)
    np.testing.assert_allclose(solution.abundance, expected, atol=1e-7)
    value = 0.5 * np.sum((expected @ library - spectra) ** 2, 1) + 0.1 * expected.sum(1)
    np.testing.assert_allclose(solution.objective, value, atol=1e-7)


@pytest.mark.parametrize(("init", "within"), [("exact", 1e-7), ("admm", 1e-4)])
@given(awkward_problems(), st.sampled_from([0, 1e-3, 0.3, 100]))
def test_it_meets_the_optimality_conditions(init, within, problem, lam):
    spectra, library = problem
    solution = sunsal(spectra, library, lam=lam, init=init)
    x = solution.abundance
    gradient = (x @ library - spectra) @ library.T + lam
    assert solution.converged.all()
    assert x.min() >= 0
    assert np.abs(np.minimum(x, gradient)).max() < within


def test_fractions_far_above_one_are_found():
    library = np.array([[1, 1e-3], [-1, 1e-3], [0, 0]])
    solution = sunsal([[0, 1], [0.5, 0.0005], [0, 0]], library, lam=0)
    expected = [[500, 500, 0], [0.5, 0, 0], [0, 0, 0]]
    np.testing.assert_allclose(solution.abundance, expected, rtol=1e-3, atol=1e-7)
    assert solution.converged.all()


@pytest.mark.parametrize("faint", [1e-2, 1e-5])
def test_a_faint_spectrum_gets_its_whole_fraction(faint):
    solution = sunsal([0, faint], [[1, 0], [0, faint]], lam=0)
    np.testing.assert_allclose(solution.abundance, [0, 1], atol=1e-7)


def test_the_exact_answer_depends_on_neither_neighbours_nor_units(problem):
    spectra, library = problem
    apart = sunsal(1e4 * spectra[::-9], 1e4 * library).abundance
    np.testing.assert_allclose(apart, sunsal(spectra, library).abundance[::-9], atol=1e-9)


@given(awkward_problems())
def test_with_the_unit_sum_it_solves_the_problem_of_fcls(problem):
    solution = sunsal(*problem, unit_sum=True, init="admm")
    assert solution.converged.all()
    assert solution.abundance.min() >= 0
    np.testing.assert_allclose(solution.abundance.sum(1), 1, atol=1e-12)
    np.testing.assert_allclose(solution.objective, fcls(*problem).objective, atol=1e-6)


@pytest.mark.parametrize("unit_sum", [False, True])
def test_each_pixel_stops_alone_whatever_the_batch_and_the_units(problem, unit_sum):
    spectra, library = problem
    together = sunsal(spectra, library, unit_sum=unit_sum, init="admm")
    apart = sunsal(1e4 * spectra[::-9], 1e4 * library, unit_sum=unit_sum, init="admm")
    assert len(set(apart.iterations)) > 1
    np.testing.assert_array_equal(apart.iterations, together.iterations[::-9])
    np.testing.assert_allclose(apart.abundance, together.abundance[::-9], atol=1e-9)


@pytest.mark.parametrize("unit_sum", [False, True])
def test_pixels_far_from_a_coherent_library_converge(unit_sum):
    random = np.random.default_rng(0)
    library = 0.5 + np.cumsum(random.normal(0, 0.01, (200, 100)), axis=1)
    spectra = library[:10] + 5 * (random.random((10, 100)) < 0.1)
    assert sunsal(spectra, library, unit_sum=unit_sum, init="admm").converged.all()


def test_a_pixel_that_runs_out_of_steps_says_so(problem):
    solution = sunsal(*problem, max_iterations=3)
    assert not solution.converged.any()
    assert set(solution.iterations) == {3}


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"lam": -1}, "lam"),
        ({"lam": 0.1, "unit_sum": True}, "lam has no effect"),
        ({"unit_sum": "no"}, "unit_sum"),
        ({"tol": 0}, "tol"),
        ({"init": "uniform"}, "init"),
        ({"init": "exact", "tol": 1e-3}, "tol"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_a_bad_option_is_named(options, named):
    with pytest.raises(InputError, match=named):
        sunsal([0.5, 0.5], np.eye(2), **options)
