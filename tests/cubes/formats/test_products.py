import os
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import xarray as xr

from tests.cubes.formats import products
from tests.cubes.formats.products import BANDS, assert_is_placed, curved_swath
from tests.cubes.scenes import (
    COUNTS,
    FWHM,
    SCENE,
    WAVELENGTH,
    assert_is_scene,
    make_scene,
    says,
    write_envi,
    write_tiff,
)
from unmix.cubes import is_cube, open_cube
from unmix.cubes._formats import archive
from unmix.errors import InputError
from unmix.pipeline._cube_list import list_cubes

pytestmark = pytest.mark.usefixtures("own_cache")
ON_A_GRID = [products.aviris3, products.neon, products.tanager, products.desis, products.zipped]
SWATHS = [products.tanager_basic, products.pace, products.prisma_l2c]


@pytest.mark.parametrize("write", [*ON_A_GRID, *SWATHS, products.pds3, products.pds4])
def test_every_product_gives_the_scene_in_its_place(tmp_path, write):
    path = write(tmp_path)
    cube = pickle.loads(pickle.dumps(open_cube(path)))
    assert is_cube(path)
    assert_is_scene(cube, 1e-5)
    assert str(path) in cube.attrs["files"]
    if write is not products.pace:
        np.testing.assert_allclose(cube.fwhm, FWHM)
    if write in ON_A_GRID:
        assert_is_placed(cube)
    if write in SWATHS:
        lookup = cube.attrs["lookup"]
        column, row = np.floor(~lookup.grid.transform * curved_swath()).astype(int)
        found = np.stack([lookup.row[row, column], lookup.column[row, column]])
        assert (found == np.indices(row.shape)).all(axis=0).mean() > 0.85


def test_pace_gets_its_nominal_widths(tmp_path):
    cube = open_cube(products.pace(tmp_path)).swap_dims(band="wavelength")
    assert cube.fwhm.sel(wavelength=[500.5, 1250.5, 2125.5]).values.tolist() == [5, 30, 50]


def test_the_bad_bands_of_neon_and_tanager(tmp_path):
    neon, tanager = products.neon(tmp_path), products.tanager(tmp_path)
    good = (WAVELENGTH < 1340) | (WAVELENGTH > 1445)
    with h5py.File(neon, "r+") as file:
        file["SJER/Reflectance"].attrs["Band_Window_1_Nanometers"] = [1340, 1445]
    with h5py.File(tanager, "r+") as file:
        cube = file["HDFEOS/GRIDS/HYP/Data Fields/surface_reflectance"]
        cube.attrs["good_wavelengths"] = good.astype("u1")
    for path in (neon, tanager):
        np.testing.assert_array_equal(open_cube(path).good, good)


def test_radiance_products_are_refused(tmp_path):
    tanager = products.tanager(tmp_path, name="toa_radiance")
    for path in (tanager, products.desis(tmp_path, "DESIS-HSI-L1C-DT1")):
        with pytest.raises(InputError, match="radiance"):
            open_cube(path)


@pytest.mark.parametrize("ending", [".GEOTIFF", "_COG.tiff"])
def test_endings_of_the_image_and_a_folder_around_the_product(tmp_path, ending):
    (tmp_path / "ENMAP01").mkdir()
    products.desis(tmp_path / "ENMAP01", "ENMAP01-____L2A", ending)
    assert_is_scene(open_cube(tmp_path))
    products.desis(tmp_path / "ENMAP01", "ENMAP01-____L2A-other")
    with pytest.raises(InputError, match="several products"):
        open_cube(tmp_path)


def test_a_zip_is_unpacked_once_and_old_ones_are_removed(tmp_path, own_cache, monkeypatch):
    (own_cache / "old").mkdir(parents=True)
    os.utime(own_cache / "old", (0, 0))
    path = products.zipped(tmp_path)
    files = open_cube(path).attrs["files"]
    assert not (own_cache / "old").exists()
    monkeypatch.delattr(zipfile.ZipFile, "extract")
    assert open_cube(path).attrs["files"] == files
    monkeypatch.setattr(archive, "_MAX_BYTES", 1000)
    with pytest.raises(InputError, match="too large"):
        open_cube(path)


def test_another_archive_must_be_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as packed:
        packed.write(products.neon(tmp_path), "neon.h5")
    with pytest.raises(InputError, match=r"is an archive\. Unpack it"):
        open_cube(tmp_path / "a.zip")


def test_the_data_file_of_a_label(tmp_path):
    label, data = products.pds3(tmp_path), tmp_path / "frt.img"
    assert_is_scene(open_cube(data))
    assert len(list_cubes([label, data])) == 1
    header = write_envi(data, COUNTS)  # where there is one, it says more than the label
    assert_is_scene(open_cube(label))
    assert len(list_cubes([label, data, header])) == 1
    for file in (header, data):
        file.unlink()
    with pytest.raises(InputError, match=r"FRT\.IMG, which is not beside it"):
        open_cube(label)


