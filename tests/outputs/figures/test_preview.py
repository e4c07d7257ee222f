import io
from base64 import b64decode

import numpy as np
import pytest
from affine import Affine
from matplotlib import colormaps
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from tests.outputs.synthetic import DEGREES, UTM, make_result
from unmix._grid import Grid
from unmix.outputs._figures.preview import MapLayout, Preview
from unmix.outputs._report.page import _map
from unmix.outputs._source.frame import Frame
from unmix.outputs._source.spooled import spool_result

ROWS_RUN_EAST = Grid(UTM.crs, Affine(0, 15, 0, 15, 0, 0))  # and columns north


def test_a_large_scene_is_sampled_evenly_across_blocks():
    result = make_result(150, 210, bands=10)
    with spool_result(result, ["material_abundance"]) as scene:
        view = Preview(scene, 3500)
        assert view.is_sampled
        assert_array_equal(view.abundance(3).values, result["material_abundance"][1::3, 1::3, 3])


def test_the_reports_maps_follow_their_colour_bar_and_keep_no_data_apart():
    with spool_result(make_result(), ["material_abundance"]) as scene:
        field = Preview(scene, 600).abundance(3)
        picture = _map(field, MapLayout(scene.frame))
    image = np.asarray(Image.open(io.BytesIO(b64decode(picture["png"]))).convert("RGBA"))
    solved = np.isfinite(field.values)
    assert_array_equal(image[..., 3], 255 * solved)
    expected = colormaps[picture["ramp"]](field.values[solved] / picture["top"])
    assert_allclose(image[solved] / 255, expected, atol=0.05)


@pytest.mark.parametrize(
    ("shape", "grid", "north", "scale"),
    [
        ((20, 40), UTM, 0, (100 / 600, "100 m")),
        ((400, 10), UTM, -90, (1000 / 6000, "1 km")),
        ((20, 40), ROWS_RUN_EAST, 90, (100 / 600, "100 m")),
    ],
)
def test_north_and_scale_follow_the_map(shape, grid, north, scale):
    layout = MapLayout(Frame(make_result(*shape, grid=grid)))
    assert layout.north == pytest.approx(north)
    assert layout.scale == scale


def test_degrees_keep_the_proportions_of_the_ground():
    assert MapLayout(Frame(make_result(20, 40, grid=DEGREES))).aspect == pytest.approx(0.975, 0.01)
