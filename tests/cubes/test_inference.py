import numpy as np
import pytest

from tests.cubes.scenes import COUNTS, SCENE, WAVELENGTH, make_scene, says, write_envi
from unmix.cubes import open_cube
from unmix.cubes._inference.bad_bands import water_vapour_bands
from unmix.errors import InputError
from unmix.spectra import match_bands

FINE = np.arange(400.0, 2500, 10)
WATER = ((FINE >= 1340) & (FINE <= 1450)) | ((FINE >= 1800) & (FINE <= 1960))


def dips(*features):
    return np.prod([1 - d * np.exp(-(((FINE - c) / w) ** 2)) for c, w, d in features], axis=0)


@pytest.mark.parametrize(
    ("values", "fill"),
    [
        (COUNTS, -9999),
        (COUNTS, 0),
        (COUNTS, -50),
        (COUNTS, 15_000),
        (COUNTS.astype("u2"), 65_535),
        (SCENE, -0.005),
        (SCENE, -0.9999 * np.linspace(0.8, 1.3, len(WAVELENGTH))),
        (SCENE, 9.97e36),
    ],
)
def test_undeclared_fill(tmp_path, values, fill):
    values = values.copy()
    values[:6] = fill
    cube = open_cube(write_envi(tmp_path / "a", values))
    assert np.isnan(cube[:6]).all()
    np.testing.assert_allclose(cube[6:], SCENE[6:], atol=1e-6)
    assert says(cube, "taken for fill")
    assert not np.isnan(open_cube(tmp_path / "a", nodata="none", scale=1)).any()


def test_a_marker_in_one_band_masks_that_value_alone(tmp_path):
    values = SCENE.copy()
    values[1, 2, 3], values[4, 5, 6], values[0, 0, 0] = -9999, np.inf, -0.02
    cube = open_cube(write_envi(tmp_path / "a", values))
    assert np.argwhere(np.isnan(cube.values)).tolist() == [[1, 2, 3], [4, 5, 6]]
    assert says(cube, "-9999")


def test_a_single_pixel_of_data_is_found(tmp_path):
    values = np.full((900, 120, len(WAVELENGTH)), -9999, "i2")
    with pytest.raises(InputError, match=r"every pixel is fill \(-9999"):
        open_cube(write_envi(tmp_path / "a", values))
    values[3, 5] = COUNTS[0, 0]
    cube = open_cube(write_envi(tmp_path / "a", values))
    np.testing.assert_allclose(cube[3, 5], SCENE[0, 0], atol=1e-6)


def test_a_dark_window_takes_the_scale_of_the_whole_file(tmp_path):
    values = COUNTS.copy()
    values[:2] //= 100
    cube = open_cube(write_envi(tmp_path / "a", values), window="0:2,:")
    np.testing.assert_allclose(cube, values[:2] / 10_000, rtol=1e-6)


@pytest.mark.parametrize(
    ("factor", "declared"), [(8, None), (255, None), (1000, None), (65_535, None), (1, 10_000)]
)
def test_a_doubtful_scale_stops_and_names_the_option(tmp_path, factor, declared):
    header = write_envi(tmp_path / "a", SCENE * factor, reflectance_scale_factor=declared)
    with pytest.raises(InputError, match="`scale`"):
        open_cube(header)
    np.testing.assert_allclose(open_cube(header, scale=str(factor)), SCENE, rtol=1e-6)


@pytest.mark.parametrize("factor", [1, 100, 10_000])
def test_radiance_is_refused_at_any_scale(factor):
    air = dips((762, 6, 0.4), (940, 25, 0.6), (1130, 25, 0.6))
    radiance = make_scene(wavelength=FINE) * air * factor
    with pytest.raises(InputError, match=r"radiance.*oxygen.*scale=N"):
        open_cube(radiance, wavelengths=FINE)
    assert open_cube(radiance, wavelengths=FINE, scale=factor).max() < 1


def test_reflectance_with_a_residue_of_water_vapour_is_not_radiance():
    vapour = dips((940, 25, 0.5), (1130, 25, 0.6))
    assert open_cube(make_scene(wavelength=FINE) * vapour, wavelengths=FINE).max() < 1


def test_raw_counts_are_refused():
    wavelength = np.linspace(400, 1000, len(WAVELENGTH))
    counts = (COUNTS * np.exp(-(((wavelength - 700) / 150) ** 2))).astype("u2")
    with pytest.raises(InputError, match="raw counts"):
        open_cube(counts, wavelengths=wavelength)


