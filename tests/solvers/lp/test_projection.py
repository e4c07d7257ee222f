import numpy as np
import pytest

from unmix import solvers
from unmix.errors import InputError


@pytest.mark.parametrize(("p", "distance"), [(0.5, 0.955), (0.9, 0.962)])
def test_a_long_vector_is_projected_as_well_as_in_the_paper(p, distance):
    y = np.random.default_rng(1).normal(size=100_000)
    radius = 0.01 * np.sum(np.abs(y) ** p)
    x = solvers.project_lp_ball(y, p, radius)
    assert np.sum(np.abs(x) ** p) == pytest.approx(radius, abs=1e-6)
    assert np.sum((x - y) ** 2) / np.sum(y**2) <= distance


@pytest.mark.parametrize("y", [[2, -1.7], [-3, 0.2], [0.5, 0.6]])
@pytest.mark.parametrize("p", [0.3, 0.8])
def test_no_nearby_point_of_the_boundary_is_closer(y, p):
    share = np.linspace(0, 1, 100_001)
    boundary = np.sign(y) * np.c_[share, 1 - share] ** (1 / p)
    x = solvers.project_lp_ball(y, p, 1)
    nearby = boundary[np.abs(share - abs(x[0]) ** p) < 0.01]
    assert np.linalg.norm(x - y) == pytest.approx(np.linalg.norm(nearby - y, axis=1).min())


def test_a_point_inside_is_copied():
    y = np.array([0.1, -0.2, 0])
    x = solvers.project_lp_ball(y, 0.5, 1)
    assert x is not y and np.array_equal(x, y)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (([[1]], 0.5, 1), "y"),
        (([np.nan], 0.5, 1), "y"),
        (([1], 0, 1), "p"),
        (([1], 0.5, -1), "radius"),
    ],
)
def test_a_bad_argument_is_named(arguments, named):
    with pytest.raises(InputError, match=f"^{named} must"):
        solvers.project_lp_ball(*arguments)
