import numpy as np
import pytest
import xarray as xr

from tests.spectra.samples import bands_of, library_of, measured, said
from unmix.errors import InputError
from unmix.parsing import limits
from unmix.spectra import match_bands, open_library

WAVELENGTH = [400, 410, 420]
VALUES = np.array([[0.1, 0.2, 0.3], [0.6, 0.5, 0.4]])


@pytest.fixture
def labelled():
    return library_of(
        np.linspace(0.1, 0.9, 12).reshape(4, 3),
        WAVELENGTH,
        spectrum=["Loam A", "Crude [x]", "Kaolinite, fine", "Dickite 7"],
        material=["Loam", "Oil", "Kaolinite", "Dickite"],
        category=["soil", "man-made", "mineral", "mineral"],
    )


def test_an_array_gets_names_and_band_numbers():
    library = open_library(VALUES)
    assert library.spectrum.values.tolist() == ["Spectrum 1", "Spectrum 2"]
    assert library.material.values.tolist() == ["Spectrum 1", "Spectrum 2"]
    assert library.band.values.tolist() == [1, 2, 3] and "wavelength" not in library.coords
    np.testing.assert_array_equal(library, VALUES)


def test_a_data_array_may_be_turned_descending_and_in_microns():
    coords = {"wavelength": [0.42, 0.41, 0.4], "sample": ["a", "b"]}
    library = open_library(xr.DataArray(VALUES.T[::-1], coords, ("wavelength", "sample")))
    np.testing.assert_array_equal(library, VALUES)
    assert library.wavelength.values.tolist() == WAVELENGTH
    assert library.spectrum.values.tolist() == ["a", "b"] and "read as µm" in said(library)


def test_an_opened_library_stays_as_it_is():
    library = open_library(100 * VALUES).isel(band=[2, 0]) * 1
    library.attrs = open_library(100 * VALUES).attrs
    xr.testing.assert_identical(open_library(library), library)
    xr.testing.assert_identical(open_library(library, exclude="spectrum 1"), library[1:])
    np.testing.assert_allclose(open_library(library, library_scale=2), library / 2)


