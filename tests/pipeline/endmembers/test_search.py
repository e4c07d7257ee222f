import dask
import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

import unmix
from tests.pipeline.endmembers.mixtures import SPECTRA, angles, mixed
from unmix.demo import write_demo_scene

RARE = [(3, 5), (131, 260), (207, 33), (290, 141)]


@pytest.mark.parametrize("count", [1, 2, 5])
def test_auto_finds_the_materials_in_reflectance(count):
    cube = mixed(spectra=SPECTRA[:count])
    library = unmix.endmembers(cube)
    assert len(library) == count
    for spectrum in SPECTRA[:count]:
        assert np.abs(library.values / spectrum - 1).max(axis=1).min() < 0.07
    typical = cube[library["pixel_row"].values, library["pixel_column"].values]
    assert angles(library.values, typical).max() < 1


@pytest.fixture(scope="module")
def large():
    cube = mixed((300, 300))
    cube[tuple(np.transpose(RARE))] = mixed((len(RARE),), spectra=SPECTRA[5:])
    return cube


@pytest.mark.parametrize("count", ["auto", 4])
def test_four_pure_pixels_among_90_000_are_kept(large, count):
    library = unmix.endmembers(large, count)
    assert len(library) == 4
    assert angles(SPECTRA[[0, 1, 2, 5]], library).max() < 1
    assert (library["pixel_row"][3], library["pixel_column"][3]) in RARE


def test_faults_make_no_endmember_and_hide_no_rare_one(large):
    cube, random = large.copy(), np.random.default_rng(1)
    cube[:, 77, 12] += 0.4  # a hot detector element
    cube[random.integers(300, size=200), 100, random.integers(41, size=200)] = 3
    cube[50, 50], cube[60, 60], cube[70:72, 7] = SPECTRA[4], random.random(41), 6.5535
    cube[80:83, 9, :20], cube[90, 9, 3] = 1e30, np.inf
    cube[220:240], cube[240:260] = np.nan, 0
    library = unmix.endmembers(cube, scale=1, nodata="none")
    assert len(library) == 4
    assert angles(SPECTRA[[0, 1, 2, 5]], library).max() < 1


def test_one_odd_pixel_in_the_sample_makes_no_endmember():
    cube = mixed()
    cube[4, 4] = SPECTRA[5]
    assert len(unmix.endmembers(cube)) == 3


def test_a_rare_material_may_lack_bands(large):
    cube = large.copy()
    cube[(*np.transpose(RARE), slice(3, 6))] = np.nan
    cube[100:120, :, 2:11] = np.nan  # across an absorption, which interpolation would flatten
    library = unmix.endmembers(cube)
    assert "Endmember 4 lacks some bands" in library.attrs["warnings"][0]
    assert len(library) == 4
    assert angles(SPECTRA[[0, 1, 2, 5]], library).max() < 1


def test_every_pixel_may_lack_bands():
    cube = mixed()
    cube[np.random.default_rng(0).random(cube.shape) < 0.1] = np.nan
    cube[5:, :, 30] = np.nan
    library = unmix.endmembers(cube, bad_bands="none")
    assert library["band"].values[~library["good"].values].tolist() == [31]
    assert len(library) == 3
    assert angles(np.delete(SPECTRA[:3], 30, 1), library.dropna("band")).max() < 1


def test_a_small_patch_of_data_is_enough():
    cube = np.full((300, 300, 41), np.nan, np.float32)
    cube[150:170, 120:135] = mixed((20, 15))
    assert angles(SPECTRA[:3], unmix.endmembers(cube, 3)).max() < 1


def test_the_seed_alone_decides_the_library(large):
    cube = unmix.open_cube(large[:140, :270])
    with dask.config.set(scheduler="synchronous"):
        first = unmix.endmembers(cube, seed=3)
    with dask.config.set(scheduler="threads", num_workers=3):
        xr.testing.assert_identical(
            unmix.endmembers(cube.chunk(y=97, x=150, band=30), seed=3), first
        )
    assert not np.array_equal(unmix.endmembers(cube, seed=4), first)


@pytest.mark.parametrize(
    ("cube", "options", "words"),
    [
        (mixed(), {"count": 0}, "auto or a number"),
        (mixed(), {"count": "many"}, "auto or a number"),
        (mixed(), {"count": 2.5}, "auto or a number"),
        (mixed(), {"seed": -1}, "`seed`"),
        (mixed(), {"field": "rock"}, "regions=FILE"),
        (mixed(), {"count": 3, "regions": "a.shp"}, "no use"),
        (mixed((1, 2)), {"count": 3}, "only 2 different"),
        (mixed(), {"mask": np.arange(3000).reshape(50, 60) == 7, "count": 2}, "only 1 different"),
        (np.full((5, 5, 9), 0.3), {"bad_bands": "none", "nodata": "none"}, "no pixel with"),
    ],
)
def test_bad_input(cube, options, words):
    with pytest.raises(unmix.InputError, match=words):
        unmix.endmembers(cube, **options)


def test_the_demo_has_seven_materials_on_bare_ground_and_gets_suggestions(tmp_path):
    library = unmix.endmembers(write_demo_scene(tmp_path)[0])
    assert abs(len(library) - 8) <= 1
    suggested = " ".join(library["suggestion"].values)
    assert all(group in suggested for group in ("Carbonate", "White mica", "Vegetation"))
    assert library["material"].values.tolist() == library["group"].values.tolist()


def test_jasper_ridge(data):
    cube = unmix.open_cube(data / "jasper/jasperRidge2_R198.mat")
    assert len(unmix.endmembers(cube)) in (4, 5)
    library = unmix.endmembers(cube, 4)
    assert angles(loadmat(data / "jasper/end4.mat")["M"].T, library).mean() < 3.5


def test_a_rare_mineral_on_real_ground(data):
    cube = unmix.open_cube(data / "cuprite/cuprite.hdr").compute()
    usgs = unmix.spectra.match_bands("usgs", cube)
    cube = cube.sel(band=usgs["band"])
    jarosite = usgs[usgs["material"].values == "Jarosite"].values[:1]
    cube.values[[5, 20, 40], [30, 50, 70]] = mixed((3,), spectra=jarosite)
    library = unmix.endmembers(cube)
    assert 5 <= len(library) <= 8
    assert angles(jarosite, library)[0] < 1
