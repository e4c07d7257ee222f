import io
from base64 import b64decode

import numpy as np
from matplotlib import colormaps
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from tests.outputs.synthetic import make_result
from unmix.outputs._figures.placement import Placement
from unmix.outputs._figures.view import View
from unmix.outputs._report.page import _map
from unmix.outputs._source.spooled import spool_result


def test_a_large_scene_is_sampled_evenly_across_blocks():
    result = make_result(150, 210, bands=10)
    with spool_result(result, ["material_abundance"]) as scene:
        view = View(scene, 3500)
        assert view.is_sampled
        assert_array_equal(view.abundance(3).values, result["material_abundance"][1::3, 1::3, 3])


def test_the_reports_maps_follow_their_colour_bar_and_keep_no_data_apart():
    with spool_result(make_result(), ["material_abundance"]) as scene:
        field = View(scene, 600).abundance(3)
        picture = _map(field, Placement(scene.frame))
    image = np.asarray(Image.open(io.BytesIO(b64decode(picture["png"]))).convert("RGBA"))
    solved = np.isfinite(field.values)
    assert_array_equal(image[..., 3], 255 * solved)
    expected = colormaps[picture["ramp"]](field.values[solved] / picture["top"])
    assert_allclose(image[solved] / 255, expected, atol=0.05)
