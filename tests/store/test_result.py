import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
import zarr

import unmix
from tests.scenes import assert_same_maps, write_scene
from unmix import InputError
from unmix._mixing import rebuild_fit

# Written by the first two releases, and never to be made again: every later one must open them.
VERSION_1 = Path(__file__).parents[1] / "outputs" / "version1"
RELEASE_2 = VERSION_1.with_name("release2")  # with identified minerals, and checksums


def test_the_store_holds_the_whole_result_for_plain_xarray(scene, tmp_path):
    unmix.run(scene.header, scene.library, output=tmp_path)
    stored, lazy = xr.open_zarr(tmp_path / "result.zarr"), unmix.unmix(scene.header, scene.library)
    assert_same_maps(stored, lazy)
    assert stored.attrs == lazy.attrs
    assert stored.chunks["y"] == (12,)
    assert {name: v.dtype for name, v in stored.items()} == {n: v.dtype for n, v in lazy.items()}
    assert stored["abundance"].rio.crs.to_epsg() == 32611
    assert stored["abundance"].rio.transform()[:6] == pytest.approx(lazy.attrs["transform"])


def test_version_1_opens_whole(tmp_path):
    result = unmix.open_result(VERSION_1).compute()
    assert set(result.data_vars) >= {"abundance", "rmse", "observed", "material_presence"}
    assert result.attrs["method"] == "l0bpg"
    fitted = result["abundance"].values @ result["library"].values
    misfit = np.sqrt(np.mean((fitted - result["observed"].values) ** 2, axis=-1))
    np.testing.assert_allclose(result["rmse"], misfit, rtol=1e-3)
    assert int((result["status"] & unmix.Status.NO_DATA).sum()) == 3

    unmix.export(VERSION_1, output=tmp_path)
    old, new = (json.loads((at / "summary.json").read_text()) for at in (VERSION_1, tmp_path))
    assert old.keys() <= new.keys()
    for key in ("pixels", "sparsity", "settings", "bands"):
        assert old[key].items() <= new[key].items()
    for before, after in zip(old["materials"], new["materials"], strict=True):
        assert {key: after[key] for key in before} == pytest.approx(before)
    with rasterio.open(tmp_path / "abundance.tif") as raster:
        assert raster.transform[:6] == pytest.approx(old["grid"]["transform"])


def test_release_2_opens_whole(tmp_path):
    result = unmix.open_result(RELEASE_2).compute()
    assert set(result.data_vars) >= {"confidence", "group_abundance", "background", "material_std"}
    observed = result["observed"].values.reshape(32, -1)[1:]
    fit = rebuild_fit(result, result["abundance"].values.reshape(32, -1)[1:], observed)
    misfit = np.sqrt(np.mean((fit.reflectance - observed) ** 2, axis=-1))
    np.testing.assert_allclose(result["rmse"].values.ravel()[1:], misfit, rtol=1e-3)

    unmix.export(RELEASE_2, output=tmp_path)
    old, new = (json.loads((at / "summary.json").read_text()) for at in (RELEASE_2, tmp_path))
    assert set(old["outputs"]["files"]) <= set(new["outputs"]["files"])
    for key in ("pixels", "sparsity", "settings", "bands", "unassigned"):
        assert old[key].items() <= new[key].items()
    for key in ("materials", "groups"):
        for before, after in zip(old[key], new[key], strict=True):
            assert {name: after[name] for name in before} == before


def test_a_newer_version_is_refused(tmp_path):
    store = shutil.copytree(VERSION_1 / "result.zarr", tmp_path / "result.zarr")
    zarr.open_group(store, use_consolidated=False).attrs["format_version"] = 2
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        unmix.open_result(tmp_path)


def test_what_is_no_result_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        unmix.open_result(tmp_path / "gone")
    with pytest.raises(InputError, match="no finished result"):
        unmix.open_result(tmp_path)


def test_a_store_that_lost_a_chunk_is_refused(tmp_path):
    store = shutil.copytree(VERSION_1 / "result.zarr", tmp_path / "result.zarr")
    (store / "status" / "0.0").unlink()
    with pytest.raises(InputError, match="incomplete"):
        unmix.open_result(tmp_path)


def test_a_chunk_that_is_cut_short_is_refused(tmp_path):
    store = shutil.copytree(VERSION_1 / "result.zarr", tmp_path / "result.zarr")
    chunk = store / "abundance" / "0.0.0"
    chunk.write_bytes(chunk.read_bytes()[:-10])
    with pytest.raises(InputError, match="damaged"):
        unmix.open_result(tmp_path).compute()


def test_ragged_blocks_read_as_zarr_reads_them(tmp_path):
    scene = write_scene(tmp_path / "in", (130, 140))
    ours = unmix.run(scene.header, scene.library, output=tmp_path / "out")
    xr.testing.assert_identical(ours, xr.open_zarr(tmp_path / "out" / "result.zarr"))
