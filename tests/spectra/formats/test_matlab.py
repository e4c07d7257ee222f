import numpy as np
import pytest
from scipy.io import savemat

from unmix.errors import InputError
from unmix.spectra import open_library

WAVELENGTH = np.linspace(0.4, 2.5, 30)
VALUES = np.array([0.1 + WAVELENGTH / 10, 0.9 - WAVELENGTH / 10, 0.2 + WAVELENGTH / 20])


@pytest.fixture
def read(tmp_path):
    def open_variables(**variables):
        savemat(tmp_path / "x.mat", variables)
        return open_library(tmp_path / "x.mat")

    return open_variables


@pytest.mark.parametrize("matrix", [VALUES, VALUES.T], ids=["rows", "columns"])
@pytest.mark.parametrize("hints", [{}, {"wavelength": WAVELENGTH}, {"names": ["a", "bb", "c"]}])
def test_either_orientation(read, matrix, hints):
    library = read(anything=matrix, **hints)
    np.testing.assert_array_equal(library, VALUES)
    assert ("wavelength" in library.coords) == ("wavelength" in hints)
    assert ("bb" in library.spectrum) == ("names" in hints)


def test_abundances_are_not_taken_for_the_library(read):
    np.testing.assert_array_equal(read(A=np.full((3, 100), 1 / 3), M=VALUES.T), VALUES)


def test_one_matrix_a_class(read):
    classes = np.array(["Tree", "Road"], object)
    library = read(lib1=VALUES[:2].T, lib2=VALUES[2:].T, material_names=classes)
    np.testing.assert_array_equal(library, VALUES)
    assert library.material.values.tolist() == ["Tree", "Tree", "Road"]


def test_the_layout_of_the_1995_usgs_library(read):
    titles = ["Wavelengths", "Resolution", "Data value", "Talc GDS1", "Talc GDS2", "Opal WS3"]
    codes = np.array([list(title.ljust(12).encode()) for title in titles], np.uint8)
    library = read(datalib=np.c_[WAVELENGTH, [0.01] * 30, 1:31, VALUES.T], names=codes)
    np.testing.assert_array_equal(library, VALUES)
    assert library.material.values.tolist() == ["Talc", "Talc", "Opal"]
    assert library.fwhm[0] == 10


def test_an_unclear_choice_is_refused(read):
    with pytest.raises(InputError, match=r"several matrices \(p, q\)"):
        read(p=VALUES, q=VALUES)
