import numpy as np
import pytest
import rasterio

import unmix
from tests.cubes.scenes import says, write_tiff
from unmix.cubes import _open, open_cube
from unmix.errors import InputError

SENTINEL = ["B2", "B3", "B4", "B5", "B6", "B7", "B8", "B8A", "B11", "B12"]
SENTINEL_CENTRES = np.array([492, 560, 665, 704, 740, 783, 833, 865, 1614, 2202])
LANDSAT = [f"SR_B{number}" for number in range(2, 8)]
LANDSAT_CENTRES = np.array([482, 561, 655, 865, 1609, 2201])
SHARES = np.random.default_rng(0).dirichlet([0.5, 0.5], (12, 10))


def covers(wavelength):
    """Soil, and leaves."""
    knots = [400, 500, 555, 620, 690, 750, 1100, 1450, 1650, 1950, 2200, 2600]
    leaves = np.interp(wavelength, knots, [3, 4, 10, 4, 3, 48, 48, 15, 30, 5, 15, 5]) / 100
    return np.array([np.interp(wavelength, [400, 900, 2600], [0.1, 0.3, 0.4]), leaves])


def ground(centres):
    return (SHARES @ covers(centres)).round(4)


@pytest.fixture
def stack(tmp_path, monkeypatch):
    """Write and open a file whose reader reports these names of bands."""
    read = _open.open_source

    def opened(values, names, file="stack.tif", **options):
        def named(*arguments):
            source = read(*arguments)
            source.band_names = names
            return source

        monkeypatch.setattr(_open, "open_source", named)
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        return open_cube(write_tiff(tmp_path / file, values), **options)

    return opened


def flat(count):
    return ground(np.linspace(500, 2200, count))


@pytest.mark.parametrize(
    ("names", "file", "sensor", "centres"),
    [
        (["B02", "B8A", "B12"], "a.tif", None, [492.4, 864.7, 2202.4]),
        (["B2", "B11", "B12"], "S2B_MSIL2A.tif", None, [492.1, 1610.4, 2185.7]),
        (["blue", "nir08", "swir22"], "a.tif", "S2C", [489, 865.6, 2191.3]),
        (["SR_B2", "SR_B6", "ST_B10"], "a.tif", None, [482, 1608.9]),
        (["B1", "B5", "B6"], "LT05_stack.tif", None, [485, 1675.5]),
        (["B1", "B5", "B7"], "a.tif", "Landsat 7", [477.5, 1648, 2204.5]),
        (["Layer (Band 1:x_B4.TIF)", "Layer (Band 1:x_B5.TIF)"], "a.tif", "l9", [654.6, 864.7]),
        (["B02", "B3N", "B06", "B13"], "a.tif", None, [660, 810, 2205]),
        (["Yellow", "NIR2", "SWIR7"], "a.tif", "worldview-3", [605, 915, 2260]),
        (["BAND_B", "BAND_RE"], "WV02_scene.tif", None, [480, 725]),
    ],
)
def test_names_give_centres(stack, names, file, sensor, centres):
    cube = stack(flat(len(names)), names, file, sensor=sensor)
    np.testing.assert_allclose(cube.wavelength, centres)
    assert cube.band_name.values.tolist() == names[: len(centres)]
    assert (cube.fwhm > 10).all()
    assert "warnings" not in cube.attrs


def test_alphabetical_bands_are_sorted_with_their_names(stack):
    order = np.argsort(SENTINEL)
    cube = stack(ground(SENTINEL_CENTRES)[..., order], sorted(SENTINEL))
    assert cube.band_name.values.tolist() == SENTINEL
    assert cube.fwhm.attrs["sensor"] == "Sentinel-2A"
    np.testing.assert_allclose(cube, ground(SENTINEL_CENTRES), atol=1e-6)


@pytest.mark.parametrize(
    ("names", "file"),
    [
        ([f"B{number}" for number in range(1, 14)], "a.tif"),
        (["B2", "B3", "B4", "B5"], "a.tif"),
        (["SR_B2", "SR_B3", "SR_B4"], "a.tif"),
        (["Blue", "Green", "Red", "RedEdge", "NIR"], "raster_master.tif"),
        ([f"Band {number}" for number in range(1, 7)], "LC08_stack.tif"),
        (["B4", "B8A", "B4", "B8A"], "two_dates.tif"),
    ],
)
def test_names_that_several_sensors_have_are_not_guessed_at(stack, names, file):
    cube = stack(flat(len(names)), names, file)
    assert "wavelength" not in cube.coords
    assert cube.band_name.values.tolist() == names


def test_unnamed_bands_are_taken_for_the_usual_stack_with_a_warning(stack):
    counted = stack(flat(6), [f"Band {number}" for number in range(1, 7)], sensor="landsat-8")
    for cube in (counted, open_cube(open_cube(flat(6)), sensor="landsat-8")):
        assert cube.band_name.values.tolist() == [name[3:] for name in LANDSAT]
        assert "in this order" in cube.attrs["warnings"][0]
    whole = open_cube(flat(13), sensor="sentinel-2")
    assert whole.band_name[~whole.good].values.tolist() == ["B10"]


@pytest.mark.parametrize(
    ("names", "sensor", "words"),
    [
        (None, "landsat-8", "usual stacks have 6, 7"),
        (SENTINEL, "landsat-8", "not those of Landsat 8"),
        (SENTINEL, "sentinal-2", "Did you mean 'sentinel-2'"),
    ],
)
def test_a_sensor_that_does_not_fit_is_refused(stack, names, sensor, words):
    with pytest.raises(InputError, match=words):
        stack(flat(10), names, sensor=sensor)


