import gzip
import shutil

import numpy as np
import pytest
import rasterio
import spectral

from tests.cubes.scenes import (
    COUNTS,
    FWHM,
    SCENE,
    TYPE_CODES,
    WAVELENGTH,
    assert_is_scene,
    make_scene,
    says,
    write_envi,
    write_tiff,
)
from unmix._grid import read_grid
from unmix.cubes import open_cube
from unmix.cubes._lazy import subsample
from unmix.errors import InputError


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", TYPE_CODES)
def test_every_layout_gives_the_same_scene(tmp_path, interleave, order, kind):
    scale = {"u1": 250, "f4": 1, "f8": 100}.get(kind, 10_000)
    values = SCENE * scale if kind[0] == "f" else (SCENE * scale).round()
    declared = scale if kind == "u1" or order == ">" else None
    shuffle = np.random.default_rng(1).permutation(len(WAVELENGTH))
    nanometres, units = (1000, "Micrometers") if order == ">" else (1, None)
    header = write_envi(
        tmp_path / "a.img",
        values[..., shuffle].astype(order + kind),
        interleave,
        offset=13,
        reflectance_scale_factor=declared,
        wavelength=WAVELENGTH[shuffle] / nanometres,
        fwhm=FWHM[shuffle] / nanometres,
        wavelength_units=units,
    )
    cube = open_cube(header)
    assert_is_scene(cube, 0.0021 if kind == "u1" else 1e-6)
    np.testing.assert_allclose(cube.fwhm, FWHM)
    np.testing.assert_array_equal(shuffle[cube.band - 1], np.arange(len(shuffle)))
    assert says(cube, "divided by") == (declared is None and scale != 1)


def test_flags_follow_their_bands(tmp_path):
    flags = [0.0] + [1.0] * (len(WAVELENGTH) - 1)
    cube = open_cube(write_envi(tmp_path / "a", SCENE, wavelength=WAVELENGTH[::-1], bbl=flags))
    assert cube.wavelength[~cube.good].values.tolist() == [WAVELENGTH[-1]]


@pytest.mark.parametrize("name", ["a", "a.IMG", "a.bil", "scène 1.dat"])
def test_header_or_data_file_may_be_named(tmp_path, name):
    header = write_envi(tmp_path / name, COUNTS)
    for path in (header, tmp_path / name):
        assert open_cube(path).attrs["files"] == [str(header), str(tmp_path / name)]


def test_the_longer_header_name_wins(tmp_path):
    write_envi(tmp_path / "a.img", COUNTS).rename(tmp_path / "a.img.hdr")
    (tmp_path / "a.hdr").write_text("ENVI\nsamples = 1\n")
    assert_is_scene(open_cube(tmp_path / "a.img"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"])
def test_headers_from_windows(tmp_path, encoding):
    header = write_envi(tmp_path / "a", COUNTS, wavelength=WAVELENGTH / 1e3, wavelength_units="µm")
    text = header.read_text("utf-8").replace("samples", "; é\n\nSamples").replace("\n", "\r\n")
    header.write_bytes(text.encode(encoding))
    assert_is_scene(open_cube(header))


def test_wavelengths_in_band_names(tmp_path):
    names = [f"band {i} ({w} Nanometers)" for i, w in enumerate(WAVELENGTH)]
    assert_is_scene(open_cube(write_envi(tmp_path / "a", SCENE, wavelength=None, band_names=names)))


def test_band_numbers_are_not_wavelengths(tmp_path):
    header = write_envi(tmp_path / "a", SCENE, wavelength=np.arange(len(WAVELENGTH)) + 1)
    assert "wavelength" not in open_cube(header).coords


@pytest.mark.parametrize(
    "fields",
    [
        {"data_gain_values": 1e-4, "data_offset_values": -0.1},
        {"data_gain_values": 1e-4, "data_offset_values": -0.1, "reflectance_scale_factor": 1e4},
        {"data_offset_values": -1000, "reflectance_scale_factor": 1e4},
        {
            "data_gain_values": 0.025,
            "data_reflectance_gain_values": 1e-4,
            "data_reflectance_offset_values": -0.1,
        },
    ],
)
def test_gains_apply_once_and_after_masking(tmp_path, fields):
    fields = {k: [v] * len(WAVELENGTH) if "values" in k else v for k, v in fields.items()}
    stored, expected = COUNTS + 1000, SCENE.copy()
    stored[2, 3, 4], expected[2, 3, 4] = 77, np.nan
    header = write_envi(tmp_path / "a", stored, data_ignore_value=77, **fields)
    assert_is_scene(open_cube(header), scene=expected)


def test_gzip_is_unpacked_once(tmp_path, monkeypatch):
    scene, data = make_scene(130, 140), tmp_path / "a.img"
    header = write_envi(data, scene.astype("f4"), offset=5, file_compression=1)
    packed = gzip.compress(data.read_bytes(), 1)
    data.write_bytes(packed)
    opened, real_open = [], gzip.open
    monkeypatch.setattr(gzip, "open", lambda path: opened.append(path) or real_open(path))
    assert_is_scene(open_cube(header), scene=scene)
    assert len(opened) == 1
    (tmp_path / "b.img").write_bytes(packed[:-5000])
    with pytest.raises(InputError, match="ends early"):
        open_cube(shutil.copy(header, tmp_path / "b.hdr"))


def test_a_tiff_takes_its_own_header_only(tmp_path):
    tiff = write_tiff(tmp_path / "a.tif", COUNTS)
    header = write_envi(tmp_path / "a.img", COUNTS)
    assert "wavelength" not in open_cube(tiff).coords
    header.write_text(header.read_text().replace("bsq", "tif"))
    assert_is_scene(open_cube(tiff))
    assert open_cube(header).attrs["format"] == "TIFF with an ENVI header"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"lines": 10**12}, "incomplete copy"),
        ({"lines": 8}, "Correct the sizes"),
        ({"bands": 10_001}, "limit is 10,000"),
        ({"data_type": 6}, "complex"),
        ({"samples": None}, "'samples' is missing"),
        ({"wavelength": WAVELENGTH[1:]}, "83 values for 84 bands"),
        ({"byte_order": 1}, "byte order"),
        ({"file_type": "ENVI Spectral Library"}, "`library`"),
        ({"map_info": ["UTM", 1, 1]}, "map info"),
    ],
)
def test_faulty_headers_name_the_cause(tmp_path, fields, cause):
    with pytest.raises(InputError, match=cause):
        open_cube(write_envi(tmp_path / "a.img", COUNTS, **fields))


