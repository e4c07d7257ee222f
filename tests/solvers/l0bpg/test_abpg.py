from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings

from tests.solvers.l0bpg.cases import LOSS_OPTIONS, awkward_problems, decibels, mean_support_f1
from unmix.solvers import l0bpg
from unmix.solvers._l0bpg import abpg


def stopped_after(steps, *problem, **options):
    """Solve with the outer loops in Python, where their limit can be changed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(abpg, "_solve_all", abpg._solve_all.py_func)
        patch.setattr(abpg, "_sparsify", abpg._sparsify.py_func)
        patch.setattr(abpg, "_MOST_ENTROPIC_STEPS", steps)
        return l0bpg(*problem, init="abpg", **options)


@pytest.mark.parametrize("loss", LOSS_OPTIONS)
@settings(max_examples=20)
@given(awkward_problems())
def test_no_entropic_step_raises_the_objective(loss, problem):
    options = {"lam": 0.2, **LOSS_OPTIONS[loss]}
    history = [stopped_after(steps, *problem, **options).objective for steps in range(8)]
    assert np.diff(history, axis=0).max() <= 1e-12


def test_a_pixel_that_runs_out_of_steps_says_so():
    assert not stopped_after(1, [0.6, 0.39, 0.01], np.eye(3)).converged


@pytest.mark.parametrize("loss", LOSS_OPTIONS)
def test_without_a_penalty_it_reaches_the_exact_minimiser(loss):
    random = np.random.default_rng(0)
    library = random.random((12, 30))
    spectra = random.dirichlet(np.full(12, 0.3), 5) @ library + random.normal(0, 0.05, (5, 30))
    found = l0bpg(spectra, library, lam=0, loss=loss, init="abpg", tol=1e-13)
    exact = l0bpg(spectra, library, lam=0, loss=loss)
    np.testing.assert_allclose(found.abundance, exact.abundance, atol=1e-4)


@pytest.mark.parametrize(
    ("size", "lam", "paper"), [("50x300", 0.5, 0.949), ("170x900", 0.1, 0.989)]
)
def test_support_recovery_is_that_of_table_3_2(data, size, lam, paper):
    solve = partial(l0bpg, lam=lam, init="abpg", tol=1e-7)
    found = mean_support_f1(data / "papers" / f"l0bpg_support_{size}.npz", solve)
    assert found == pytest.approx(paper, abs=0.01)


@pytest.mark.parametrize(("snr", "paper"), [(20, 33.2), (30, 43.0), (40, 51.7), (50, 57.8)])
def test_recovery_is_that_of_figure_3_1(data, snr, paper):
    with np.load(data / "papers" / "l0bpg_recovery.npz") as problems:
        x = l0bpg(problems[f"spectra_{snr}"], problems["library"], lam=2, init="abpg").abundance
        assert decibels(problems[f"truth_{snr}"], x, axis=1).mean() == pytest.approx(paper, abs=0.5)
