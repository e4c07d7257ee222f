import errno
from collections import Counter

import dask.array as da
import numpy as np
import pytest
import rasterio
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from tests.outputs.synthetic import ROTATED, UTM, bands_of, make_result, on_map, room_for
from unmix.errors import InputError
from unmix.outputs import write_geotiff, write_outputs
from unmix.outputs._rasters import geotiff, raster
from unmix.outputs._source import spool


def read(path):
    with rasterio.open(path) as tiff:
        return tiff.descriptions, tiff.read(), tiff.profile


def test_bands_are_the_materials_that_occur_most_abundant_first(tmp_path):
    result = make_result(grid=ROTATED)
    write_geotiff(result, tmp_path / "a.tif")
    names, values, profile = read(tmp_path / "a.tif")
    assert names == ("Muscovite", "Calcite", "Kaolinite", "Alunite", "Shade")
    assert_array_equal(values, bands_of(result, names))
    assert_allclose(values.sum(axis=0)[5:], 1, atol=1e-6)
    assert profile["transform"] == ROTATED.transform
    assert profile["crs"].to_epsg() == 32611
    assert (profile["dtype"], profile["compress"], profile["tiled"]) == ("float32", "deflate", True)
    assert np.isnan(profile["nodata"])
    assert [file.name for file in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.parametrize(
    "layout",
    [
        lambda result: result,
        lambda result: result.chunk(),
        lambda result: result.chunk(y=(7, 200, 63), x=101, spectrum=4),
        lambda result: result.transpose("spectrum", "x", "y", ...),
        on_map,
    ],
    ids=["numpy", "one chunk", "uneven chunks", "transposed", "swath"],
)
def test_any_layout_gives_the_same_file(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(spool, "_IN_MEMORY", 1000)
    monkeypatch.setattr(raster, "_GROUP_BYTES", 1 << 20)
    result = layout(make_result(270, 290, bands=10))
    write_geotiff(result, tmp_path / "a.tif", by="spectrum")
    names, values, profile = read(tmp_path / "a.tif")
    assert len(names) == 9
    assert_array_equal(values, bands_of(result.transpose("y", "x", ...), names, "abundance"))
    assert profile["transform"] == UTM.transform


def test_a_slice_keeps_its_place_on_the_map(tmp_path):
    part = make_result(grid=ROTATED).isel(y=slice(4, None, 2), x=slice(10, 20))
    write_geotiff(part, tmp_path / "a.tif")
    expected = ROTATED.transform * Affine(1, 0, 10, 0, 2, 3.5)
    assert read(tmp_path / "a.tif")[2]["transform"].almost_equals(expected)


def test_a_slice_of_a_swath_leaves_the_rest_of_the_map_empty(tmp_path):
    swath = on_map(make_result())
    write_geotiff(swath.isel(x=slice(12, None)), tmp_path / "a.tif")
    names, values, _ = read(tmp_path / "a.tif")
    expected = np.where(swath["lookup_column"] >= 12, bands_of(swath, names), np.nan)
    assert_array_equal(values, expected)


def test_a_lazy_result_is_solved_once(tmp_path):
    result, solves = make_result(270, 290, bands=10), Counter()

    def solve(block, block_id):
        solves[block_id] += 1
        return block

    status = da.from_array(result["status"].values, 128).map_blocks(
        solve, meta=np.empty((0, 0), "u1")
    )
    lazy = result.assign(status=(("y", "x"), status))
    lazy["material_abundance"] = result["material_abundance"].where(lazy["status"] != 1)
    write_geotiff(lazy, tmp_path / "a.tif")
    assert list(solves.values()) == [1] * 9


def test_a_large_scene_gets_averaged_overviews(tmp_path):
    result = make_result(16, 2100, bands=10)
    write_geotiff(result, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as tiff:
        assert tiff.overviews(1) == [4, 8]
        full = tiff.read()
    with rasterio.open(tmp_path / "a.tif", overview_level=0) as tiff:
        assert_allclose(tiff.read()[:, 1:], full.reshape(5, 4, 4, 525, 4).mean((2, 4))[:, 1:], 1e-5)


@pytest.fixture
def early_overviews(monkeypatch):
    monkeypatch.setattr(geotiff, "_OVERVIEWS_ABOVE", 100)
    monkeypatch.setattr(geotiff, "_SMALLEST_OVERVIEW", 30)


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@pytest.mark.parametrize("shape", [(531, 1030), (1101, 37)])
def test_each_overview_cell_is_the_mean_of_its_solved_pixels(
    tmp_path, monkeypatch, early_overviews, shape
):
    monkeypatch.setattr(raster, "_GROUP_BYTES", 1 << 19)
    result = make_result(*shape, bands=10)
    result["status"].values[np.random.default_rng(0).random(shape) < 0.3] = 1
    result["status"].values[250:300] = 1
    result["material_abundance"].values[result["status"].values == 1] = np.nan
    write_geotiff(result, tmp_path / "a.tif")
    names, full, _ = read(tmp_path / "a.tif")
    assert_array_equal(full, bands_of(result, names))
    for level, factor in enumerate([4, 8, 16, 32]):
        padding = [(0, 0), *((0, -size % factor) for size in shape)]
        padded = np.pad(full.astype(float), padding, constant_values=np.nan)
        boxes = padded.reshape(5, -1, factor, padded.shape[2] // factor, factor)
        with rasterio.open(tmp_path / "a.tif", overview_level=level) as tiff:
            assert_allclose(tiff.read(), np.nanmean(boxes, (2, 4)), 1e-5)
            assert np.isnan(tiff.nodata)


def test_overviews_of_classes_and_status_are_samples(tmp_path, early_overviews):
    write_outputs(make_result(270, 530, bands=10), tmp_path)
    for name in ("dominant.tif", "quality.tif"):
        full = read(tmp_path / name)[1]
        for level, factor in enumerate([4, 8, 16]):
            # The corner without data has 67 rows and 132 columns. A cell on its edge has data.
            rows, columns = np.mgrid[:270:factor, :530:factor]
            blank = (rows < 67) & (columns < 132)
            below = blank & (rows + factor > 67)
            right = blank & ~below & (columns + factor > 132)
            rows[below], columns[right] = 67, 132
            with rasterio.open(tmp_path / name, overview_level=level) as tiff:
                assert_array_equal(tiff.read(), full[:, rows, columns])
    with Image.open(tmp_path / "dominant.tif") as image:
        assert image.mode == "P"
        assert_array_equal(image, read(tmp_path / "dominant.tif")[1][0])


def test_only_a_file_that_could_be_too_large_is_a_bigtiff(tmp_path, monkeypatch, early_overviews):
    result = make_result(270, 290, bands=10, grid=ROTATED)
    write_geotiff(result, tmp_path / "classic.tif")
    monkeypatch.setattr(geotiff, "_BIGTIFF_ABOVE", 270 * 290 * 5 * 4)
    write_geotiff(result, tmp_path / "big.tif")
    assert (tmp_path / "classic.tif").read_bytes()[:3] == b"II*"
    assert (tmp_path / "big.tif").read_bytes()[:3] == b"II+"
    with rasterio.open(tmp_path / "big.tif") as tiff:
        assert_array_equal(tiff.read(), bands_of(result, tiff.descriptions))
        assert (tiff.transform, tiff.overviews(1)) == (ROTATED.transform, [4, 8])


@pytest.mark.parametrize("shape", [(40, 50), (16, 1100)])
def test_a_full_disk_raises_and_spares_the_earlier_file(tmp_path, shape):
    result, path = make_result(*shape, bands=10), tmp_path / "a.tif"
    write_geotiff(result, path)
    whole = path.read_bytes()
    for size in [0, 100, *range(1000, len(whole), len(whole) // 7), len(whole) - 1]:
        with room_for(size), pytest.raises(OSError) as caught:
            write_geotiff(result, path)
        assert caught.value.errno == errno.EFBIG
        assert list(tmp_path.iterdir()) == [path]
        assert path.read_bytes() == whole


def test_stale_statistics_of_a_replaced_file_are_removed(tmp_path):
    (tmp_path / "a.tif.aux.xml").write_text("<PAMDataset/>")
    write_geotiff(make_result(), tmp_path / "a.tif")
    assert not (tmp_path / "a.tif.aux.xml").exists()


def test_mistakes_are_named(tmp_path):
    result, path = make_result(), tmp_path / "a.tif"
    with pytest.raises(InputError, match="Did you mean 'material'"):
        write_geotiff(result, path, by="materials")
    with pytest.raises(InputError, match="does not exist"):
        write_geotiff(result, tmp_path / "nowhere" / "a.tif")
    with pytest.raises(InputError, match="DataArray is not a result"):
        write_geotiff(result["abundance"], path)
    with pytest.raises(InputError, match="lacks status"):
        write_geotiff(result.drop_vars("status"), path)
    with pytest.raises(InputError, match="no pixels"):
        write_geotiff(result.isel(y=slice(0)), path)
