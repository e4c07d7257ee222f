import csv
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_array_equal
from PIL import Image

from tests.outputs.synthetic import AWKWARD, bands_of, make_result, on_map, unsolved
from unmix.outputs import write_outputs

ALWAYS = {"dominant.tif", "dominant.tif.aux.xml", "materials.csv", "overview.png", "report.html"}
ALWAYS |= {"classes.tif", "classes.tif.aux.xml", "backdrop.tif"}
ALWAYS |= {f"{stem}.qml" for stem in ("abundance", "quality", "dominant", "classes", "backdrop")}


def read_table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def read_raster(path):
    with rasterio.open(path) as raster:
        return raster.descriptions, raster.read()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A swath with awkward names and uncertainty, which asks the most of every file."""
    result = on_map(make_result(names=AWKWARD))
    result["material_std"] = result["material_abundance"] / 10
    result["material_presence"] = result["material_abundance"].clip(min=0.05)
    result.attrs |= {"lam": np.float32("nan"), "range": (np.int64(400), 2500)}
    folder = tmp_path_factory.mktemp("run")
    return result, folder, write_outputs(result.chunk(y=8), folder)


def test_the_summary_is_strict_json_and_lists_the_files(run):
    _, folder, summary = run
    assert json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail) == summary
    assert summary["settings"] == {"method": "l0bpg", "lam": None, "range": [400, 2500]}
    rasters = {"abundance.tif", "quality.tif", "material_std.tif", "material_presence.tif"}
    rasters |= {"material_std.qml", "material_presence.qml"}
    assert set(summary["outputs"]["files"]) == ALWAYS | rasters
    assert {file.name for file in folder.iterdir()} == ALWAYS | rasters | {"summary.json"}


def test_the_table_agrees_with_the_summary_and_holds_no_formula(run):
    _, folder, summary = run
    table = read_table(folder / "materials.csv")
    names = [AWKWARD[4], "a, {b} c", "'=1+1", AWKWARD[0], "Shade"]
    assert [row["material"] for row in table] == names
    for row, stored in zip(table, [*summary["materials"], summary["shade"]], strict=True):
        assert list(row) == list(stored)
        assert [json.loads(cell.lower()) for cell in list(row.values())[2:]] == list(
            stored.values()
        )[2:]


def test_quality_has_only_a_status_where_nothing_was_solved(run):
    result, folder, _ = run
    names, (rmse, n_active, status) = read_raster(folder / "quality.tif")
    rows, columns = result["lookup_row"].values, result["lookup_column"].values
    assert names == ("rmse", "n_active", "status")
    assert_array_equal(status, np.where(rows < 0, 1, result["status"].values[rows, columns]))
    for values, name in ((rmse, "rmse"), (n_active, "n_active")):
        assert_array_equal(
            values, np.where(status == 1, np.nan, result[name].values[rows, columns])
        )


def test_dominant_ignores_shade_and_names_its_classes(run):
    result, folder, summary = run
    materials = [row["material"] for row in summary["materials"]]
    stack = bands_of(result, materials)
    assert (np.nanmax(stack, axis=0, initial=0) < 0.3)[np.isfinite(stack[0])].any()
    with rasterio.open(folder / "dominant.tif") as tiff:
        assert_array_equal(tiff.read(1), np.where(np.isnan(stack[0]), 0, stack.argmax(axis=0) + 1))
        colors = [tiff.colormap(1)[value] for value in range(5)]
        assert tiff.tags(1)["CLASS_3"] == "=1+1"
    assert colors[0][3] == 0
    # GDAL's own account of the file, as QGIS would get it.
    rasterio.shutil.copy(folder / "dominant.tif", folder.parent / "dominant.vrt", driver="VRT")
    classes = [
        node.text for node in ElementTree.parse(folder.parent / "dominant.vrt").iter("Category")
    ]
    assert classes == ["No data", AWKWARD[4], "a, {b} c", "=1+1", AWKWARD[0], "Shade"]
    in_overview = {color for _, color in Image.open(folder / "overview.png").getcolors(1 << 24)}
    assert len({color[:3] for color in colors[1:]} & in_overview) == 4


def test_uncertainty_keeps_the_order_of_the_abundances(run):
    result, folder, summary = run
    order = [row["material"] for row in summary["materials"]] + ["Shade", "Absent"]
    for name in ("material_std", "material_presence"):
        assert_array_equal(read_raster(folder / f"{name}.tif")[1], bands_of(result, order, name))


def test_scenes_can_be_written_from_threads_in_any_format(tmp_path):
    result = make_result(grid=None)
    endings = {"envi": (".img", ".hdr"), "netcdf": (".nc",), "geotiff": (".tif",)}

    def write(format):
        (tmp_path / format).mkdir()
        return write_outputs(result, tmp_path / format, by="spectrum", format=format)

    with ThreadPoolExecutor(3) as pool:
        for format, summary in zip(endings, pool.map(write, endings), strict=True):
            rasters = {stem + end for stem in ("abundance", "quality") for end in endings[format]}
            assert set(summary["outputs"]["files"]) == ALWAYS | rasters | {"spectra.csv"}
    assert len({(tmp_path / format / "overview.png").read_bytes() for format in endings}) == 1
    spectra = [row["spectrum"] for row in read_table(tmp_path / "envi" / "spectra.csv")]
    with pytest.warns(rasterio.errors.NotGeoreferencedWarning):
        values = read_raster(tmp_path / "geotiff" / "abundance.tif")[1]
    assert_array_equal(values, bands_of(result, spectra, "abundance"))


def test_a_scene_with_no_solved_pixel(tmp_path):
    summary = write_outputs(unsolved(make_result()), tmp_path)
    assert summary["sparsity"] == {"min": None, "mean": None, "max": None, "histogram": []}
    assert (summary["materials"], summary["shade"], summary["fit"]["rmse_max"]) == ([], None, None)
    assert np.isnan(read_raster(tmp_path / "abundance.tif")[1]).all()
    assert "No pixel was solved" in (tmp_path / "report.html").read_text("utf-8")


def test_one_pixel_of_shade_without_wavelengths(tmp_path):
    result = make_result(1, 1, shade=1.0).drop_vars("wavelength")
    result["channel_wavelength"] = ("channel", np.full(3, np.nan))
    summary = write_outputs(result, tmp_path)
    assert summary["materials"] == []
    assert summary["shade"]["dominant_share"] == 1
    assert summary["bands"]["wavelengths_nm"] is None
    assert read_raster(tmp_path / "abundance.tif")[0] == ("Shade",)


def test_writing_needs_no_pyplot():
    modules = "unmix.plot, unmix.outputs._figures.overview, unmix.outputs._report.page"
    code = f"import sys, {modules}; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
