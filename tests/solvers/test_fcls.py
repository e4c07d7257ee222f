import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.optimize import nnls

from unmix import InputError, solvers

KINDS = ["gaussian", "smooth", "duplicate", "near duplicate", "zero", "dependent", "constant"]


@st.composite
def problems(draw):
    """Pixels and a library, from one spectrum to many more spectra than bands."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, bands = draw(st.sampled_from([1, 2, 5, 20, 70, 150])), draw(st.sampled_from([1, 3, 12, 60]))
    kind = draw(st.sampled_from(KINDS))
    library = random.normal(size=(n, bands))
    if kind != "gaussian":
        library = 0.4 + 0.2 * library.cumsum(axis=1).cumsum(axis=1) / bands**1.5
    half = n // 2
    if kind == "duplicate":
        library[n - half :] = library[:half]
    elif kind == "near duplicate":
        library[n - half :] = library[:half].astype(np.float32)
    elif kind == "zero":
        library[random.integers(n, size=2)] = 0
    elif kind == "dependent" and half:
        library[half:] = random.dirichlet(np.ones(half), n - half) @ library[:half]
    elif kind == "constant":
        library[:] = library[0]
    clean = random.dirichlet(np.full(n, 0.1), 30) @ library
    noise = draw(st.sampled_from([0, 1e-6, 0.01, 1]))
    return clean + noise * random.normal(size=clean.shape), library


def kkt_violation(pixels, library, abundance):
    gradient = (abundance @ library - pixels) @ library.T
    reduced = gradient - (gradient * abundance).sum(axis=-1, keepdims=True)
    return max(-reduced.min(), np.abs(reduced[abundance > 0]).max())


def by_nnls(pixel, library):
    """The nearest point of a convex hull is an NNLS problem up to scale (Lawson and Hanson)."""
    system = np.vstack([(library - pixel).T, np.ones(len(library))])
    weights = nnls(system, np.eye(len(system))[-1], maxiter=100_000)[0]
    return weights / weights.sum()


@settings(max_examples=400)
@given(problems())
def test_meets_the_optimality_conditions(problem):
    pixels, library = problem
    solution = solvers.fcls(pixels, library)
    assert solution.converged.all()
    assert solution.abundance.min() >= 0
    np.testing.assert_allclose(solution.abundance.sum(axis=1), 1, atol=1e-12)
    assert kkt_violation(pixels, library, solution.abundance) < 1e-8


@settings(max_examples=150)
@given(problems())
def test_agrees_with_nnls(problem):
    pixels, library = problem
    fitted = np.array([by_nnls(pixel, library) for pixel in pixels[:5]]) @ library
    objective = 0.5 * ((fitted - pixels[:5]) ** 2).sum(axis=1)
    np.testing.assert_allclose(solvers.fcls(pixels, library).objective[:5], objective, atol=1e-10)


@settings(max_examples=200)
@given(problems(), st.sampled_from(["fcls", "l0bpg"]))
def test_a_pixel_does_not_depend_on_its_neighbours(problem, method):
    pixels, library = problem
    solve = getattr(solvers, method)
    together = solve(pixels, library).abundance
    np.testing.assert_allclose(solve(pixels[::-1], library).abundance[::-1], together, atol=1e-6)
    np.testing.assert_allclose(solve(pixels[7], library).abundance, together[7], atol=1e-6)


def test_real_pixels_are_solved_exactly(data):
    table = loadmat(data / "usgs" / "USGS_1995_Library.mat")["datalib"]
    table = np.delete(table[table[:, 0].argsort()], np.r_[:2, 103:113, 147:167, 220:224], axis=0)
    library = np.vstack([table[:, 3:].T, np.zeros(188)])
    counts = np.fromfile(data / "cuprite" / "cuprite.img", "<i2").reshape(50, 188, 90)
    pixels = counts.transpose(0, 2, 1) / 1e4
    abundance = solvers.fcls(pixels, library).abundance
    assert kkt_violation(pixels, library, abundance) < 1e-8
    expected = [by_nnls(pixel, library) for pixel in pixels[::5, 40]]
    np.testing.assert_allclose(abundance[::5, 40], expected, atol=1e-7)


def test_the_first_of_two_equal_spectra_gets_the_abundance():
    solution = solvers.fcls([0.25, 0.75], [[0, 1], [1, 0], [0, 1]])
    np.testing.assert_allclose(solution.abundance, [0.75, 0.25, 0])


@pytest.mark.parametrize("unit", [1e-30, 1e-4, 1e4, 1e30])
def test_units_do_not_matter(unit):
    random = np.random.default_rng(0)
    pixels, library = random.random((20, 15)), random.random((40, 15))
    scaled = solvers.fcls(unit * pixels, unit * library)
    np.testing.assert_allclose(scaled.abundance, solvers.fcls(pixels, library).abundance, atol=1e-9)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -3e38])
def test_a_wild_pixel_leaves_its_neighbours_alone(bad):
    random = np.random.default_rng(0)
    pixels, library = random.random((9, 15)), random.random((40, 15))
    expected = solvers.fcls(pixels, library).abundance
    pixels[4, 2] = bad
    solution = solvers.fcls(pixels, library)
    others = np.arange(9) != 4
    np.testing.assert_allclose(solution.abundance[others], expected[others], atol=1e-9)
    assert np.isnan(solution.abundance[4]).all() == (not np.isfinite(bad))


@pytest.mark.parametrize("shape", [(), (0,), (2, 3)])
def test_leading_axes_are_kept(shape):
    solution = solvers.fcls(np.ones((*shape, 4), ">f4"), np.eye(4)[:3])
    assert solution.abundance.shape == (*shape, 3)
    assert solution.objective.shape == solution.converged.shape == shape


@pytest.mark.parametrize(
    ("spectra", "library", "message"),
    [
        (np.ones(3), np.ones((2, 4)), "same bands"),
        (np.ones(2), [[1, np.nan]], r"library holds NaN .* \[0, 1\]"),
        (np.ones(2), np.ones(2), "library must be"),
        (["a", "b"], np.ones((1, 2)), "spectra must be"),
    ],
)
def test_bad_arguments_are_named(spectra, library, message):
    with pytest.raises(InputError, match=message):
        solvers.fcls(spectra, library)


def test_a_spectrum_that_the_scene_had_not_used_before_is_found():
    random = np.random.default_rng(0)
    library = random.random((400, 40))
    library[300] = library[0]
    pixels = random.dirichlet(np.ones(4), 2100) @ library[:4] * 1.2
    pixels[2000:] = library[random.integers(400, size=100)] + random.normal(0, 0.01, (100, 40))
    assert kkt_violation(pixels, library, solvers.fcls(pixels, library).abundance) < 1e-8


@pytest.fixture
def large_library(monkeypatch):
    """Treat any library as one that is too large for a Gram matrix, and for the working set."""
    for name, value in {"SMALL_LIBRARY": 0, "_FIRST_SIZE": 4, "_ROOM": 1}.items():
        monkeypatch.setattr(f"unmix.solvers._active_set.working_set.{name}", value)
    monkeypatch.setattr("unmix.solvers._active_set.problem._MOST_GRAM_ROWS", 0)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(problems())
def test_a_working_set_gives_the_exact_answer_whatever_the_neighbours(large_library, problem):
    pixels, library = problem
    solution = solvers.fcls(pixels, library)
    assert solution.converged.all()
    assert kkt_violation(pixels, library, solution.abundance) < 1e-8
    backwards = solvers.fcls(pixels[::-1], library).abundance[::-1]
    np.testing.assert_allclose(backwards, solution.abundance, atol=1e-6)


@pytest.mark.parametrize("alike", [False, True])
def test_a_working_set_that_overflows_changes_no_answer(request, alike):
    random = np.random.default_rng(0)
    library = 0.5 + random.normal(0, 0.03, (700, 25)).cumsum(axis=1)
    mixed = random.integers(9 if alike else 700, size=(1700, 3))
    pixels = library[mixed].mean(axis=1) + random.normal(0, 0.05, (1700, 25))
    expected = solvers.l0bpg(pixels, library).abundance
    request.getfixturevalue("large_library")
    np.testing.assert_allclose(solvers.l0bpg(pixels, library).abundance, expected, atol=1e-8)


def test_a_scene_may_use_none_of_the_first_working_set(large_library):
    library = np.random.default_rng(0).random((300, 2))
    solution = solvers.fcls(np.full((700, 2), 0.5), library)
    np.testing.assert_allclose(solution.abundance @ library, 0.5)
