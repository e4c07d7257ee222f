import pickle

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from rasterio.enums import ColorInterp, Resampling

from tests.cubes.formats.products import EASTING, NORTHING, assert_is_placed
from tests.cubes.scenes import COUNTS, SCENE, TRANSFORM, make_scene, says, write_envi, write_tiff
from unmix.cubes import is_cube, open_cube
from unmix.cubes._formats import open_source
from unmix.cubes._source import Hints
from unmix.errors import InputError

SENTINEL = ["B2", "B8", "B8A", "B11"]
CENTRES = [490, 842, 865, 1610]
FOUR, REFLECTANCE = COUNTS[..., :4], SCENE[..., :4]


def names_of(given):
    return open_source(given, Hints()).band_names


def write_bands(folder, form, names):
    paths = [folder / form.format(name) for name in names]
    return [write_tiff(path, FOUR[..., [band]]) for band, path in enumerate(paths)]


def write_named(path, values, names, **profile):
    with rasterio.open(write_tiff(path, values, **profile), "r+") as file:
        file.descriptions = names
    return path


@pytest.mark.parametrize(
    ("form", "names"),
    [
        ("LC08_L2SP_040034_02_T1_{}.TIF", ["SR_B2", "SR_B3", "SR_B4", "SR_B7"]),
        ("HLS.S30.T11SNB.2021152T182919.v2.0.{}.tif", ["B02", "B08", "B8A", "B11"]),
        ("field_{}.tif", ["blue", "red", "red edge", "nir"]),
        ("scan_{}.tiff", ["450nm", "550nm", "950nm", "1050nm"]),
        ("{}.tif", ["band_1", "band_2", "band_9", "band_10"]),
    ],
)
def test_a_folder_with_a_file_for_each_band(tmp_path, caplog, form, names):
    paths = write_bands(tmp_path, form, names)
    write_bands(tmp_path, form, ["QA_PIXEL", "ST_B10", "ST_B11"])
    cube = pickle.loads(pickle.dumps(open_cube(tmp_path)))
    assert is_cube(tmp_path)
    np.testing.assert_allclose(cube, REFLECTANCE, atol=1e-6)
    assert_is_placed(cube)
    assert names_of(tmp_path) == names
    assert cube.attrs["files"] == list(map(str, paths))
    table = open_source(tmp_path, Hints()).bands
    assert (table and table.centre) == ([450, 550, 950, 1050] if "nm" in names[0] else None)
    np.testing.assert_array_equal(open_cube(paths), cube)
    open_cube(paths[0])
    assert "name their folder" in caplog.text


