import json
import struct

import numpy as np
import pyogrio.raw
import pytest
from affine import Affine
from pyproj import CRS, Transformer

import unmix
from tests.pipeline.endmembers.mixtures import mixed
from unmix._grid import Grid, Lookup, attach_grid

TRANSFORM = Affine.translation(5e5, 4e6) * Affine.rotation(25) * Affine.scale(10, -10)
GRID = Grid(CRS.from_epsg(32611).to_wkt(), TRANSFORM)
VALUES = mixed((140, 40))


def on_grid(values=VALUES):
    return attach_grid(unmix.open_cube(values), GRID)


def place(column, row, crs=4326):
    return Transformer.from_crs(32611, crs, always_xy=True).transform(*TRANSFORM * (column, row))


def ring(left, top, right, bottom, crs=4326):
    corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    return [place(*corner, crs) for corner in corners]


def box(*edges):
    return {"type": "Polygon", "coordinates": [ring(*edges)]}


@pytest.fixture
def geojson(tmp_path):
    def write(*regions):
        features = [
            {"type": "Feature", "properties": {"rock": rock, "by": "A"}, "geometry": shape}
            for rock, shape in regions
        ]
        path = tmp_path / "regions.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    return write


def test_each_region_gives_the_mean_under_it_on_a_rotated_grid(geojson):
    holed = {"type": "MultiPolygon", "coordinates": [[ring(0, 0, 3, 3), ring(1, 1, 2, 2)]]}
    file = geojson(
        ("Tuff", box(5, 120, 9, 135)),
        ("Basalt", {"type": "Point", "coordinates": [*place(20.9, 7.1), 1500]}),
        ("Tuff", holed),
        ("Dyke", box(30.1, 30.1, 30.3, 30.3)),
    )
    library = unmix.endmembers(on_grid(), regions=file, field="rock")
    assert library["spectrum"].values.tolist() == ["Tuff 1", "Basalt", "Tuff 2", "Dyke"]
    assert library["material"].values.tolist() == ["Tuff", "Basalt", "Tuff", "Dyke"]
    assert library["pixels"].values.tolist() == [60, 1, 8, 1]
    around = (VALUES[:3, :3].sum(axis=(0, 1)) - VALUES[1, 1]) / 8
    expected = [VALUES[120:135, 5:9].mean(axis=(0, 1)), VALUES[7, 20], around, VALUES[30, 30]]
    np.testing.assert_allclose(library, expected, atol=1e-6)


@pytest.mark.parametrize(("suffix", "crs"), [("gpkg", 3857), ("shp", 32612), ("shp", None)])
def test_other_formats_and_a_window(tmp_path, suffix, crs):
    wkb = struct.pack("<BIII", 1, 3, 1, 5) + np.array(ring(5, 20, 9, 25, crs or 32611)).tobytes()
    file = tmp_path / f"regions.{suffix}"
    about = {"geometry_type": "Polygon", "crs": f"EPSG:{crs or 32611}"}
    pyogrio.raw.write(file, np.array([wkb], object), [np.array([7])], ["unit"], **about)
    if crs is None:
        file.with_suffix(".prj").unlink()
    library = unmix.endmembers(on_grid(), regions=file, field="unit", window="10:30,2:20")
    assert library["material"].values.tolist() == ["7"]
    assert library["pixel_row"].values.tolist() == [22]
    assert ("names no CRS" in str(library.attrs.get("warnings"))) == (crs is None)
    np.testing.assert_allclose(library[0], VALUES[20:25, 5:9].mean(axis=(0, 1)), atol=1e-6)


def test_a_swath_counts_each_pixel_once(geojson):
    rows, columns = np.array([[[139, 139, 2, -1]], [[5, 5, 0, -1]]], np.int32)
    swath = unmix.open_cube(VALUES).assign_attrs(lookup=Lookup(GRID, rows, columns))
    library = unmix.endmembers(swath, regions=geojson(("Tuff", box(0, 0, 4, 1))), field="rock")
    np.testing.assert_allclose(library[0], (VALUES[139, 5] + VALUES[2, 0]) / 2, atol=1e-6)


def test_gaps_and_regions_of_no_use(geojson, caplog):
    values = VALUES.copy()
    values[0, 0, 3] = values[5, 5, 4] = values[9, 9] = np.nan
    regions = [("A", box(0, 0, 2, 1)), ("B", box(5, 5, 6, 6)), ("C", box(9, 9, 10, 10))]
    file = geojson(*regions, (None, box(0, 0, 2, 1)), ("E", None))
    library = unmix.endmembers(on_grid(values), regions=file, field="rock")
    np.testing.assert_allclose(library, [values[0, 1], values[5, 5]])
    assert all(words in caplog.text for words in ("number 3 (C)", "number 4, number 5 (E)"))


@pytest.mark.parametrize(
    ("shape", "field", "words"),
    [
        (box(41, 0, 50, 5), "rock", r"outside the cube .*1 of 2.*number 2 \(B\)"),
        ({"type": "Point", "coordinates": [5e5, 4e6]}, "rock", "outside the cube.*CRS"),
        (box(0, 0, 2, 2), "Rock", "no field 'Rock'. Its fields are: rock, by. Did you mean"),
        (box(0, 0, 2, 2), None, "`field`. Its fields are: rock, by"),
    ],
)
def test_bad_regions(geojson, shape, field, words):
    with pytest.raises(unmix.InputError, match=words):
        unmix.endmembers(
            on_grid(), regions=geojson(("A", box(0, 0, 2, 2)), ("B", shape)), field=field
        )


def test_bad_files_and_a_cube_with_no_grid(geojson, tmp_path):
    with pytest.raises(unmix.InputError, match="has no map grid"):
        unmix.endmembers(VALUES, regions=geojson(("A", box(0, 0, 2, 2))), field="rock")
    (tmp_path / "cut.gpkg").write_text("not a database")
    files = {tmp_path / "cut.gpkg": "cannot be read", "gone.shp": "not a file"}
    for file, words in (files | {geojson(): "holds no polygons"}).items():
        with pytest.raises(unmix.InputError, match=words):
            unmix.endmembers(on_grid(), regions=file, field="rock")
