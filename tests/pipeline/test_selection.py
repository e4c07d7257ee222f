import logging

import dask.array as da
import numpy as np
import pytest

import unmix
from tests.scene.made_up import library_of, patches
from unmix.pipeline._selection import select_spectra
from unmix.scene._noise import estimate_noise
from unmix.scene._weighting import Weighting

LIBRARY = library_of(150)
PRESENT = [3, 40, 41, 77, 120]


def scene(side=48, noise=0.01, seed=0):
    random = np.random.default_rng(seed)
    clean = patches(side, len(PRESENT), random) @ LIBRARY[PRESENT]
    return np.float32(clean + noise * random.normal(size=clean.shape))


def select(cube, library=LIBRARY, *, step=1, weighting=None, count=None, shade=False):
    sample = cube[::step, ::step].reshape(-1, cube.shape[-1]).astype(float)
    sample = sample[np.isfinite(sample).all(axis=1)]
    noise = estimate_noise(sample, library)
    return select_spectra(
        da.from_array(cube, chunks=50),
        sample,
        library,
        weighting or Weighting(),
        noise,
        count=count,
        shade=shade,
    ).tolist()


@pytest.mark.parametrize("noise", [0, 0.001, 0.04])
def test_the_exact_set_at_any_noise(noise):
    assert select(scene(noise=noise)) == PRESENT


def test_noise_that_differs_by_band():
    noise = np.geomspace(0.001, 0.1, 80)
    assert select(scene(noise=noise), weighting=Weighting(np.diag(1 / noise))) == PRESENT


def test_shade_is_kept_and_not_counted():
    library = np.vstack([LIBRARY, np.zeros(80)])
    shaded = scene(noise=0) * np.random.default_rng(1).uniform(0.4, 1, (48, 48, 1))
    shaded += np.random.default_rng(2).normal(0, 0.005, shaded.shape)
    assert select(shaded, library, shade=True) == [*PRESENT, 150]
    assert select(scene(), library, shade=True, count=5) == [*PRESENT, 150]


def test_rare_materials_that_the_sample_misses():
    cube = scene(400)
    cube[:130, :130] = np.nan
    for row, where in {9: np.s_[391:394, 255:258], 140: np.s_[201, 1::50]}.items():
        cube[where] += 0.5 * (LIBRARY[row] - cube[where])
    assert select(cube, step=5) == sorted([*PRESENT, 9, 140])


@pytest.mark.parametrize("count", [1, 3, 8, 70, 150, 999])
def test_a_given_number(count):
    selected = select(scene(24), count=count)
    assert selected == sorted(set(selected))
    assert len(selected) == min(count, 150)
    assert count < 5 or set(PRESENT) <= set(selected)


def test_fill_values_do_not_hide_the_scene():
    cube = scene()
    cube[3, 3], cube[9, 9, 4] = -3.4e38, 1e12
    assert select(cube) == PRESENT


def test_a_spike_loses_no_material():
    cube = scene()
    cube[9, 9, 4] = 50
    assert set(PRESENT) <= set(select(cube))


def test_of_repeated_spectra_the_first_is_chosen():
    assert select(scene(), np.vstack([LIBRARY, LIBRARY])) == PRESENT


@pytest.mark.parametrize("side", [1, 20])
def test_a_constant_scene(side):
    assert select(np.float32(np.tile(LIBRARY[7], (side, side, 1)))) == [7]


def test_reaching_the_limit_is_reported(caplog):
    with caplog.at_level(logging.WARNING, "unmix"):
        assert len(select(np.float32(LIBRARY[:64].reshape(8, 8, 80)))) == 48
    assert "--select N" in caplog.text


def test_any_blocking_gives_the_same_result():
    cube = scene(70)
    cube[20:30, 25:45] = np.nan
    options = {"method": "fcls", "shade": False, "select": "auto", "smooth": "auto"}
    opened = unmix.open_cube(cube)
    whole, cut = (
        unmix.unmix(opened.chunk(y=rows, x=columns), LIBRARY, **options).compute()
        for rows, columns in [(70, 70), (23, 33)]
    )
    for result in (whole, cut):
        assert np.flatnonzero(result["selected"]).tolist() == PRESENT
        np.testing.assert_array_equal(np.isnan(result["rmse"]), np.isnan(cube[..., 0]))
    np.testing.assert_allclose(cut["abundance"], whole["abundance"], rtol=0, atol=1e-6)


def test_the_white_micas_of_cuprite_stay(data):
    result = unmix.unmix(data / "cuprite" / "cuprite.hdr", method="fcls", select="auto")
    materials = result["spectrum_material"].values[result["selected"].values]
    assert len(materials) <= 49
    assert {"Alunite", "Kaolinite"} <= set(materials)
    assert {"Muscovite", "Illite"} & set(materials)