def test_bands_of_three_resolutions(tmp_path):
    fine = (make_scene(12, 18)[..., :1] * 10_000).astype("u2")
    sizes = [
        ("B01", 60),
        ("B02", 10),
        ("B03", 10),
        ("B03", 20),
        ("B05", 20),
        ("B06", 20),
        ("B07", 20),
    ]
    expected = {}
    for number, (band, size) in enumerate(sizes):
        folder = tmp_path / "GRANULE" / "L2A" / "IMG_DATA" / f"R{size}m"
        folder.mkdir(parents=True, exist_ok=True)
        values, transform = fine[:: size // 10, :: size // 10] + number, Affine.scale(size, -size)
        path = write_tiff(folder / f"T11_{band}_{size}m.tif", values, transform=transform)
        with rasterio.open(path) as file:
            expected[band] = file.read(1, out_shape=(6, 9), resampling=Resampling.average)
    cube = open_cube(tmp_path)
    np.testing.assert_allclose(cube * 10_000, np.dstack(list(expected.values())), atol=1.01)
    np.testing.assert_array_equal(cube[1::2, 2::3].values, cube.values[1::2, 2::3])
    assert_is_placed(cube, Affine.scale(20, -20))


def test_files_that_do_not_belong_together_are_refused(tmp_path):
    write_bands(tmp_path, "june_{}.tif", SENTINEL)
    write_tiff(
        tmp_path / "june_B12.tif", FOUR[..., :1], transform=TRANSFORM * Affine.translation(1, 0)
    )
    with pytest.raises(InputError, match=r"june_B12\.tif does not cover the same ground"):
        open_cube(tmp_path)
    write_bands(tmp_path, "july_{}.tif", SENTINEL)
    with pytest.raises(InputError, match="several series"):
        open_cube(tmp_path)


def variables():
    bands = {
        name: (
            ("time", "y", "x"),
            FOUR[None, ..., band] * (band + 1),
            {"scale_factor": 1e-4 / (band + 1)},
        )
        for band, name in sorted(enumerate(SENTINEL), key=lambda pair: pair[1])
    }
    bands["SCL"] = (("time", "y", "x"), np.ones((1, 9, 7), "i2"))
    return xr.Dataset(bands, {"x": EASTING, "y": NORTHING}).rio.write_crs(32611)


@pytest.mark.parametrize("engine", [None, "h5netcdf", "scipy", "zarr"])
def test_a_variable_for_each_band(tmp_path, engine):
    given = variables() if engine is None else tmp_path / "stack"
    if engine == "zarr":
        variables().to_zarr(given, consolidated=False)
    elif engine:
        variables().to_netcdf(given, engine=engine)
    cube = open_cube(given)
    np.testing.assert_allclose(cube, REFLECTANCE, atol=1e-6)
    assert_is_placed(cube)
    assert names_of(given) == SENTINEL
    np.testing.assert_array_equal(open_cube(given, variable="B11,B2"), cube[..., [3, 0]])


def test_several_dates_are_refused():
    with pytest.raises(InputError, match=r"2 steps along 'time'"):
        open_cube(variables().isel(time=[0, 0]))


def test_variables_named_for_their_wavelengths_prefer_the_surface():
    bands = {
        f"{kind}_{centre}": (
            ("y", "x"),
            REFLECTANCE[..., band] + haze,
            {"wavelength": centre + 0.4},
        )
        for band, centre in enumerate(CENTRES)
        for kind, haze in (("rhot", 0.1), ("rhos", 0))
    }
    cube = open_cube(xr.Dataset(bands))
    np.testing.assert_allclose(cube, REFLECTANCE, atol=1e-6)
    np.testing.assert_allclose(cube.wavelength, np.add(CENTRES, 0.4))


def test_names_of_bands(tmp_path):
    path = write_named(tmp_path / "a.tif", FOUR, SENTINEL)
    for given in (
        path,
        write_envi(tmp_path / "b.img", FOUR, band_names=SENTINEL),
        rioxarray.open_rasterio(path),
        rioxarray.open_rasterio(path, band_as_variable=True),
        variables()[SENTINEL].to_array(),
    ):
        assert names_of(given) == SENTINEL
    assert names_of(rioxarray.open_rasterio(path).sel(band=[4, 1])) == ["B11", "B2"]


@pytest.mark.parametrize("place", [0, 4])
def test_a_quality_band_is_no_part_of_the_spectrum(tmp_path, place):
    names = [*SENTINEL[:place], "QA_PIXEL", *SENTINEL[place:]]
    path = write_named(tmp_path / "a.tif", np.insert(FOUR, place, 21_824, axis=2), names)
    for given in (path, rioxarray.open_rasterio(path)):
        np.testing.assert_allclose(open_cube(given), REFLECTANCE, atol=1e-6)
    bad = [place + 1, names.index("B8") + 1]
    cube = open_cube(path, wavelengths=CENTRES, bad_bands=bad)
    assert cube.good.values.tolist() == [True, False, True, True]
    listed = open_cube(path, wavelengths=np.insert(CENTRES, place, 2500))
    assert listed.good.values.tolist() == [True] * 4 + [False]


def test_an_alpha_band_marks_no_data(tmp_path):
    alpha = np.full((9, 7, 1), 255, "i2")
    alpha[:2] = 0
    tags = [{"wavelength": centre} for centre in CENTRES]
    path = write_tiff(tmp_path / "a.tif", np.dstack([FOUR, alpha]), tags)
    with rasterio.open(path, "r+") as file:
        file.colorinterp = [*file.colorinterp[:4], ColorInterp.alpha]
    cube = open_cube(path)
    np.testing.assert_allclose(cube, np.where(alpha, REFLECTANCE, np.nan), atol=1e-6)
    assert cube.wavelength.values.tolist() == CENTRES
    assert says(cube, "alpha is zero")


def test_bands_that_only_seem_ancillary_stay(tmp_path):
    infrared = write_tiff(tmp_path / "a.tif", (REFLECTANCE * 255).astype("u1"))  # GDAL's RGBA
    assert open_cube(infrared, scale=255).sizes["band"] == 4
    names = [f"swir_mask_{band}" if band > 9 else f"vnir_{band}" for band in range(84)]
    assert open_cube(write_envi(tmp_path / "b.img", COUNTS, band_names=names)).good.all()
