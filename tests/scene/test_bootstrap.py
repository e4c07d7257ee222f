import numpy as np
import pytest
from scipy.stats import kstest

from tests.scene.made_up import library_of
from unmix import solvers
from unmix.scene import _bootstrap
from unmix.scene._bootstrap import bootstrap
from unmix.scene._weighting import Weighting

LIBRARY = library_of(8)


def run(pixels, library=LIBRARY, *, solver=solvers.l0bpg, deviation=0.01, **options):
    defaults = {
        "noise": np.full(80, deviation),
        "weighting": Weighting(),
        "materials": np.arange(len(library)),
        "n_materials": len(library),
        "pixel_ids": np.arange(len(pixels)),
        "replicates": 30,
        "seed": 0,
    }
    abundance = solver(pixels, library).abundance
    return bootstrap(solver, pixels, library, abundance, **defaults | options)


def mixtures(count, deviation=0.01):
    random = np.random.default_rng(0)
    truth = np.zeros((count, len(LIBRARY)))
    truth[:, :3] = 0.2 + 0.4 * random.dirichlet(np.ones(3), count)
    return truth @ LIBRARY + deviation * random.normal(size=(count, 80)), truth


@pytest.mark.parametrize("noise", [np.full(80, 0.003), np.geomspace(0.0005, 0.01, 80)])
def test_the_deviation_is_that_of_least_squares_inside_the_simplex(noise):
    pixels = mixtures(200, noise)[0]
    deviation = run(pixels, LIBRARY[:3], solver=solvers.fcls, noise=noise)[0]
    estimator = np.linalg.pinv(LIBRARY[:2] - LIBRARY[2])
    expected = np.sqrt(noise**2 @ estimator**2)
    np.testing.assert_allclose(deviation.mean(axis=0)[:2], expected, rtol=0.12)


def test_intervals_cover_the_truth_and_presence_finds_it():
    pixels, truth = mixtures(400)
    deviation, presence = run(pixels)
    covered = np.abs(solvers.l0bpg(pixels, LIBRARY).abundance - truth) <= 1.96 * deviation
    assert 0.9 < covered[truth > 0].mean() < 0.99
    assert presence[truth > 0].mean() > 0.95
    assert presence[truth == 0].mean() < 0.1


def test_a_misfit_beyond_the_noise_widens_the_deviation():
    pixels = mixtures(100)[0]
    understated = run(pixels, deviation=1e-6)[0]
    assert understated.mean() == pytest.approx(run(pixels)[0].mean(), rel=0.1)


def test_the_error_that_a_weighting_expects_is_drawn():
    pixels = mixtures(50, 0)[0]
    expected = run(pixels, deviation=0.01)[0]
    found = run(pixels, deviation=1e-9, weighting=Weighting(error=0.01))[0]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_material_is_certain_though_its_spectra_are_not():
    library = np.vstack([LIBRARY[0], LIBRARY[0] + 1e-3 * LIBRARY[1], LIBRARY[2]])
    pixels = np.tile(library.mean(axis=0), (5, 1))
    deviation, presence = run(pixels, library, materials=np.array([2, 2, 0]))
    np.testing.assert_array_equal(presence, np.tile([1, 0, 1], (5, 1)))
    assert deviation.max() < 0.1 * run(pixels, library)[0][:, 0].min()


def test_a_pixel_depends_on_its_id_and_the_seed_alone(monkeypatch):
    pixels, ids = mixtures(40)[0], 2**40 + 7 * np.arange(40)
    whole = np.array(run(pixels, pixel_ids=ids))
    assert not np.allclose(run(pixels, pixel_ids=ids, seed=1), whole)
    assert not np.allclose(run(pixels, pixel_ids=ids + 1), whole)
    monkeypatch.setattr(_bootstrap, "_VALUES_AT_ONCE", 3 * 80)
    np.testing.assert_allclose(run(pixels[::-3], pixel_ids=ids[::-3]), whole[:, ::-3], atol=1e-6)


def test_the_draws_are_independent_normals():
    draws = np.empty((2, 2000, 25))
    for replicate, normals in enumerate(draws):
        _bootstrap._draw_normals(np.uint64(5), np.arange(2000), replicate, normals)
    assert kstest(draws.ravel(), "norm").pvalue > 0.01
    for axis in range(3):
        assert abs(np.mean(draws * np.roll(draws, 1, axis))) < 0.015
