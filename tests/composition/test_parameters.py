"""The parameters themselves, against independent answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import savgol_filter
from spectral import remove_continuum

import unmix
from unmix import InputError

NM = np.arange(400.0, 2501, 4)


def dip(centre, depth=0.3, nm=NM):
    return 0.5 * (1 - depth * np.exp(-(((nm - centre) / 20) ** 2)))


def measure(spectra, nm=NM, **options):
    cube = np.atleast_2d(spectra)[:, None].astype(np.float32)
    found = unmix.spectral_parameters(cube, wavelengths=nm, scale=1, bad_bands="none", **options)
    return found.isel(x=0).compute()


def hull_quotient(spectra, nm, low, high):
    inside = (nm >= low) & (nm <= high)
    return nm[inside], remove_continuum(np.ascontiguousarray(spectra[:, inside], float), nm[inside])


def three_band(nm, quotients):
    found = []
    for quotient in quotients:
        near = slice(quotient.argmin() - 1, quotient.argmin() + 2)
        parabola = np.polynomial.Polynomial.fit(nm[near], quotient[near], 2)
        (position,) = parabola.deriv().roots()
        found.append((position, 1 - parabola(position)))
    return np.transpose(found)


@pytest.fixture(scope="module")
def rough():
    """Spectra whose hulls have many corners, with a ferric band."""
    walks = np.random.default_rng(0).normal(0, 0.003, (40, len(NM))).cumsum(axis=1)
    return ((0.6 + walks) * (1 - 0.3 * np.exp(-(((NM - 900) / 80) ** 2)))).astype(np.float32)


def test_the_hull_and_the_parabola_agree_with_spectral_and_numpy_on_uneven_bands(rough):
    nm = NM + np.random.default_rng(1).uniform(-1.5, 1.5, len(NM))
    position, depth = three_band(*hull_quotient(rough, nm, 2120, 2246))
    found = measure(rough, nm)
    assert_allclose(found.sel(parameter="2200W"), position, atol=1e-3)
    assert_allclose(found.sel(parameter="2200D"), depth, atol=1e-6)


def test_the_quartic_agrees_with_numpy(rough):
    nm, quotients = hull_quotient(rough, NM, 776, 1050)
    fine = np.arange(776, 1048, 0.01)
    expected = [fine[np.polynomial.Polynomial.fit(nm, q, 4)(fine).argmin()] for q in quotients]
    assert_allclose(measure(rough).sel(parameter="900W"), expected, atol=0.01)


def test_ratios_and_smoothing_agree_with_scipy(rough):
    spectra = (rough * 2 * dip(1920)).astype(np.float32)
    water = three_band(*hull_quotient(savgol_filter(spectra.astype(float), 13, 2), NM, 1890, 1990))
    found = measure(spectra)
    expected = found.sel(parameter="2200D") / water[1]
    assert_allclose(found.sel(parameter="illite_maturity"), expected, rtol=1e-4)
    a, b, c, d, e = np.interp([2138, 2173, 2156, 2155, 2190], NM, spectra[0])
    assert found.sel(parameter="kaolin_crystallinity")[0] == pytest.approx(
        (a + b) / c / ((d + e) / b)
    )


def test_a_band_at_the_end_of_the_focus_keeps_a_position():
    assert measure(dip(1503)).sel(parameter="1480W").item() == pytest.approx(1500)


def test_no_dip_no_light_and_gaps():
    one_lost, many_lost = dip(2205), dip(2205)
    one_lost[NM == 2180], many_lost[(NM > 2170) & (NM < 2230)] = np.nan, np.nan
    found = measure([np.full(len(NM), 0.4), -dip(2205), one_lost, many_lost])
    assert_allclose(found.sel(parameter="2200W"), [np.nan, np.nan, 2205, np.nan], atol=0.1)
    assert_allclose(found.sel(parameter="2200D"), [0, np.nan, 0.3, np.nan], atol=0.01)


def test_coarse_and_missing_bands_give_nothing_and_say_why():
    nm = np.arange(2000.0, 2500, 17)
    found = measure(dip(2205, nm=nm), nm)
    given = found["parameter"][found.notnull()[0]].values
    assert "2200W" in given and not {"2250D", "900D", "kaolin_crystallinity"} & set(given)
    coarse, missing = found.attrs["assumptions"][-2:]
    assert "too coarse" in coarse and "2250W (12 nm)" in coarse
    assert "do not cover" in missing and "900W" in missing


def test_a_table_adds_and_replaces_parameters(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text('Parameter,Formula\nratio,R(2204) / R(2000)\n2200W,"position(2300, 2400)"\n')
    found = measure(dip(2204) * 2 * dip(2350), parameters=path)[0]
    assert found.sel(parameter="ratio") == pytest.approx(0.7)
    assert found.sel(parameter="2200W") == pytest.approx(2350, abs=0.1)
    assert found.sel(parameter="2200D").item() == measure(dip(2204)).sel(parameter="2200D").item()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,print(1),,", "line 2: .* is not a formula"),
        ("a,R(1).real,,", "not a formula"),
        ('a,"depth(2300, 2200)",,', "not a formula"),
        ("a,R(900),2 high; 1 low,", "not a legend"),
        ("a,R(900),,2200X", "is no parameter"),
        ("=a,R(900),,", "cannot name a parameter"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, row, cause):
    (tmp_path / "mine.csv").write_text(f"parameter,formula,legend,brightness\n{row}\n")
    with pytest.raises(InputError, match=cause):
        measure(dip(2200), parameters=tmp_path / "mine.csv")


@pytest.mark.parametrize(
    ("stem", "scalar", "name", "tolerance", "share"),
    [
        ("GSNSW_testrocks/HL4_testrocks_tsg", "2200W", "2200W", 0.05, 0.98),
        ("SWMB007d/SWMB007d_chips_tsg", "Hematite-goethite_distr", "900W", 0.1, 1),
    ],
)
def test_what_tsg_has_stored(data, stem, scalar, name, tolerance, share):
    from pytsg.parse_tsg import read_tsg_bip_pair

    path = data / "tsg" / stem
    stored = read_tsg_bip_pair(f"{path}.tsg", f"{path}.bip", "nir").scalars[scalar].to_numpy()
    ours = unmix.spectral_parameters(f"{path}.tsg").sel(parameter=name).values[:, 0]
    assert np.mean(np.abs(ours - stored)[stored > 0] <= tolerance) >= share


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("2200W", ["Paragonite", "Muscovite GDS113", "Illite IMt"]),
        ("2320W", ["Dolomite", "Calcite"]),
        ("900W", ["Hematite", "Goethite"]),
    ],
)
def test_known_minerals_fall_in_order(name, samples):
    library = unmix.open_library("usgs")
    names = library["spectrum"].values
    chosen = [next(each for each in names if each.startswith(start)) for start in samples]
    found = unmix.spectral_parameters(library.sel(spectrum=chosen)).sel(parameter=name).values
    assert (np.diff(found[:, 0]) > 0).all()
