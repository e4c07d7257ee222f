import pytest
from affine import Affine

from tests.outputs.synthetic import DEGREES, UTM, make_result
from unmix._grid import Grid
from unmix.outputs._figures.placement import Placement
from unmix.outputs._source.frame import Frame

ROWS_RUN_EAST = Grid(UTM.crs, Affine(0, 15, 0, 15, 0, 0))  # and columns north


@pytest.mark.parametrize(
    ("shape", "grid", "north", "scale"),
    [
        ((20, 40), UTM, 0, (100 / 600, "100 m")),
        ((400, 10), UTM, -90, (1000 / 6000, "1 km")),
        ((20, 40), ROWS_RUN_EAST, 90, (100 / 600, "100 m")),
    ],
)
def test_north_and_scale_follow_the_map(shape, grid, north, scale):
    placement = Placement(Frame(make_result(*shape, grid=grid)))
    assert placement.north == pytest.approx(north)
    assert placement.scale == scale


def test_degrees_keep_the_proportions_of_the_ground():
    assert Placement(Frame(make_result(20, 40, grid=DEGREES))).aspect == pytest.approx(0.975, 0.01)
