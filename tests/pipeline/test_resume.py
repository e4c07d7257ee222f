import errno
import logging
import signal
import sys

import pytest
import rasterio

import unmix
from tests.scenes import assert_same_maps, run_command, visible, write_scene
from unmix import InputError, RunError
from unmix.store import _result

pytestmark = pytest.mark.slow

BLOCKS = 6

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

SIGNAL_AT = """
import os, sys
left = {count}
def watch(event, arguments):
    global left
    if event == {event!r} and {marker!r} in str(arguments[:2]):
        left -= 1
        if left == 0:
            os.kill(os.getpid(), {signal})
sys.addaudithook(watch)
"""


@pytest.fixture(scope="module")
def long_scene(tmp_path_factory):
    return write_scene(tmp_path_factory.mktemp("in"), (128 * BLOCKS, 10))


@pytest.fixture(scope="module")
def uninterrupted(long_scene, tmp_path_factory):
    output = tmp_path_factory.mktemp("whole")
    unmix.run(long_scene.header, long_scene.library, output=output)
    return output


def stored_blocks(output):
    """When each block that is recorded as solved was written."""
    return {
        marker.name: chunk.stat().st_mtime_ns
        for marker in output.glob(".unmix/work/*/solved/*")
        for store in (marker.parents[1] / "result.zarr", output / "result.zarr")
        for chunk in store.glob(f"abundance/{marker.name}.0")
    }


def assert_resumes(scene, output, uninterrupted, expected_blocks):
    before, steps = stored_blocks(output), []
    assert len(before) in expected_blocks
    unmix.run(scene.header, scene.library, output=output, progress=lambda n, _: steps.append(n))
    assert len(steps[1:]) == BLOCKS - len(before)
    for name, written in before.items():
        assert (output / f"result.zarr/abundance/{name}.0").stat().st_mtime_ns == written
    assert_same_maps(output, uninterrupted)
    assert visible(output) == visible(uninterrupted)
    assert (output / "materials.csv").read_bytes() == (uninterrupted / "materials.csv").read_bytes()
    assert not list(output.glob(".unmix/*/"))
    assert not list(output.rglob("*.part*"))


@posix
@pytest.mark.parametrize(
    ("event", "marker", "count", "blocks"),
    [
        pytest.param("open", "result.zarr/rmse/", 1, 0, id="creating the store"),
        pytest.param("os.rename", "result.zarr/rmse/3.", 1, None, id="writing a chunk"),
        pytest.param("open", "/solved/", 3, 2, id="recording a block"),
        pytest.param("open", "/report.html", 1, BLOCKS, id="exporting"),
        pytest.param("os.rename", "/ready/", 3, BLOCKS, id="moving into place"),
    ],
)
def test_after_a_kill(long_scene, uninterrupted, tmp_path, event, marker, count, blocks):
    prelude = SIGNAL_AT.format(event=event, marker=marker, count=count, signal=int(signal.SIGKILL))
    arguments = [long_scene.header, "--library", long_scene.library, "--workers", 1]
    killed = run_command(*arguments, "-o", tmp_path, prelude=prelude)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert "summary.json" not in visible(tmp_path)
    expected = range(1, BLOCKS) if blocks is None else [blocks]
    assert_resumes(long_scene, tmp_path, uninterrupted, expected)


@posix
def test_after_ctrl_c(long_scene, uninterrupted, tmp_path):
    prelude = SIGNAL_AT.format(event="open", marker="/solved/", count=3, signal=int(signal.SIGINT))
    prelude += "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    arguments = [long_scene.header, "--library", long_scene.library, "--workers", 1]
    stopped = run_command(*arguments, "-o", tmp_path, prelude=prelude)
    assert stopped.returncode == 130
    assert "Traceback" not in stopped.stderr
    assert not visible(tmp_path)
    assert_resumes(long_scene, tmp_path, uninterrupted, range(2, BLOCKS))


@posix
def test_when_the_system_refuses_more_bytes(long_scene, uninterrupted, tmp_path):
    limit = (uninterrupted / "abundance.tif").stat().st_size // 2
    prelude = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    full = run_command(
        long_scene.header, "--library", long_scene.library, "-o", tmp_path, prelude=prelude
    )
    assert full.returncode == 1
    assert "Traceback" not in full.stderr
    assert not visible(tmp_path)
    assert_resumes(long_scene, tmp_path, uninterrupted, range(BLOCKS + 1))


