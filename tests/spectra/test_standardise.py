import numpy as np
from numpy.testing import assert_allclose

from tests.spectra.exports import ecostress, saved
from tests.spectra.samples import bands_of, library_of, said
from unmix import open_library
from unmix.parsing import limits
from unmix.spectra import match_bands

NM = np.arange(400.0, 2500, 20)
VALUES = np.linspace(0.1, 0.7, 30 * len(NM)).reshape(30, -1)


def test_a_typo_is_deleted_and_named():
    values = VALUES.copy()
    values[1, 5] = 735
    library = open_library(library_of(values, NM))
    assert_allclose(library, np.where(values > 2, np.nan, values))
    assert "735 in 'Spectrum 2' at 500 nm" in said(library)


def test_wavelengths_and_channel_numbers_are_no_spectra():
    values = np.vstack([NM / 1000, VALUES[:2], np.arange(1, len(NM) + 1)])
    assert_allclose(open_library(library_of(values, NM)), VALUES[:2])


def test_a_spectrum_on_another_scale_is_warned_of_once(caplog):
    library = open_library(library_of(np.vstack([VALUES, 100 * VALUES[0]]), NM))
    (warning,) = match_bands(open_library([library, library]), bands_of(NM)).attrs["warnings"]
    assert "'Spectrum 31'" in warning and caplog.messages == [warning]


def test_fractions_that_are_called_percent(tmp_path):
    for name in "ab":
        path = saved(tmp_path / f"{name}.txt", ecostress([400, 500], [0.139, 0.1], name))
    library = open_library(tmp_path)
    assert library.max() == 0.139 and "a.txt, b.txt" in library.attrs["warnings"][0]
    assert "warnings" not in open_library(path, library_scale=100).attrs


def test_too_many_sets_of_channels_are_interpolated(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LIBRARY_BYTES", 8 * 8 * 2700)
    for number in range(8):
        nm = np.r_[400 + number / 10 : 1300 : 2, 1500:4000:2]
        saved(tmp_path / f"{number}.txt", ecostress(nm, nm / 100, f"Rock{number}"))
    library = open_library(tmp_path).swap_dims(band="wavelength")
    assert_allclose(library.sel(wavelength=[501, 1400, 2201]), [[0.0501, np.nan, 0.2201]] * 8, 1e-4)
    assert "interpolated to every nanometre" in said(library)
