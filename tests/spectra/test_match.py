import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.spectra.samples import bands_of, library_of, said
from unmix import open_cube
from unmix.errors import InputError
from unmix.spectra import match_bands, open_library, prune

FINE = np.arange(400.0, 1001)
BANDS = bands_of(np.arange(450, 951, 10), 10)
# The second spectrometer starts before the first has ended, once on the very same wavelength.
OVERLAPPING = np.r_[np.arange(400, 700, 9.8), 664.6 + 9.6 * np.arange(30)].round(2)


def absorption(wavelength, *widths):
    """Return a Gaussian absorption as seen through Gaussian responses, in closed form."""
    fwhm = np.sqrt(np.sum(np.square([20, *widths])))
    return 0.8 - 0.5 * 20 / fwhm * np.exp(-4 * np.log(2) * ((wavelength - 703) / fwhm) ** 2)


@pytest.mark.parametrize(("own", "sensor"), [(None, 10), (6, 10), (6, 45), (10, 10)])
def test_gives_what_the_sensor_would_have_measured(own, sensor):
    library = library_of(absorption(FINE, own or 0), FINE, own)
    matched = match_bands(library, bands_of(np.arange(500.3, 900, 7), sensor))
    np.testing.assert_allclose(matched[0], absorption(matched.wavelength, sensor), atol=7e-4)


def test_a_fine_library_is_smoothed_where_its_channels_hit_the_band_centres():
    matched = match_bands(library_of(0.5 + 0.1 * (-1) ** FINE, FINE), BANDS)
    np.testing.assert_allclose(matched, 0.5, atol=1e-3)


@pytest.mark.parametrize("library_fwhm", [None, 11.0])
@pytest.mark.parametrize("cube_fwhm", [None, 11.0])
@pytest.mark.parametrize("decimals", [2, 0])
def test_a_library_on_the_cubes_bands_is_unchanged(library_fwhm, cube_fwhm, decimals):
    values = np.random.default_rng(0).random((3, len(OVERLAPPING)))
    library = library_of(values, OVERLAPPING.round(decimals), library_fwhm)
    cube = bands_of(OVERLAPPING, cube_fwhm)
    matched = match_bands(library, cube)
    np.testing.assert_array_equal(matched.band, cube.band)
    np.testing.assert_array_equal(matched, values[:, cube.band - 1])


def test_missing_widths_come_from_the_spacing_even_at_an_overlap():
    matched = match_bands(library_of(absorption(FINE), FINE), bands_of(OVERLAPPING[2:]))
    np.testing.assert_allclose(matched[0], absorption(matched.wavelength, 9.7), atol=2e-3)
    assert "no band widths" in said(matched) and "fwhm" not in matched.coords


def test_nothing_is_extrapolated_or_drawn_across_a_removed_range():
    wavelength = np.r_[500:651:5, 750:901:5]
    matched = match_bands(library_of(wavelength / 1000, wavelength), BANDS)
    assert matched.wavelength.values.tolist() == [*range(510, 641, 10), *range(760, 891, 10)]
    # At an edge the far tail of a response is missing, which moves the band by under 0.1 nm.
    np.testing.assert_allclose(1000 * matched[0], matched.wavelength, atol=0.1)
    assert "450-500 nm, 650-750 nm, 900-950 nm" in said(matched)


def test_gaps_are_bridged_or_cost_their_bands_or_their_spectrum():
    values = np.tile(FINE / 1000, (20, 1))
    values[0, 100:105] = -1.23e34
    values[1, :300] = np.nan
    values[2, -65:] = np.nan
    matched = match_bands(library_of(values, FINE), BANDS)
    assert matched.shape == (19, 48) and "Spectrum 2" not in matched.spectrum
    np.testing.assert_allclose(1000 * matched, np.tile(matched.wavelength, (19, 1)), atol=0.1)
    for told in ("930-950 nm", "keep them): Spectrum 2.", "25 nm, in Spectrum 1."):
        assert told in said(matched)


def test_bad_and_blank_bands_are_left_out():
    values = np.full((2, 51), 0.5)
    values[:, 20:24] = 0
    library = library_of(values, BANDS.wavelength).assign_coords(good=BANDS.band.variable != 9)
    matched = match_bands(library, BANDS.assign_coords(good=BANDS.band != 2))
    assert set(range(1, 52)) - set(matched.band.values) == {2, 9, 21, 22, 23, 24}