def test_centres_alone_get_their_widths_and_the_right_fractions():
    fine = np.arange(400.0, 2600)
    sigma = np.array([60, 57, 37, 28, 85, 187])[:, None] / 2.3548
    response = np.exp(-0.5 * ((fine - LANDSAT_CENTRES[:, None]) / sigma) ** 2)
    scene = SHARES @ covers(fine) @ (response.T / response.sum(axis=1))
    library = unmix.open_library(covers(fine)).assign_coords(wavelength=("band", fine))
    result = unmix.unmix(scene, library, wavelengths=LANDSAT_CENTRES, method="fcls", shade=False)
    assert result.sizes["band"] == 6
    np.testing.assert_allclose(result.abundance, SHARES, atol=0.005)


def test_other_centres_get_no_widths_but_a_warning(stack):
    cube = stack(flat(5), None, wavelengths=[475, 560, 668, 717, 842])
    assert "fwhm" not in cube.coords
    assert "no widths" in cube.attrs["warnings"][0]


def sentinel(reflectance, offset=1000):
    return (reflectance * 10_000 + offset).round().astype("u2")


@pytest.mark.parametrize("options", [{}, {"offset": 1000}, {"offset": -1000, "scale": 10_000}])
def test_the_offset_of_sentinel(stack, options):
    truth = ground(SENTINEL_CENTRES)
    stored = sentinel(truth)
    stored[0], truth[0] = 0, np.nan
    stored[1, 1, 3], truth[1, 1, 3] = 0, np.nan
    cube = stack(stored, SENTINEL, **options)
    np.testing.assert_allclose(cube, truth, atol=1e-6)
    assert "warnings" not in cube.attrs


def test_a_desert_has_an_offset_only_if_its_product_says_so(stack, tmp_path):
    desert = covers(SENTINEL_CENTRES)[0] * (1 + SHARES[..., :1])
    cube = stack(sentinel(desert, 0), SENTINEL)
    np.testing.assert_allclose(cube, desert, atol=1e-4)
    assert "--offset 1000" in cube.attrs["warnings"][0]
    name = "S2A_MSIL2A_20220301T101010_N0{}_R022.tif"
    (tmp_path / "a.SAFE").mkdir()
    (tmp_path / "a.SAFE/MTD_MSIL2A.xml").write_text('<BOA_ADD_OFFSET band_id="0">-1000<')
    for file, offset in (
        (name.format(400), 1000),
        (name.format(301), 0),
        ("a.SAFE/b/c.tif", 1000),
        ("HLS.S30.tif", 0),
    ):
        cube = stack(sentinel(desert, offset), SENTINEL, file)
        np.testing.assert_allclose(cube, desert, atol=1e-4)
        assert "warnings" not in cube.attrs


def test_an_offset_that_was_taken_off_is_not_taken_twice(stack):
    truth = ground(SENTINEL_CENTRES)
    cube = stack(sentinel(truth, 0), SENTINEL, "S2A_MSIL2A_20230301T101010_N0509_R022.tif")
    np.testing.assert_allclose(cube, truth, atol=1e-6)
    np.testing.assert_allclose(stack(sentinel(truth), SENTINEL, offset=0), truth + 0.1, atol=1e-6)


@pytest.mark.parametrize("brightness", [1, 0.3])
def test_the_scale_and_offset_of_landsat(stack, brightness):
    truth = ground(LANDSAT_CENTRES) * brightness
    stored = ((truth + 0.2) / 2.75e-5).round().astype("u2")
    np.testing.assert_allclose(stack(stored, LANDSAT), truth, atol=2e-5)
    for options in ({"offset": 7273}, {"offset": -0.2}, {"wavelengths": LANDSAT_CENTRES}):
        np.testing.assert_allclose(stack(stored, None, **options), truth, atol=2e-5)
    assert "--offset 7273" in stack(stored, LANDSAT, scale=65_535).attrs["warnings"][0]
    np.testing.assert_allclose(stack(sentinel(truth, 0), LANDSAT), truth, atol=1e-4)
    with pytest.raises(InputError, match="Level 1"):
        stack(stored, [name[3:] for name in LANDSAT], "LC08_L1TP_040034.tif")


def test_aster_is_stored_times_a_thousand(stack):
    cube = stack((flat(9) * 1000).round().astype("i2"), None, "AST_07XT_003.tif", sensor="aster")
    np.testing.assert_allclose(cube, flat(9), atol=6e-4)
    assert says(cube, "x 1000")


def test_an_offset_replaces_the_declared_one_and_applies_to_an_open_cube(tmp_path):
    truth = flat(3)
    path = write_tiff(tmp_path / "a.tif", sentinel(truth, 500))
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [1e-4] * 3, [-0.1] * 3
    np.testing.assert_allclose(open_cube(path), truth - 0.05, atol=1e-6)
    np.testing.assert_allclose(open_cube(path, offset=500), truth, atol=1e-6)
    np.testing.assert_allclose(open_cube(open_cube(path), offset=-0.05), truth, atol=1e-6)
    for offset in ("much", "inf", 0.3):
        with pytest.raises(InputError, match="`offset`"):
            open_cube(path, offset=offset)
