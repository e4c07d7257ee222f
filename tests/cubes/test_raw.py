"""A file that is cut short after it was opened, or while it is read."""

import os

import numpy as np
import pytest

from tests.remote.test_formats import VALUES, classic, envi, geotiff, netcdf4
from unmix import open_cube
from unmix.cubes import _raw
from unmix.errors import InputError


@pytest.mark.parametrize("write", [envi, classic, geotiff, netcdf4])
def test_after_it_was_opened(tmp_path, write):
    cube = open_cube(write(tmp_path))
    os.truncate(cube.attrs["files"][-1], VALUES.nbytes // 2)
    with pytest.raises(InputError, match="damaged"):
        cube.compute()


@pytest.mark.parametrize("write", [envi, classic])
def test_in_the_middle_of_a_read(tmp_path, monkeypatch, write):
    cube, preadv = open_cube(write(tmp_path)), os.preadv
    np.testing.assert_array_equal(cube, VALUES)

    def cut_and_read(*arguments):
        os.truncate(cube.attrs["files"][-1], 5000)
        return preadv(*arguments)

    monkeypatch.setattr(_raw.os, "preadv", cut_and_read)
    with pytest.raises(InputError, match="fewer than"):
        cube[:, :128].compute()
