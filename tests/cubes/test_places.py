import numpy as np
import pyproj
import pytest
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

from tests.scenes import write_scene
from unmix._grid import read_grid
from unmix.cli import _with_bounds_joined, main
from unmix.cubes import open_cube
from unmix.errors import InputError

UTM = "{UTM, 1, 1, 500000, 4000000, 10, 10, 11, North, WGS-84}"
DEGREES = "{Geographic Lat/Lon, 1, 1, 179.99, 32.9, 0.001, 0.001, WGS-84, units=Degrees}"
TO_DEGREES = pyproj.Transformer.from_crs(32611, 4326, always_xy=True)
ROWS, COLUMNS = np.indices((12, 17))


def cube_at(folder, map_info=None, name="scene"):
    header = write_scene(folder, name=name).header
    lines = [line for line in header.read_text().splitlines() if not line.startswith("map info")]
    header.write_text("\n".join(lines + [f"map info = {map_info}"] * bool(map_info)))
    return header


def write_bands(header, bands, *lines):
    values = np.array(bands)
    values.tofile(header.with_suffix(""))
    count, height, width = values.shape
    size = f"ENVI\nsamples = {width}\nlines = {height}\nbands = {count}\ninterleave = bsq"
    kind = f"byte order = 0\ndata type = {5 if values.dtype.kind == 'f' else 14}"
    header.write_text("\n".join([size, kind, *lines]))
    return header


@pytest.mark.parametrize(
    ("map_info", "bbox"),
    [
        (UTM, "500020,3999940,500070,3999990"),
        (UTM, (500017, 3999944, 500074, 3999986)),
        (UTM, (*TO_DEGREES.transform(500020, 3999940), *TO_DEGREES.transform(500070, 3999990))),
        (DEGREES, "179.992, 32.894, 179.997, 32.899"),
    ],
)
def test_bounds_keep_the_pixels_whose_centres_they_hold(tmp_path, map_info, bbox):
    whole = open_cube(header := cube_at(tmp_path, map_info))
    for source in (header, whole):
        part = open_cube(source, bbox=bbox)
        assert_array_equal(part, whole[1:6, 2:7])
        assert read_grid(part) == read_grid(whole[1:6, 2:7])


def test_bounds_may_reach_beyond_the_cube_and_across_the_date_line(tmp_path):
    assert open_cube(cube_at(tmp_path, UTM), bbox="-180,-90,180,90").shape[:2] == (12, 17)
    part = open_cube(cube_at(tmp_path, DEGREES), bbox="179.998,0,-179.997,80")
    assert part["column"].values.tolist() == [8, 9, 10, 11, 12]


def test_bounds_on_a_rotated_grid_lose_no_pixel(scene):
    x, y = read_grid(open_cube(scene.header)).transform * (COLUMNS + 0.5, ROWS + 0.5)
    west, south = x[6, 8] - 25, y[6, 8] - 25
    inside = (abs(x - x[6, 8]) < 25) & (abs(y - y[6, 8]) < 25)
    part = open_cube(scene.header, bbox=(west, south, west + 50, south + 50))
    assert set(ROWS[inside]) <= set(part["row"].values)
    assert set(COLUMNS[inside]) <= set(part["column"].values)
    assert part.shape[:2] == (7, 7)


@pytest.mark.parametrize(
    ("map_info", "options", "words"),
    [
        (UTM, {"bbox": "1,2,3"}, "must be WEST,SOUTH,EAST,NORTH"),
        (UTM, {"bbox": "3,2,1,4"}, "the lesser first"),
        (
            UTM,
            {"bbox": "36,-118,37,-116"},
            "spans 500000,3999880,500170,4000000 in map units or -117,",
        ),
        (UTM, {"bbox": "1,2,3,4", "window": "0:1,0:1"}, "Give one of them"),
        (UTM, {"window": "500020,3999940,500070,3999990"}, "use bbox="),
        (None, {"bbox": "1,2,3,4"}, "has no map grid"),
    ],
)
def test_bad_bounds_are_refused(tmp_path, map_info, options, words):
    with pytest.raises(InputError, match=words):
        open_cube(cube_at(tmp_path, map_info), **options)


