import hashlib
import os
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import xarray as xr

from tests.spectra.samples import RELEASE, bands_of, measured, zip_release
from unmix.errors import InputError
from unmix.parsing import limits
from unmix.spectra import match_bands, open_library
from unmix.spectra._formats import usgs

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
    monkeypatch.setattr(usgs, "_parse", lambda *_: pytest.fail("parsed again"))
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


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status = 0, 200
        server.body = zip_release(tmp_path / "served.zip").read_bytes()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(usgs, "ADDRESS", f"http://127.0.0.1:{server.server_port}/x.zip")
        monkeypatch.setattr(usgs, "CHECKSUM", f"md5:{hashlib.md5(server.body).hexdigest()}")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_is_fetched_once(server, capsys):
    assert len(open_library("usgs7")) == len(open_library("usgs7")) == 3
    assert server.requests == 1 and capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("change", "cause"), [({"status": 403}, "HTTP 403"), ({"body": b"<html>"}, "checksum")]
)
def test_a_failure_gives_the_address_and_keeps_nothing(server, cache, change, cause):
    vars(server).update(change)
    with pytest.raises(InputError, match=f"{cause}.*{usgs.ADDRESS}.*library="):
        open_library("usgs7")
    assert not list(cache.iterdir())


def test_a_server_that_hangs_up(server):
    server.RequestHandlerClass = lambda *_: None
    with pytest.raises(InputError, match=f"cannot be reached.*{usgs.ADDRESS}"):
        open_library("usgs7")


@pytest.mark.usefixtures("server")
def test_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setenv("UNMIX_CACHE_DIR", str(tmp_path / "served.zip/below a file"))
    with pytest.raises(InputError, match="UNMIX_CACHE_DIR"):
        open_library("usgs7")


def test_holds_labelled_reflectance_from_400_to_2500_nm():
    library = open_library(include="all")
    core = library.values[:, library.wavelength.values >= 400]
    assert core.shape[1] == 2101 and core.min() > -0.01 and core.max() < 1.05
    categories = {"mineral", "coating", "soil", "vegetation", "water", "man-made"}
    assert set(library.category.values) == categories
    assert not any(char.isdigit() or char in "_+" for char in "".join(library.material.values))
    assert library.attrs["assumptions"] == []
    assert sum(map(os.path.getsize, library.attrs["files"])) < 3e6


def test_man_made_spectra_come_only_on_request():
    natural, everything = open_library(), open_library(include="*")
    assert len(natural) == (everything.category != "man-made").sum() < len(everything)
    assert "man-made" not in natural.category
    assert set(open_library(include="plastic").material.values) == {"Plastic"}
    assert len(open_library(include=["natural", "brick"])) == len(natural) + 1
    assert "man-made" not in open_library(include="green").category  # not the green tarpaulin


def test_absorptions_lie_where_the_textbooks_put_them():
    library = match_bands("usgs", bands_of(np.arange(2100, 2400, 2), 8))
    for material, centre in {"Kaolinite": 2207, "Calcite": 2340, "Pyrophyllite": 2166}.items():
        spectra = library[library.material == material]
        assert len(spectra)
        np.testing.assert_allclose(
            library.wavelength.values[spectra.argmin("band")], centre, atol=5
        )


def test_agrees_with_the_same_samples_in_the_1995_library(data):
    old = open_library(data / "usgs/USGS_1995_Library.mat")
    ours = match_bands("usgs", old)
    shared = sorted(set(ours.spectrum.values) & set(old.spectrum.values))
    difference = abs(ours.sel(spectrum=shared) - old.sel(spectrum=shared, band=ours.band))
    assert len(shared) > 80
    assert float(difference.median()) < 0.001
