"""Cubes after other tools have been at them, and files that only look like cubes."""

import pickle
import shutil

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr

from tests.cubes.formats.products import BANDS, UTM, assert_is_placed, curved_swath
from tests.cubes.formats.test_stacks import REFLECTANCE, variables
from tests.cubes.scenes import (
    COUNTS,
    FWHM,
    SCENE,
    TRANSFORM,
    WAVELENGTH,
    assert_is_scene,
    make_scene,
    write_envi,
    write_tiff,
)
from unmix.cubes import SeveralDatesError, is_cube, open_cube
from unmix.errors import InputError


def with_tags(path, **tags):
    with rasterio.open(path, "r+") as file:
        file.update_tags(**tags)
    return path


def test_an_envi_cube_that_rioxarray_saved(tmp_path):
    write_envi(tmp_path / "a.img", COUNTS, map_info=["UTM", 1, 1, 0, 0, 30, 30, 11, "North"])
    rioxarray.open_rasterio(tmp_path / "a.img").rio.to_raster(tmp_path / "b.tif")
    assert_is_scene(open_cube(with_tags(tmp_path / "b.tif", wavelength=400.5, fwhm=20)))


@pytest.mark.parametrize("key", ["wavelength", "Wavelengths", "NETCDF_DIM_wavelength"])
@pytest.mark.parametrize("form", ["{}", "{} nm"])
def test_tags_of_the_bands_beat_a_stale_list(tmp_path, key, form):
    path = write_tiff(tmp_path / "a.tif", COUNTS, [{key: form.format(w)} for w in WAVELENGTH])
    cube = open_cube(with_tags(path, wavelength="{400, 500}", fwhm=str(FWHM.tolist())))
    assert_is_scene(cube)
    np.testing.assert_allclose(cube.fwhm, FWHM)
    assert "warnings" not in cube.attrs


def test_lists_that_do_not_fit_get_warnings_whose_advice_works(tmp_path):
    path = with_tags(write_tiff(tmp_path / "a.tif", COUNTS), wavelength="{400, 500}", bbl="{1, 0}")
    first, second = open_cube(path).attrs["warnings"]
    assert "--wavelengths" in first
    assert "--bad-bands" in second
    assert_is_scene(open_cube(path, wavelengths=WAVELENGTH))


def test_tags_on_some_bands(tmp_path):
    tags = [{"wavelength": w} for w in WAVELENGTH[:-2]]
    tags[1] |= {"bbl": 0, "reflectance_scale_factor": 20_000}
    cube = open_cube(write_tiff(tmp_path / "a.tif", COUNTS * 2, tags))
    np.testing.assert_allclose(cube, SCENE[..., :-2], atol=1e-6)
    assert cube.band[~cube.good].values.tolist() == [2]
    assert "2 bands" in cube.attrs["warnings"][0]


def test_wavelengths_in_a_file_beside(tmp_path):
    rows = [f'{n} "{n}_v" {w} {f}' for n, (w, f) in enumerate(zip(WAVELENGTH, FWHM, strict=True))]
    (tmp_path / "a.wvl").write_text("\n".join(['"band" "orband" "wl" "fwhm"', *rows]))
    cube = open_cube(write_tiff(tmp_path / "a.tif", COUNTS))
    assert_is_scene(cube)
    np.testing.assert_allclose(cube.fwhm, FWHM)
    cropped = open_cube(write_tiff(tmp_path / "a.tif", COUNTS[..., :40]))
    assert "not used" in cropped.attrs["warnings"][0]


@pytest.mark.parametrize("is_table_cut", [True, False])
def test_an_emit_granule_that_was_cut_and_has_no_groups(tmp_path, is_table_cut):
    row, column = np.indices((9, 7)) + (1.0 if is_table_cut else 50.0)
    swath, grid = ("downtrack", "crosstrack"), ("ortho_y", "ortho_x")
    longitude, latitude = curved_swath()
    coords = {"wavelengths": WAVELENGTH, "fwhm": ("wavelengths", FWHM)}
    coords |= {"glt_y": (grid, row.T), "glt_x": (grid, column.T)}
    coords |= {"lon": (swath, longitude), "lat": (swath, latitude)}
    attrs = {"geotransform": TRANSFORM.to_gdal(), "spatial_ref": UTM}
    cut = xr.Dataset({"reflectance": ((*swath, "wavelengths"), SCENE)}, coords, attrs)
    cut.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    cube = open_cube(tmp_path / "a.nc")
    assert_is_scene(cube)
    np.testing.assert_allclose(cube.fwhm, FWHM)
    assert (cube.attrs["lookup"].grid.transform == TRANSFORM) == is_table_cut
    assert cube.attrs["lookup"].row.max() == 8


def spectrometers(folder, swir=COUNTS[..., 24:], **fields):
    place = {"map_info": ["UTM", 1, 1, 500_000, 4_200_000, 30, 30, 11, "North", "WGS-84"]}
    fields |= {"wavelength": WAVELENGTH[24:] / 1000, "wavelength_units": "um"}
    return [
        write_envi(folder / "a_SWIR.img", swir, **place | fields),
        write_envi(folder / "a_VNIR.img", COUNTS[..., :24], wavelength=WAVELENGTH[:24], **place),
    ]


def test_the_cubes_of_two_spectrometers_are_joined(tmp_path):
    paths = spectrometers(tmp_path)
    assert is_cube(tmp_path)
    for given in (tmp_path, paths):
        assert_is_scene(cube := pickle.loads(pickle.dumps(open_cube(given))))
        assert_is_placed(cube)
    spectrometers(tmp_path, COUNTS[:5, :, 24:])
    with pytest.raises(InputError, match="same ground"):
        open_cube(tmp_path)


