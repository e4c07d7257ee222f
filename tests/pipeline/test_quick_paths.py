"""Each short cut of a default run gives what the longer way gives."""

import filecmp

import numpy as np
import pytest

import unmix
from tests.ground import WAVELENGTHS, as_cube, rock, striped
from tests.scenes import assert_same_maps
from unmix.pipeline import _run, _stages
from unmix.solvers import ActiveSetSolver


@pytest.fixture(scope="module")
def ground():
    """Stripes with a lone target, a pixel without data, and some that lack bands."""
    values = striped().astype(np.float32)
    values[7, 3], values[0, 0], values[3, :4, 50:56] = rock({"Gypsum": 0.7}), np.nan, np.nan
    return values


@pytest.mark.parametrize(
    "options", [{}, {"method": "fcls"}, {"max_spectra": 1}, {"mixing": "hapke"}], ids=str
)
def test_solving_at_once_equals_solving_each_set_of_minerals(ground, monkeypatch, options):
    at_once = unmix.unmix(as_cube(ground), **options).compute()
    assert at_once["group_abundance"].sel(group="Gypsum")[7, 3] > 0
    monkeypatch.setattr(_stages, "needs_only_a_floor", lambda _: False)
    monkeypatch.setattr(_stages, "solve_among", None)
    by_sets = unmix.unmix(as_cube(ground), **options).compute()
    np.testing.assert_allclose(at_once["abundance"], by_sets["abundance"], atol=1e-6)


def test_a_small_scene_needs_no_warm_start_which_is_slow_to_compile(ground, monkeypatch):
    monkeypatch.delattr(ActiveSetSolver, "solve")
    assert unmix.unmix(as_cube(ground)).compute()["n_active"].any()


@pytest.fixture
def wide(ground, tmp_path):
    """The same in a BIL file that is wide enough to be read in wide blocks."""
    values, header = np.tile(ground, (1, 53, 1)), tmp_path / "wide.hdr"
    values.transpose(0, 2, 1).tofile(header.with_suffix(".img"))
    header.write_text(
        f"ENVI\nsamples = 530\nlines = 8\nbands = {len(WAVELENGTHS)}\ndata type = 4\n"
        f"interleave = bil\nbyte order = 0\nwavelength = {{{', '.join(map(str, WAVELENGTHS))}}}\n"
    )
    return header


def test_wide_blocks_give_the_same_maps(wide, tmp_path):
    result = unmix.run(wide, output=tmp_path / "run")
    assert result["rmse"].chunksizes["x"] == (256, 256, 18)
    assert_same_maps(result, unmix.unmix(unmix.open_cube(wide).load()))


def test_the_files_of_a_run_are_those_exported_from_its_store(wide, tmp_path):
    run, again = tmp_path / "run", tmp_path / "again"
    unmix.run(wide, output=run, by="spectrum")
    unmix.export(run, output=again, by="spectrum")
    names = [file.name for file in run.iterdir() if file.suffix in (".tif", ".csv", ".png")]
    assert len(names) > 8 and filecmp.cmpfiles(run, again, names, shallow=False)[0] == names


def test_a_damaged_copy_of_a_block_is_solved_again(wide, tmp_path, monkeypatch, caplog):
    output = tmp_path / "out"
    with monkeypatch.context() as patched, pytest.raises(TypeError):
        patched.setattr(_run, "write_outputs", None)
        unmix.run(wide, output=output)
    copy = next(output.rglob("solved/0.1"))
    content = bytearray(copy.read_bytes())
    content[len(content) // 2] ^= 1
    copy.write_bytes(content)
    assert_same_maps(unmix.run(wide, output=output), unmix.unmix(wide))
    assert "block 0, 1 is damaged" in caplog.text
