from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.solvers.l0bpg.cases import (
    LOSS_OPTIONS,
    awkward_problems,
    loss_and_gradient,
    mean_support_f1,
    optimality_gap,
    seeds,
)
from unmix.errors import InputError
from unmix.solvers import l0bpg, l0bpg_quadratic

every_loss = pytest.mark.parametrize("loss", LOSS_OPTIONS)
every_start = pytest.mark.parametrize("init", ["exact", "abpg"])


@every_loss
@every_start
@settings(max_examples=25)
@given(awkward_problems(), st.sampled_from([0, 0.025, 0.3, 0.9]), st.integers(1, 8))
def test_answers_keep_the_sum_the_floor_and_the_count(loss, init, problem, floor, most):
    solution = l0bpg(
        *problem, min_abundance=floor, max_spectra=most, init=init, **LOSS_OPTIONS[loss]
    )
    x = solution.abundance
    assert solution.converged.all()
    np.testing.assert_allclose(x.sum(1), 1, atol=1e-12)
    assert x[x != 0].min() >= floor
    shade = np.flatnonzero(~problem[1].any(axis=1))[:1]
    assert np.count_nonzero(np.delete(x, shade, axis=1), axis=1).max() <= most


@every_loss
@every_start
@settings(max_examples=15)
@given(awkward_problems())
def test_the_objective_is_the_loss_and_the_price_of_the_spectra(loss, init, problem):
    solution = l0bpg(*problem, lam=0.1, init=init, **LOSS_OPTIONS[loss])
    value, _ = loss_and_gradient(loss, solution.abundance, *problem)
    count = np.count_nonzero(solution.abundance, axis=1)
    np.testing.assert_allclose(solution.objective, value + 0.1 * count, atol=1e-9)


@every_loss
@given(awkward_problems())
def test_the_exact_start_ends_at_the_minimiser_on_its_support(loss, problem):
    x = l0bpg(*problem, min_abundance=0.1, **LOSS_OPTIONS[loss]).abundance
    _, gradient = loss_and_gradient(loss, x, *problem)
    assert optimality_gap(x, np.where(x > 0, gradient, gradient.max())).max() < 1e-8


@given(awkward_problems(), st.floats(0, 2))
def test_removal_never_raises_the_objective_of_the_exact_start(problem, lam):
    start = l0bpg(*problem, lam=0)
    before = start.objective + lam * np.count_nonzero(start.abundance, axis=1)
    assert np.all(l0bpg(*problem, lam=lam).objective <= before + 1e-12)


@pytest.mark.parametrize(("lam", "count"), [(0.99, 3), (1.01, 2)])
def test_lam_is_the_floor_of_theorem_4(lam, count):
    library = 3 * np.eye(3)
    x = l0bpg([0.6, 0.3, 0.1] @ library, library, lam=lam * -9 * np.log(0.9)).abundance
    assert np.count_nonzero(x) == count


@every_loss
def test_neither_neighbours_nor_units_change_an_answer(loss):
    random = np.random.default_rng(0)
    library = 0.5 + np.cumsum(random.normal(0, 0.02, (80, 40)), axis=1)
    spectra = random.dirichlet(np.full(80, 0.05), 600) @ library + random.normal(0, 0.01, (600, 40))
    together = l0bpg(spectra, library, loss=loss).abundance
    apart = l0bpg(spectra[::-7], library, loss=loss).abundance
    np.testing.assert_allclose(apart, together[::-7], atol=1e-6)
    for unit in 1e-4, 1e4:
        scaled = l0bpg(unit * spectra[:50], unit * library, loss=loss).abundance
        np.testing.assert_allclose(scaled, together[:50], atol=1e-6)


@every_loss
@every_start
def test_empty_dark_and_missing_pixels(loss, init):
    library = np.vstack([np.eye(3), np.zeros(3)])
    assert l0bpg(np.zeros((0, 3)), library, loss=loss, init=init).abundance.shape == (0, 4)
    solution = l0bpg([[0, 0, 0], [np.nan, 0, 0]], library, loss=loss, init=init)
    np.testing.assert_array_equal(solution.abundance, [[0, 0, 0, 1], [np.nan] * 4])
    assert solution.converged.tolist() == [True, False]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"lam": 1, "min_abundance": 0.1}, "lam and min_abundance"),
        ({"lam": -1}, "lam"),
        ({"min_abundance": 1}, "min_abundance"),
        ({"max_spectra": 0}, "max_spectra"),
        ({"loss": "cauchy"}, "loss must be one of squared, huber, poisson"),
        ({"huber_cutoff": 0.1}, "huber_cutoff is for loss huber"),
        ({"loss": "huber", "huber_cutoff": 0}, "huber_cutoff"),
        ({"init": "uniform"}, "init"),
        ({"tol": 1e-6}, "tol is for init abpg"),
        ({"init": "abpg", "tol": 0}, "tol"),
    ],
)
def test_a_bad_option_is_named(options, named):
    with pytest.raises(InputError, match=named):
        l0bpg([0.5, 0.5], np.eye(2), **options)


@pytest.mark.parametrize(
    ("size", "lam", "least"), [("50x300", 0.5, 0.949), ("170x900", 0.1, 0.989)]
)
def test_the_exact_start_finds_supports_as_well_as_the_paper(data, size, lam, least):
    path = data / "papers" / f"l0bpg_support_{size}.npz"
    assert mean_support_f1(path, partial(l0bpg, lam=lam)) >= least


@every_start
def test_the_quadratic_form_of_least_squares_has_the_same_answer(init):
    random = np.random.default_rng(1)
    library = random.normal(size=(20, 30))
    spectra = random.dirichlet(np.full(20, 0.2), (2, 3)) @ library
    expected = l0bpg(spectra, library, lam=1, init=init)
    found = l0bpg_quadratic(library @ library.T, spectra @ library.T, lam=1, init=init)
    np.testing.assert_allclose(found.abundance, expected.abundance, atol=1e-8)
    np.testing.assert_allclose(found.objective + 0.5 * np.sum(spectra**2, -1), expected.objective)


@given(seeds, st.integers(1, 15), st.integers(0, 15), st.sampled_from([1e-6, 1, 1e6]))
def test_a_quadratic_of_any_rank_is_minimised_for_any_linear_term(seed, n, rank, unit):
    random = np.random.default_rng(seed)
    factor = random.normal(size=(n, rank))
    quadratic, linear = unit * factor @ factor.T, unit * random.normal(size=(4, n))
    solution = l0bpg_quadratic(quadratic, linear, lam=0)
    assert solution.converged.all()
    assert optimality_gap(solution.abundance, solution.abundance @ quadratic - linear).max() < (
        1e-8 * unit
    )


@pytest.mark.parametrize(
    ("quadratic", "linear", "named"),
    [
        (np.ones((2, 3)), [0, 0], "square"),
        ([[1, 1], [0, 1]], [0, 0], "symmetric"),
        ([[1, 2], [2, 1]], [0, 0], "semidefinite"),
        ([[1, 0], [0, np.nan]], [0, 0], "quadratic holds NaN"),
        (np.eye(2), [0, 0, 0], "linear"),
    ],
)
def test_a_bad_quadratic_is_named(quadratic, linear, named):
    with pytest.raises(InputError, match=named):
        l0bpg_quadratic(quadratic, linear)