@pytest.mark.parametrize("typed", [["-117.2,37,-116,38"], ["-117.2,", "37,", "-116", "38"]])
def test_a_western_longitude_is_no_option(typed):
    words = _with_bounds_joined(["--bbox", *typed, "2024", "-o", "maps"])
    assert words == ["--bbox=-117.2,37,-116,38", "2024", "-o", "maps"]


def test_info_gives_the_bounds(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["info", str(cube_at(tmp_path, UTM))])
    lines = [
        line.split()[-1] for line in capsys.readouterr().out.splitlines() if "bounds in" in line
    ]
    assert lines[0] == "500000,3999880,500170,4000000"
    expected = TO_DEGREES.transform_bounds(500000, 3999880, 500170, 4000000)
    assert_allclose(np.array(lines[1].split(","), float), expected, rtol=0, atol=1e-6)


def test_a_lookup_table_beside_the_cube_places_it_and_is_cut_with_it(tmp_path):
    header = cube_at(tmp_path, name="f0805_rfl_v2x_img")
    table = np.pad([COLUMNS.T + 1, ROWS.T + 1], ((0, 0), (1, 0), (0, 0)))
    table[:, 5] *= -1  # filled from the nearest pixel
    write_bands(tmp_path / "f0805_rdn_v1_glt.hdr", table, f"map info = {UTM}")
    write_bands(tmp_path / "f0804_rdn_v1_glt.hdr", table[:, ::-1], f"map info = {UTM}")
    whole = open_cube(header)
    assert_array_equal([whole.attrs["lookup"].column, whole.attrs["lookup"].row], abs(table) - 1)
    assert "lookup" not in open_cube(header, lookup="off").attrs
    for source in (header, whole):
        part = open_cube(source, bbox="500020,3999940,500070,3999980")
        assert_array_equal(part, whole[2:7, 1:5])
        assert part.attrs["lookup"].grid.transform == Affine(10, 0, 500020, 0, -10, 3999980)
        assert_array_equal(part.attrs["lookup"].row, abs(table[1, 2:6, 2:7]) - 1)


@pytest.mark.parametrize("form", ["degrees", "latitude first", "utm"])
def test_a_location_file_places_each_pixel(tmp_path, form):
    x, y = 500000 + 10.0 * COLUMNS + 12 * np.sin(ROWS / 2), 4000000 - 10.0 * ROWS
    east, north = (x, y) if form == "utm" else TO_DEGREES.transform(x, y)
    bands, line = {
        "degrees": ([east, north], ""),
        "latitude first": ([north, east], "band names = {Latitude, Longitude, Height}"),
        "utm": (
            [east, north],
            "description = {IGM (easting, northing, elevation) UTM zone 11 North}",
        ),
    }[form]
    file = write_bands(tmp_path / "where.hdr", [*bands, 0 * x], line)
    cube = open_cube(cube_at(tmp_path), lookup=file)
    lookup = cube.attrs["lookup"]
    down, across = np.nonzero(lookup.row >= 0)
    move = pyproj.Transformer.from_crs(lookup.grid.crs, 32611, always_xy=True)
    centres = move.transform(*(lookup.grid.transform * (across + 0.5, down + 0.5)))
    pixels = lookup.row[down, across], lookup.column[down, across]
    assert len(down) > 0.9 * x.size
    assert np.hypot(centres[0] - x[pixels], centres[1] - y[pixels]).max() < 9
    assert str(file) in cube.attrs["files"]


@pytest.mark.parametrize(
    ("bands", "line", "words"),
    [
        ([COLUMNS + 2, ROWS + 1], f"map info = {UTM}", "points to 12 rows and 18 columns"),
        ([COLUMNS + 1, ROWS + 1], "", "has no map grid"),
        ([COLUMNS[1:] / 7, ROWS[1:] / 7], "", "has 11 rows and 17 columns"),
        ([COLUMNS + 500000.5, ROWS + 4e6], "", "does not name their CRS"),
        ([ROWS], "", "has 1 bands"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_or_passed_over_aloud(tmp_path, bands, line, words):
    header, file = cube_at(tmp_path), write_bands(tmp_path / "scene_loc.hdr", bands, line)
    with pytest.raises(InputError, match=words):
        open_cube(header, lookup=file)
    assert words in open_cube(header).attrs["warnings"][0]