def test_cubes_that_are_stored_differently_are_joined_once_they_declare_it(tmp_path):
    _, vnir = spectrometers(tmp_path, SCENE[..., 24:], reflectance_scale_factor=1)
    with pytest.raises(InputError, match="give each header its 'reflectance scale factor'"):
        open_cube(tmp_path)
    vnir.write_text(vnir.read_text() + "reflectance scale factor = 10000\n")
    assert_is_scene(open_cube(tmp_path))


def test_the_folder_that_an_archive_unpacks_to(tmp_path):
    (line := tmp_path / "line").mkdir()
    write_envi(line / "ang_corr.img", COUNTS)
    write_envi(line / "ang_rdn.img", COUNTS // 2)
    write_envi(line / "ang_h2o.img", SCENE[..., :3])
    archive = shutil.make_archive(str(tmp_path / "line"), "gztar", tmp_path, "line")
    with pytest.raises(InputError, match="Unpack it, and name the cube or its folder"):
        open_cube(archive)
    shutil.unpack_archive(archive, tmp_path / "unpacked", filter="data")
    for folder in (line, tmp_path / "unpacked"):
        assert is_cube(folder)
        assert_is_scene(open_cube(folder))
    write_envi(line / "other.img", COUNTS)
    with pytest.raises(InputError, match=r"several cubes \(ang_corr\.hdr, other\.hdr\)"):
        open_cube(line)
    (line / "sample.asd").touch()
    assert not is_cube(line)


@pytest.mark.parametrize("is_one_variable", [False, True])
@pytest.mark.parametrize("engine", [None, "h5netcdf", "scipy", "zarr"])
def test_each_date_opens_as_the_error_advises(tmp_path, engine, is_one_variable):
    first = variables().drop_vars("SCL")
    if is_one_variable:
        first = xr.Dataset({"rho": (("y", "time", "x", "band"), REFLECTANCE[:, None])})
    days = np.array(["2020-01-01", "2020-02-01"], "M8[ns]")
    given = xr.concat([first, first.roll(x=1)], "time").assign_coords(time=days)
    if engine == "zarr":
        given.to_zarr(given := tmp_path / "a", consolidated=False)
    elif engine:
        given.to_netcdf(given := tmp_path / "a", engine=engine)
    with pytest.raises(SeveralDatesError, match='variable="time=2020-01-01"') as refusal:
        open_cube(given)
    assert len(refusal.value.choices) == 2
    for shift, choice in enumerate(refusal.value.choices):
        cube = open_cube(given, variable=choice)
        np.testing.assert_allclose(cube, np.roll(REFLECTANCE, shift, 1), atol=1e-6)
    with pytest.raises(InputError, match="Choose from 2020-01-01, 2020-02-01"):
        open_cube(given, variable="time=2021-01-01")


def test_a_point_cloud_is_called_one_and_its_spectra_open_as_advised(tmp_path):
    header = write_envi(tmp_path / "a.ply", COUNTS, file_type="Hypercloud", data_type=None)
    (tmp_path / "a.ply").write_bytes(b"ply\nformat binary_little_endian 1.0\n")
    for path in (header, tmp_path / "a.ply"):
        with pytest.raises(InputError, match=r"a point cloud.*\.npy.*wavelengths=.*a\.hdr"):
            open_cube(path)
    np.save(tmp_path / "points.npy", SCENE.reshape(-1, BANDS))
    cube = open_cube(tmp_path / "points.npy", wavelengths=header)
    assert_is_scene(cube, scene=SCENE.reshape(-1, 1, BANDS))


@pytest.mark.parametrize("form", ["MNF {}", "MNF (Band {}:scene.img)", "PC Band {}", "PC{}"])
def test_components_are_called_what_they_are(tmp_path, form):
    names = [form.format(band) for band in range(1, BANDS + 1)]
    header = write_envi(tmp_path / "a.img", 20 * (SCENE - SCENE.mean((0, 1))), band_names=names)
    for scale in (None, 1):
        with pytest.raises(InputError, match="transformed components"):
            open_cube(header, scale=scale)
    assert_is_scene(open_cube(write_envi(tmp_path / "b.img", COUNTS, band_names=names)))


@pytest.mark.parametrize(
    "view",
    [
        lambda m: m,
        lambda m: m[3::2, 5:, 4:60:3],
        lambda m: m[:, 0],
        lambda m: m.transpose(1, 0, 2),
        lambda m: xr.DataArray(m, dims=("y", "x", "band")),
    ],
)
def test_a_mapped_array_does_not_travel_with_its_tasks(tmp_path, view):
    np.save(tmp_path / "a.npy", make_scene(90, 40).astype("f4"))
    mapped = view(np.load(tmp_path / "a.npy", mmap_mode="r"))
    sent = pickle.dumps(open_cube(mapped).data)
    assert len(sent) < 8000
    np.testing.assert_array_equal(pickle.loads(sent), open_cube(np.array(mapped)))


def test_a_map_that_differs_from_its_file_is_read_from_memory(tmp_path):
    np.save(tmp_path / "a.npy", SCENE)
    private = np.load(tmp_path / "a.npy", mmap_mode="c")
    private[0] /= 2
    np.testing.assert_allclose(open_cube(private), private, atol=1e-6)
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    (tmp_path / "a.npy").unlink()
    np.testing.assert_allclose(open_cube(mapped), SCENE, atol=1e-6)


def test_a_damaged_file_in_a_folder_is_named(tmp_path):
    swir, _ = spectrometers(tmp_path)
    swir.with_suffix(".img").write_bytes(b"cut")
    cube = open_cube(tmp_path)
    assert cube.sizes["band"] == 24
    assert "a_SWIR.img holds 3 bytes" in cube.attrs["warnings"][0]
