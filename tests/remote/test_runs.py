"""Runs and batches from a server: secrets, changes, and what is refused."""

import logging
import shutil
import sys
import traceback
from pathlib import Path

import fsspec
import pytest
from numpy.testing import assert_array_equal

import unmix
from tests.remote.server import SECRET
from tests.remote.test_formats import VALUES, envi, geotiff, netcdf4, zarr2
from tests.scenes import assert_same_maps, run_command, write_scene
from unmix._paths import bundled_file, shown
from unmix.cli import main
from unmix.errors import InputError, RunError, UnmixError
from unmix.pipeline._cube_list import list_cubes
from unmix.pipeline._job import stamp_files
from unmix.remote import _session
from unmix.spectra import write_library


def signed(server, path, token=SECRET):
    return server.url(path).replace("://", f"://me:{token}@") + f"?token={token}&x={'y' * 300}"


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


@pytest.fixture(autouse=True)
def _leave_the_process_alone(monkeypatch, tmp_path):
    monkeypatch.setattr("unmix.cli.tune_process", lambda: None)
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")


def test_a_secret_is_in_no_output(server, scene, tmp_path, capsys, caplog):
    caplog.set_level(logging.DEBUG, "unmix")
    server.token, server.fails_every = SECRET, 10
    cube, library = (signed(server, path) for path in scene[:2])
    listed = tmp_path / "in" / "list.txt"
    listed.write_text(f"scene.hdr\n{signed(server, tmp_path / 'lost.tif')}\n")
    table = signed(server, Path(shutil.copy(bundled_file("minerals.csv"), tmp_path / "in")))
    options = ["--library", library, "--wavelengths", cube, "--mineral-table", table]
    assert command(cube, *options) == 0
    assert command("batch", signed(server, listed), *options) == 1
    assert command(library, "--library", library) == 0
    assert command("info", cube) == 0
    assert command(cube, library) == command(cube, "-o", library) == 2
    printed = "".join(capsys.readouterr()) + caplog.text
    assert "lost.tif does not exist" in printed
    assert SECRET not in printed
    for path in (tmp_path / "here").rglob("*"):
        assert SECRET not in path.name
        assert path.is_dir() or SECRET.encode() not in path.read_bytes(), path
    local = unmix.unmix(scene[0], scene.library).compute()
    assert_same_maps(local, "scene_unmix")
    assert_same_maps(local, "batch_unmix/scene")

    server.token = "renewed"
    cube, library, table = (url.replace(SECRET, "renewed") for url in (cube, library, table))
    (outcome,) = unmix.batch(
        cube,
        library,
        wavelengths=cube,
        mineral_table=table,
        output="batch_unmix",
    )
    assert outcome.status == "skipped"


@pytest.mark.parametrize(
    "url",
    [
        "https://me:pass/wo?rd@host:8/a.tif",
        "https://me@host:8/a.tif?sig=a@b/c#d",
        "HTTPS:/me:p@ss@host:8/a.tif#token",
    ],
)
def test_what_is_shown_of_a_url(url):
    assert shown(url) == "https://host:8/a.tif"


@pytest.mark.parametrize("fault", ["error", "cut", "silent"])
def test_attempts_are_bounded(server, tmp_path, monkeypatch, fault):
    monkeypatch.setattr(_session, "_SILENCE_SECONDS", 0.02 if fault == "silent" else 20)
    server.fails_every, server.faults = 1, [fault]
    url = signed(server, geotiff(tmp_path))
    with pytest.raises(RunError, match="last of 8 attempts") as caught:
        unmix.open_cube(url)
    assert 0 < len(server.requests) <= 8
    assert SECRET not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("write", [envi, geotiff, netcdf4, zarr2])
def test_a_login_that_expires_gives_no_values(server, tmp_path, write):
    cube = unmix.open_cube(server.url(write(tmp_path)), window="0:,0:")
    forget_blocks()
    server.token = SECRET
    with pytest.raises(InputError, match="status 403"):
        cube.compute()
    with pytest.raises(InputError, match="status 403"):
        stamp_files(cube.attrs["files"])


def forget_blocks():
    sys.modules["unmix.remote._file"]._blocks.clear()


