import json
import pickle
import struct

import numpy as np
import pyogrio.raw
import pytest
import rioxarray
from affine import Affine
from pyproj import Transformer

from tests.cubes.scenes import TRANSFORM, WAVELENGTH, make_scene, says, write_tiff
from unmix.cubes import open_cube
from unmix.cubes._masks import layer, placement
from unmix.cubes._readers import ArrayReader
from unmix.errors import InputError

VALUES = make_scene(140, 24, WAVELENGTH[:3]).astype("f4")
ROW, COLUMN = np.indices(VALUES.shape[:2])
X, Y = TRANSFORM * (COLUMN + 0.5, ROW + 0.5)
CLASSES = np.select([ROW < 6, COLUMN < 10], [9, 4], 5).astype("u1")
BOX = (ROW >= 100) & (ROW < 135) & (COLUMN >= 4) & (COLUMN < 20)
HOLE = (ROW >= 110) & (ROW < 120) & (COLUMN >= 8) & (COLUMN < 12)


@pytest.fixture
def path(tmp_path):
    return write_tiff(tmp_path / "cube.tif", VALUES)


def kept(cube):
    return ~np.isnan(cube.values).any(axis=2)


def raster(path, name, values, **profile):
    return write_tiff(path.with_name(name), values.astype("u1")[..., None], **profile)


def ring(top, bottom, left, right, crs):
    corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    project = Transformer.from_crs(32611, crs, always_xy=True).transform
    return [project(*(TRANSFORM * corner)) for corner in corners]


def write_polygon(path, rings, crs):
    binary = struct.pack("<BII", 1, 3, len(rings))
    binary += b"".join(struct.pack("<I", len(r)) + np.array(r, "<f8").tobytes() for r in rings)
    shapes = np.array([binary], object)
    form = {"driver": "KML" if path.suffix == ".kml" else None, "geometry_type": "Polygon"}
    pyogrio.raw.write(path, shapes, [], [], crs=f"EPSG:{crs}", **form)
    return path


def test_skip_is_the_inverse_of_mask_and_both_say_how_much(path):
    marks = raster(path, "marks.tif", ROW < 7)
    cube = open_cube(path, skip=marks)
    np.testing.assert_array_equal(kept(cube), ROW >= 7)
    assert says(cube, "168 of 3,360 pixels (5%)")
    assert str(marks) in cube.attrs["files"]
    assert "warnings" not in cube.attrs
    both = open_cube(open_cube(path), mask=COLUMN > 2, skip=marks, window="3:,:")
    np.testing.assert_array_equal(kept(both), ((ROW >= 7) & (COLUMN > 2))[3:])


@pytest.mark.parametrize("classes", ["4,5", "4 - 6", [4, 5], np.array([5, 4]), range(4, 6)])
def test_classes(path, classes):
    cube = open_cube(path, mask=raster(path, "scl.tif", CLASSES), keep_classes=classes)
    np.testing.assert_array_equal(kept(cube), ROW >= 6)
    assert "warnings" not in cube.attrs


def test_the_class_zero_is_kept_though_it_is_declared_no_data(path):
    cube = open_cube(path, mask=raster(path, "cloud.tif", ROW < 6, nodata=0), keep_classes=0)
    np.testing.assert_array_equal(kept(cube), ROW >= 6)


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("a.tif", CLASSES, "removes no pixel. Here it holds only 4, 5, 9"),
        ("a.tif", 0 * CLASSES, "removes every pixel"),
        ("scene_cloud_mask.tif", ROW < 6, "--skip"),
        ("T11_SCL_20m.tif", CLASSES * (COLUMN > 0), "--keep-classes"),
    ],
)
def test_a_doubtful_mask_warns_once(path, caplog, name, values, words):
    cube = open_cube(open_cube(path, mask=raster(path, name, values)))
    (warning,) = cube.attrs["warnings"]
    assert words in warning
    assert caplog.messages == [warning]
    assert warning in cube.attrs["assumptions"]
    assert {type(sentence) for sentence in cube.attrs["assumptions"]} == {str}
    np.testing.assert_array_equal(kept(cube), values != 0)


def test_a_mask_of_clear_sky_does_not_warn(path):
    assert "warnings" not in open_cube(path, mask=raster(path, "cloud_free.tif", ROW > 5)).attrs


def test_a_large_mask_is_not_called_empty_from_a_sample(path, monkeypatch):
    monkeypatch.setattr(layer, "_TILE", (2, 2))
    assert "warnings" not in open_cube(path, skip=(ROW == 0) & (COLUMN == 0)).attrs
    assert says(open_cube(path, skip=COLUMN % 2), "about 50%")


def test_coarser_and_cropped_masks(path):
    coarse = raster(path, "a.tif", CLASSES[::2, ::2], transform=TRANSFORM * Affine.scale(2))
    for mask in (coarse, rioxarray.open_rasterio(coarse)):
        cube = open_cube(path, mask=mask, keep_classes=4, window="3:,5:")
        np.testing.assert_array_equal(kept(cube), (CLASSES == 4)[3:, 5:])
    corner = TRANSFORM * Affine.translation(4, 100)
    crop = raster(path, "b.tif", np.ones((35, 16)), transform=corner)
    np.testing.assert_array_equal(kept(open_cube(path, mask=crop)), BOX)
    cube = open_cube(path, skip=crop)
    np.testing.assert_array_equal(kept(cube), ~BOX)
    assert "covers only" in cube.attrs["warnings"][0]


