import csv
import json

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.features import rasterize, sieve
from rasterio.mask import mask
from rasterio.warp import transform_geom
from scipy import ndimage

from tests.outputs.synthetic import AWKWARD, ROTATED, UTM, make_result, on_map, unsolved, verified
from unmix.errors import InputError
from unmix.outputs import without_shade, write_geotiff
from unmix.outputs._polygons import write_polygons
from unmix.outputs._rasters.raster import class_rasters, rasters_of
from unmix.outputs._source.frame import Frame
from unmix.outputs._source.spooled import spool_result
from unmix.outputs._zones import write_zones
from unmix.parsing import read_vector_layers

TO_DEGREES = pyproj.Transformer.from_crs(UTM.crs, 4326, always_xy=True)


def zones_of(result, path):
    with spool_result(result, ["material_abundance"]) as scene:
        raster = rasters_of(scene, ["material_abundance"])["abundance"]
        table = write_zones(path, [raster], path.parent / "zones.csv")
    with table.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def write_features(path, shapes, names):
    features = [
        {"type": "Feature", "properties": {"name": name, "pixels": 7}, "geometry": shape}
        for name, shape in zip(names, shapes, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def polygon(grid, *rings):
    return {
        "type": "Polygon",
        "coordinates": [[grid.transform * p for p in (*r, r[0])] for r in rings],
    }


@pytest.mark.parametrize(
    ("result", "grid", "in_degrees"),
    [
        (make_result(30, 300, bands=10), UTM, True),
        (make_result(30, 40, grid=ROTATED), ROTATED, False),
        (on_map(make_result(30, 30)), UTM, True),
    ],
)
def test_zonal_means_equal_those_under_rasterios_masks(tmp_path, caplog, result, grid, in_degrees):
    shapes = [
        polygon(
            grid,
            [(-5.2, -3.1), (290.3, 8.2), (11.4, 28.3)],
            [(12.1, 9.2), (19.3, 9.4), (15.2, 17.1)],
        ),
        polygon(grid, [(14.2, 14.1), (25.3, 15.2), (24.1, 24.4), (13.3, 22.2)]),
        polygon(grid, [(900, 900), (910, 900), (910, 910)]),
    ]
    given = [transform_geom(grid.crs, "EPSG:4326", s) for s in shapes] if in_degrees else shapes
    rows = zones_of(result, write_features(tmp_path / "plots.geojson", given, ["=A", "石", "far"]))
    write_geotiff(result, tmp_path / "abundance.tif")
    with rasterio.open(tmp_path / "abundance.tif") as tiff:
        for row, shape in zip(rows, shapes[:2], strict=False):
            values = mask(tiff, [shape], filled=False)[0]
            means = [float(row[name]) for name in tiff.descriptions]
            assert_allclose(means, values.astype(float).mean(axis=(1, 2)), rtol=1e-6)
            assert int(row["pixels"]) == values[0].count()
            assert float(row["area_m2"]) == pytest.approx(values[0].count() * 225)
    assert [row["name"] for row in rows] == ["'=A", "石", "far"]
    assert (rows[2]["pixels (given)"], rows[2]["pixels"], rows[2]["Shade"]) == ("7", "0", "")
    assert "1 of the 3 zones" in caplog.text


def sexagesimal(angle):
    minutes, seconds = divmod(abs(angle) * 3600, 60)
    return f"{minutes // 60:.0f}°{minutes % 60:.0f}'{seconds:.2f}″"


@pytest.mark.parametrize("form", ["degrees", "metres", "semicolons", "gps", "geojson"])
def test_a_point_has_the_values_of_its_pixel(tmp_path, form):
    result, pixels = make_result(), [(7, 21), (19, 0)]
    places = [UTM.transform * (column + 0.8, row + 0.1) for row, column in pixels]
    degrees = [TO_DEGREES.transform(*place) for place in places]
    lines = {
        "degrees": ["Long name,Latitude,Long", *(f"007,{n},{e}" for e, n in degrees)],
        "metres": ["Long name,Easting (m),Northing (m)", *(f"007,{x},{y}" for x, y in places)],
        "semicolons": ["Long name;X;Y", *(f"007;{e};{n}".replace(".", ",") for e, n in degrees)],
        "gps": [
            "Long name,lat,lon",
            *(f"007,{sexagesimal(n)}N,{sexagesimal(e)} W" for e, n in degrees),
        ],
    }
    if form == "geojson":
        points = [{"type": "Point", "coordinates": place} for place in degrees]
        path = write_features(tmp_path / "sites.geojson", points, ["007"] * 2)
    else:
        (path := tmp_path / "sites.csv").write_text("\n".join(lines[form]), "utf-8")
    for row, pixel in zip(zones_of(result, path), pixels, strict=True):
        assert list(row.values())[1] == "007"
        for name in ("Alunite", "Calcite", "Muscovite"):
            assert float(row[name]) == pytest.approx(
                result["material_abundance"].sel(material=name)[pixel].item()
            )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("site,depth\nA,3\nB,4", "no columns that place"),
        ("site,lat,lon\nA,-116.5,37.5", "line 2: latitude -116.5"),
        ("site,lat,lon\nA,37.5,-116\nB,here,-116", "line 3: 'here' is not a number"),
        ("site,lat,lon\nA,1,1", "No zone of .* holds a solved pixel"),
    ],
)
def test_bad_zones_are_refused(tmp_path, text, words):
    (tmp_path / "sites.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        zones_of(make_result(), tmp_path / "sites.csv")


@pytest.mark.parametrize(("min_area", "fewest"), [(0, 1), (None, 4), (225 * 6, 6)])
def test_polygons_draw_the_class_map_again(tmp_path, min_area, fewest):
    result = verified(
        make_result(names=("Kaolin", "Absent", AWKWARD[0], "Iron oxide", "-"), grid=ROTATED)
    )
    with spool_result(result, ["group_abundance"]) as scene:
        path = write_polygons(scene, tmp_path / "classes.gpkg", min_area=min_area)
        maps = {
            stem: next(r.read(slice(0, 20), slice(0, 30)))[1][0]
            for stem, r in class_rasters(scene).items()
        }
    layers = list(read_vector_layers(path, "polygons"))
    assert [layer.name for layer in layers] == list(maps)
    for (_, crs, fields, shapes), values in zip(layers, maps.values(), strict=True):
        drawn = [
            {"type": "Polygon", "coordinates": [r.tolist() for r in s[0].rings]} for s in shapes
        ]
        again = rasterize(
            zip(drawn, fields["class"], strict=True), (20, 30), transform=ROTATED.transform
        )
        expected = sieve(values, fewest, mask=values > 0) if fewest > 1 else values
        for number in np.unique(expected):
            patches = ndimage.label(expected == number)[0]
            expected[(np.bincount(patches.flat)[patches] < fewest) & (patches > 0)] = 0
        assert_array_equal(again, np.where(expected == 255, 0, expected))
        assert fields["pixels"].min() >= fewest
        assert_allclose(fields["area_m2"], fields["pixels"] * 225)
        assert pyproj.CRS(crs).to_epsg() == 32611
    names = {1: "Kaolin", 129: AWKWARD[0]}
    assert list(layers[0].fields["name"]) == [names[n] for n in layers[0].fields["class"]]


def test_a_map_with_no_class_gives_an_empty_layer(tmp_path):
    with spool_result(unsolved(make_result()), ["material_abundance"]) as scene:
        path = write_polygons(scene, tmp_path / "classes.gpkg")
    assert pyogrio.read_info(path, layer="classes")["features"] == 0


def test_the_coordinates_of_a_cell():
    found = Frame(make_result(grid=ROTATED)).coordinates(np.array([3]), np.array([8]))
    x, y = ROTATED.transform * (8.5, 3.5)
    assert_allclose(np.ravel(list(found.values())), [x, y, *TO_DEGREES.transform(x, y)], rtol=1e-12)
    assert Frame(make_result(grid=None)).coordinates(np.array([3]), np.array([8])) == {}


def test_cover_without_shade_sums_to_one_and_keeps_its_fit():
    shaded, lit = make_result(shade=0.6, step=2).chunk(y=8), make_result(shade=0)
    divided = without_shade(shaded)
    for name in ("abundance", "material_abundance"):
        assert divided[name].dtype == np.float32
        assert_allclose(divided[name], lit[name], atol=1e-6)
    with spool_result(divided, [], fits=True) as scene:
        assert np.nanstd(scene.sampled_fits().residual) == pytest.approx(0.004 / 0.4, rel=0.05)
    dark = make_result(shade=1)
    assert_array_equal(without_shade(dark)["abundance"], dark["abundance"])