@pytest.mark.parametrize(
    ("options", "materials"),
    [
        ({"include": "KAOL"}, ["Kaolinite"]),
        ({"include": "oil"}, ["Oil"]),
        ({"include": "*ite"}, ["Kaolinite", "Dickite"]),
        ({"include": "crude [x]"}, ["Oil"]),
        ({"include": "kaolinite, fine"}, ["Kaolinite"]),
        ({"include": "loam,dickite"}, ["Loam", "Dickite"]),
        ({"include": ["mineral", "soil"], "exclude": "dick"}, ["Loam", "Kaolinite"]),
        ({"include": "natural"}, ["Loam", "Kaolinite", "Dickite"]),
    ],
)
def test_patterns(labelled, options, materials):
    assert open_library(labelled, **options).material.values.tolist() == materials


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("usgs", {"include": "kaolinate"}, "include='kaolinate'.*Did you mean 'Kaolinite'"),
        ("usgs", {"exclude": "vegitation"}, "exclude='vegitation'.*Did you mean 'vegetation'"),
        ("usgs", {"exclude": "*"}, "leaves no spectrum"),
        ("usgs", {"library_scale": 0}, "`library_scale`"),
        ("usgs", {"library_units": "furlong"}, "`library_units`"),
        ("usg", {}, "Did you mean 'usgs'"),
        ("", {}, "`library` is empty"),
        ([], {}, "empty"),
        (None, {}, "real numbers"),
        (VALUES * 1j, {}, "real numbers"),
        (np.ones((2, 2, 2)), {}, r"\(spectra, bands\)"),
        (np.ones((0, 3)), {}, "no spectra"),
        (VALUES * np.nan, {}, "no spectra"),
        (VALUES * 1000, {}, "`library_scale`"),
        (["usgs", VALUES], {}, "cannot be merged"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(InputError, match=message):
        open_library(source, **options)


@pytest.mark.parametrize("scale", [100, 10_000])
def test_the_scale_is_inferred_and_said(scale):
    library = open_library(scale * VALUES)
    np.testing.assert_allclose(library, VALUES)
    assert f"x {scale} (--library-scale" in said(library)


def test_a_given_scale_spares_the_bundled_library():
    merged = open_library(["usgs", library_of(1000 * VALUES, WAVELENGTH)], library_scale=1000)
    np.testing.assert_allclose(merged[-2:].dropna("band"), VALUES)
    assert merged[:-2].max() == open_library().max()


def test_different_grids_merge_without_loss_and_match_as_they_would_alone():
    rng = np.random.default_rng(0)
    fine = library_of(rng.random((2, 201)), range(400, 601), spectrum=["a", "b"])
    coarse = library_of(rng.random((1, 21)), range(400, 601, 10), spectrum=["a"])
    merged = open_library([fine, coarse])
    assert merged.spectrum.values.tolist() == ["a", "b", "a (2)"]
    np.testing.assert_array_equal(measured(merged, "b"), fine[1])
    np.testing.assert_array_equal(measured(merged, "a (2)").wavelength, coarse.wavelength)
    bands = bands_of(range(420, 581, 10), 10)
    alone = [match_bands(part, bands) for part in (fine, coarse)]
    np.testing.assert_allclose(match_bands(merged, bands), np.vstack(alone), atol=1e-12)


def test_thermal_channels_give_way_when_a_merged_library_is_too_large(monkeypatch):
    monkeypatch.setattr(limits, "LIBRARY_BYTES", 400)
    grids = [[400 + shift, 500, *range(4000, 14000, 1000)] for shift in range(3)]
    merged = open_library([library_of(np.full(12, 0.5), grid) for grid in grids])
    assert merged.shape == (3, 6) and "beyond 3000 nm" in said(merged)


def test_files_in_a_folder_share_one_scale_or_are_refused(tmp_path):
    (tmp_path / "bright.csv").write_text("400,50\n800,60\n")
    (tmp_path / "dark.csv").write_text("400,3\n800,4\n")
    (tmp_path / "readme.txt").write_text("Measured in May.")
    library = open_library(tmp_path)
    np.testing.assert_allclose(library.sel(spectrum="dark"), [0.03, 0.04])
    assert "readme.txt" in said(library)
    (tmp_path / "unclear.csv").write_text("400,0.5\n800,0.6\n")
    with pytest.raises(InputError, match="`library_scale`"):
        open_library(tmp_path)


def test_unknown_binary_files_and_empty_folders_are_named(tmp_path):
    with pytest.raises(InputError, match="holds no spectral library"):
        open_library(tmp_path)
    np.save(tmp_path / "x.npy", VALUES)
    with pytest.raises(InputError, match=r"x\.npy is not a spectral library"):
        open_library(tmp_path / "x.npy")


@pytest.mark.parametrize(
    ("name", "count", "materials", "first_wavelength"),
    [
        ("usgs/USGS_1995_Library.mat", 498, {"Kaolinite", "Desert varnish"}, 383.15),
        ("usgs/USGS_Mineral_Spectral_Library.sli", 481, {"Alunite", "Ammonioalunite"}, 395.1),
        ("usgs/s07_AV95_envi.hdr", 2457, {"Kaolinite", "Alunite + Kaolinite"}, 383.15),
        ("hysu/DLR_HySU_HS_library_ASCII.txt", 7, {"Red Metal Sheets", "Green Fabric"}, 417.4),
        ("envi/basic_endmember_library.csv", 5, {"SOIL", "PV", "NPV"}, 365.93),
        ("ecostress", 6, {"Kaolinite", "Alunite", "Alfisol", "Conifer"}, 302),
        ("jasper/spectral_library_jasperRidge.mat", 529, {"Tree", "Water", "Dirt", "Road"}, None),
        ("jasper/end4.mat", 4, {"tree", "water", "dirt", "road"}, None),
    ],
)
def test_real_libraries_open_with_no_option(data, name, count, materials, first_wavelength):
    library = open_library(data / name)
    assert len(library) == count and materials <= set(library.material.values)
    assert 0.05 < library.median() < 0.7 and library.min() > -1
    if first_wavelength:
        assert library.wavelength[0] == pytest.approx(first_wavelength, abs=0.01)
