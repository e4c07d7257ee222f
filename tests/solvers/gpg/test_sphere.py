from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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
