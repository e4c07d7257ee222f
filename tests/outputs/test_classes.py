import csv

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from PIL import Image

from tests.outputs.synthetic import bands_of, make_result, on_map, verified
from unmix._paths import bundled_file
from unmix.outputs import write_outputs
from unmix.outputs._rasters.geotiff import write_tiff
from unmix.outputs._rasters.raster import class_rasters
from unmix.outputs._source.spooled import spool_result


def table(name):
    with bundled_file(name).open() as file:
        return list(csv.DictReader(file))


def class_maps(result, folder):
    """Return each file's values, names and colours as GDAL reads them."""
    maps = {}
    stacks = [name for name in ("material_abundance", "group_abundance") if name in result]
    with spool_result(result, stacks) as scene:
        for stem, raster in class_rasters(scene).items():
            with rasterio.open(write_tiff(raster, folder / f"{stem}.tif")[0]) as tiff:
                names = {int(tag[6:]): name for tag, name in tiff.tags(1).items()}
                maps[stem] = tiff.read(1), names, tiff.colormap(1)
    return maps


def leaders(result, names):
    stack = bands_of(result, names)
    found = np.where(stack.max(axis=0) > 0, np.take(names, stack.argmax(axis=0)), "Unassigned")
    return np.where(np.isnan(stack[0]), "No data", found)


def test_every_bundled_group_has_a_number_and_a_colour_of_its_own():
    legend = table("legend.csv")
    assert {row["group"] for row in table("minerals.csv")} <= {row["group"] for row in legend}
    for column in ("number", "group", "color"):
        assert len({row[column] for row in legend}) == len(legend)
    assert max(int(row["number"]) for row in legend) < 128


@pytest.mark.parametrize("iron", ["Iron oxide", "Eisenoxid"])
def test_iron_has_its_own_map_in_any_language(tmp_path, iron):
    result = on_map(verified(make_result(names=("Kaolin", "Talc", iron, "Vegetation", "-"))))
    maps = class_maps(result, tmp_path)
    for stem, members in {"classes": ["Kaolin", "Vegetation"], "iron_classes": [iron]}.items():
        values, names, _ = maps[stem]
        assert_array_equal(np.vectorize(names.get)(values), leaders(result, members))


def test_a_group_keeps_its_number_and_colour_whatever_else_is_there(tmp_path):
    for names in [("Kaolin", "Talc", "Alunite", "-"), ("Alunite", "Gypsum", "Own", "Kaolin", "-")]:
        _, found, colors = class_maps(verified(make_result(names=names)), tmp_path)["classes"]
        assert (found[1], found[16], found[255]) == ("Kaolin", "Alunite", "Unassigned")
        assert (colors[1], colors[16]) == ((0xF2, 0xD0, 0x24, 255), (0xD7, 0x19, 0x1C, 255))
    assert found[128] == "Own"


@pytest.mark.parametrize("count", [4, 300])
def test_a_class_library_is_numbered_in_its_order(tmp_path, count):
    classes = [f"Class {count - n}" for n in range(count)]
    result = make_result(names=classes)
    ((values, names, _),) = class_maps(result, tmp_path).values()
    assert [names[n] for n in sorted(names) if n not in (0, 254)] == classes
    assert names[1] == classes[0]
    assert_array_equal(np.vectorize(names.get)(values), leaders(result, classes))


def test_the_overview_has_the_colours_of_both_maps(tmp_path):
    result = verified(make_result(names=("Kaolin", "Talc", "Iron oxide", "Alunite", "-")))
    write_outputs(result, tmp_path)
    drawn = {color: n for n, color in Image.open(tmp_path / "overview.png").getcolors(1 << 24)}
    for values, _, colors in class_maps(result, tmp_path).values():
        assert all(drawn[colors[n][:3]] > 5000 for n in np.unique(values[values > 0]))
