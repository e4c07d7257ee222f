import h5py
import numpy as np
import pytest
from affine import Affine
from rasterio.crs import CRS

from tests.cubes.formats import products
from tests.cubes.masks.test_given import kept, raster, ring, write_polygon
from tests.cubes.scenes import COUNTS, SCENE, TRANSFORM, WAVELENGTH, says, write_tiff
from unmix.cubes import open_cube
from unmix.errors import InputError

ROW, COLUMN = np.indices(SCENE.shape[:2])
SCENE_ID = "20240101T101010_2400101_002"
FIRST = [
    "Cloud flag",
    "Cirrus flag",
    "Water flag",
    "Dilated Cloud Flag",
    "AOD550",
    "Aggregate Flag",
]
LATER = ["SpecTf-Cloud Flag", "Cirrus Flag", "Water Flag", "Cloud Flag"]
LATER += ["SpecTf-Cloud Probability", "SpecTf-Buffer Distance"]


@pytest.fixture
def emit(tmp_path):
    """A swath that lies transposed on the map."""
    path = tmp_path / f"EMIT_L2A_RFL_001_{SCENE_ID}.nc"
    with h5py.File(path, "w") as file:
        file["reflectance"] = SCENE.astype("f4")
        file["sensor_band_parameters/wavelengths"] = WAVELENGTH
        file["location/glt_y"], file["location/glt_x"] = ROW.T + 1, COLUMN.T + 1
        file.attrs["geotransform"] = TRANSFORM.to_gdal()
        file.attrs["spatial_ref"] = CRS.from_epsg(32611).to_wkt()
    return path


@pytest.fixture
def enmap(tmp_path):
    band = "<bandID><wavelengthCenterOfBand>{}</wavelengthCenterOfBand></bandID>"
    bands = "".join(map(band.format, WAVELENGTH))
    text = f"<level_X><bandCharacterisation>{bands}</bandCharacterisation></level_X>"
    (tmp_path / "ENMAP_L2A-METADATA.XML").write_text(text)
    return write_tiff(tmp_path / "ENMAP_L2A-SPECTRAL_IMAGE.TIF", COUNTS)


def write_emit_mask(path, names=FIRST, rows=9):
    layers = [ROW == 0, ROW == 1, ROW == 5, ROW == 2, ROW * 0 + 0.2, ROW < 7]
    with h5py.File(path, "w") as file:
        file["mask"] = np.dstack(layers).astype("f4")[:rows]
        file["band_mask"] = np.zeros((rows, 7, 36), "u1")
        file["sensor_band_parameters/mask_bands"] = names
    return path


@pytest.mark.parametrize(("version", "names"), [("001", FIRST), ("002", LATER)])
def test_emit_clouds_are_chosen_by_name(emit, version, names):
    assert says(open_cube(emit), "Clouds are not skipped")
    mask = write_emit_mask(emit.with_name(f"EMIT_L2A_MASK_{version}_{SCENE_ID}.nc"), names)
    cube = open_cube(emit)
    np.testing.assert_array_equal(kept(cube), ROW > 2)
    assert says(cube, "21 of 63 pixels")
    assert str(mask) in cube.attrs["files"]
    np.testing.assert_array_equal(kept(open_cube(emit, window="2:5,1:")), (ROW > 2)[2:5, 1:])
    assert kept(open_cube(open_cube(emit, clouds="off"))).all()
    with pytest.raises(InputError, match="source again"):
        open_cube(cube, clouds="off")


@pytest.mark.parametrize("option", ["mask", "skip"])
def test_an_emit_mask_skips_its_flags_whichever_option_has_it(emit, option):
    cube = open_cube(emit, **{option: write_emit_mask(emit.with_name("renamed.nc"))})
    np.testing.assert_array_equal(kept(cube), ROW > 2)


def test_the_mask_of_another_scene_or_size_is_not_used(emit):
    write_emit_mask(emit.with_name("EMIT_L2A_MASK_001_20240101T101022_2400101_003.nc"))
    assert kept(open_cube(emit)).all()
    mask = write_emit_mask(emit.with_name(emit.name.replace("RFL", "MASK")), rows=8)
    for content in (mask.read_bytes(), mask.read_bytes()[:900]):
        mask.write_bytes(content)
        cube = open_cube(emit)
        assert kept(cube).all()
        assert "cannot be used" in cube.attrs["warnings"][0]


