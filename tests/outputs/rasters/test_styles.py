import json
import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from matplotlib import colormaps
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from tests.outputs.synthetic import AWKWARD, QUALITY, bands_of, make_result, verified
from unmix.outputs._figures.preview import LARGE, Preview
from unmix.outputs._polygons import write_polygons
from unmix.outputs._rasters.raster import (
    backdrop_raster,
    class_rasters,
    dominant_raster,
    rasters_of,
)
from unmix.outputs._rasters.styles import write_styled_tiff
from unmix.outputs._source.spooled import spool_result

RESULT = verified(make_result(names=("Kaolin", "Talc", AWKWARD[4], "Iron oxide", "-")))
SYSTEM_PYTHON = "/usr/bin/python3"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("gis"), ["group_abundance", "confidence", *QUALITY]
    with spool_result(RESULT, [*names, "color"]) as scene:
        rasters = rasters_of(scene, names, "all") | {"dominant": dominant_raster(scene, "group")}
        for stem, raster in rasters.items():
            write_styled_tiff(raster, folder / f"{stem}.tif")
        for stem, raster in (class_rasters(scene) | {"backdrop": backdrop_raster(scene)}).items():
            write_styled_tiff(raster, folder / f"{stem}.tif")
        write_polygons(scene, folder / "classes.gpkg", min_area=0)
        np.save(folder / "color.npy", Preview(scene, LARGE).color)
    return folder


def test_all_bands_are_those_of_the_library_in_its_order(folder):
    names = RESULT["group"].values.tolist()
    for stem, variable, bands in [
        ("abundance", "group_abundance", names),
        ("confidence", "confidence", names[:-2]),
    ]:
        with rasterio.open(folder / f"{stem}.tif") as tiff:
            assert list(tiff.descriptions) == bands
            assert_array_equal(tiff.read(), bands_of(RESULT, bands, variable))


def test_a_legend_lists_only_the_classes_that_occur(folder):
    entries = ElementTree.parse(folder / "classes.qml").iter("paletteEntry")
    found = [(int(entry.get("value")), entry.get("label")) for entry in entries]
    assert found == [(1, "Kaolin"), (128, AWKWARD[4]), (255, "Unassigned")]


def test_the_backdrop_has_the_colours_of_the_overview(folder):
    picture = np.moveaxis(np.load(folder / "color.npy"), -1, 0)
    with rasterio.open(folder / "backdrop.tif") as tiff:
        assert [each.name for each in tiff.colorinterp] == ["red", "green", "blue"]
        assert_array_equal(tiff.dataset_mask(), picture[3])
        assert_allclose(tiff.read().astype(int), picture[:3], atol=1)


@pytest.mark.slow
def test_qgis_draws_each_file_with_its_legend(folder, tmp_path):
    if not Path("/usr/lib/python3/dist-packages/qgis").is_dir():
        pytest.skip("install Debian's python3-qgis")
    stems = [
        "classes",
        "iron_classes",
        "dominant",
        "abundance",
        "confidence",
        "quality",
        "backdrop",
    ]
    layers = [f"{folder / stem}.tif" for stem in stems] + [
        f"{folder}/classes.gpkg|layername=classes"
    ]
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path), "PATH": os.defpath}
    command = [SYSTEM_PYTHON, Path(__file__).with_name("in_qgis.py"), *layers]
    printed = subprocess.check_output(command, env=environment, timeout=120).splitlines()[-1]
    drawn = dict(zip([*stems, "polygons"], json.loads(printed), strict=True))
    solved = RESULT["status"].values != 1

    def centres(name):
        return np.asarray(Image.open(drawn[name]["picture"]).convert("RGB"))[10::20, 10::20]

    for stem in stems[:3]:
        with rasterio.open(folder / f"{stem}.tif") as tiff:
            values, colors, names = tiff.read(1), tiff.colormap(1), tiff.tags(1)
        legend = [
            [names[f"CLASS_{n}"], "#" + bytes(colors[n][:3]).hex()]
            for n in np.unique(values[solved])
        ]
        assert drawn[stem]["legend"] == legend
        assert_array_equal(centres(stem)[solved], [colors[n][:3] for n in values[solved]])
        assert (centres(stem)[~solved] == 255).all()
    assert drawn["polygons"]["legend"] == drawn["classes"]["legend"][:-1]
    named = (centres("classes") != 200).any(axis=-1)
    assert_array_equal(centres("polygons")[named], centres("classes")[named])

    assert {drawn[stem]["renderer"] for stem in stems[3:6]} == {"singlebandpseudocolor"}
    leading = int(RESULT["group_abundance"][..., :-2].sum(["y", "x"]).argmax("group"))
    assert drawn["abundance"]["bands"] == [leading + 1]
    shares = RESULT["group_abundance"].values[solved, leading] / float(
        drawn["abundance"]["legend"][-1][0]
    )
    assert_allclose(
        centres("abundance")[solved], 255 * colormaps["viridis"](shares)[:, :3], atol=16
    )
    with rasterio.open(folder / "backdrop.tif") as tiff:
        assert_array_equal(centres("backdrop")[solved], tiff.read()[:, solved].T)