@pytest.mark.parametrize("scheme", ["http", "s3"])
@pytest.mark.parametrize("write", [envi, geotiff, netcdf4, zarr2])
def test_a_change_is_noticed(server, tmp_path, write, scheme):
    server.has_index = False
    path = write(tmp_path)
    cube = unmix.open_cube(server.url(path, scheme))
    before = stamp_files(cube.attrs["files"])
    assert stamp_files(unmix.open_cube(server.url(path, scheme)).attrs["files"]) == before
    data = max((file for file in tmp_path.rglob("*") if file.is_file()), key=size_of)
    data.write_bytes(data.read_bytes())  # the same size, and perhaps the same second
    assert stamp_files(cube.attrs["files"]) != before
    forget_blocks()
    if path.is_file():
        with pytest.raises(RunError, match="changed while"):
            cube.compute()


def size_of(path):
    return path.stat().st_size


def test_a_batch_does_not_skip_a_changed_scene(server, scene, tmp_path):
    def statuses():
        outcomes = unmix.batch("s3://data/i*/*.hdr", scene.library, output="out")
        return [outcome.status for outcome in outcomes]

    assert statuses() + statuses() == ["done", "skipped"]
    write_scene(tmp_path / "in", seed=1)
    assert statuses() == ["failed"]


def test_scenes_that_only_their_queries_tell_apart_are_refused(server):
    with pytest.raises(InputError, match="different queries"):
        list_cubes([f"{server.endpoint}/get?id={number}" for number in (1, 2)])


def test_the_login_comes_from_netrc(server, tmp_path):
    server.login = f"me:{SECRET}".encode()
    url = server.url(geotiff(tmp_path)).replace("127.0.0.1", "localhost")
    with pytest.raises(InputError, match=r"web page.*netrc"):
        unmix.open_cube(url)
    (tmp_path / "netrc").write_text(f"machine 127.0.0.1 login me password {SECRET}\n")
    assert_array_equal(unmix.open_cube(url), VALUES)
    assert {path for path, headers in server.requests if "Authorization" in headers} == {"/login"}


def test_a_missing_extra_is_named(server, monkeypatch):
    def lacking(*arguments, **options):
        raise ImportError

    monkeypatch.setattr(fsspec, "filesystem", lacking)
    _session._s3.cache_clear()
    for url in ("s3://data/a.tif", f"{server.endpoint}/a.tif"):
        with pytest.raises(InputError, match=r"\.\[cloud\]"):
            unmix.open_cube(url)


def test_a_virtual_raster_is_not_followed(server, tmp_path):
    (tmp_path / "a.vrt").write_text("<VRTDataset/>")
    with pytest.raises(InputError, match="not read by URL"):
        unmix.open_cube(server.url(tmp_path / "a.vrt"))


@pytest.mark.parametrize("scheme", ["http", "s3"])
def test_a_url_is_no_output(server, scene, tmp_path, capsys, scheme):
    url = server.url(tmp_path / "out.csv", scheme)
    cube, library = scene[0], ["--library", scene.library]
    for arguments in (
        [cube, *library],
        ["batch", cube, *library],
        ["export", "result"],
        ["spca", cube],
        ["endmembers", cube],
        ["calibrate", cube, "--fractions", "f.csv", *library],
        ["library", "export", scene.library],
        ["demo"],
    ):
        assert command(*arguments, "-o", url) == 2
        assert "is a URL" in " ".join(capsys.readouterr().err.split())
    maps = unmix.unmix(cube, scene.library)["rmse"]
    for write, what in ((write_library, scene.library), (unmix.write_geotiff, maps)):
        with pytest.raises(UnmixError, match="is a URL"):
            write(what, url)
    assert not list((tmp_path / "here").iterdir())
    assert not server.requests


def test_a_local_cube_imports_nothing_for_the_network(scene):
    names = "{'aiohttp', 's3fs', 'botocore', 'fsspec.asyn'}"
    prelude = f"import atexit, sys; atexit.register(lambda: print({names} & set(sys.modules)))"
    assert run_command("info", scene[0], prelude=prelude).stdout.endswith("set()\n")
