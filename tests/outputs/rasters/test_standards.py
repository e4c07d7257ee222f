"""The rasters before the validators of their standards, and turned north up."""

import json
import logging

import numpy as np
import pytest
import rasterio
from affine import Affine
from compliance_checker.suite import CheckSuite
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.crs import CRS
from rasterio.warp import reproject
from rio_cogeo import cog_validate

import unmix
from tests.outputs.synthetic import DEGREES, QUALITY, ROTATED, UTM, bands_of, make_result, on_map
from unmix._grid import Grid
from unmix.outputs import write_geotiff
from unmix.outputs._rasters.geotiff import write_tiff
from unmix.outputs._rasters.netcdf import write_netcdf
from unmix.outputs._rasters.raster import dominant_raster, rasters_of
from unmix.outputs._source.spooled import spool_result

KINDS = {
    "plain": lambda *shape: make_result(*shape, bands=10),
    "rotated": lambda *shape: make_result(*shape, bands=10, grid=ROTATED),
    "swath": lambda *shape: on_map(make_result(*shape, bands=10), DEGREES),
    "ungeoreferenced": lambda *shape: make_result(*shape, bands=10, grid=None),
}
MAPS = ["material_abundance", *QUALITY]


def in_crs(code):
    return make_result(grid=Grid(CRS.from_user_input(code).to_wkt(), UTM.transform))


def write_all(result, folder, writer, ending):
    with spool_result(result, MAPS) as scene:
        rasters = rasters_of(scene, MAPS)
        if writer is write_tiff:
            rasters["dominant"] = dominant_raster(scene)
        for stem, raster in rasters.items():
            writer(raster, folder / f"{stem}{ending}")
    return [folder / f"{stem}{ending}" for stem in rasters], rasters["abundance"].bands


@pytest.mark.parametrize(
    ("kind", "shape"),
    [*((kind, (20, 530)) for kind in KINDS), ("plain", (2100, 16)), ("plain", (20, 30))],
)
def test_geotiffs_are_cloud_optimized_and_draw_no_warning(tmp_path, caplog, kind, shape):
    for path in write_all(KINDS[kind](*shape), tmp_path, write_tiff, ".tif")[0]:
        with caplog.at_level(logging.WARNING):
            assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
    assert not caplog.records


@pytest.mark.parametrize(("code", "sidecars"), [("+proj=eqearth +lon_0=11", 3), ("EPSG:2227", 1)])
def test_a_crs_that_the_keys_cannot_hold_is_kept_beside_the_file(tmp_path, code, sidecars):
    for path in write_all(in_crs(code), tmp_path, write_tiff, ".tif")[0]:
        with rasterio.open(path) as tiff:
            assert (tiff.crs, tiff.transform) == (CRS.from_user_input(code), UTM.transform)
    assert len(list(tmp_path.glob("*.aux.xml"))) == sidecars
    assert "Calcite" in (tmp_path / "dominant.tif.aux.xml").read_text()


@pytest.mark.parametrize("kind", [*KINDS, "EPSG:2227", "EPSG:3031"])
def test_netcdf_follows_cf_and_lies_the_right_way_up(tmp_path, kind):
    result, suite = KINDS[kind](20, 30) if kind in KINDS else in_crs(kind), CheckSuite()
    suite.load_all_available_checkers()
    paths, names = write_all(result, tmp_path, write_netcdf, ".nc")
    for path in paths:
        with suite.load_dataset(str(path)) as dataset:
            assert dataset.Conventions == "CF-1.8"
            checks, crashes = suite.run_all(dataset, ["cf:1.8"], skip_checks=[])["cf:1.8"]
        assert [check.msgs for check in checks if check.value[0] < check.value[1]] == []
        # This one subtracts the names of the materials from each other.
        known = {"check_coordinate_variables_strict_monotonicity"}
        assert set(crashes) <= (known if path.stem == "abundance" else set())
    with rasterio.open(paths[0]) as raster:
        assert_array_equal(raster.read(), bands_of(result, names))


def test_netcdf_does_not_claim_cf_for_a_projection_that_cf_lacks(tmp_path):
    path = write_all(in_crs("EPSG:8857"), tmp_path, write_netcdf, ".nc")[0][0]
    with rasterio.open(path) as raster:
        assert raster.crs.to_epsg() == 8857
        assert "NC_GLOBAL#Conventions" not in raster.tags()


@pytest.mark.parametrize(
    "result",
    [
        make_result(grid=ROTATED),
        make_result(grid=Grid(UTM.crs, ROTATED.transform * Affine.scale(1, 2.5))),
        make_result(grid=Grid(UTM.crs, UTM.transform * Affine.scale(1, -2))),
        on_map(make_result(), ROTATED),
    ],
    ids=["rotated", "oblong", "south up", "swath"],
)
def test_north_up_is_what_gdal_warps(tmp_path, result):
    write_geotiff(result, tmp_path / "a.tif")
    write_geotiff(result, tmp_path / "b.tif", north_up=True)
    with rasterio.open(tmp_path / "a.tif") as turned, rasterio.open(tmp_path / "b.tif") as upright:
        terms, values = upright.transform, upright.read()
        assert terms.b == terms.d == 0 and terms.a > 0 > terms.e
        expected = np.full_like(values, np.nan)
        source = rasterio.band(turned, turned.indexes)
        reproject(source, expected, dst_transform=terms, dst_crs=upright.crs, dst_nodata=np.nan)
        area = np.isfinite(turned.read(1)).sum() * abs(turned.transform.determinant)
    assert_array_equal(values, expected)
    assert_allclose(values.sum(axis=0)[np.isfinite(values[0])], 1, atol=1e-6)
    assert np.isfinite(values[0]).sum() * abs(terms.determinant) == pytest.approx(area, rel=0.03)


def test_north_up_changes_a_finished_batch_but_not_its_statistics(scene, tmp_path):
    summaries = []
    for north_up in (False, True):
        (outcome,) = unmix.batch(scene.header, scene.library, output=tmp_path, north_up=north_up)
        assert outcome.status == "done"
        summaries.append(json.loads((tmp_path / "scene" / "summary.json").read_text()))
        with rasterio.open(tmp_path / "scene" / "dominant.tif") as tiff:
            assert (tiff.transform.b == 0) == north_up
    assert summaries[0]["materials"] == summaries[1]["materials"]
    assert summaries[1]["command"].endswith(" --north-up")