@pytest.mark.parametrize("snr", [20, 40, np.inf])
def test_sound_water_bands_are_kept(snr):
    clay = make_scene(wavelength=FINE) * dips((1395, 8, 0.3), (1420, 8, 0.4), (1930, 50, 0.9))
    sigma = np.sqrt(np.mean(clay**2) / 10 ** (snr / 10))
    noisy = clay + np.random.default_rng(0).normal(0, sigma, clay.shape)
    assert open_cube(noisy, wavelengths=FINE).good.all()


@pytest.mark.parametrize("fault", ["noise", "spikes", "zeros"])
def test_spoilt_water_bands_are_dropped(fault):
    scene = make_scene(wavelength=FINE)
    if fault == "noise":
        scene[..., WATER] += np.random.default_rng(0).normal(0, 0.1, scene[..., WATER].shape)
    elif fault == "spikes":
        scene[..., np.isin(FINE, (1380, 1870))] *= 9
    else:
        scene[..., WATER] = 0
    cube = open_cube(scene, wavelengths=FINE)
    np.testing.assert_array_equal(cube.good, ~WATER)
    assert says(cube, "bands 95-106,141-157")
    assert open_cube(scene, wavelengths=FINE, bad_bands="none").good.all()


@pytest.mark.parametrize(
    "values",
    [
        SCENE - 0.3,
        SCENE[:1, :1, :3],
        np.full((2, 2, 30), 0.5),
        np.zeros((2, 2, 30)),
        np.concatenate([SCENE, 0 * SCENE]),
        np.zeros((0, 3, 5)),
        np.full((1, 1, 4), np.nan),
    ],
)
def test_plain_arrays_pass_unchanged(values):
    cube = open_cube(values)
    np.testing.assert_array_equal(cube, values.astype("f4"))
    assert cube.good.all()
    assert cube.attrs["assumptions"] == []


@pytest.mark.parametrize("bands", [3, 6, 40])
def test_two_fills_in_a_cube_of_few_bands(tmp_path, bands):
    values = COUNTS[..., :bands].copy()
    values[:2], values[2:4] = 0, 9999
    cube = open_cube(write_envi(tmp_path / "a", values))
    assert np.isnan(cube[:4]).all()
    np.testing.assert_allclose(cube[4:], SCENE[4:, :, :bands], atol=1e-6)
    assert says(cube, "0 in every band or 9999 in every band")


def test_a_fill_that_could_be_reflectance_is_pointed_out(tmp_path):
    values = COUNTS[..., :6].copy()
    values[:2] = 255
    header = write_envi(tmp_path / "a", values)
    assert "--nodata 255" in open_cube(header).attrs["warnings"][0]
    assert "warnings" not in open_cube(header, nodata=255).attrs


@pytest.mark.parametrize(("centre", "first", "last"), [(1380, 1340, 1450), (1870, 1780, 1960)])
def test_a_smooth_trough_of_the_air_is_dropped_with_its_flanks(centre, first, last):
    trough = 1 - 0.98 * np.exp(-(((FINE - centre) / (40 if centre < 1500 else 75)) ** 4))
    good = open_cube(make_scene(wavelength=FINE) * trough, wavelengths=FINE).good.values
    assert not good[(first <= FINE) & (last >= FINE)].any()
    assert good[(first - 30 > FINE) | (last + 30 < FINE)].all()


def test_no_bundled_spectrum_has_such_a_trough():
    library = match_bands("usgs", open_cube(make_scene(wavelength=FINE), wavelengths=FINE))
    wavelength = library.wavelength.values
    usable = np.ones(len(wavelength), bool)
    spoilt = [water_vapour_bands(one[None], wavelength, usable).any() for one in library.values]
    assert not any(spoilt)


@pytest.mark.parametrize(("step", "sigma"), [(1, 1), (1, 3000), (4, 0.2)])
def test_wild_noise_is_dropped_wherever_it_reaches(step, sigma):
    wavelength = FINE[::step]
    wild = (wavelength >= 1790) & (wavelength <= 1970)
    scene = make_scene(wavelength=wavelength)
    scene[..., wild] += np.random.default_rng(0).normal(0, sigma, scene[..., wild].shape)
    np.testing.assert_array_equal(open_cube(scene, wavelengths=wavelength).good, ~wild)
