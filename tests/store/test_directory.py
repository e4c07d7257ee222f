import itertools
from pathlib import Path

import pytest

from tests.scenes import visible
from unmix import InputError
from unmix.store._directory import OutputDirectory


class Killed(BaseException):
    pass


def publish(output, run):
    with OutputDirectory(output, overwrite=True, fingerprint=run) as directory:
        if directory.just_completed:
            return
        store = directory.workspace(run) / "result.zarr"
        store.mkdir(parents=True, exist_ok=True)
        (store / "chunk").write_text(run)
        stage = directory.new_stage()
        for name in ("summary.json", "abundance.tif", f"only_{run}.tif"):
            (stage / name).write_text(run)
        directory.publish(store=store)


def runs_in(output):
    files = [output / name for name in visible(output)]
    return [(file / "chunk" if file.is_dir() else file).read_text() for file in files]


def test_old_and_new_files_never_stand_together(tmp_path, monkeypatch):
    rename = Path.rename
    for allowed in itertools.count():
        output, moves = tmp_path / str(allowed), iter(range(allowed))
        publish(output, "old")

        def rename_until_killed(path, target, moves=moves):
            if next(moves, None) is None:
                raise Killed
            return rename(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", rename_until_killed)
            try:
                publish(output, "new")
                break
            except Killed:
                pass
        assert len(set(runs_in(output))) <= 1
        assert len(runs_in(output)) == 4 or "summary.json" not in visible(output)
        publish(output, "new")
        assert runs_in(output) == ["new"] * 4
    assert allowed >= 9


def test_a_file_that_is_not_ours_is_never_replaced(tmp_path):
    (tmp_path / "abundance.tif").write_text("mine")
    with pytest.raises(InputError, match=r"abundance\.tif, which unmix has no record"):
        publish(tmp_path, "new")
    assert runs_in(tmp_path) == ["mine"]


def test_an_output_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="-o"):
        publish(tmp_path / "out", "new")
