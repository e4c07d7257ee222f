import csv
import os

import pytest
import rasterio
import rasterio.shutil

import unmix
from tests.cubes.scenes import write_tiff
from tests.scenes import assert_same_maps, run_command, write_scene


def statuses(outcomes):
    return [outcome.status for outcome in outcomes]


def test_a_campaign(tmp_path):
    scenes = [write_scene(tmp_path / day, seed=seed) for seed, day in enumerate(["mon", "tue"])]
    broken = write_scene(tmp_path / "wed", name="cut")
    broken.header.with_suffix(".img").write_bytes(b"\0" * 100)
    cubes, library, output = tmp_path / "*" / "*.hdr", scenes[0].library, tmp_path / "out"

    outcomes = unmix.batch(cubes, library, output=output)
    assert statuses(outcomes) == ["done", "done", "failed"]
    for scene, outcome in zip(scenes, outcomes, strict=False):
        assert_same_maps(outcome.output, unmix.unmix(scene.header, library))
    with (output / "batch.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == statuses(outcomes)
    assert "100 bytes" in rows[2]["message"]

    write_scene(tmp_path / "wed", name="cut")
    assert statuses(unmix.batch(cubes, library, output=output)) == ["skipped", "skipped", "done"]
    assert statuses(unmix.batch(scenes[1].header, library, output=output)) == ["skipped"]

    (other,) = unmix.batch(scenes[1].header, library, output=output, method="fcls")
    assert other.status == "failed"
    assert "overwrite=True" in other.message


def test_a_later_scene_of_the_same_name_gets_its_own_folder(tmp_path):
    first, second = write_scene(tmp_path / "a"), write_scene(tmp_path / "b", seed=1)
    outcomes = [
        unmix.batch(scene.header, scene.library, output=tmp_path / "out", overwrite=True)[0]
        for scene in (first, second)
    ]
    assert_same_maps(outcomes[0].output, unmix.unmix(first.header, first.library))
    assert_same_maps(outcomes[1].output, unmix.unmix(second.header, first.library))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_list_of_cubes(scene, tmp_path, encoding):
    listed = tmp_path / "cubes.txt"
    listed.write_text('# campaign\r\n\r\n"in/scene.hdr"\r\nin/*.hdr\r\ngone.hdr\r\n', encoding)
    outcomes = unmix.batch(listed, scene.library, output=tmp_path / "out")
    assert statuses(outcomes) == ["done", "failed"]


def test_a_finished_scene_by_another_name_and_in_another_format(scene, tmp_path):
    output = tmp_path / "out"
    assert statuses(unmix.batch(tmp_path / "in/scene.*", scene.library, output=output)) == ["done"]
    solved = (output / "scene/result.zarr/abundance/0.0.0").stat().st_mtime_ns
    roundabout = tmp_path / "out/../in/scene.img"
    assert statuses(unmix.batch(roundabout, scene.library, output=output)) == ["skipped"]
    unmix.batch(scene.header, scene.library, output=output, format="envi")
    assert (output / "scene/abundance.img").exists()
    assert (output / "scene/result.zarr/abundance/0.0.0").stat().st_mtime_ns == solved


def as_tiff(scene, path):
    with rasterio.open(scene.header.with_suffix(".img")) as envi:
        rasterio.shutil.copy(envi, path)
        with rasterio.open(path, "r+") as tiff:
            for band in envi.indexes:
                tiff.update_tags(band, **envi.tags(band))
    return path


def test_an_interrupted_overwrite_goes_on_where_it_stopped(tmp_path):
    first, second = write_scene(tmp_path / "a"), write_scene(tmp_path / "b", seed=1)
    cubes, options = [first.header, second.header], {"output": tmp_path / "out", "overwrite": True}

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        unmix.batch(cubes[:1], first.library, progress=interrupt, **options)
    assert statuses(unmix.batch(cubes, first.library, **options)) == ["skipped", "done"]
    assert statuses(unmix.batch(cubes, first.library, **options)) == ["done", "done"]


def test_two_batches_do_not_share_an_output(scene, tmp_path):
    def second_batch(*_):
        unmix.batch(scene.header, scene.library, output=tmp_path / "out")

    with pytest.raises(unmix.InputError, match="Another batch is writing"):
        unmix.batch(scene.header, scene.library, output=tmp_path / "out", progress=second_batch)


def test_a_users_own_table_is_not_replaced(scene, tmp_path):
    (tmp_path / "batch.csv").write_text("mine")
    with pytest.raises(unmix.InputError, match="no record of writing"):
        unmix.batch(scene.header, scene.library, output=tmp_path, overwrite=True)
    assert (tmp_path / "batch.csv").read_text() == "mine"


def test_a_pattern_under_the_home_folder_leaves_out_the_results(scene, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path / "in")
    as_tiff(scene, tmp_path / "line.tif")
    for expected in ("done", "skipped"):
        assert statuses(unmix.batch("~/**/*.tif", scene.library, output="~/out")) == [expected]
    assert (tmp_path / "out/line/abundance.tif").exists()
    assert unmix.open_result("~/out/line").sizes["y"] == 12


def test_statistics_beside_a_scene_are_no_change_but_a_new_nodata_is(scene, tmp_path):
    path, sidecar = as_tiff(scene, tmp_path / "line.tif"), tmp_path / "line.tif.aux.xml"
    assert statuses(unmix.batch(path, scene.library, output=tmp_path / "out")) == ["done"]
    with rasterio.open(path) as tiff:
        tiff.stats()
    assert "STATISTICS_MEAN" in sidecar.read_text()
    assert statuses(unmix.batch(path, scene.library, output=tmp_path / "out")) == ["skipped"]
    band = '<PAMRasterBand band="1">'
    sidecar.write_text(sidecar.read_text().replace(band, f"{band}<NoDataValue>0</NoDataValue>"))
    assert statuses(unmix.batch(path, scene.library, output=tmp_path / "out")) == ["failed"]


def test_a_list_with_accents_works_in_an_ascii_locale(tmp_path):
    scene = write_scene(tmp_path / "é", name="scène")
    write_tiff(tmp_path / "é" / "coupé.tif", scene.reflectance)
    (tmp_path / "list.txt").write_text("é/scène.hdr\né/coupé.tif\n", "utf-8")
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    options = ["--library", scene.library, "--wavelengths", scene[0], "-o", tmp_path / "out"]
    done = run_command("batch", tmp_path / "list.txt", *options, env=os.environ | locale)
    assert done.returncode == 0, done.stderr
    assert "é/coupé.tif" in (tmp_path / "out" / "batch.csv").read_text("utf-8")
    assert (tmp_path / "out" / "scène" / "report.html").is_file()


def test_a_resumed_batch_does_not_mix_releases_or_libraries_silently(scene, tmp_path, caplog):
    output, other = tmp_path / "out", write_scene(tmp_path / "in", name="other")
    unmix.batch(scene.header, scene.library, output=output)
    summary = output / "scene" / "summary.json"
    summary.write_text(summary.read_text().replace(f'"{unmix.__version__}"', '"0.1.0"'))
    (earlier,) = unmix.batch(scene.header, scene.library, output=output)
    assert earlier.status == "failed"
    assert "made by unmix 0.1.0" in earlier.message

    unmix.batch(other.header, other.library.rename(tmp_path / "new.csv"), output=output)
    assert "different releases of unmix: 0.1.0 in scene" in caplog.text
    assert "different libraries: library.csv in scene; new.csv in other" in caplog.text
