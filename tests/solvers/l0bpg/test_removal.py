from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import rel_entr, softmax

from tests.solvers.l0bpg.cases import seeds
from unmix.solvers._l0bpg.abpg import entropic_step
from unmix.solvers._l0bpg.removal import choose_sparsity, remove


@given(seeds, st.integers(1, 7), st.floats(0, 3), st.integers(1, 7))
def test_a_step_and_a_removal_solve_the_subproblem_over_all_supports(seed, n, lam, most):
    random = np.random.default_rng(seed)
    x, gradient, smoothness = random.dirichlet(np.ones(n)), random.normal(0, 3, n), 4.0

    def subproblem(y):  # (2.7)
        return gradient @ y + smoothness * rel_entr(y, x).sum() + lam * np.count_nonzero(y)

    rivals = []
    for size in range(1, min(n, most) + 1):
        for chosen in map(list, combinations(range(n), size)):
            best = softmax(np.log(x[chosen]) - gradient[chosen] / smoothness)
            for fractions in best, *random.dirichlet(np.ones(size), 2):
                rivals.append(subproblem(np.bincount(chosen, fractions, n)))

    y, support = np.zeros(n), np.arange(n)
    entropic_step(np.log(x), gradient, 1 / smoothness, np.zeros(n), y)
    kept = remove(y, support, choose_sparsity(smoothness, None, lam, most))
    assert abs(subproblem(np.bincount(support[:kept], y[:kept], n)) - min(rivals)) < 1e-12


@given(seeds)
def test_the_entropic_step_finds_the_best_point_of_a_grid(seed):
    random = np.random.default_rng(seed)
    x, gradient = random.dirichlet(np.full(3, 3)), random.normal(size=3)
    first, second = np.triu_indices(201)
    grid = np.column_stack([first, second - first, 200 - second]) / 200
    best = grid[np.argmin(grid @ gradient + rel_entr(grid, x).sum(1) / 0.7)]
    y = np.zeros(3)
    entropic_step(np.log(x), gradient, 0.7, np.zeros(3), y)
    np.testing.assert_allclose(y, best, atol=1 / 200)
