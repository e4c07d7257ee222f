import numpy as np
import pytest
from hypothesis import given, settings

from tests.solvers.l0bpg.cases import (
    LOSS_OPTIONS,
    awkward_problems,
    loss_and_gradient,
    optimality_gap,
)
from unmix.solvers import l0bpg
from unmix.solvers._l0bpg import newton, robust

robust_losses = pytest.mark.parametrize("loss", ["huber", "poisson"])


def stopped_after(steps, *problem, loss):
    """Solve with the outer loops in Python, where their limit can be changed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(robust, "_solve_batch", robust._solve_batch.py_func)
        patch.setattr(robust, "minimise_loss", newton.minimise_loss.py_func)
        patch.setattr(newton, "_MOST_STEPS", steps)
        return l0bpg(*problem, lam=0, **LOSS_OPTIONS[loss])


def assert_optimal(loss, *problem):
    solution = l0bpg(*problem, lam=0, **LOSS_OPTIONS[loss])
    _, gradient = loss_and_gradient(loss, solution.abundance, *problem)
    assert solution.converged.all()
    assert optimality_gap(solution.abundance, gradient).max() < 1e-8


@robust_losses
@settings(max_examples=150)
@given(awkward_problems())
def test_the_convex_problem_is_solved_exactly(loss, problem):
    assert_optimal(loss, *problem)


@robust_losses
def test_a_library_far_larger_than_the_working_set_is_solved_exactly(loss):
    random = np.random.default_rng(0)
    library = np.abs(0.5 + np.cumsum(random.normal(0, 0.02, (2500, 60)), axis=1))
    assert_optimal(loss, library[:10] + 0.03 * random.standard_t(2, (10, 60)), library)


@robust_losses
@settings(max_examples=20)
@given(awkward_problems())
def test_no_step_raises_the_loss(loss, problem):
    history = [stopped_after(steps, *problem, loss=loss).objective for steps in range(6)]
    assert np.diff(history, axis=0).max() <= 1e-12


def test_a_pixel_that_runs_out_of_steps_says_so():
    problem = [0.1, 0.2, 0.9], [[0.1, 0.2, 0.3], [0.5, 0.6, 0.9]]
    assert not stopped_after(0, *problem, loss="huber").converged
    assert stopped_after(50, *problem, loss="huber").converged