def test_masks_on_the_map_reach_a_swath(emit):
    polygon = write_polygon(emit.with_name("a.gpkg"), [ring(0, 2, 0, 4, 4326)], 4326)
    expected = (COLUMN < 2) & (ROW < 4)
    fine = expected.T.repeat(3, 0).repeat(3, 1)
    tiff = raster(emit, "a.tif", fine, transform=TRANSFORM * Affine.scale(1 / 3))
    for mask in (polygon, tiff, expected.T, expected):
        cube = open_cube(emit, mask=mask, window="1:,1:")
        np.testing.assert_array_equal(kept(cube), expected[1:, 1:])


def test_enmap_clouds_shadows_and_cirrus(enmap):
    cloud = raster(enmap, "ENMAP_L2A-QL_QUALITY_CLOUD.TIF", ROW == 0)
    only_clouds = open_cube(enmap, mask=cloud)
    np.testing.assert_array_equal(kept(only_clouds), ROW == 0)
    assert "looks like a cloud mask" in only_clouds.attrs["warnings"][0]
    raster(enmap, "ENMAP_L2A-QL_QUALITY_CLOUDSHADOW_COG.tiff", ROW == 1)
    raster(enmap, "ENMAP_L2A-QL_QUALITY_CIRRUS.TIF", 3 * (ROW == 2))
    raster(enmap, "ENMAP_L2A-QL_QUALITY_CLASSES.TIF", ROW + 1)
    cube = open_cube(enmap.parent)
    np.testing.assert_array_equal(kept(cube), ROW > 2)
    assert sum("QL_QUALITY" in name for name in cube.attrs["files"]) == 3
    assert "warnings" not in cube.attrs
    raster(enmap, cloud.name, ROW >= 0)
    assert "--clouds off" in open_cube(enmap).attrs["warnings"][0]


@pytest.mark.parametrize("kind", ["GRIDS", "SWATHS"])
def test_tanager_has_its_masks_inside(tmp_path, kind):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        fields = file.create_group(f"HDFEOS/{kind}/HYP/Data Fields")
        fields["surface_reflectance"] = SCENE.transpose(2, 0, 1).astype("f4")
        fields["beta_cloud_mask"] = np.select([ROW == 0, ROW == 8], [1, 255]).astype("u1")
        fields["beta_cirrus_mask"] = (ROW == 1).astype("u1")
    cube = open_cube(tmp_path / "a.h5", wavelengths=WAVELENGTH)
    np.testing.assert_array_equal(kept(cube), ROW > 1)
    assert says(cube, "14 of 63 pixels (22.2%) as cloud or cirrus")


def test_a_mask_of_emit_that_lies_elsewhere_is_given_as_advised(emit, tmp_path):
    assert says(open_cube(emit), "Give it with --skip")
    (tmp_path / "masks").mkdir()
    mask = write_emit_mask(tmp_path / "masks" / f"EMIT_L2A_MASK_002_{SCENE_ID}.nc", LATER)
    cube = open_cube(emit, skip=mask)
    np.testing.assert_array_equal(kept(cube), ROW > 2)
    assert not says(cube, "Clouds are not skipped")


def test_desis_has_its_clouds_in_two_of_ten_layers(tmp_path):
    product = products.desis(tmp_path)
    assert says(open_cube(product), "no QL_QUALITY-2 file")
    layers = np.dstack([row == ROW for row in (5, 6, 7, 8, 8, 0, 1, 4, 3, 3)]).astype("u1")
    mask = write_tiff(tmp_path / "DESIS-HSI-L2A-DT1-QL_QUALITY-2.tif", layers)
    for options in ({}, {"skip": mask}, {"skip": mask, "clouds": "off"}):
        np.testing.assert_array_equal(kept(open_cube(product, **options)), ROW > 1)


def test_pace_flags_its_clouds_in_one_bit(tmp_path):
    with h5py.File(path := products.pace(tmp_path), "r+") as file:
        flags = file.create_dataset("geophysical_data/l2_flags", data=2 + 512 * (ROW < 3))
        flags.attrs.update(flag_masks=[1, 2, 512], flag_meanings="ATMFAIL LAND CLDICE")
    np.testing.assert_array_equal(kept(open_cube(path)), ROW > 2)
    assert kept(open_cube(path, clouds="off")).all()
