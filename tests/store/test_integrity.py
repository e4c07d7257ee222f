"""No damage to a store goes unseen."""

import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import unmix
from tests.scenes import assert_same_maps, run_command, write_scene
from tests.store.test_result import RELEASE_2, VERSION_1
from unmix import InputError


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return write_scene(tmp_path_factory.mktemp("in"), (130, 5))


@pytest.fixture(scope="module")
def finished(scene, tmp_path_factory):
    output = tmp_path_factory.mktemp("run")
    unmix.run(scene.header, scene.library, output=output)
    return output


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished / "result.zarr", tmp_path / "result.zarr")


def flip(path, random):
    data = bytearray(path.read_bytes())
    data[random.integers(len(data))] ^= 1 << random.integers(8)
    path.write_bytes(data)


def truncate(path, random):
    path.write_bytes(path.read_bytes()[: random.integers(path.stat().st_size)])


def delete(path, random):
    path.unlink()


def exported(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.*") if path.is_file()}


@pytest.mark.parametrize("damage", [flip, truncate, delete])
def test_an_export_is_identical_or_refused(finished, store, tmp_path, damage):
    random, whole = np.random.default_rng(0), exported(finished)
    files = sorted(path for path in store.rglob("*") if path.is_file())
    assert len(files) > 60
    for number, path in enumerate(files):
        before, output = path.read_bytes(), tmp_path / str(number)
        damage(path, random)
        try:
            unmix.export(store, output=output)
        except InputError as error:
            assert "damaged" in str(error) or "incomplete" in str(error)
            assert path.name in str(error)
            assert not output.exists()
        else:
            assert exported(output) == whole, path
        path.write_bytes(before)


def test_the_command_ends_with_status_2_and_the_cause(store, tmp_path):
    flip(store / "material_abundance" / "1.0.0", np.random.default_rng(0))
    done = run_command("export", store, "-o", tmp_path / "out")
    assert done.returncode == 2
    assert "checksum" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("chunk", ["abundance/0.0.0", "library/0.0", "material/0"])
def test_plain_xarray_checks_the_sums_too(store, chunk):
    flip(store / chunk, np.random.default_rng(0))
    with pytest.raises(RuntimeError, match="checksum"):
        xr.open_zarr(store).load()


def test_a_store_that_was_renamed_is_still_checked(store):
    (store / "rmse" / "1.0").unlink()
    with pytest.raises(InputError, match="incomplete"):
        unmix.open_result(store.rename(store.with_name("maps.zarr")))


def test_a_users_own_edits_and_copies_open(finished, store, tmp_path):
    zarr.open_group(store, use_consolidated=False).attrs["site"] = "Cuprite"
    with pytest.raises(InputError, match="consolidate_metadata"):
        unmix.open_result(store)
    zarr.consolidate_metadata(store)
    result = unmix.open_result(store)
    assert result.attrs["site"] == "Cuprite"
    result.drop_encoding().to_zarr(tmp_path / "two.zarr", zarr_format=2)
    result.drop_encoding().to_zarr(tmp_path / "three.zarr", zarr_format=3)
    for copy in ("two.zarr", "three.zarr"):
        assert_same_maps(tmp_path / copy, finished)


@pytest.mark.parametrize("name", ["library/0.0", "material/0", "rmse/.zarray", ".zmetadata"])
def test_a_store_without_checksums_that_is_cut_short_is_refused(tmp_path, name):
    store = shutil.copytree(VERSION_1 / "result.zarr", tmp_path / "result.zarr")
    truncate(store / name, np.random.default_rng(0))
    with pytest.raises(InputError, match="damaged"):
        unmix.open_result(store)


def test_resuming_solves_a_damaged_block_again(scene, finished, tmp_path, caplog):
    def stop(done, total):
        if done == total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        unmix.run(scene.header, scene.library, output=tmp_path, progress=stop)
    (store,), steps = tmp_path.glob(".unmix/work/*/result.zarr"), []
    for name in ("rmse/1.0", "library/0.0", "status/.zarray"):
        flip(store / name, np.random.default_rng(0))
    unmix.run(scene.header, scene.library, output=tmp_path, progress=lambda n, _: steps.append(n))
    assert steps == [1, 2]
    assert "block 1, 0 is damaged" in caplog.text
    assert_same_maps(tmp_path, finished)


@pytest.mark.parametrize("old", [VERSION_1, RELEASE_2], ids=["release 1", "release 2"])
@pytest.mark.parametrize("damage", [truncate, delete])
def test_a_chunk_that_is_damaged_after_opening_is_named(tmp_path, old, damage):
    store = shutil.copytree(old / "result.zarr", tmp_path / "result.zarr")
    result = unmix.open_result(store)
    damage(store / "abundance" / "0.0.0", np.random.default_rng(0))
    with pytest.raises(InputError, match=r"abundance.0\.0\.0"):
        result["abundance"].compute()
