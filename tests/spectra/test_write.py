import csv

import numpy as np
import pytest
import xarray as xr

from tests.spectra.samples import library_of, zip_release
from unmix.errors import InputError
from unmix.spectra import open_library, write_library

NAMES = ["=1+1", "Talc, {fine}", '; "Grès"\n$x$', "@home"]


@pytest.fixture
def awkward():
    return library_of(np.linspace(0.1, 0.9, 12).reshape(4, 3), [420, 400, 410], 10, spectrum=NAMES)


@pytest.mark.parametrize("suffix", [".csv", ".sli"])
@pytest.mark.parametrize("kind", ["bundled", "merged", "bare", "single", "keywords"])
def test_round_trip(tmp_path, suffix, kind):
    source = {
        "bundled": lambda: open_library(include="hematite"),
        "merged": lambda: zip_release(tmp_path / "x.zip"),
        "bare": lambda: np.array([[0.1, 0.2, 0.3], [0.3, np.nan, 0.1]]),
        "single": lambda: library_of([0.1, 0.2], [400, 410]),
        "keywords": lambda: library_of(
            np.eye(3) / 2 + 0.1, [400, 410, 420], spectrum=["1", "Soil std", "Good"]
        ),
    }[kind]
    library = open_library(source())
    write_library(library, tmp_path / f"out{suffix}")
    xr.testing.assert_allclose(open_library(tmp_path / f"out{suffix}"), library, rtol=1e-6)


def test_names_stay_text_in_csv(tmp_path, awkward):
    (path,) = write_library(awkward, tmp_path / "x.csv")
    cells = [cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row]
    assert "'=1+1" in cells and not any(cell.startswith(("=", "@")) for cell in cells)
    xr.testing.assert_allclose(open_library(path), open_library(awkward))


def test_spectral_reads_the_envi_library(tmp_path, awkward):
    from spectral.io import envi

    _, header = write_library(awkward, tmp_path / "x.sli")
    theirs = envi.open(header)
    assert theirs.names[:2] == ["=1+1", "Talc; (fine)"] and len(theirs.names) == 4
    assert theirs.bands.centers == [420, 400, 410]
    np.testing.assert_allclose(theirs.spectra, awkward, rtol=1e-6)


def test_the_header_of_a_cube_with_the_same_stem_survives(tmp_path, awkward):
    (tmp_path / "scene.hdr").write_text("ENVI\nsamples = 5")
    (tmp_path / "scene.sli").touch()
    for _ in range(2):
        write_library(awkward, tmp_path / "scene.sli")
    assert (tmp_path / "scene.hdr").read_text() == "ENVI\nsamples = 5"
    assert len(open_library(tmp_path / "scene.sli")) == 4


def test_a_refused_write_leaves_nothing(tmp_path, awkward):
    (tmp_path / "taken.sli").mkdir()
    for name, message in {"x.json": "must end in", "taken.sli": "cannot be written"}.items():
        with pytest.raises(InputError, match=message):
            write_library(awkward, tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["taken.sli"]