def test_wavelengths_in_the_attributes_of_the_root(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data/image"], file.attrs["Wavelengths"] = SCENE.transpose(2, 0, 1), WAVELENGTH
    assert_is_scene(open_cube(tmp_path / "a.h5"))


@pytest.mark.parametrize("form", ["X{}", "rhos_{}", "B_{}_nm_sr", "Band {}", "{} nm"])
def test_wavelengths_in_band_names(form):
    names = [form.format(w).replace(".", "," if " nm" in form else ".") for w in WAVELENGTH]
    assert_is_scene(open_cube(xr.DataArray(SCENE, {"band": names}, ("y", "x", "band"))))


def test_numbers_of_bands_are_no_wavelengths(tmp_path):
    names = [f"Band {number}" for number in range(700, 700 + BANDS)]
    header = write_envi(tmp_path / "a.img", COUNTS, wavelength=None, band_names=names)
    assert "wavelength" not in open_cube(header).coords


def emit(folder, kind, variable, values):
    with h5py.File(folder / f"EMIT_L2A_{kind}_001.nc", "w") as file:
        file[variable], file["band_mask"] = values, np.zeros((9, 7, 4), "u1")
        file.create_group("sensor_band_parameters")
    return folder / f"EMIT_L2A_{kind}_001.nc"


def test_other_layers_are_refused_with_a_pointer_to_the_reflectance(tmp_path):
    swath, line = emit(tmp_path, "RFL", "reflectance", SCENE), products.aviris3(tmp_path)
    products.desis(tmp_path, "ENMAP01")
    write_envi(tmp_path / "ang20230101t120000_rfl.img", COUNTS)
    clouds = write_tiff(tmp_path / "ENMAP01-QL_QUALITY_CLOUD.TIF", np.ones((9, 7, 1), "u1"))
    flat = write_envi(tmp_path / "ang20230101t120000_uncert.img", SCENE / 50)
    for path, content, right in (
        (emit(tmp_path, "RFLUNCERT", "reflectance_uncertainty", SCENE), "uncertainty", swath.name),
        (emit(tmp_path, "MASK", "mask", SCENE[..., :8]), "a mask", swath.name),
        (products.aviris3(tmp_path, "uncertainty", SCENE / 50), "uncertainty", line.name),
        (flat, "uncertainty", "ang20230101t120000_rfl.hdr"),
        (clouds, "a mask", "ENMAP01-SPECTRAL_IMAGE.tif"),
    ):
        with pytest.raises(InputError, match=f"holds {content}, not reflectance. Use .*{right}"):
            open_cube(path)
        assert open_cube(path, scale=1, bad_bands="none").shape[:2] == (9, 7)
    assert_is_scene(open_cube(tmp_path / "ENMAP01-METADATA.xml", mask=clouds))


@pytest.mark.parametrize("name", ["site_unc", "ang20230101t120000_rfl_mask", "angola_obs"])
def test_reflectance_is_not_refused_for_its_name(tmp_path, name):
    assert_is_scene(open_cube(write_envi(tmp_path / f"{name}.img", COUNTS)))


def test_removed_continuum(tmp_path):
    dips = 1 - make_scene() * np.sin(np.linspace(0, np.pi, BANDS)) ** 2 / 2
    for values in (dips.astype("f4"), (dips * 10_000).round().astype("i2")):
        with pytest.raises(InputError, match="continuum-removed"):
            open_cube(write_envi(tmp_path / "a.img", values))
    assert says(open_cube(dips), "continuum-removed")
    by_the_maximum = SCENE / SCENE.max(axis=2, keepdims=True)
    assert not says(open_cube(by_the_maximum), "continuum-removed")


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("spare", [bytes(40), b"a header of the camera's own, 35 B."])
def test_bytes_that_no_header_declares(tmp_path, caplog, interleave, spare):
    data, scene = tmp_path / "a.img", 0.9 * SCENE[0, 0] + 0.1 * SCENE
    header = write_envi(data, (scene * 10_000).round().astype("i2"), interleave)
    stored = data.read_bytes()
    data.write_bytes(stored + spare)
    assert_is_scene(open_cube(header), 1e-4, scene)
    assert not caplog.records
    data.write_bytes(spare + stored)
    assert_is_scene(open_cube(header), 1e-4, scene)
    assert f"header offset = {len(spare)}" in caplog.text


def test_spare_bytes_at_an_end_that_cannot_be_told(tmp_path, caplog):
    header = write_envi(tmp_path / "a.img", COUNTS)
    with (tmp_path / "a.img").open("ab") as file:
        file.write(b"\r\n")
    assert_is_scene(open_cube(header))
    assert "header offset = 2" in caplog.text
