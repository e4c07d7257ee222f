"""Parameters in a run: only where their mineral is named, and in every file."""

import json

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import unmix
from tests.ground import WAVELENGTHS, as_cube, named, rock, striped
from unmix import InputError


@pytest.fixture(scope="module")
def cube():
    values = striped()
    values[0, 0] = rock({"Muscovite GDS113": 0.6})
    values[0, 1] = rock({"Kaolinite KGa-1": 0.4, "Muscovite GDS113": 0.5})
    values[0, 2] = np.nan
    return as_cube(values)


@pytest.fixture(scope="module")
def output(cube, tmp_path_factory):
    unmix.run(cube, output=(folder := tmp_path_factory.mktemp("maps")))
    return folder


@pytest.mark.parametrize(
    ("name", "group"), [("2200D", "White mica"), ("1480D", "Alunite"), ("2320D", "Carbonate")]
)
def test_a_parameter_is_given_just_where_its_mineral_is_named(cube, output, name, group):
    result = unmix.open_result(output)
    is_named = result["group_abundance"].sel(group=group).values > 0
    everywhere = unmix.spectral_parameters(cube).sel(parameter=name).values
    assert 0 < is_named.sum() < np.isfinite(everywhere).sum()
    assert_allclose(
        result["parameters"].sel(parameter=name), np.where(is_named, everywhere, np.nan)
    )


def test_the_rasters_hold_the_values_and_mark_a_band_that_kaolin_shares(output):
    result = unmix.open_result(output)
    assert (named(result, 0, 0), named(result, 0, 1)) == ({"White mica"}, {"White mica", "Kaolin"})
    with rasterio.open(output / "parameters.tif") as tiff:
        assert list(tiff.descriptions) == result["parameter"].values.tolist()
        assert_array_equal(tiff.read(), result["parameters"].transpose("parameter", ...))
    with rasterio.open(output / "overlap.tif") as tiff:
        assert_array_equal(tiff.read(tiff.descriptions.index("2200W") + 1)[0, :3], [0, 1, np.nan])
    mica = json.loads((output / "summary.json").read_text())["parameters"][0]
    assert (mica["parameter"], mica["count"], mica["shared_with"]) == ("2200W", 2, {"Kaolin": 1})
    page = (output / "report.html").read_text("utf-8")
    assert "phengitic" in page and "Kaolin in 50.0%" in page


def test_a_masked_window_exports_in_another_format(output, tmp_path):
    result = unmix.open_result(output).isel(y=slice(2, 6)).compute()
    unmix.export(result.where(result["column"] > 4), output=tmp_path, format="netcdf")
    with xr.open_dataset(tmp_path / "parameters.nc") as written:
        values = written["parameters"].sel(parameter="1480W").values
    assert np.isnan(values[:, :5]).all()
    assert_array_equal(values[:, 5:], result["parameters"].sel(parameter="1480W")[:, 5:])


def test_the_map_follows_a_drifting_band():
    centres = np.linspace(2195, 2215, 5)
    mica = rock({"Muscovite GDS113": 0.6}, noise=0)
    own = unmix.spectral_parameters(as_cube(mica)).sel(parameter="2200W").values.item()
    values = [np.interp(WAVELENGTHS - (centre - own), WAVELENGTHS, mica) for centre in centres]
    result = unmix.unmix(as_cube(values), include="muscovite", range="2000-2460")
    assert_allclose(result["parameters"].sel(parameter="2200W")[0], centres, atol=2)


def test_off_and_coarse_bands_give_nothing(cube):
    assert "parameters" not in unmix.unmix(cube, parameters="off")
    result = unmix.unmix(cube.isel(band=slice(None, None, 5)))
    assert "parameters" not in result
    assert any("too coarse" in note and "2200W" in note for note in result.attrs["assumptions"])
    with pytest.raises(InputError, match="auto, off or a table"):
        unmix.unmix(cube, parameters="of")
