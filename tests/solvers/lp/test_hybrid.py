from itertools import combinations

import numpy as np
import pytest
from hypothesis import given

from tests.solvers.gpg_lp_cases import PHI, SEEDS
from unmix.solvers._lp.hybrid import (
    PENALTIES,
    Penalty,
    phi,
    phi_inverse,
    phi_slope,
    project_weighted,
)


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("t", [0.01, 0.4, 3.0])
def test_each_penalty_has_its_value_slope_and_inverse(name, t):
    penalty, formula = Penalty(PENALTIES.index(name), 0.7), PHI[name]
    assert phi(penalty, t) == pytest.approx(formula(t, 0.7))
    slope = (formula(t + 1e-7, 0.7) - formula(t - 1e-7, 0.7)) / 2e-7
    assert phi_slope(penalty, t) == pytest.approx(slope)
    assert phi_inverse(penalty, formula(t, 0.7)) == pytest.approx(t)


@given(SEEDS)
def test_the_weighted_projection_is_the_best_of_all_faces(seed):
    random = np.random.default_rng(seed)
    point, weights, budget = random.normal(0.5, 1, 5), random.lognormal(size=5), 3 * random.random()
    candidates = [np.maximum(point, 0)]
    for size in range(1, 6):
        for face in combinations(range(5), size):
            on = np.isin(range(5), face)
            theta = (weights[on] @ point[on] - budget) / (weights[on] @ weights[on])
            candidates.append(on * (point - theta * weights))
    feasible = [z for z in candidates if z.min() >= 0 and weights @ z <= budget + 1e-12]
    expected = min(feasible, key=lambda z: np.linalg.norm(z - point))
    project_weighted(point, weights, budget)
    np.testing.assert_allclose(point, expected, atol=1e-10)


def test_an_enormous_weight_does_not_spoil_the_others():
    point = np.array([0.3, 2.0, 1.0])
    project_weighted(point, np.array([1e60, 1.0, 1.0]), 2.0)
    np.testing.assert_allclose(point, [0, 1.5, 0.5])
