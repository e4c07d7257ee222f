import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

import unmix
from tests.ground import as_cube, named, striped
from tests.pipeline.powders.made_up import FACTORS, MATERIALS, library, mixed
from unmix import InputError, Status
from unmix._mixing import Hapke, rebuild_fit
from unmix.pipeline._settings import METHODS
from unmix.scene import CompiledHapke

ANGLES = st.floats(0, 85)
SHARES = np.array([[0.5, 0.3, 0.2, 0], [0, 0.6, 0, 0.4], [0.25, 0.25, 0.25, 0.25]])


def solve(spectra, spectral_library=None, **options):
    chosen = library() if spectral_library is None else spectral_library
    return unmix.unmix(as_cube(spectra), chosen, mixing="hapke", **options).compute()


def fractions(result):
    return result["material_abundance"].sel(material=MATERIALS).values[0]


@given(st.lists(st.floats(0, 0.99999), min_size=1, max_size=9), ANGLES, ANGLES)
def test_reflectance_to_albedo_and_back(values, incidence, emission):
    for model in (Hapke(incidence, emission), CompiledHapke(incidence, emission)):
        albedo = model.to_linear(np.array(values))
        assert ((albedo >= 0) & (albedo <= 1)).all()
        np.testing.assert_allclose(model.to_reflectance(albedo), values, rtol=0, atol=1e-9)


@settings(max_examples=10)
@given(st.integers(0, 1000), ANGLES, ANGLES)
def test_mixtures_of_the_forward_model_are_recovered(seed, incidence, emission):
    shares = 0.05 + 0.8 * np.random.default_rng(seed).dirichlet(np.ones(4), 3)
    result = solve(mixed(shares, incidence, emission), geometry=(incidence, emission))
    np.testing.assert_allclose(fractions(result), shares, atol=2e-4)
    assert (result["rmse"] < 1e-5).all()
    assert not result["material_abundance"].sel(material="Shade").any()


def test_a_scale_turns_the_standard_into_a_lambertian_panel():
    down, up = np.cos(np.radians([30, 0]))
    gamma = np.linspace(1, 0, 20_001)
    albedo = 1 - gamma**2
    h_down, h_up = ((1 + 2 * mu) / (1 + 2 * mu * gamma) for mu in (down, up))
    factor = albedo * h_down * h_up / (4 * (down + up))
    spectra = np.interp(SHARES @ np.interp(library().values, factor, albedo), albedo, factor)
    result = solve(spectra, scale=1.098, library_scale=1.098)
    np.testing.assert_allclose(fractions(result), SHARES, atol=1e-3)


@pytest.mark.parametrize(
    "options", [{"method": m} for m in METHODS] + [{"select": 4, "smooth": 1}], ids=str
)
def test_every_method_solves_in_albedo(options):
    np.testing.assert_allclose(fractions(solve(mixed(SHARES), **options)), SHARES, atol=0.03)


def test_reflectance_out_of_range_is_clipped_and_counted(tmp_path):
    spectra = mixed(SHARES)
    spectra[0, 5], spectra[1, 9], spectra[1, 20] = 1.3, -0.02, np.nan
    result = unmix.run(as_cube(spectra), library(), mixing="hapke", output=tmp_path)
    assert np.isfinite(result["abundance"]).all() and np.isfinite(result["rmse"]).all()
    assert (result["status"].values[0] & Status.CLIPPED > 0).tolist() == [True, True, False]
    assert json.loads((tmp_path / "summary.json").read_text())["pixels"]["clipped"] == 2


@pytest.mark.parametrize("verify", ["off", "on"])
def test_the_rmse_and_the_fit_are_in_reflectance(verify):
    spectra = mixed(SHARES) + np.random.default_rng(0).normal(0, 0.004, mixed(SHARES).shape)
    result = solve(spectra, library(factor=FACTORS), verify=verify, fit="plain")
    fitted = rebuild_fit(result, result["abundance"].values[0], result["observed"].values[0])
    expected = np.sqrt(np.mean((spectra - fitted.reflectance) ** 2, axis=1))
    np.testing.assert_allclose(result["rmse"][0], expected, rtol=1e-2)
    assert verify == "on" or expected == pytest.approx(0.004, rel=0.2)


def test_verified_names_under_hapke_get_their_cross_section():
    result = unmix.unmix(as_cube(striped()), mixing="hapke").compute()
    assert [named(result, y, 0) for y in (0, 2, 4, 6)] == [
        {"Kaolin"},
        {"Alunite"},
        {"Carbonate"},
        set(),
    ]
    np.testing.assert_allclose(result["material_abundance"].sum("material"), 1, atol=1e-6)
    assert result["group_abundance"].sel(group="Kaolin")[:2].mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    "weights",
    [{"factor": FACTORS}, {"density": FACTORS / [10, 20, 5, 8], "grain_size": [10, 20, 5, 8]}],
)
def test_factors_or_grains_give_shares_of_mass_and_every_output_says_so(weights, tmp_path):
    result = unmix.run(as_cube(mixed(SHARES)), library(**weights), mixing="hapke", output=tmp_path)
    mass = SHARES * FACTORS / (SHARES @ FACTORS)[:, None]
    np.testing.assert_allclose(fractions(result), mass, atol=2e-4)
    assert result.attrs["shares_of"] == "mass"
    assert json.loads((tmp_path / "summary.json").read_text())["shares_of"] == "mass"
    assert "share of mass" in (tmp_path / "report.html").read_text("utf-8")
    assert set(pd.read_csv(tmp_path / "materials.csv")["shares_of"]) == {"mass"}
    with rasterio.open(tmp_path / "abundance.tif") as tiff:
        assert tiff.tags()["SHARES_OF"] == "mass"


def test_factors_for_only_some_are_not_used(caplog):
    result = solve(mixed(SHARES), library(factor=[1, 2, np.nan, 3]))
    np.testing.assert_allclose(fractions(result), SHARES, atol=2e-4)
    assert result.attrs["shares_of"] == "cross-section"
    assert "gives no factor for Kaolinite" in caplog.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mixing": "intimate"}, "linear, hapke"),
        ({"geometry": "30,0"}, 'is for mixing="hapke"'),
        *(
            ({"mixing": "hapke", "geometry": bad}, "as in 30,0")
            for bad in ("30", "90,0", "a,b", 30)
        ),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        unmix.unmix(as_cube(mixed(SHARES)), library(), **options)