def test_a_mask_in_degrees(path):
    grid = Affine(1e-4, 0, -117.01, 0, -1e-4, 37.96)
    squares = np.indices((600, 250)) // 9
    values = squares.sum(axis=0) % 2
    mask = raster(path, "a.tif", values, crs="EPSG:4326", transform=grid)
    across, down = ~grid * Transformer.from_crs(32611, 4326, always_xy=True).transform(X, Y)
    cube = open_cube(path, mask=mask)
    cube = cube.copy(data=pickle.loads(pickle.dumps(cube.data)))
    clear = (abs(across - across.round()) > 0.01) & (abs(down - down.round()) > 0.01)
    expected = values[down.astype(int), across.astype(int)] == 1
    np.testing.assert_array_equal(kept(cube)[clear], expected[clear])


def test_a_fine_mask_is_read_in_bounded_pieces(path, monkeypatch):
    fine = raster(
        path, "a.tif", BOX.repeat(5, 0).repeat(5, 1), transform=TRANSFORM * Affine.scale(0.2)
    )
    sizes, read = [], ArrayReader.read

    def counting(*arguments):
        sizes.append((window := read(*arguments)).size)
        return window

    monkeypatch.setattr(placement, "_READ_PIXELS", 5000)
    monkeypatch.setattr(ArrayReader, "read", counting)
    cube = open_cube(path, mask=rioxarray.open_rasterio(fine).load())
    np.testing.assert_array_equal(kept(cube), BOX)
    assert 0 < max(sizes) <= 5000


def test_the_same_numbers_in_another_zone_are_refused(path):
    with pytest.raises(InputError, match="elsewhere"):
        open_cube(path, mask=raster(path, "a.tif", BOX, crs="EPSG:32612"))


@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", 4326), ("a.gpkg", 3857), ("a.shp", 32612), ("a.kml", 4326)]
)
def test_polygons_in_any_crs(path, name, crs):
    rings = [ring(100, 135, 4, 20, crs), ring(110, 120, 8, 12, crs)[::-1]]
    file = write_polygon(path.with_name(name), rings, crs)
    np.testing.assert_array_equal(kept(open_cube(path, mask=file)), BOX & ~HOLE)
    cube = open_cube(path, skip=file, window="105:,2:")
    np.testing.assert_array_equal(kept(cube), ~(BOX & ~HOLE)[105:, 2:])
    assert str(file) in cube.attrs["files"]


def test_geojson_in_metres_among_points_and_lines(path):
    parts = [
        {"type": "Point", "coordinates": [1, 2, 3]},
        {"type": "LineString", "coordinates": [[1, 2], [3, 4]]},
        {"type": "MultiPolygon", "coordinates": [[ring(100, 135, 4, 20, 32611)]]},
    ]
    file = path.with_name("a.json")
    file.write_text(json.dumps({"type": "GeometryCollection", "geometries": parts}))
    cube = open_cube(path, mask=file)
    np.testing.assert_array_equal(kept(cube), BOX)
    assert says(cube, "the cube's is assumed")
    assert "not polygons are left out" in cube.attrs["warnings"][0]
    features = [{"type": "Feature", "geometry": parts[2]}, {"geometry": parts[2]}]
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert "number 2" in open_cube(path, mask=file).attrs["warnings"][0]
    file.write_text(json.dumps(parts[1]))
    with pytest.raises(InputError, match="no polygons"):
        open_cube(path, mask=file)


def test_the_edge_of_a_huge_polygon_follows_its_parallel(path):
    north = [(-179, 37.93), (179, 37.93), (179, 89), (-179, 89), (-179, 37.93)]
    cube = open_cube(path, mask=write_polygon(path.with_name("a.gpkg"), [north], 4326))
    _, latitude = Transformer.from_crs(32611, 4326, always_xy=True).transform(X, Y)
    np.testing.assert_array_equal(kept(cube), latitude > 37.93)


def test_polygons_that_cannot_be_placed(path):
    file = write_polygon(path.with_name("a.gpkg"), [ring(900, 910, 0, 9, 4326)], 4326)
    with pytest.raises(InputError, match="elsewhere"):
        open_cube(path, mask=file)
    assert "no pixel" in open_cube(path, skip=file).attrs["warnings"][0]
    with pytest.raises(InputError, match="no map grid"):
        open_cube(VALUES, mask=file)
    path.with_name("b.geojson").write_text("<OGRVRTDataSource></OGRVRTDataSource>")
    with pytest.raises(InputError, match=r"not a \.geojson"):
        open_cube(path, mask=path.with_name("b.geojson"))


# rasterio cannot log a message of GDAL that quotes a damaged byte.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", ["a.geojson", "a.shp", "a.gpkg"])
def test_damaged_polygons_end_in_a_result_or_an_input_error(path, name):
    file = write_polygon(path.with_name(name), [ring(100, 135, 4, 20, 4326)], 4326)
    whole, random, cube = file.read_bytes(), np.random.default_rng(0), open_cube(path)
    refused = 0
    for trial in range(16):
        damaged = bytearray(whole[: random.integers(1, len(whole))] if trial % 2 else whole)
        damaged[random.integers(len(damaged))] ^= 1 << random.integers(8)
        file.write_bytes(damaged)
        try:
            assert kept(open_cube(cube, mask=file)).shape == BOX.shape
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    "options",
    [
        {"keep_classes": "4"},
        *({"keep_classes": text, "mask": CLASSES} for text in ("soil", "", "5-4", "1.5")),
        {"clouds": "maybe"},
        {"skip": np.ones((3, 3))},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match="`{0}`|{0}=".format(*options)):
        open_cube(VALUES, **options)
