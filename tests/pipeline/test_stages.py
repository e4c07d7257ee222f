import numpy as np
import pytest
import rasterio

import unmix
from unmix._schema import LAYERS, Layer
from unmix.pipeline import _graph as graph
from unmix.pipeline._stages import Stage


@pytest.mark.parametrize("raster", ["albedo", "quality"])
def test_a_new_stage_reaches_the_store_the_rasters_and_the_report(
    scene, tmp_path, monkeypatch, raster
):
    def measure(batch, plan):
        batch.maps["albedo"][batch.rows] = batch.observed.mean(axis=1)

    monkeypatch.setitem(LAYERS, "albedo", Layer("plane", "mean reflectance", raster))
    monkeypatch.setattr(graph, "STAGES", [*graph.STAGES, Stage(measure, ("albedo",))])
    output = tmp_path / "out"
    unmix.run(scene.header, scene.library, output=output)

    expected = scene.reflectance.mean(axis=2)
    np.testing.assert_allclose(unmix.open_result(output).albedo, expected, rtol=1e-6)
    with rasterio.open(output / f"{raster}.tif") as tiff:
        band = tiff.read(tiff.descriptions.index("albedo") + 1)
    np.testing.assert_allclose(band, expected, rtol=1e-6)
    assert "Mean reflectance" in (output / "report.html").read_text("utf-8")
