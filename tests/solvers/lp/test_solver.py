import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from tests.solvers.gpg_lp_cases import PHI, SEEDS, coherent_problem
from unmix import solvers
from unmix.errors import InputError

LOSSES = st.sampled_from(["squared", "cauchy"])
PENALTY = st.sampled_from(list(PHI))


def ball(penalty, shape=0.6):
    return {"penalty": penalty, "p" if penalty == "lp" else "kappa": shape}


@given(SEEDS, PENALTY, LOSSES, st.booleans(), st.floats(0.2, 3))
def test_iterates_stay_in_the_ball_and_the_loss_never_rises(seed, penalty, loss, signed, radius):
    random = np.random.default_rng(seed)
    library, spectrum = random.normal(size=(12, 8)), 2 * random.normal(size=8)
    options = {"radius": radius, "loss": loss, "signed": signed, "unit_sum": False} | ball(penalty)
    history = [
        solvers.lp(spectrum, library, start=np.zeros(12), max_iterations=k, **options)
        for k in range(1, 16)
    ]
    assert np.diff([step.objective for step in history]).max() <= 1e-11
    assert history[-1].abundance.any()
    for step in history:
        assert PHI[penalty](np.abs(step.abundance), 0.6).sum() <= radius * (1 + 1e-9)
        assert signed or step.abundance.min() >= 0


@given(SEEDS, PENALTY)
def test_the_first_step_heads_for_the_point_of_the_ball_that_descends_most(seed, penalty):
    random = np.random.default_rng(seed)
    spectrum, axis = 1e3 * random.normal(size=2), np.linspace(-3, 3, 301)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    inside = grid[PHI[penalty](np.abs(grid), 0.6).sum(axis=1) <= 0.7]
    options = {"radius": 0.7, "signed": True, "start": [0, 0], "max_iterations": 1} | ball(penalty)
    vertex = solvers.lp(spectrum, np.eye(2), **options).abundance
    assert PHI[penalty](np.abs(vertex), 0.6).sum() == pytest.approx(0.7)
    assert vertex @ spectrum >= (inside @ spectrum).max() - 1e-9


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("loss", ["squared", "cauchy"])
@pytest.mark.parametrize("penalty", PHI)
def test_the_answer_meets_the_optimality_conditions(penalty, loss, signed):
    random = np.random.default_rng(0)
    library = random.normal(size=(15, 25))
    spectrum = random.random(5) @ library[:5] + random.normal(0, 0.1, 25)
    radius = 3 * PHI[penalty](0.4, 0.6)
    options = {"radius": radius, "loss": loss, "signed": signed, "unit_sum": False} | ball(penalty)
    solution = solvers.lp(spectrum, library, tol=1e-9, **options)
    x, residual = solution.abundance, solution.abundance @ library - spectrum
    cauchy, size = loss == "cauchy", np.abs(x[x != 0])
    losses = np.log1p(residual**2 / 2) if cauchy else residual**2 / 2
    gradient = library[x != 0] @ (residual / (1 + cauchy * residual**2 / 2))
    slopes = (PHI[penalty](size + 1e-7, 0.6) - PHI[penalty](size - 1e-7, 0.6)) / 2e-7
    multipliers = -np.sign(x[x != 0]) * gradient / slopes
    assert solution.converged
    assert solution.objective == pytest.approx(losses.sum())
    assert PHI[penalty](size, 0.6).sum() == pytest.approx(radius)
    assert len(multipliers) > 1 and multipliers.min() > 0
    np.testing.assert_allclose(multipliers, multipliers[0], rtol=1e-4)


def test_a_wide_ball_gives_non_negative_least_squares():
    spectra, library, _ = coherent_problem(0, pixels=5)
    found = solvers.lp(1.5 * spectra, library, radius=100, unit_sum=False).abundance
    np.testing.assert_allclose(found, [nnls(library.T, 1.5 * b)[0] for b in spectra], atol=1e-4)


@pytest.mark.parametrize("loss", ["squared", "cauchy"])
def test_signs_are_recovered_from_few_measurements(loss):
    random = np.random.default_rng(0)
    library, truth = random.normal(size=(200, 120)), np.zeros(200)
    truth[:10] = random.choice([-1, 1], 10)
    found = solvers.lp(truth @ library, library, radius=10, signed=True, loss=loss).abundance
    np.testing.assert_allclose(found, truth, atol=1e-4)


def test_a_smaller_radius_is_sparser_and_bounds_the_fractions():
    spectra, library, _ = coherent_problem(1)
    counts = []
    for radius in (3, 1.7, 1.3, 1):
        found = solvers.lp(spectra, library, radius=radius).abundance
        assert np.sqrt(found).sum(axis=1).max() <= 1.01 * radius
        counts.append(np.count_nonzero(found))
    assert np.diff(counts).max() < 0


def test_the_smallest_ball_fits_as_well_as_the_nearest_spectrum():
    spectra, library, _ = coherent_problem(1)
    nearest = 0.5 * np.sum((spectra[:, None] - library) ** 2, axis=2).min(axis=1)
    assert (solvers.lp(spectra, library, radius=0.5).objective <= 1.001 * nearest).all()


def test_a_pixel_far_beyond_the_library_is_flagged_and_still_sums_to_one():
    spectra, library, _ = coherent_problem(1, pixels=2)
    solution = solvers.lp([[1], [-1000]] * spectra, library)
    assert solution.converged.tolist() == [True, False]
    np.testing.assert_allclose(solution.abundance.sum(axis=1), 1)


def test_the_cauchy_loss_ignores_spikes():
    spectra, library, truth = coherent_problem(2)
    spectra[:, ::15] += 0.5
    squared, cauchy = (solvers.lp(spectra, library, loss=loss) for loss in ("squared", "cauchy"))
    assert np.linalg.norm(cauchy.abundance - truth) < 0.2 * np.linalg.norm(
        squared.abundance - truth
    )


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"p": 1}, "p must"),
        ({"radius": 0}, "radius"),
        ({"penalty": "scad"}, "penalty"),
        ({"kappa": 2}, "kappa does not apply"),
        ({"penalty": "log", "p": 0.5}, "p does not apply"),
        ({"penalty": "log", "kappa": -1}, "kappa"),
        ({"loss": "huber"}, "loss"),
        ({"cutoff": 0.1}, "cutoff"),
        ({"loss": "cauchy", "cutoff": 0}, "cutoff"),
        ({"signed": True}, "radius"),
        ({"signed": True, "unit_sum": True, "radius": 1}, "unit_sum"),
        ({"radius": 1, "start": [0.1]}, "start must have"),
        ({"radius": 1, "start": [1, 1]}, "outside"),
        ({"radius": 1, "start": [-0.1, 0]}, "negative"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_a_bad_option_is_named(options, named):
    with pytest.raises(InputError, match=named):
        solvers.lp([1, 0], np.eye(2), **options)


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
