import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio

import unmix
from tests.scenes import assert_same_maps, visible
from unmix.cli import main

FILES = {"abundance.tif", "quality.tif", "materials.csv", "summary.json", "overview.png"}


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `unmix` in this process, from an empty folder; return status, stdout and stderr."""
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


def test_a_run_writes_every_file_and_reports(command, scene):
    status, out, err = command(scene.header, "--library", scene.library)
    assert status == 0
    assert FILES | {"report.html", "result.zarr"} <= set(visible(Path("scene_unmix")))
    assert all(words in out for words in ("Talc", "Spectra per pixel", "201 of 204", "scene_unmix"))
    assert "\x1b" not in out + err
    summary = json.loads(Path("scene_unmix/summary.json").read_text())
    assert all(sentence in err for sentence in summary["assumptions"])
    assert visible(scene.header.parent) == ["library.csv", "scene.hdr", "scene.img"]

    status, _, err = command(scene.header, "--library", scene.library)
    assert (status, "--overwrite" in err) == (2, True)
    assert command(scene.header, "--library", scene.library, "--overwrite", "--quiet") == (
        0,
        "",
        "",
    )


def test_the_recorded_command_repeats_the_run(command, scene):
    options = ["--no-shade", "--range", "600-1200", "--exclude", "Calcite A", "--nodata", "-9999"]
    options += ["--library", scene.library, "--library", scene.library, "--by", "spectrum"]
    assert command(scene.header, *options, "-o", "first")[0] == 0
    first = json.loads(Path("first/summary.json").read_text())
    assert command(*shlex.split(first["command"])[1:], "-o", "second")[0] == 0
    assert_same_maps("first", "second")
    assert json.loads(Path("second/summary.json").read_text()) == first


def truncate(scene):
    scene.header.with_suffix(".img").write_bytes(b"\0" * 1000)


def move_to_the_thermal_infrared(scene):
    scene.library.write_text("wavelength,quartz\n8000,0.1\n9000,0.8\n10000,0.2\n")


@pytest.mark.parametrize(
    ("damage", "options", "message"),
    [
        (lambda scene: scene.header.unlink(), [], "scene.hdr"),
        (lambda scene: scene.header.with_suffix(".img").unlink(), [], "data file"),
        (lambda scene: scene.header.write_bytes(bytes(range(256))), [], "scene.hdr"),
        (truncate, [], "1,000 bytes"),
        (move_to_the_thermal_infrared, [], "overlap"),
        (None, ["--method", "fcsl"], "Did you mean 'fcls'?"),
        (None, ["--include", "Alunit3"], "Did you mean 'Alunite'?"),
        (None, ["--methd", "fcls"], "--method"),
        (None, ["--lam", "much"], "--lam"),
        (None, ["--min-abundance", "5"], "below 1"),
        (None, ["--format", "tiff"], "geotiff"),
        (None, ["--workers", "0"], "--workers"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(command, scene, damage, options, message):
    if damage:
        damage(scene)
    status, _, err = command(scene.header, "--library", scene.library, *options)
    assert status == 2
    assert message in err
    assert not list(Path().iterdir())


def test_a_misspelt_command(command):
    assert "Did you mean 'demo'?" in command("dmeo")[2]


def test_names_are_printed_as_they_are(command, scene):
    scene.library.write_text(scene.library.read_text().replace(",Talc,", ",[red]Talc[/x],"))
    assert "[red]Talc[/x]" in command(scene.header, "--library", scene.library)[1]


def test_the_demo_finds_its_minerals(command):
    status, out, _ = command("demo")
    assert status == 0
    assert "imulated" in out
    with rasterio.open("unmix_demo/abundance.tif") as raster:
        assert raster.crs.to_epsg() == 32611
        assert {"Alunite", "Kaolinite", "Calcite", "Muscovite"} <= set(raster.descriptions[:8])
    assert command("demo")[0] == 2


def test_the_demo_spares_a_scene_that_is_not_its_own(command, scene):
    header = scene.header.rename(scene.header.with_name("simulated.hdr"))
    before = header.read_bytes()
    assert command("demo", "-o", header.parent, "--overwrite")[0] == 2
    assert header.read_bytes() == before


def test_info(command, scene):
    assert all(
        fact in command("info", scene.header)[1]
        for fact in ("12 rows x 17 columns", "500.0-1300.0 nm", "EPSG:32611", "rotated 30.0")
    )
    assert "6 of 3 materials" in command("info", scene.library)[1]
    assert "mineral" in command("info", "usgs")[1]
    command(scene.header, "--library", scene.library, "--method", "fcls")
    assert "fcls" in command("info", "scene_unmix")[1]
    assert command("info", "missing.hdr")[0] == 2


def test_library(command, scene):
    assert "Alunite GDS82" in command("library", "list")[1]
    assert "Kaolinite, mineral" in command("library", "show", "kaolinite")[1]
    arguments = ["library", "export", "--include", "alunite", "--cube", scene.header, "-o", "a.csv"]
    assert command(*arguments)[0] == 0
    exported = unmix.open_library("a.csv")
    np.testing.assert_allclose(exported["wavelength"], unmix.open_cube(scene.header)["wavelength"])
    assert command(*arguments)[0] == 2


def test_export_needs_neither_cube_nor_solver(command, scene):
    command(scene.header, "--library", scene.library, "-o", "run")
    shutil.rmtree(scene.header.parent)
    assert command("export", "run", "--format", "envi", "--by", "spectrum")[0] == 0
    stored = unmix.open_result("run")["abundance"].compute()
    with rasterio.open("run_envi_spectrum/abundance.img") as raster:
        np.testing.assert_array_equal(raster.read(1), stored.sel(spectrum=raster.descriptions[0]))
    assert command("export", "run", "-o", "run", "--format", "netcdf", "--overwrite")[0] == 0
    assert {"abundance.nc", "result.zarr"} <= set(visible(Path("run")))


def test_batch_exits_with_1_if_a_scene_failed(command, scene):
    status, out, err = command("batch", scene.header, "gone.hdr", "--library", scene.library)
    assert status == 1
    assert "1 done, 1 failed" in out
    assert "gone.hdr" in err
    assert command("batch", scene.header, "--library", scene.library)[0] == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX paths")
def test_compiling_is_announced_once_and_needs_no_writable_folder(tmp_path):
    package = tmp_path / "unmix"
    shutil.copytree(Path(unmix.__file__).parent, package, ignore=shutil.ignore_patterns("__pyc*"))
    (package / "__pycache__").touch()  # a file in the way stops even root from writing there
    (tmp_path / "file").touch()
    program = (
        "import logging; logging.basicConfig(level='INFO')\n"
        "import numpy; from unmix.solvers._active_set.cholesky_face import _argmax\n"
        "print(_argmax(numpy.arange(4.0)))"
    )

    def run(cache):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        arguments = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, "-c", program], **arguments)
        assert done.stdout == "3\n", done.stderr
        return done.stderr

    assert "once per machine" in run("cache")
    assert "Compiling" not in run("cache")
    assert "no cache folder is writable" in run("file/cache")


def test_a_hopeless_run_warns_even_when_quiet(command, scene):
    arguments = [scene.header, "--library", scene.library, "--quiet", "--overwrite"]
    assert "do not trust" in command(*arguments, "--scale", "0.01")[2]
    np.save("nothing.npy", np.zeros((12, 17)))
    assert "No pixel was solved" in command(*arguments, "--mask", "nothing.npy")[2]


def test_a_material_without_absorptions_is_marked(command, scene):
    ramp = ",".join(map(str, np.linspace(0.2, 0.4, scene.spectra.shape[1])))
    with scene.library.open("a") as file:
        file.write(f"Basalt A,Basalt,{ramp}\n")
    np.save("cube.npy", np.tile(scene.spectra[0] + np.linspace(0.2, 0.4, 41), (3, 3, 1)) / 2.5)
    out = command("cube.npy", "--library", scene.library, "--wavelengths", scene.header)[1]
    assert "Basalt *" in out
    assert "Alunite *" not in out
    assert "Basalt *" in Path("cube_unmix/report.html").read_text("utf-8")
