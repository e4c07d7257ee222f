"""Unknown stays unknown in a result that was masked in Python."""

import json

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import unmix
from tests.outputs.synthetic import bands_of, make_result, on_map
from unmix.outputs import write_geotiff
from unmix.outputs._source.spooled import spool_result


def read(path, **options):
    with rasterio.open(path, **options) as tiff:
        return tiff.descriptions, tiff.read()


def spared(result):
    return (result["row"] + result["column"]) % 3 > 0


MASKS = {
    "in memory": lambda result: result.where(spared(result)),
    "lazy": lambda result: result.chunk(y=8).where(spared(result)),
    "twice": lambda result: result.chunk().where(spared(result)).where(result["column"] >= 0),
    "swath": lambda result: on_map(result).chunk().where(spared(result)),
    "fractions alone": lambda result: result.assign(
        material_abundance=result["material_abundance"].where(spared(result))
    ),
    "status alone": lambda result: result.assign(status=result["status"].where(spared(result))),
}


@pytest.mark.parametrize("how", MASKS)
def test_masked_pixels_are_unsolved(tmp_path, how):
    result = make_result(12, 14, step=3)
    masked, solved = MASKS[how](result), (spared(result) & (result["status"] != 1)).values
    expected = result.assign(
        material_abundance=result["material_abundance"].where(solved[..., None])
    )
    write_geotiff(masked, tmp_path / "a.tif")
    names, values = read(tmp_path / "a.tif")
    assert_array_equal(values, bands_of(on_map(expected) if how == "swath" else expected, names))
    with spool_result(masked, ["material_abundance", "rmse"], fits=True) as scene:
        assert scene.quality.pixels["solved"] == scene.dominance("material").sum() == solved.sum()
        assert_allclose(scene.materials.amount.sum(), solved.sum(), rtol=1e-6)
        assert_array_equal(scene.result["library"], result["library"])


def test_every_file_of_a_masked_run(scene, tmp_path):
    result = unmix.run(scene.header, scene.library, output=tmp_path / "run", uncertainty=4)
    unmix.export(result.where(spared(result)), output=tmp_path / "masked")
    blank = ~(spared(result) & (result["status"] & 1 == 0)).values
    for name in ("abundance", "material_std", "material_presence"):
        assert (np.isnan(read(tmp_path / "masked" / f"{name}.tif")[1]) == blank).all()
    rmse, n_active, status = read(tmp_path / "masked" / "quality.tif")[1]
    dominant = read(tmp_path / "masked" / "dominant.tif")[1][0]
    for no_data in (np.isnan(rmse), np.isnan(n_active), status == 1, dominant == 0):
        assert_array_equal(no_data, blank)
    summary = json.loads((tmp_path / "masked" / "summary.json").read_text())
    assert summary["pixels"]["no_data"] == blank.sum()


def test_spectra_are_not_repeated_for_every_pixel():
    result = make_result(200, 200, step=2).chunk()
    masked = result.where(spared(result)).isel(y=slice(5, 150))
    assert masked["observed"].nbytes > 2e10
    with spool_result(masked, [], fits=True) as scene:
        assert_array_equal(scene.result["observed"], result["observed"])
    by_material = make_result(128, 128, names=[f"M{n}" for n in range(50)], step=50).chunk()
    masked = by_material.where(by_material["material_abundance"] > 0.1)
    with pytest.raises(unmix.InputError, match="Mask the fractions alone"):
        spool_result(masked, ["abundance"]).__enter__()


@pytest.mark.parametrize("chunk", [xr.Dataset.chunk, xr.Dataset.copy])
def test_a_fraction_that_is_masked_alone_is_nan(tmp_path, chunk):
    result = chunk(make_result(step=9))
    masked = result.where(result["material_abundance"] > 0.2)
    write_geotiff(masked, tmp_path / "a.tif")
    names, values = read(tmp_path / "a.tif")
    assert_array_equal(values, bands_of(masked, names))
    assert not (values == 0).any()


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
def test_one_nan_does_not_blank_a_cell_of_an_overview(tmp_path):
    result = make_result(8, 600, bands=10)
    result["material_abundance"][4, 200, 0] = result["material_abundance"][4, 300, 4] = np.nan
    write_geotiff(result, tmp_path / "a.tif")
    full = read(tmp_path / "a.tif")[1]
    overview = read(tmp_path / "a.tif", overview_level=0)[1]
    assert np.isnan(full[:, 4:]).sum() == 2 and np.isfinite(overview).all()
    assert_allclose(overview, np.nanmean(full.reshape(5, 2, 4, 150, 4), (2, 4)), 1e-5)
