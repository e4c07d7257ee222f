import json
import zipfile

import pytest

from unmix.errors import InputError
from unmix.parsing import read_vector_layers

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 0]]


def test_collections_come_in_simple_parts(tmp_path):
    parts = [
        {"type": "Point", "coordinates": [3, 4, 5]},
        {"type": "MultiPolygon", "coordinates": [[SQUARE, SQUARE]]},
    ]
    shape = {"type": "GeometryCollection", "geometries": parts}
    path = tmp_path / "a.geojson"
    path.write_text(json.dumps({"type": "Feature", "properties": {"a": 2}, "geometry": shape}))
    (layer,) = read_vector_layers(path, "regions")
    found = [(kind, [ring.tolist() for ring in rings]) for kind, rings in layer.shapes[0]]
    assert found == [("Point", [[[3, 4]]]), ("Polygon", [SQUARE, SQUARE])]
    assert layer.fields["a"].tolist() == [2]


def feature(kind, coordinates):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}}


@pytest.mark.parametrize(
    "broken",
    [
        None,
        {"geometry": {"type": "Polygon", "coordinates": [SQUARE]}},
        feature("Polygn", [SQUARE]),
        feature("Polygon", SQUARE),
        feature("Polygon", [[["0", "0"], *SQUARE]]),
        feature("Polygon", [SQUARE, [1, 2]]),
        feature("MultiPolygon", [[SQUARE], SQUARE]),
    ],
)
def test_a_feature_that_cannot_be_read_is_named(tmp_path, caplog, broken):
    sound, path = feature("Polygon", [SQUARE]), tmp_path / "a.geojson"
    for second in (broken, sound):
        features = [sound, second, {"type": "Feature", "geometry": None}, sound]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        list(read_vector_layers(path, "regions"))
        (warning,) = caplog.messages
        assert "a.geojson" in warning and ": number 2." in warning


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.zip"])
def test_a_file_that_points_elsewhere_is_refused(tmp_path, name):
    text = "<OGRVRTDataSource></OGRVRTDataSource>"
    (tmp_path / name).write_text(text)
    if name == "a.zip":
        with zipfile.ZipFile(tmp_path / name, "w") as packed:
            packed.writestr("a.vrt", text)
    with pytest.raises(InputError, match=r"is not a|other sources"):
        list(read_vector_layers(tmp_path / name, "regions"))
