"""ENVI and NetCDF rasters, as other readers see them."""

import errno

import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import spectral
import xarray as xr
from affine import Affine
from numpy.testing import assert_array_equal

from tests.outputs import synthetic
from tests.outputs.synthetic import QUALITY, bands_of, make_result, on_map, room_for
from unmix._grid import Grid
from unmix.errors import InputError
from unmix.outputs._rasters import envi
from unmix.outputs._rasters.envi import write_envi
from unmix.outputs._rasters.netcdf import write_netcdf
from unmix.outputs._rasters.raster import plane_raster, stack_raster
from unmix.outputs._source.spooled import spool_result

GRIDS = pytest.mark.parametrize(
    "grid", [synthetic.UTM, synthetic.ROTATED, synthetic.DEGREES], ids=["utm", "rotated", "degrees"]
)
LAYERS = [4, 0, 3, 2]


def write(writer, result, path):
    with spool_result(result, ["material_abundance"]) as scene:
        writer(stack_raster(scene, "material_abundance", LAYERS), path)
    return bands_of(result, result["material"].values[LAYERS])


@GRIDS
@pytest.mark.parametrize(("writer", "name"), [(write_envi, "a.img"), (write_netcdf, "a.nc")])
def test_gdal_finds_the_values_in_their_place(tmp_path, writer, name, grid):
    expected = write(writer, make_result(grid=grid), tmp_path / name)
    with rasterio.open(tmp_path / name) as raster:
        assert raster.transform.almost_equals(grid.transform)
        assert raster.crs.to_epsg() == rasterio.CRS.from_wkt(grid.crs).to_epsg()
        assert np.isnan(raster.nodata)
        assert_array_equal(raster.read(), expected)


@pytest.mark.parametrize("strip", [20, 100])
def test_spectral_reads_envi_with_one_name_to_a_band(tmp_path, monkeypatch, strip):
    monkeypatch.setattr(envi, "_STRIP_PIXELS", strip)
    expected = write(write_envi, on_map(make_result(names=synthetic.AWKWARD)), tmp_path / "a.img")
    image = spectral.envi.open(tmp_path / "a.hdr")
    assert image.metadata["band names"] == [
        r"$\frac(ß$ & 石",
        "<script>alert(1)</script>",
        "a; (b) c",
        "=1+1",
    ]
    assert_array_equal(image.open_memmap(interleave="bsq"), expected)


def test_envi_refuses_a_grid_that_it_would_misplace(tmp_path):
    sheared = Grid(synthetic.UTM.crs, synthetic.UTM.transform * Affine.shear(10))
    with pytest.raises(InputError, match='format="geotiff"'):
        write(write_envi, make_result(grid=sheared), tmp_path / "a.img")


@GRIDS
def test_xarray_reads_netcdf_with_names_and_grid(tmp_path, grid):
    expected = write(write_netcdf, make_result(270, 40, grid=grid), tmp_path / "abundance.nc")
    with xr.open_dataset(tmp_path / "abundance.nc") as dataset:
        abundance = dataset["abundance"].load()
    assert list(abundance["material"]) == ["Muscovite", "Alunite", "Calcite", "Kaolinite"]
    assert_array_equal(abundance, expected)
    assert abundance.rio.transform().almost_equals(grid.transform)
    assert abundance.rio.crs == rasterio.CRS.from_wkt(grid.crs)


def test_netcdf_quality_has_a_variable_for_each_band(tmp_path):
    result = make_result(grid=None)
    with spool_result(result, QUALITY) as scene:
        write_netcdf(plane_raster(scene, QUALITY), tmp_path / "quality.nc")
    with xr.open_dataset(tmp_path / "quality.nc") as dataset:
        assert_array_equal(dataset["rmse"], result["rmse"])
        assert_array_equal(dataset["status"], result["status"])


@pytest.mark.parametrize("writer", [write_envi, write_netcdf])
def test_a_full_disk_raises(tmp_path, writer):
    result = make_result(60, 70)
    write(writer, result, tmp_path / "a.img")
    whole = (tmp_path / "a.img").stat().st_size
    for size in [*range(0, whole, whole // 9), whole - 1]:
        with room_for(size), pytest.raises(OSError) as caught:
            write(writer, result, tmp_path / "a.img")
        assert caught.value.errno == errno.EFBIG
