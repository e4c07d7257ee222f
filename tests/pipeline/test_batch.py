import csv

import pytest

import unmix
from tests.scenes import assert_same_maps, write_scene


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
    assert "--overwrite" in other.message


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
