import numpy as np
import pytest
import rasterio
import spectral

from tests.cubes.scenes import open_with_bands
from unmix._grid import read_grid
from unmix.cubes import open_cube
from unmix.errors import InputError

ROTATED = [
    "envi/ang20140912t192359_corr_v1c_img_2580-2590_540-550.img",
    "envi/ang20150422t163638_corr_v1e_img_4000-4010_550-560.img",
]


@pytest.mark.parametrize(
    ("name", "good", "fill"),
    [
        ("cuprite/cuprite.hdr", 188, 0),
        (ROTATED[0], 373, 0),
        (ROTATED[1], 373, 60),
        ("envi/emit20250324t221005_jpl_unmix_ex", 244, 0),
        ("hysu/Large.tif", 135, 0),
        ("jasper/jasperRidge2_R198.mat", 198, 0),
        ("satellite/enmap_potsdam_tile_128_96.tif", 218, 0),
        ("satellite/EMIT_L2A_RFL_001_20241006T165148_2428011_003_crop.nc", 3, 0),
    ],
)
def test_reflectance_opens_without_options(data, name, good, fill):
    cube = open_cube(data / name)
    values = cube.values[..., cube.good.values]
    assert values.shape[2] == good
    assert np.isnan(values).any(axis=2).sum() == fill
    assert 0.25 < np.nanpercentile(values, 99) < 0.8


def test_cuprite_agrees_with_spectral(data):
    path = str(data / "cuprite/cuprite.hdr")
    cube, expected = open_cube(path), np.asarray(spectral.open_image(path).load())
    np.testing.assert_allclose(cube, expected[..., cube.band.values - 1], rtol=1e-6)


@pytest.mark.parametrize("name", ROTATED)
def test_rotated_grids_agree_with_rasterio(data, name):
    grid = read_grid(open_cube(data / name))
    with rasterio.open(data / name) as file:
        assert grid.transform.almost_equals(file.transform, 1e-9)
        assert rasterio.CRS.from_wkt(grid.crs) == file.crs


@pytest.mark.parametrize("name", ROTATED)
def test_water_bands_are_found_without_their_flags(data, name):
    cube = open_cube(data / name)
    bare = open_cube(cube.values, wavelengths=cube.wavelength.values)
    assert not bare.good[
        (abs(bare.wavelength - 1390) < 40) | (abs(bare.wavelength - 1870) < 60)
    ].any()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("envi/ang20160910t185702_2rdn_img", "radiance"),
        ("envi/f080702t01p00r08rdn_c_sc01_ort_img_123_456.hdr", "radiance"),
        ("envi/corn-kernel-hyperspectral.raw", "raw counts"),
        ("envi/ang20140912t192359_corr_v1c_img_400-410_10-20.hdr", "every pixel is fill"),
        ("headers/arcgis.hdr", "ESRI"),
        ("usgs/USGS_1995_Library.mat", "`library`"),
    ],
)
def test_other_files_are_refused_with_the_cause(data, name, cause):
    with pytest.raises(InputError, match=cause):
        open_cube(data / name)


def test_every_header_parses(data):
    paths = [path for path in (data / "headers").iterdir() if path.stem != "arcgis"]
    assert len(paths) >= 8
    for path in paths:
        wavelength = open_with_bands(path).wavelength
        assert 350 < wavelength.min() <= wavelength.max() < 2600
