import numpy as np
import pytest

from tests.spectra.samples import said
from unmix.errors import InputError
from unmix.spectra import open_library

VALUES = np.array([[0.1, 0.2, 0.3], [0.6, 0.5, 0.4]])


def write(folder, values, **fields):
    fields = {
        "samples": values.shape[1],
        "lines": len(values),
        "bands": 1,
        "data_type": {"f": 4, "i": 2}[values.dtype.kind],
        "byte_order": int(values.dtype.byteorder == ">"),
        "file_type": "ENVI Spectral Library",
    } | fields
    lines = [f"{key.replace('_', ' ')} = {value}" for key, value in fields.items()]
    (folder / "x.hdr").write_text("\n".join(["ENVI", *lines]))
    values.tofile(folder / "x.sli")
    return folder / "x.sli"


def test_usgs_records_give_the_bands_and_are_not_spectra(tmp_path):
    rows = [
        [0.42, 0.4, 0.41],
        [0.01, 0.02, 0.03],
        [0.1, -1.23e34, 0.3],
        [0.01] * 3,
        [0.6, 0.5, 0.4],
    ]
    names = (
        "{Wavelengths in microns, Resolution in microns, Talc GDS1, error bars to it, Talc GDS1}"
    )
    library = open_library(write(tmp_path, np.array(rows, "<f4"), spectra_names=names))
    assert library.spectrum.values.tolist() == ["Talc GDS1", "Talc GDS1 (2)"]
    np.testing.assert_allclose(library, [[np.nan, 0.3, 0.1], [0.5, 0.4, 0.6]], rtol=1e-6)
    np.testing.assert_allclose(
        [library.wavelength, library.fwhm], [[400, 410, 420], [20, 30, 10]], 1e-6
    )
    assert "3 records" in said(library)


def test_scale_ignore_value_bad_bands_and_byte_order(tmp_path):
    stored = np.array([[500, 1000, 77], [3000, 2500, 2000]], ">i2")
    write(tmp_path, stored, reflectance_scale_factor=5000, data_ignore_value=77, bbl="{0, 1, 1}")
    library = open_library(tmp_path / "x.hdr")
    np.testing.assert_allclose(library, [[0.1, 0.2, np.nan], [0.6, 0.5, 0.4]])
    assert library.good.values.tolist() == [False, True, True]


@pytest.mark.parametrize(("stored", "declared"), [(10_000, 1), (1, 10_000)])
def test_a_declared_scale_that_cannot_be_true_is_overruled_aloud(tmp_path, stored, declared):
    path = write(tmp_path, (stored * VALUES).astype("<f4"), reflectance_scale_factor=declared)
    library = open_library(path)
    np.testing.assert_allclose(library, VALUES, rtol=1e-6)
    assert f"declares a scale of {declared}" in said(library)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"bands": 3, "samples": 1}, "is an image"),
        ({"lines": 3}, "incomplete copy"),
        ({"lines": 10**9}, "limit"),
        ({"lines": 90_000, "samples": 90_000}, "too large"),
        ({"spectra_names": "{a, b, c}"}, "3 names for 2 spectra"),
        ({"wavelength": "{400, 410}"}, "2 values for 3 bands"),
    ],
)
def test_refusals(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        open_library(write(tmp_path, VALUES.astype("<f4"), **fields))


def test_agrees_with_spectral(data):
    from spectral.io import envi

    path = data / "usgs/USGS_Mineral_Spectral_Library.hdr"
    theirs, ours = envi.open(path), open_library(path).sortby("band")
    np.testing.assert_array_equal(ours, np.where(theirs.spectra < -1e30, np.nan, theirs.spectra))
    np.testing.assert_allclose(ours.wavelength / 1000, theirs.bands.centers)
