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


FEET = Grid(CRS.from_epsg(2229).to_wkt(), Affine.scale(10, -10))


@pytest.mark.parametrize("swath", [False, True])
@pytest.mark.parametrize(("grid", "cell"), [(UTM, 225), (ROTATED, 225), (FEET, 3.048006**2)])
def test_area_is_that_of_the_map(grid, cell, swath):
    result = on_map(make_result(), grid) if swath else make_result(grid=grid)
    first = summary_of(result)["materials"][0]
    expected = np.nansum(bands_of(result, [first["material"]]), dtype=float) * cell
    assert first["area_m2"] == pytest.approx(expected)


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
