import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.spectra.samples import bands_of, library_of, said
from unmix import InputError, open_library
from unmix.spectra import match_bands, on_scale_of, open_for_cubes, write_library


def named(names):
    """Return a spectrum whose values are its bands' places, in tenths."""
    values = np.arange(1, len(names.split()) + 1)[None] / 10
    return xr.DataArray(values, {"band_name": ("band", names.split())}, ("spectrum", "band"))


def cube_of(names):
    names = names.split()
    return xr.Dataset(coords={"band": range(1, len(names) + 1), "band_name": ("band", names)})


@pytest.mark.parametrize(
    ("cube", "library", "places"),
    [
        ("B02 B08 B8A B11", "B11 B2 B8 B8A", [2, 3, 4, 1]),
        ("SR_B2 SR_B3 SR_B4", "B4 B3 B2 B5", [3, 2, 1]),
        ("B1 B2 B3 B4", "sr_b4 sr_b2", [2, 1]),
        ("Red NIR SWIR_1", "nir swir16 red", [3, 1, 2]),
        ("B2 B3 B4", "B1 B2 B3", [1, 2, 3]),
        ("Band_1 Band_2 Band_3", "B2 B3 B4", [1, 2, 3]),
        ("x y z", "B11 B2 B3", [2, 3, 1]),
    ],
)
def test_bands_are_paired_by_name(cube, library, places):
    assert_allclose(match_bands(named(library), cube_of(cube)), np.array([places]) / 10)


def test_colours_find_their_wavelengths():
    matched = match_bands(named("nir blue red"), bands_of([865, 482, 561, 655]))
    assert_allclose(matched, [[0.2, 0.3, 0.1]])


def test_a_guessed_order_warns_and_unlike_names_are_refused():
    assert match_bands(named("B11 B2 B3"), cube_of("x y z")).attrs["warnings"]
    with pytest.raises(InputError, match="names differ too"):
        match_bands(named("B5 B6"), cube_of("B2 B3 B4"))


@pytest.mark.parametrize("name", ["a.csv", "a.sli"])
def test_names_survive_export_and_merging(tmp_path, name):
    write_library(named("B11 B2 B8A"), tmp_path / name)
    merged = open_library([tmp_path / name, named("B02 B8A B11")])
    assert list(merged.band_name) == ["B11", "B2", "B8A"]
    assert_allclose(merged, [[0.1, 0.2, 0.3], [0.3, 0.1, 0.2]], 1e-6)


def stored_as(gain, offset=0.0):
    return xr.DataArray(
        np.zeros(3), bands_of([500, 600, 700]).coords, attrs={"decoding": (gain, offset)}
    )


@pytest.mark.parametrize(
    ("values", "gain", "offset"),
    [([63, 27, 110], 1 / 255, 0), ([63, 27, 210], 1 / 255, 0), ([9e3, 1e4, 2e4], 2.75e-5, -0.2)],
)
def test_endmembers_in_the_cubes_units_get_its_scale(values, gain, offset):
    library = on_scale_of(open_for_cubes(pd.DataFrame([values])), stored_as(gain, offset))
    assert_allclose(library, np.array([values]) * gain + offset)
    assert "cube's own units" in said(library) and "reach about" not in said(library)


def test_other_libraries_keep_their_own_scale():
    percent = [[10.5, 20.5, 30.5]]
    for source, cube in (
        (np.array(percent), stored_as(1e-4)),
        (np.array(percent) * 100, stored_as(1e-4, -0.2)),
        (library_of(percent, [500, 600, 700]), stored_as(1 / 255)),
        (np.array(percent) / 100, stored_as(1 / 255)),
    ):
        library = on_scale_of(open_for_cubes(source), cube)
        assert_allclose(library, np.array(percent) / 100)
        assert "unsettled_scale" not in library.attrs
    with pytest.raises(InputError, match="`library_scale`"):
        on_scale_of(open_for_cubes(np.array([[63.0, 27, 210]])), stored_as(1))
