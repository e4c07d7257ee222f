import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.spectra.samples import bands_of, library_of, said
from unmix import InputError, open_library
from unmix.spectra import match_bands, prune, write_library

WAVELENGTH = [500.0, 600.0, 700.0, 800.0]
VALUES = np.array([[0.1, 0.2, 0.3, 0.4], [0.5, 0.4, 0.3, 0.1], [0.2, 0.6, 0.6, 0.2]])
NAMES = ["Talc", "Opal", "Gypsum"]
KNOWN = {"density": [2.7, np.nan, 2.3], "grain_size": [np.nan, np.nan, 60], "factor": [1, 2, 0.5]}


def weighed():
    return open_library(library_of(VALUES, WAVELENGTH, 100.0, spectrum=NAMES, **KNOWN))


def check(library, rows=slice(None)):
    for key, values in KNOWN.items():
        assert_allclose(library[key], np.array(values)[rows])


@pytest.mark.parametrize(
    "text",
    [
        "name,Density (kg/m3),500,600,700,800,Grain size [mm],FACTOR\n"
        "Talc,2700,.1,.2,.3,.4,,1\nOpal,,.5,.4,.3,.1,NA,2\nGypsum,2300,.2,.6,.6,.2,0.06,0.5",
        "nm,Talc,Opal,Gypsum\ndensity (g/cm³),2.7,,2.3\ngrain_size,,,60\n"
        "500,.1,.5,.2\n600,.2,.4,.6\n700,.3,.3,.6\n800,.4,.1,.2\nfactor,1,2,0.5",
    ],
)
def test_properties_are_read_from_a_table(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    library = open_library(tmp_path / "a.csv")
    check(library)
    assert_allclose(library, VALUES)
    assert list(library.spectrum) == NAMES


@pytest.mark.parametrize("name", ["a.csv", "a.sli"])
@pytest.mark.parametrize("rows", [slice(None), slice(2, 3)])
def test_properties_survive_export(tmp_path, monkeypatch, name, rows):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_library(weighed()[rows], f"~/{name}")
    library = open_library(tmp_path / name)
    check(library, rows)
    assert_allclose(library, VALUES[rows], 1e-6)


def test_properties_follow_their_spectra():
    plain = library_of(VALUES[:1], WAVELENGTH, 100.0, spectrum=["Plain"])
    assert "density" not in open_library(plain).coords
    merged = open_library([plain, weighed()], exclude="opal")
    assert_allclose(merged.density, [np.nan, 2.7, 2.3])
    assert "density" not in open_library(weighed(), include="opal").coords
    check(prune(match_bands(weighed(), bands_of(WAVELENGTH, 100.0)), 1))


@pytest.mark.parametrize("value", [0.0, -2.0, np.inf])
def test_a_property_must_be_positive(value):
    wrong = {"density": ("spectrum", [1, value, 1])}
    for source in (weighed(), library_of(VALUES, WAVELENGTH, spectrum=NAMES)):
        with pytest.raises(InputError, match=r"density of 'Opal'.*above zero"):
            open_library(source.assign_coords(wrong))


def frames():
    rows = pd.DataFrame(VALUES, NAMES, WAVELENGTH)
    yield rows
    yield rows.rename(columns=lambda nm: f"{nm:g}")
    yield rows.reset_index(names="sample")
    yield rows.reset_index()
    yield rows.T
    yield rows.T.reset_index(names="Wavelength (nm)")
    yield rows.T.reset_index()


@pytest.mark.parametrize("frame", list(frames()))
def test_a_dataframe_keeps_its_names_and_wavelengths(frame):
    library = open_library(frame)
    assert list(library.spectrum) == NAMES
    assert list(library.wavelength) == WAVELENGTH
    assert_allclose(library, VALUES)


def test_a_dataframe_has_classes_and_properties():
    frame = pd.DataFrame(VALUES, NAMES, WAVELENGTH).assign(**KNOWN, kind=["a", "b", "a"])
    library = open_library(frame, class_field="Kind")
    check(library)
    assert list(library.material) == ["a", "b", "a"]
    with pytest.raises(InputError, match="Did you mean 'kind'"):
        open_library(frame, class_field="kinds")


def test_a_bare_dataframe_is_an_array():
    library = open_library(pd.DataFrame(VALUES))
    assert_allclose(library, VALUES)
    assert "wavelength" not in library.coords
    assert library.spectrum[0] == "Spectrum 1"


def test_row_numbers_are_no_wavelengths():
    assert_allclose(open_library(pd.DataFrame(VALUES, [3, 5, 7])), VALUES)


def test_smooth_named_columns_are_spectra():
    ramp = np.linspace(0.1, 0.2, 20)
    library = open_library(pd.DataFrame({"Talc": ramp, "Opal": 3 * ramp}))
    assert_allclose(library.sel(spectrum="Opal"), 3 * ramp)


def test_a_grain_size_in_words_is_unknown():
    frame = pd.DataFrame(VALUES, NAMES, WAVELENGTH).assign(grain_size=["fine", "20", None])
    library = open_library(frame)
    assert_allclose(library.grain_size, [np.nan, 20, np.nan])
    assert "'fine'" in said(library)
