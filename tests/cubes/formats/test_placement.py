import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.transform import GCPTransformer

from tests.cubes.formats.products import (
    EASTING,
    NORTHING,
    UTM,
    assert_is_placed,
    curved_swath,
)
from tests.cubes.scenes import (
    COUNTS,
    SCENE,
    TRANSFORM,
    WAVELENGTH,
    assert_is_scene,
    says,
    write_envi,
    write_tiff,
)
from unmix._grid import read_grid
from unmix.cubes import open_cube

ROTATED = TRANSFORM * Affine.rotation(25)


def labelled(values=SCENE, attrs=None, **coords):
    return xr.DataArray(
        values, {"wavelength": WAVELENGTH} | coords, ("y", "x", "wavelength"), attrs=attrs
    )


@pytest.mark.parametrize("transform", [TRANSFORM, ROTATED])
@pytest.mark.parametrize(
    ("rows", "columns", "window"),
    [
        (np.s_[3:], np.s_[2:], Affine.translation(2, 3)),
        (np.s_[::-1], np.s_[1::2], Affine(2, 0, 0.5, 0, -1, 9)),
        (np.s_[4:5], np.s_[2:], Affine.translation(2, 4)),
    ],
)
def test_a_crop_keeps_its_place(tmp_path, caplog, transform, rows, columns, window):
    whole = rioxarray.open_rasterio(write_tiff(tmp_path / "a.tif", COUNTS, transform=transform))
    assert_is_placed(open_cube(whole.isel(y=rows, x=columns)), transform * window)
    assert not caplog.records


@pytest.mark.parametrize(
    "attrs",
    [
        {"transform": TRANSFORM, "crs": "epsg:32611"},
        {"transform": TRANSFORM.to_gdal(), "crs": "+proj=utm +zone=11 +datum=WGS84"},
        {"geotransform": np.array(TRANSFORM.to_gdal()), "spatial_ref": UTM},
        {"map_info": "UTM, 1, 1, 500000, 4200000, 30, 30, 11, North, WGS-84"},
    ],
)
def test_a_transform_in_the_attributes(attrs):
    assert_is_placed(open_cube(labelled(attrs=attrs)))
    numbered = labelled(attrs=attrs, y=np.arange(9), x=np.arange(7))
    assert_is_placed(open_cube(numbered[3:, 2:]), TRANSFORM * Affine.translation(2, 3))


def test_coordinates_of_corners(caplog):
    attrs = {"transform": TRANSFORM, "crs": 32611}
    cube = open_cube(labelled(attrs=attrs, x=EASTING - 15, y=NORTHING + 15)[1:])
    assert_is_placed(cube, TRANSFORM * Affine.translation(0, 1))
    assert "taken for corners" in caplog.text


def test_averaged_pixels_overrule_the_old_transform(caplog):
    fine = labelled(attrs={"transform": TRANSFORM, "crs": 32611}, x=EASTING, y=NORTHING)
    coarse = fine.coarsen(x=2, y=2, boundary="trim").mean(keep_attrs=True)
    assert_is_placed(open_cube(coarse), TRANSFORM * Affine.scale(2))
    assert not caplog.records


def test_coordinates_rounded_to_float32():
    transform = Affine(3.3, 0, 500_000.1, 0, -3.3, 4_200_000.1)
    x, y = transform * (np.arange(9) + 0.5, np.arange(9) + 0.5)
    attrs = {"transform": transform, "crs": 32611}
    cube = open_cube(labelled(attrs=attrs, x=x[:7].astype("f4"), y=y.astype("f4")))
    assert_is_placed(cube, transform)


def test_a_place_that_cannot_be_known_is_a_warning(tmp_path, caplog):
    uneven = labelled(x=EASTING, y=NORTHING).isel(x=[0, 1, 5])
    assert read_grid(open_cube(uneven)) is None
    open_cube(labelled(attrs={"transform": ROTATED, "lines": 9, "samples": 7})[2:])
    assert "not evenly spaced" in caplog.text
    assert "was cut from 9 x 7" in caplog.text


def test_an_open_cube_that_is_clipped_or_moved(tmp_path):
    cube = open_cube(write_tiff(tmp_path / "a.tif", COUNTS))
    clipped = cube.rio.isel_window(rasterio.windows.Window(2, 3, 4, 4))
    assert_is_placed(open_cube(clipped), TRANSFORM * Affine.translation(2, 3))
    assert_is_placed(cube.assign_coords(x=cube.x + 7), Affine.translation(7, 0) * TRANSFORM)


def test_control_points_on_a_regular_grid(tmp_path):
    corners = [(0, 0), (7, 0), (0, 9), (7, 9)]
    points = [GroundControlPoint(row, column, *ROTATED * (column, row)) for column, row in corners]
    path = write_tiff(tmp_path / "a.tif", COUNTS, gcps=points, transform=None)
    for given in (path, rioxarray.open_rasterio(path)):
        assert_is_placed(open_cube(given), rasterio.transform.from_gcps(points))
    listed = [1, 1, 38, -117, 8, 1, 38, -116.3, 1, 10, 37.1, -117]
    header = write_envi(tmp_path / "b.img", COUNTS, geo_points=listed)
    with rasterio.open(tmp_path / "b.img") as file:
        assert_is_placed(open_cube(header), rasterio.transform.from_gcps(file.gcps[0]), 4326)


def test_control_points_on_a_curve(tmp_path):
    points = [
        GroundControlPoint(row, column, *TRANSFORM * (column + 0.1 * (row - 4) ** 2, row))
        for row in (0, 3, 6, 9)
        for column in (0, 4, 7)
    ]
    path = write_tiff(tmp_path / "a.tif", COUNTS, gcps=points, transform=None)
    lookup = open_cube(path).attrs["lookup"]
    down, across = np.nonzero(lookup.row >= 0)
    with GCPTransformer(points) as gdal:
        places = gdal.xy(lookup.row[down, across], lookup.column[down, across])
    misses = np.subtract(~lookup.grid.transform * np.array(places), (across + 0.5, down + 0.5))
    assert len(down) >= 63
    assert abs(misses).max() < 0.8


@pytest.mark.parametrize("west", [-117, 179.9])
def test_a_cell_shows_the_nearest_pixel_of_a_swath(west):
    longitude, latitude = curved_swath(west=west)
    latitude[0, 0] = -999
    attrs = {"geotransform": TRANSFORM.to_gdal()}  # of another grid, as EMIT's is
    swath = labelled(attrs=attrs, lon=(("y", "x"), longitude), lat=(("y", "x"), latitude))
    lookup = open_cube(swath).attrs["lookup"]
    down, across = np.nonzero(lookup.row >= 0)
    east, north = lookup.grid.transform * (across + 0.5, down + 0.5)
    apart = (east[:, None] - longitude.ravel() + 180) % 360 - 180
    distance = np.hypot(apart * np.cos(np.radians(38)), north[:, None] - latitude.ravel())
    shown = distance[np.arange(len(down)), (7 * lookup.row + lookup.column)[down, across]]
    np.testing.assert_allclose(shown, distance.min(axis=1), atol=2e-5)
    assert 60 < len(down) < lookup.row.size < 300


@pytest.mark.parametrize("attrs", [{"reflectance_scale_factor": "20000.0"}, {"scale_factor": 5e-5}])
def test_a_scale_in_the_attributes_is_applied_once(attrs):
    for values in (COUNTS * 2, COUNTS * 2.0):
        assert_is_scene(open_cube(labelled(values, attrs)))
    divided = open_cube(labelled(SCENE, attrs))
    assert_is_scene(divided)
    assert says(divided, "not applied again")
