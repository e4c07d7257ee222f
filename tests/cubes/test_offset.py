"""What a product declares beats what its values suggest."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cubes.formats.test_stacks import write_named
from tests.cubes.scenes import COUNTS, assert_is_scene, write_envi, write_tiff
from unmix.cubes import open_cube
from unmix.errors import InputError

BANDS = ["B02", "B04", "B8A", "B11"]
LEAVES = np.broadcast_to([500, 600, 4600, 3000], (10, 10, 4)) + np.arange(10)[:, None]
LANDSAT = "LC08_{}_040034_20230615_20230622_02_T1_{}.TIF"


def sentinel(folder, stored, offsets=(-1000,) * 13, level="2A"):
    images = folder / "GRANULE" / "tile" / "IMG_DATA"
    images.mkdir(parents=True, exist_ok=True)
    for place, band in enumerate(BANDS):
        write_tiff(images / f"T11SLB_20230615T182919_{band}.tif", stored[..., [place]].astype("u2"))
    tag = "BOA" if level == "2A" else "RADIO"
    listed = (f'<{tag}_ADD_OFFSET band_id="0">{o}</{tag}_ADD_OFFSET>' for o in offsets)
    (folder / f"MTD_MSIL{level}.xml").write_text(
        f"<a><AOT_QUANTIFICATION_VALUE>1000</AOT_QUANTIFICATION_VALUE>{''.join(listed)}</a>"
    )
    return folder


def landsat(folder, stored, level="L2SP", kind="SR_"):
    for place, band in enumerate((2, 4, 5, 6)):
        name = LANDSAT.format(level, f"{kind}B{band}")
        write_tiff(folder / name, stored[..., [place]].astype("u2"))
    return folder


def tagged(folder, stored):
    with rasterio.open(write_tiff(folder / "a.tif", stored.astype("u2")), "r+") as file:
        file.scales, file.offsets = [2e-4] * 4, [-0.05] * 4
    return folder / "a.tif"


def packed(folder, stored):
    attrs = {"scale_factor": 5e-5, "add_offset": -0.01}
    return xr.DataArray(stored.astype("u2"), dims=("y", "x", "band"), attrs=attrs)


def with_header(folder, stored):
    return write_envi(folder / "a.img", stored.astype("u2"), reflectance_scale_factor=20_000)


@pytest.mark.parametrize(
    ("write", "gain", "offset"),
    [
        (sentinel, 1e-4, -0.1),
        (lambda folder, stored: sentinel(folder, stored, ()), 1e-4, 0),
        (landsat, 2.75e-5, -0.2),
        (tagged, 2e-4, -0.05),
        (packed, 5e-5, -0.01),
        (with_header, 5e-5, 0),
    ],
)
@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(dark=st.floats(0, 1), lowest=st.integers(1, 900), level=st.floats(0.02, 1))
def test_values_never_change_a_declared_scale_or_offset(
    tmp_path_factory, write, gain, offset, dark, lowest, level
):
    rng = np.random.default_rng(lowest)
    stored = ((level * rng.uniform(0.5, 1, (10, 10, 4)) - offset) / gain).round()
    stored[rng.random((10, 10)) < dark, 0] = lowest
    cube = open_cube(write(tmp_path_factory.mktemp("product"), stored))
    np.testing.assert_allclose(cube, stored * gain + offset, atol=1e-6)


def test_dark_pixels_get_a_warning_whose_advice_works(tmp_path):
    stored = LEAVES + 1000
    assert "warnings" not in open_cube(sentinel(tmp_path, stored)).attrs
    stored[0, :2, 0] = 750
    cube = open_cube(sentinel(tmp_path, stored), wavelengths=[480, 640, 880, 1650])
    np.testing.assert_allclose(cube, stored / 1e4 - 0.1, atol=1e-6)
    assert "--offset 0" in open_cube(tmp_path).attrs["warnings"][0]
    np.testing.assert_allclose(open_cube(tmp_path, offset=0), stored / 1e4, atol=1e-6)
    np.testing.assert_allclose(open_cube(tmp_path, scale=10_000), cube, atol=1e-6)


def test_metadata_that_is_cut_short_is_not_taken_to_declare_no_offset(tmp_path):
    (sentinel(tmp_path, LEAVES + 1000) / "MTD_MSIL2A.xml").write_text("<Level-2A_User_Product>")
    with pytest.raises(InputError, match=r"MTD_MSIL2A\.xml.*incomplete copy"):
        open_cube(tmp_path)


def test_each_band_has_its_own_offset(tmp_path):
    cube = open_cube(sentinel(tmp_path, LEAVES + 1000, range(-100, -1400, -100)))
    expected = LEAVES + 1000 - [200, 400, 900, 1200]
    np.testing.assert_allclose(cube, expected / 1e4, atol=1e-6)


def test_an_export_keeps_its_offset_despite_a_few_dark_pixels(tmp_path):
    path, stored = tmp_path / "S2B_MSIL2A_20230615T182919_N0509_R027.tif", LEAVES + 1000
    stored[0, :2, 0] = 750
    cube = open_cube(write_named(path, stored.astype("u2"), BANDS))
    np.testing.assert_allclose(cube, stored / 1e4 - 0.1, atol=1e-6)
    stored[:5, :, 0] = 750
    write_named(path, stored.astype("u2"), BANDS)
    assert "--offset 1000" in open_cube(path).attrs["warnings"][0]
    np.testing.assert_allclose(open_cube(path, offset=1000), stored / 1e4 - 0.1, atol=1e-6)


def test_products_from_the_top_of_the_atmosphere_are_refused_alike(tmp_path):
    level1c = sentinel(tmp_path / "a", LEAVES + 1000, level="1C")
    level1 = landsat(tmp_path, LEAVES * 5 + 5000, "L1TP", "")
    for product, instead, options in (
        (level1c, "Level 2A", {"scale": 10_000}),
        (level1, "Level 2", {"scale": 50_000, "offset": 5000}),
    ):
        with pytest.raises(InputError, match=f"not corrected for the atmosphere. Use {instead}"):
            open_cube(product)
        cube = open_cube(product, **options)
        np.testing.assert_allclose(cube, LEAVES / 1e4, atol=1e-6)
        assert instead in cube.attrs["warnings"][0]


def test_an_export_that_is_named_for_the_top_of_the_atmosphere_gets_a_warning(tmp_path):
    cube = open_cube(write_envi(tmp_path / "scene_toa.img", COUNTS))
    assert "atmosphere" in cube.attrs["warnings"][0]
    assert "warnings" not in open_cube(write_envi(tmp_path / "krakatoa.img", COUNTS)).attrs


def test_a_declared_scale_of_one_that_cannot_hold_gets_a_warning(tmp_path):
    cube = open_cube(write_envi(tmp_path / "a.img", COUNTS, reflectance_scale_factor=1))
    assert_is_scene(cube)
    assert "declared scale of 1" in cube.attrs["warnings"][0]


@pytest.mark.parametrize(("listed", "width"), [(908, 90), (922, 90), (950, 180)])
def test_worldview_is_known_by_its_measured_and_its_designed_centres(listed, width):
    centres = [427.3, 477.9, 546.2, 607.8, 658.8, 723.7, 831.3, listed]
    cube = open_cube(COUNTS[..., :8], wavelengths=centres, sensor="worldview-2")
    assert (cube.wavelength[-1], cube.fwhm[-1]) == (listed, width)