def fill_the_disk(monkeypatch, *, after_blocks):
    save_block, room = _result.save_block, iter(range(after_blocks))

    def save_while_there_is_room(*arguments):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        save_block(*arguments)

    monkeypatch.setattr(_result, "save_block", save_while_there_is_room)


def test_after_a_full_disk(long_scene, uninterrupted, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(RunError, match="no room"):
        fill_the_disk(patch, after_blocks=4)
        unmix.run(long_scene.header, long_scene.library, output=tmp_path)
    assert_resumes(long_scene, tmp_path, uninterrupted, [4])


@pytest.mark.parametrize("change", ["setting", "cube", "library"])
def test_blocks_from_other_inputs_are_never_used(tmp_path, monkeypatch, caplog, change):
    scene, output = write_scene(tmp_path / "in", (300, 10)), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(RunError):
        fill_the_disk(patch, after_blocks=2)
        unmix.run(scene.header, scene.library, output=output)
    options = {"min_abundance": 0.4} if change == "setting" else {}
    if change == "cube":
        write_scene(tmp_path / "in", (300, 10), seed=1)
    if change == "library":
        scene.library.write_text(scene.library.read_text().replace(",0.7", ",0.6"))
    with caplog.at_level(logging.WARNING, "unmix"):
        result = unmix.run(scene.header, scene.library, output=output, **options)
    assert "unfinished work from other inputs" in caplog.text
    assert_same_maps(result, unmix.unmix(scene.header, scene.library, **options))


def test_a_second_run_on_one_output_is_turned_away(scene, tmp_path):
    refusals = []

    def intrude(done, total):
        with pytest.raises(InputError, match="Another run") as refusal:
            unmix.run(scene.header, scene.library, output=tmp_path / "out", overwrite=True)
        refusals.append(refusal)

    result = unmix.run(scene.header, scene.library, output=tmp_path / "out", progress=intrude)
    assert refusals
    assert_same_maps(result, unmix.unmix(scene.header, scene.library))


def test_overwrite_keeps_the_old_result_until_the_new_is_whole(scene, tmp_path, monkeypatch):
    output = tmp_path / "out"
    old = unmix.run(scene.header, scene.library, output=output, format="envi").compute()
    (output / "notes.txt").write_text("mine")
    (output / "abundance.nc").write_text("mine too")
    with pytest.raises(InputError, match="overwrite=True"):
        unmix.run(scene.header, scene.library, output=output)
    with monkeypatch.context() as patch, pytest.raises(RunError):
        fill_the_disk(patch, after_blocks=0)
        unmix.run(scene.header, scene.library, output=output, method="fcls", overwrite=True)
    assert_same_maps(output, old)
    new = unmix.run(scene.header, scene.library, output=output, method="fcls", overwrite=True)
    assert new.attrs["method"] == "fcls"
    assert {"notes.txt", "abundance.nc", "abundance.tif"} <= set(visible(output))
    assert "abundance.hdr" not in visible(output)


def test_an_input_that_changes_during_the_run(tmp_path):
    scene = write_scene(tmp_path / "in", (300, 10))

    def swap(done, total):
        if done == total:
            write_scene(tmp_path / "in", (300, 10), seed=1)

    with pytest.raises(RunError, match="changed while"):
        unmix.run(scene.header, scene.library, output=tmp_path / "out", progress=swap)
    assert not visible(tmp_path / "out")


def test_band_names_that_a_gis_cached_do_not_outlive_their_raster(scene, tmp_path):
    unmix.run(scene.header, scene.library, output=tmp_path)
    with rasterio.open(tmp_path / "abundance.tif") as raster:
        raster.stats()
    assert "abundance.tif.aux.xml" in visible(tmp_path)
    unmix.run(scene.header, scene.library, output=tmp_path, exclude="Talc", overwrite=True)
    with rasterio.open(tmp_path / "abundance.tif") as raster:
        assert "Talc" not in raster.descriptions


def test_one_run_is_not_exported_over_another(scene, tmp_path):
    for name in "ab":
        unmix.run(scene.header, scene.library, output=tmp_path / name)
    with pytest.raises(InputError, match="another directory"):
        unmix.export(tmp_path / "b", output=tmp_path / "a", overwrite=True)