@pytest.mark.parametrize(
    ("map_info", "epsg"),
    [
        ("UTM, 1, 1, 581226.6, 7916192.5, 5.2, 5.2, 4, North,WGS-84, rotation=42", 32604),
        ("UTM, 1, 1, 5e5, 7e6, 2, 3, 33, South, WGS-84, units=Meters, rotation=-66", 32733),
        ("UTM, 1, 1, 5e5, 4e6, 2, 2, 11, North, WGS-84, rotation=180", 32611),
        ("UTM, 2.5, 3.5, 5e5, 4e6, 30, 30, 11, North, North America 1983", 26911),
        ("Geographic Lat/Lon, 1, 1, -117.2, 37.5, 0.001, 0.002, WGS-84", 4326),
    ],
)
def test_grids_agree_with_gdal(tmp_path, map_info, epsg):
    grid = read_grid(open_cube(write_envi(tmp_path / "a.img", COUNTS, map_info=f"{{{map_info}}}")))
    with rasterio.open(tmp_path / "a.img") as file:
        np.testing.assert_allclose(grid.transform[:6], file.transform[:6], rtol=0, atol=1e-9)
    assert rasterio.CRS.from_wkt(grid.crs).to_epsg() == epsg


def test_spaced_rotation_and_missing_datum(tmp_path):
    map_info = "{UTM, 1, 1, 581226.666764, 7916192.56364, 5.2, 5.2, 4, North, rotation = 42}"
    cube = open_cube(write_envi(tmp_path / "a", COUNTS, map_info=map_info))
    grid = read_grid(cube)
    assert grid.transform * (648, 3609) == pytest.approx((596288.21, 7904500.82), abs=0.01)
    assert rasterio.CRS.from_wkt(grid.crs).to_epsg() == 32604
    assert says(cube, "WGS 84")


def test_coordinate_system_string_wins(tmp_path):
    wkt = rasterio.CRS.from_epsg(3035).to_wkt(version="WKT1_ESRI")
    map_info = "{UTM, 1, 1, 5e5, 4e6, 30, 30, 11, North, WGS-84}"
    header = write_envi(
        tmp_path / "a", COUNTS, map_info=map_info, coordinate_system_string=f"{{{wkt}}}"
    )
    assert "Lambert_Azimuthal" in read_grid(open_cube(header)).crs


def test_spectral_images(tmp_path):
    stored, expected = (COUNTS * 2).astype(">i2"), SCENE.copy()
    stored[0, 0], expected[0, 0] = 7, np.nan
    header = write_envi(
        tmp_path / "a.img", stored, "bil", 3, reflectance_scale_factor=2e4, data_ignore_value=7
    )
    image = spectral.open_image(str(header))
    for given in (image, image.load(), image.load(scale=False)):
        assert_is_scene(open_cube(given), scene=expected)
    part = spectral.io.spyfile.SubImage(image, (2, 6), (1, 5))
    assert_is_scene(open_cube(part), scene=SCENE[2:6, 1:5])


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_thinning_reads_strips_of_the_same_pixels(tmp_path, interleave):
    scene = make_scene(140, 300).astype(np.float32)
    cube = open_cube(write_envi(tmp_path / "a.img", scene, interleave), window="3:,5:").data
    grid = np.s_[2::9, 4::9]
    assert subsample(cube, *grid).numblocks == (2, 1, 1)
    np.testing.assert_array_equal(subsample(cube, *grid), scene[3:, 5:][grid])
    np.testing.assert_array_equal(subsample(cube / 2, *grid), scene[3:, 5:][grid] / 2)
