"""Tables as geologists keep them, which read alike from a file and from a DataFrame."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.spectra.exports import saved
from unmix import InputError, open_library
from unmix.spectra import open_samples

NM = [400, 500, 600, 700]
VALUES = np.array([[0.1, 0.25, 0.3, 0.31], [0.6, 0.5, 0.45, 0.4], [0.2, 0.3, 0.35, 0.37]])
NAMES = ["Core 1", "Core 2", "Pit north"]


def table(names=NAMES, corner="wavelength", *, in_rows=False, nm=NM, values=VALUES, mark=","):
    cells = np.c_[[corner, *names], np.r_[[list(map(str, nm))], values.astype(str)]]
    return "\n".join(mark.join(row) for row in (cells if in_rows else cells.T))


@pytest.fixture(params=["file", "frame", "indexed frame"])
def source(request, tmp_path):
    def make(text):
        path = saved(tmp_path / "a.csv", text)
        index = 0 if request.param == "indexed frame" else None
        return path if request.param == "file" else pd.read_csv(path, index_col=index)

    return make


def check(library, names=NAMES, nm=NM):
    assert library.spectrum.values.tolist() == names
    assert library.wavelength.values.tolist() == nm
    assert_allclose(library, VALUES[: len(names)])
    assert "warnings" not in library.attrs


@pytest.mark.parametrize(
    "text",
    [
        *(table(mark=mark, in_rows=way) for mark in ("\t", ", ", "; ") for way in (False, True)),
        table(mark="   "),
    ],
)
def test_names_may_hold_spaces_and_numbers(tmp_path, text):
    check(open_library(saved(tmp_path / "a.txt", text)))


def test_numbered_names_between_single_spaces(tmp_path):
    names = ["Core 1", "Core 2", "Core 3"]
    check(open_library(saved(tmp_path / "a.txt", table(names, "wavelength (nm)", mark=" "))), names)


@pytest.mark.parametrize("names", ["1 2 3", "5 7 9", "1001 1002 1003", "1001 1005 1009"])
@pytest.mark.parametrize(
    ("corner", "in_rows", "nm"),
    [("wavelength", False, NM), ("wavelength", False, [400, 402, 600, 2200]), ("sample", True, NM)],
)
def test_the_heading_decides_when_names_are_numbers(source, names, corner, in_rows, nm):
    text = table(names.split(), corner, in_rows=in_rows, nm=nm)
    check(open_library(source(text)), names.split(), nm)


def test_without_such_a_heading_one_is_asked_for(tmp_path):
    names = ["1001", "1005", "1009"]
    with pytest.raises(InputError, match="Head the first column 'wavelength'"):
        open_library(saved(tmp_path / "a.csv", table(names, "run")))
    check(open_library(saved(tmp_path / "a.csv", table(names, "wavelength"))), names)


def test_a_doubtful_heading_is_followed_with_a_warning(tmp_path):
    names = ["1001", "1005", "1009"]
    library = open_library(saved(tmp_path / "a.csv", table(names, in_rows=True)))
    assert "head it 'sample'" in library.attrs["warnings"][0]
    check(open_library(saved(tmp_path / "a.csv", table(names, "sample", in_rows=True))), names)


@pytest.mark.parametrize(
    "units", ["nm,,,", "(nm)", ",-,,", "nm,%,%,%", "units,,,", "dried,,,", "class,x,y,z\n,-,,"]
)
def test_a_row_under_the_headings_does_not_replace_them(source, units):
    check(open_library(source(table().replace("\n", f"\n{units}\n", 1))))


def test_units_do_not_describe_the_samples(source):
    spectra, columns = open_samples(source(table().replace("\n", "\n-,-,-,-\n", 1)), 1, None, None)
    check(spectra)
    assert not columns


def test_a_row_of_units_is_no_sample(source):
    text = table(corner="name", in_rows=True).replace("\n", "\n,-,-,-,-\n", 1)
    check(open_samples(source(text), None, None, None)[0])


def test_a_row_of_units_above_the_classes(source):
    text = "wavelength,fwhm,a,b\n,-,,\nmaterial,,Talc,Opal\n400,2,.1,.6\n500,3,.25,.5"
    library = open_library(source(text))
    assert list(library.material) == ["Talc", "Opal"] and list(library.fwhm) == [2, 3]
    assert_allclose(library, VALUES[:2, :2])


@pytest.mark.parametrize("in_rows", [False, True])
@pytest.mark.parametrize(
    "names", ["Mean,Std+,Std-", "Soil,Soil Std +,Soil Std −", "Mean,Mean + 2 SD,Mean - 2 SD"]
)
def test_a_mean_with_its_spread_is_one_spectrum(source, names, in_rows):
    assert_allclose(open_library(source(table(names.split(","), in_rows=in_rows))), VALUES[:1])


def test_standards_are_no_deviations(source):
    check(open_library(source(table(["Std 1", "Std-2", "Std3"]))), ["Std 1", "Std-2", "Std3"])
    names, values = ["a", "STD", "b", "c"], np.r_[VALUES, VALUES[:1]]
    library = open_library(source(table(names, "name", in_rows=True, values=values)))
    assert list(library.spectrum) == names


@pytest.mark.parametrize(
    "text",
    [
        "wl,a,wl,b\n400,.1,450,.4\n500,.2,850,.5\n600,.3,,",
        "wl,a,wl,b\n400,.1,450,.4\n500,.2,850,.5\n600,.3",
        "wl,b,wl,a\n450,.4,400,.1\n850,.5,500,.2\n,,600,.3",
        "wl (nm),a,wl (um),b\n400,.1,.45,.4\n500,.2,.85,.5\n600,.3,,",
        "wl,400,500,600\na,.1,.2,.3\nwl,450,850,\nb,.4,.5,",
    ],
)
def test_each_spectrum_has_the_wavelengths_before_it(source, text):
    library = open_library(source(text))
    for name, nm, values in (
        ("a", [400, 500, 600], [0.1, 0.2, 0.3]),
        ("b", [450, 850], [0.4, 0.5]),
    ):
        spectrum = library.sel(spectrum=name).dropna("band")
        assert_allclose([spectrum.wavelength, spectrum], [nm, values])


def test_sets_of_wavelengths_behind_their_spectra_are_refused(tmp_path):
    text = "a,wl,b,wl\n.1,400,.4,450\n.2,500,.5,850"
    with pytest.raises(InputError, match="Put the wavelengths first"):
        open_library(saved(tmp_path / "a.csv", text))


@pytest.mark.parametrize(("usual", "odd"), [(1, 100), (1, 1e4), (100, 1), (100, 1e4), (1e4, 100)])
def test_one_spectrum_on_another_scale_is_named_and_spares_the_rest(source, usual, odd):
    values = VALUES * [[usual], [usual], [odd]]
    library = open_library(source(table(corner="name", in_rows=True, values=values)))
    assert_allclose(library[:2], VALUES[:2])
    (warning,) = library.attrs["warnings"]
    assert "'Pit north'" in warning and "Core" not in warning and "remove them" in warning
    check(open_library(source(table(NAMES[:2], values=values[:2]))), NAMES[:2])


def test_dark_spectra_in_percent_stay_in_percent(source):
    values = np.array([[1.1, 1.0, 0.9, 0.8], [1.9, 1.5, 1.2, 1.0], [20, 30, 35, 37]])
    assert_allclose(open_library(source(table(values=values))), values / 100)


def test_percent_signs_hold_for_their_own_spectrum(source):
    text = table(in_rows=True).replace("0.1,0.25,0.3,0.31", "10%,25%,30%,31%")
    check(open_library(source(text)))


def test_text_in_a_dataframe_is_read_or_refused_by_its_row():
    frame = pd.DataFrame(VALUES, NAMES, NM).astype(object)
    for cell, words in (("O.5", r"row 2: 'O\.5' is not a number"), ("1,000", "thousands")):
        frame.iloc[1, 1] = cell
        with pytest.raises(InputError, match=words):
            open_library(frame)
    frame.iloc[1, 1] = "0,5"
    check(open_library(frame))
