import zipfile

import numpy as np
import pytest
import xarray as xr

from tests.spectra.samples import RELEASE, measured, zip_release
from unmix.errors import InputError
from unmix.parsing import limits
from unmix.spectra import match_bands, open_library
from unmix.spectra._formats import splib

TALC = "ChapterM_Minerals/splib07a_Talc_XY2_ASDHRb_AREF.txt"


@pytest.fixture
def archive(tmp_path):
    return zip_release(tmp_path / "release.zip")


def test_each_spectrum_keeps_the_channels_of_its_spectrometer(archive):
    library = open_library(archive)
    assert library.material.values.tolist() == ["Talc", "Talc", "Oak"]
    assert library.category.values.tolist() == ["mineral", "mineral", "vegetation"]
    expected = {
        "Talc XY1 ASDFRa AREF": [[0.2, 0.3, 0.4], [410, 420, 430], [11] * 3],
        "Talc XY2 ASDHRb AREF": [[0.5, 0.6, 0.7, 0.8], [400, 410, 420, 430], [8] * 4],
        "Oak XY3 café BECKa AREF": [[0.1, 0.15, 0.2], [405, 415, 425], [2] * 3],
    }
    for name, rows in expected.items():
        spectrum = measured(library, name)
        np.testing.assert_allclose([spectrum, spectrum.wavelength, spectrum.fwhm], rows)


def test_a_folder_a_chapter_and_a_file(archive, tmp_path):
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(tmp_path / "out")
    release = tmp_path / "out/ASCIIdata_splib07a"
    xr.testing.assert_equal(open_library(tmp_path / "out"), open_library(archive))
    assert len(open_library(release / "ChapterM_Minerals")) == 2
    np.testing.assert_allclose(open_library(release / TALC).fwhm, 8)
    (release / "splib07a_Wavelengths_ASD_4_ch.txt").unlink()
    with pytest.raises(InputError, match="no USGS wavelength file"):
        open_library(release / TALC)


def test_a_zip_is_parsed_once(archive, monkeypatch):
    first = open_library(archive)
    monkeypatch.setattr(splib, "_parse", lambda *_: pytest.fail("parsed again"))
    xr.testing.assert_identical(open_library(archive), first)


def test_a_changed_zip_is_parsed_again(archive):
    open_library(archive)
    zip_release(archive, RELEASE | {TALC: RELEASE[TALC].replace("8.0", "9.0")})
    assert open_library(archive).max() == 0.9


def test_a_damaged_or_unwritable_cache_does_no_harm(archive, cache, monkeypatch):
    first = open_library(archive)
    (entry,) = cache.rglob("*.npz")
    for damaged in (b"", b"rubbish", entry.read_bytes()[:500]):
        entry.write_bytes(damaged)
        xr.testing.assert_identical(open_library(archive), first)
    monkeypatch.setenv("UNMIX_CACHE_DIR", str(archive / "below a file"))
    xr.testing.assert_identical(open_library(archive), first)


def test_no_member_is_written_out(tmp_path, cache):
    path = zip_release(tmp_path / "x.zip", RELEASE | {f"../../{TALC}": RELEASE[TALC]})
    assert len(open_library(path)) == 4
    assert [file.suffix for file in sorted(tmp_path.rglob("*.*"))] == [".npz", ".zip"]


def test_refusals(archive, tmp_path, monkeypatch):
    (tmp_path / "cut.zip").write_bytes(archive.read_bytes()[:300])
    for path, message in {
        tmp_path / "cut.zip": "incomplete copy",
        zip_release(tmp_path / "other.zip", {"a.csv": "1,2"}): "unpack it",
        zip_release(tmp_path / "text.zip", RELEASE | {TALC: "no"}): "one number a line",
        zip_release(tmp_path / "big.zip", RELEASE | {TALC: " " * 5_000_000}): "too large",
    }.items():
        with pytest.raises(InputError, match=message):
            open_library(path)
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", 100)
    with pytest.raises(InputError, match="too large for an unpacked archive"):
        open_library(archive)


def test_the_real_release_resamples_as_the_usgs_resampled_it(data):
    release = open_library(data / "usgs/ASCIIdata_splib07a.zip")
    theirs = open_library(data / "usgs/s07_AV95_envi.sli")
    assert len(release) == 2457
    ours = match_bands(release, theirs)
    difference = abs(ours - theirs.sel(spectrum=ours.spectrum, band=ours.band))
    assert len(ours) > 1400
    assert float(difference.median()) < 1e-4 and float(difference.quantile(0.99)) < 0.005


def test_a_release_does_not_hide_the_other_files_of_its_folder(archive, tmp_path):
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(tmp_path / "out")
    (tmp_path / "out/mine.csv").write_text("wavelength,Mine\n400,0.1\n410,0.2\n420,0.3\n")
    assert open_library(tmp_path / "out").material.values.tolist() == [
        "Talc",
        "Talc",
        "Oak",
        "Mine",
    ]