@given(st.integers(0, 2**32 - 1))
def test_the_result_is_finite_and_within_the_measured_values(seed):
    rng = np.random.default_rng(seed)
    wavelength = rng.uniform(400, 600, rng.integers(1, 80)).round(rng.integers(3))
    values = rng.uniform(0.2, 0.7, (4, len(wavelength)))
    values[1:][rng.random(values[1:].shape) < 0.3] = np.nan
    centres = np.r_[wavelength[0], rng.uniform(350, 650, rng.integers(20))]
    matched = match_bands(library_of(values, wavelength, 40), bands_of(centres, rng.uniform(1, 40)))
    assert matched.size and ((matched >= 0.2) & (matched <= 0.7)).all()


@pytest.mark.parametrize(
    "ranges",
    ["500-520,900-", "0.5-0.52, 0.9-1.0", "500 to 520 nm;900–950", [(500, 520), (0.9, 1)]],
)
def test_ranges(ranges):
    matched = match_bands("usgs", BANDS, range=ranges)
    assert matched.wavelength.values.tolist() == [500, 510, 520, *range(900, 951, 10)]


@pytest.mark.parametrize("ranges", ["swir", "900-500", "500", "", 5, [(1, 2, 3)], (2000, 2500)])
def test_bad_ranges(ranges):
    with pytest.raises(InputError, match="`range`"):
        match_bands("usgs", BANDS, range=ranges)


def test_no_overlap_names_both_spans():
    with pytest.raises(InputError, match=r"does not overlap.*350-2500 nm.*8000-9000 nm"):
        match_bands("usgs", bands_of([8000, 9000], 50))


def test_positions_count_in_the_order_of_the_files():
    values = np.array([[0.1, 0.2, 0.3, 0.4]])
    matched = match_bands(values, bands_of([700, 500, 600, 400], good=[True, True, False, True]))
    assert matched.values.tolist() == [[0.4, 0.2, 0.1]] and "position" in said(matched)
    numbered = xr.Dataset(coords={"band": [4, 5, 8, 9]})
    library = open_library(library_of(values, [700, 500, 600, 400]))
    np.testing.assert_array_equal(match_bands(library, numbered), values)


@pytest.mark.parametrize(("library", "count"), [("usgs", 3), (np.ones((2, 4)), 3)])
def test_unequal_counts_without_wavelengths_are_refused(library, count):
    with pytest.raises(InputError, match=r"cube has 3 .*wavelengths=FILE"):
        match_bands(library, xr.Dataset(coords={"band": range(count)}))


def test_a_table_on_nominal_centres_is_not_resampled_to_the_sensor():
    cube = open_cube(np.full((2, 2, 6), 0.3), sensor="landsat-8")
    values = np.array([0.05, 0.1, 0.04, 0.5, 0.25, 0.1])
    matched = match_bands(library_of(values, np.array([480, 560, 655, 865, 1610, 2200.0])), cube)
    np.testing.assert_allclose(matched[0], values, rtol=1e-6)


def test_keeps_the_first_of_spectra_that_are_alike():
    angles = np.radians([10, 13, 16, 17, 40])
    pruned = prune(np.c_[np.cos(angles), np.sin(angles)] * [[1], [0.5], [0.2], [1], [1]], 5)
    assert pruned.spectrum.values.tolist() == ["Spectrum 1", "Spectrum 3", "Spectrum 5"]
    assert "3 of 5" in said(pruned) and "Spectrum 2, Spectrum 4" in said(pruned)


def test_what_stays_is_apart_and_what_goes_is_near():
    values = np.random.default_rng(0).random((1200, 4))
    stays = open_library(values).spectrum.isin(prune(values, 8).spectrum.values).values
    unit = values / np.linalg.norm(values, axis=1, keepdims=True)
    near = unit @ unit[stays].T > np.cos(np.radians(8))
    assert (near[stays].sum(1) == 1).all() and near[~stays].any(1).all()


@pytest.mark.parametrize("angle", [-1, 90, float("nan"), "3"])
def test_bad_angles(angle):
    with pytest.raises(InputError, match="`prune_angle`"):
        prune(np.eye(2), angle)


def test_gives_the_240_spectra_of_iordache_2012(data):
    pruned = prune(data / "usgs/USGS_1995_Library.mat", 4.44)
    theirs = np.load(data / "simulated/dc.npz")["library"]
    np.testing.assert_allclose(np.sort(pruned.sum("band")), np.sort(theirs.sum(1)), rtol=1e-6)
