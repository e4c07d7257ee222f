"""The whole path on real files."""

import csv
import json

import numpy as np
import pytest
import rasterio
from scipy.io import loadmat

import unmix

ROTATED = [
    "envi/ang20140912t192359_corr_v1c_img_2580-2590_540-550.img",
    "envi/ang20150422t163638_corr_v1e_img_4000-4010_550-560.img",
]
OTHER_CUBES = [
    "envi/emit20250324t221005_jpl_unmix_ex",
    "satellite/enmap_potsdam_tile_128_96.tif",
    "hysu/Large.tif",
]
LIBRARIES = [
    "usgs/USGS_1995_Library.mat",
    "usgs/ASCIIdata_splib07a.zip",
    "usgs/USGS_Mineral_Spectral_Library.sli",
    "usgs/s07_AV95_envi.sli",
    "ecostress",
    "envi/basic_endmember_library.csv",
    "hysu/DLR_HySU_HS_library_ASCII.txt",
]


def assert_sound(result):
    solved = (result["status"].values & unmix.Status.NO_DATA) == 0
    abundance = result["abundance"].values
    np.testing.assert_allclose(abundance[solved].sum(axis=-1), 1, atol=1e-5)
    assert np.isnan(abundance[~solved]).all()
    flagged = (result["status"].values & unmix.Status.POOR_FIT) > 0  # fabrics cannot fit a desert
    assert np.mean((result["rmse"].values < 0.1) | flagged, where=solved) > 0.9


def test_cuprite_has_kaolinite_and_alunite_where_they_are_mapped(data, tmp_path):
    unmix.run(data / "cuprite/cuprite.hdr", output=tmp_path, range="2000-2500")
    with rasterio.open(tmp_path / "abundance.tif") as raster:
        maps = dict(zip(raster.descriptions, raster.read(), strict=True))
    classes = np.loadtxt(data / "cuprite/tetracorder_classes.csv", delimiter=",")
    for name, label in {"Kaolinite": 0, "Alunite": 1}.items():
        assert maps[name][classes == label].mean() > 2 * maps[name][classes != label].mean()


@pytest.mark.parametrize("name", ROTATED)
def test_rotated_grids_reach_the_geotiff(data, tmp_path, name):
    assert_sound(unmix.run(data / name, output=tmp_path))
    with rasterio.open(data / name) as cube, rasterio.open(tmp_path / "abundance.tif") as maps:
        assert cube.transform.b != 0
        assert maps.transform[:6] == pytest.approx(cube.transform[:6], abs=1e-6)
        assert maps.crs.to_epsg() == cube.crs.to_epsg() is not None


@pytest.mark.parametrize("name", OTHER_CUBES)
def test_a_cube_needs_no_option(data, name):
    assert_sound(unmix.unmix(data / name).compute())


@pytest.mark.parametrize("name", LIBRARIES)
def test_a_library_needs_no_option(data, name, tmp_path, monkeypatch):
    monkeypatch.setenv("UNMIX_CACHE_DIR", str(tmp_path))
    assert_sound(unmix.unmix(data / "cuprite/cuprite.hdr", data / name, window="0:8,0:8").compute())


def test_hysu_targets_cover_nine_square_metres(data, tmp_path):
    library = data / "hysu/DLR_HySU_HS_library_ASCII.txt"
    unmix.run(data / "hysu/Large.tif", library, output=tmp_path)
    with (tmp_path / "materials.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["material"] not in ("Grass", "Shade")]
    assert [float(row["area_m2"]) for row in rows] == pytest.approx([9] * 5, abs=1.2)


def test_jasper_ridge_classes(data, tmp_path):
    cube, library = "jasperRidge2_R198.mat", "spectral_library_jasperRidge.mat"
    result = unmix.run(data / "jasper" / cube, data / "jasper" / library, output=tmp_path)
    reference = loadmat(data / "jasper/end4.mat")["A"].reshape(4, 100, 100).transpose(2, 1, 0)
    found = result["material_abundance"].values[..., :4]
    assert np.sqrt(np.mean((found - reference) ** 2)) <= 0.062
    assert "position" in str(json.loads((tmp_path / "summary.json").read_text())["assumptions"])
