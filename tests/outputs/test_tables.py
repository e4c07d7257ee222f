import numpy as np
import pyproj
import pytest
from affine import Affine
from distributed import Client
from rasterio.crs import CRS

from tests.outputs.synthetic import DEGREES, QUALITY, ROTATED, UTM, bands_of, make_result, on_map
from unmix._grid import Grid
from unmix.outputs import sparsity
from unmix.outputs._source.spooled import spool_result
from unmix.outputs._tables import build_summary


def summary_of(result):
    with spool_result(result, ["material_abundance", *QUALITY]) as scene:
        return build_summary(scene)


def test_statistics_agree_with_numpy():
    result = make_result(140, 150, bands=10)
    summary = summary_of(result)
    solved = result["status"].values != 1
    fractions, rmse = result["material_abundance"].values[solved], result["rmse"].values[solved]
    for row in summary["materials"]:
        layer = list(result["material"]).index(row["material"])
        values = fractions[:, layer].astype(float)
        assert row["mean_abundance"] == pytest.approx(values.mean())
        assert row["peak_abundance"] == pytest.approx(values.max())
        assert row["pixel_share"] == pytest.approx((values > 0).mean())
        assert row["dominant_share"] == pytest.approx((fractions[:, :-1].argmax(1) == layer).mean())
    assert len(summary["materials"]) == 4
    assert summary["pixels"] == {
        "total": 21000,
        "solved": solved.sum(),
        "no_data": 35 * 37,
        "not_converged": 0,
        "missing_bands": 0,
        "poor_fit": (result["status"] == 8).sum(),
    }
    expected = [rmse.mean(), np.median(rmse), np.quantile(rmse, 0.95), rmse.max()]
    assert list(summary["fit"].values()) == pytest.approx(expected, rel=0.005)


def test_sparsity_counts_solved_pixels_only():
    result = make_result().chunk(y=1, x=7)
    counts = result["n_active"].values[result["status"].values != 1]
    histogram = np.bincount(counts).tolist()
    assert sparsity(result) == {"min": 1, "mean": counts.mean(), "max": 3, "histogram": histogram}


def test_a_cluster_gives_the_same_summary():
    result = make_result().chunk(y=8, x=16)
    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with Client(**options, protocol="tcp") as client:
        summary = summary_of(result)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] >= 6
    assert summary == summary_of(result)


def grid_of(code, x, y, side):
    return Grid(CRS.from_epsg(code).to_wkt(), Affine(side, 0, x, 0, -side, y))


FEET = grid_of(2229, 6_500_000, 1_800_000, 10)


@pytest.mark.parametrize("swath", [False, True])
@pytest.mark.parametrize(("grid", "cell"), [(UTM, 225), (ROTATED, 225), (FEET, 3.048006**2)])
def test_area_is_that_of_the_map_where_the_projection_is_true(grid, cell, swath):
    result = on_map(make_result(), grid) if swath else make_result(grid=grid)
    first = summary_of(result)["materials"][0]
    expected = np.nansum(bands_of(result, [first["material"]]), dtype=float) * cell
    assert first["area_m2"] == pytest.approx(expected)


GRIDS = {
    "UTM, beyond its zone": grid_of(32611, 1_200_000, 4_000_000, 15),
    "rotated": Grid(UTM.crs, Affine.translation(700_000, 0) * ROTATED.transform),
    "feet, beyond their state": grid_of(2229, 0, 0, 10),
    "Web Mercator at 60 N": grid_of(3857, 1_000_000, 8_400_000, 60),
    "polar, about the pole": grid_of(3031, -300, 300, 30),
    "sinusoidal": Grid(CRS.from_string("ESRI:54008").to_wkt(), Affine(500, 0, 9e6, 0, -500, 5e6)),
}


def geodesic_areas(grid, shape):
    """Return pyproj's area of each cell."""
    crs = pyproj.CRS(grid.crs)
    move = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    rows, columns = np.indices(shape).reshape(2, -1, 1)
    corners = move.transform(
        *(grid.transform * (columns + np.r_[0, 1, 1, 0], rows + np.r_[0, 0, 1, 1]))
    )
    area = crs.get_geod().polygon_area_perimeter
    return np.reshape([abs(area(*cell)[0]) for cell in zip(*corners, strict=True)], shape)


@pytest.mark.parametrize("swath", [False, True])
@pytest.mark.parametrize("name", GRIDS)
def test_area_and_extent_are_those_on_the_ellipsoid(name, swath):
    result = on_map(make_result(), GRIDS[name]) if swath else make_result(20, 80, grid=GRIDS[name])
    first = summary_of(result)["materials"][0]
    fractions = bands_of(result, [first["material"]])[0]
    cells = geodesic_areas(GRIDS[name], fractions.shape)
    assert first["area_m2"] == pytest.approx(np.nansum(fractions * cells))
    assert first["extent_m2"] == pytest.approx(cells[fractions > 0].sum())


def test_a_local_grid_is_flat():
    mine = Grid('LOCAL_CS["Mine grid",UNIT["foot",0.3048]]', Affine.scale(10, -10))
    summary = summary_of(make_result(grid=mine))
    assert summary["shade"]["extent_m2"] == pytest.approx(summary["pixels"]["solved"] * 3.048**2)


@pytest.mark.parametrize("swath", [False, True])
def test_area_in_degrees_agrees_with_geodesics(swath):
    result = on_map(make_result(), DEGREES) if swath else make_result(grid=DEGREES)
    first = summary_of(result)["materials"][0]
    rows = np.nansum(bands_of(result, [first["material"]])[0], axis=1, dtype=float)
    area = pyproj.Geod(ellps="WGS84").polygon_area_perimeter
    tops = 61 - 0.01 * np.arange(len(rows))
    cells = [area([0, 0, 0.01, 0.01], [top, top - 0.01, top - 0.01, top])[0] for top in tops]
    assert first["area_m2"] == pytest.approx(rows @ cells, rel=1e-5)


@pytest.mark.parametrize("grid", [None, Grid(None, UTM.transform)])
def test_no_area_without_a_unit(grid):
    assert summary_of(make_result(grid=grid))["materials"][0]["area_m2"] is None
