"""The options for maps and places, from the command line to the files."""

import csv

import numpy as np
import pyogrio
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import unmix
from tests.scenes import write_scene
from unmix._grid import read_grid
from unmix.cli import main


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in arguments])
    return stop.value.code


def test_a_batch_with_all_bands_and_no_shade_and_its_zones(tmp_path):
    scenes = [write_scene(tmp_path, name=name, seed=seed) for seed, name in enumerate("ab")]
    output, library = tmp_path / "out", scenes[0].library
    arguments = ["batch", *(scene.header for scene in scenes), "--library", library, "-o", output]
    assert command(*arguments, "--bands", "all", "--divide-shade", "--mosaic") == 0
    for name in ("a", "b", "mosaic"):
        with rasterio.open(output / name / "abundance.tif") as tiff:
            assert tiff.descriptions == ("Alunite", "Calcite", "Talc", "Shade")
            assert_allclose(tiff.read()[:3, 1:].sum(axis=0), 1, rtol=1e-6)
    joined = unmix.open_result(output / "mosaic")
    assert joined["material_abundance"].sel(material="Shade").mean() > 0.05

    x, y = read_grid(joined).transform * (4.5, 2.5)
    (sites := tmp_path / "sites.csv").write_text(f"site,easting,northing\nP1,{x},{y}\n")
    assert (
        command("export", output / "mosaic", "--zones", sites, "--polygons", "-o", tmp_path / "gis")
        == 0
    )
    with (tmp_path / "gis" / "zones.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert float(row["Talc"]) == pytest.approx(joined["material_abundance"].values[2, 4, 2])
    assert pyogrio.read_info(tmp_path / "gis" / "classes.gpkg", layer="classes")["features"]


def test_bounds_are_a_setting_of_the_run(scene):
    x, y = read_grid(unmix.open_cube(scene.header)).transform * (8.5, 6.5)
    result = unmix.unmix(scene.header, scene.library, bbox=(x - 1, y - 1, x + 1, y + 1))
    assert result["rmse"].shape == (1, 1)
    assert_allclose(np.array(result.attrs["bbox"].split(","), float), [x - 1, y - 1, x + 1, y + 1])


def test_each_date_of_a_series_gets_a_result(tmp_path):
    scene = write_scene(tmp_path)
    first = unmix.open_cube(scene.header).compute()
    values = np.stack([first.values, first.values[::-1]])
    days = np.array(["2020-01-01", "2020-02-01"], "M8[ns]")
    coords = {"time": days, "wavelength": first["wavelength"].values}
    series = xr.DataArray(values, coords, ("time", "y", "x", "wavelength"), name="reflectance")
    series.to_netcdf(tmp_path / "series.nc", engine="h5netcdf")
    output = tmp_path / "out"
    assert command(tmp_path / "series.nc", "--library", scene.library, "-o", output) == 0
    january, february = (unmix.open_result(output / str(day)[:10]) for day in days)
    fractions = january["material_abundance"].values
    assert np.nanstd(fractions[..., 0]) > 0.05
    assert_allclose(february["material_abundance"].values[::-1], fractions, atol=1e-4)
