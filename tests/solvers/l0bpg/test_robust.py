import numpy as np
import pytest
from hypothesis import given

from tests.solvers.l0bpg.cases import awkward_problems, decibels, sparse_mixtures
from unmix.errors import InputError
from unmix.solvers import l0bpg


@pytest.fixture
def scene():
    random = np.random.default_rng(0)
    library = random.random((60, 100)) ** 3
    return random, library, sparse_mixtures(random, library, pixels=100)


def advantage(loss, spectra, library, truth, **options):
    robust = l0bpg(spectra, library, loss=loss, **options).abundance
    return decibels(truth, robust) - decibels(truth, l0bpg(spectra, library, **options).abundance)


@pytest.mark.parametrize("init", ["exact", "abpg"])
def test_huber_gains_5_db_when_a_tenth_of_the_bands_are_impulses(scene, init):
    random, library, truth = scene
    spectra = random.normal(truth @ library, 0.01)
    hit = random.random(spectra.shape) < 0.1
    spectra[hit] = random.integers(0, 2, hit.sum())
    assert advantage("huber", spectra, library, truth, init=init) >= 5


def test_huber_loses_little_on_gaussian_noise(scene):
    random, library, truth = scene
    assert advantage("huber", random.normal(truth @ library, 0.01), library, truth) > -1


def test_huber_sees_through_spikes_on_a_clean_mixture(scene):
    _, library, truth = scene
    spectra = truth @ library
    spectra[:, ::20] = 30
    np.testing.assert_allclose(l0bpg(spectra, library, loss="huber").abundance, truth, atol=1e-4)


@given(awkward_problems())
def test_an_estimated_cutoff_converges_even_where_the_fit_is_perfect(problem):
    solution = l0bpg(*problem, loss="huber")
    assert solution.converged.all()
    np.testing.assert_allclose(solution.abundance.sum(1), 1)


def test_poisson_beats_the_squared_loss_at_low_counts(scene):
    random, library, truth = scene
    library = 20 * library  # five counts a band
    assert advantage("poisson", random.poisson(truth @ library), library, truth) > 0.5


def test_poisson_takes_negative_values_as_zero(scene):
    random, library, truth = scene
    spectra, library = random.normal(truth @ library, 0.1), library - 0.01
    found = l0bpg(spectra, library, loss="poisson")
    expected = l0bpg(spectra.clip(0), library.clip(0), loss="poisson")
    assert found.converged.all()
    np.testing.assert_array_equal(found.abundance, expected.abundance)


def test_poisson_refuses_a_signed_library():
    with pytest.raises(InputError, match="poisson needs counts or reflectance"):
        l0bpg([1, 1], [[1, -1], [0, 1]], loss="poisson")


@pytest.mark.parametrize("loss", ["huber", "poisson"])
def test_every_cuprite_pixel_converges(data, loss):
    counts = np.fromfile(data / "cuprite" / "cuprite.img", "<i2").reshape(50, 188, 90)
    cube = counts.transpose(0, 2, 1) / 10000
    library = np.vstack([cube[::5, ::5].reshape(-1, 188), np.zeros(188)])
    assert l0bpg(cube, library, loss=loss).converged.all()


@pytest.mark.parametrize("cutoff", [None, 0.01])
def test_starting_from_the_mean_shift_model_saves_steps_and_changes_no_answer(monkeypatch, cutoff):
    random = np.random.default_rng(0)
    library = 0.5 + random.normal(0, 0.03, (200, 60)).cumsum(axis=1)
    ground = library[:4].mean(axis=0) + 0.01 * random.standard_t(2, 60)
    spectra = ground + random.normal(0, 0.002, (800, 60))
    quick = l0bpg(spectra, library, loss="huber", huber_cutoff=cutoff)
    monkeypatch.setattr("unmix.solvers._l0bpg.robust._is_mean_shift_quicker", lambda *_: False)
    plain = l0bpg(spectra, library, loss="huber", huber_cutoff=cutoff)
    np.testing.assert_allclose(quick.abundance, plain.abundance, atol=1e-7)
    assert quick.iterations.sum() < 0.9 * plain.iterations.sum()
