import dask.array as da
import numpy as np
import pytest

import unmix
from tests.ground import STRIPES, WAVELENGTHS, as_cube, named, rock, spectrum, striped
from tests.scenes import assert_same_maps
from unmix import Status
from unmix._mixing import rebuild_fit
from unmix.pipeline._settings import METHODS

EXPECTED = [{name} - {"Unassigned"} for name in STRIPES for _ in range(2)]


@pytest.fixture(scope="module")
def result():
    return unmix.unmix(as_cube(striped())).compute()


def assert_stripes_are_named(result):
    assert [[named(result, y, x) for x in range(10)] for y in range(8)] == [
        [e] * 10 for e in EXPECTED
    ]


def test_each_stripe_names_its_mineral_and_no_other(result):
    assert_stripes_are_named(result)
    assert (result["confidence"].sel(group="Kaolin")[:2] > 0.8).all()
    assert (result["confidence"][6:] < 0.3).all()
    assert (result["n_active"][6:] == 0).all()


def test_the_rest_of_a_pixel_is_unassigned_or_shade(result):
    for dimension in ("spectrum", "material", "group"):
        assert result[dimension].values[-2:].tolist() == ["Unassigned", "Shade"]
    for name in ("abundance", "material_abundance", "group_abundance"):
        fractions = result[name].values
        np.testing.assert_allclose(fractions.sum(axis=-1), 1, atol=1e-6)
        assert (fractions[fractions != 0] >= 0.025 - 1e-6).all()
    by_group = result["abundance"].groupby("spectrum_group").sum().rename(spectrum_group="group")
    np.testing.assert_allclose(
        by_group.sel(group=result["group"]), result["group_abundance"], atol=1e-6
    )


def test_a_darker_pixel_has_more_shade():
    pair = np.array([[1], [0.5]]) * rock({})
    fractions = unmix.unmix(as_cube(pair)).compute()["material_abundance"].values[0, :, -2:]
    assert fractions[1, 0] == pytest.approx(fractions[0, 0] / 2, rel=0.01)


def test_the_rmse_is_that_of_the_rebuilt_fit(result):
    observed = result["observed"].values.reshape(80, -1)
    fitted = rebuild_fit(result, result["abundance"].values.reshape(80, -1), observed).reflectance
    expected = np.sqrt(np.mean((observed - fitted) ** 2, axis=1))
    np.testing.assert_allclose(result["rmse"].values.ravel(), expected, rtol=1e-3)
    assert expected.max() < 0.015


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in METHODS[1:]),
        {"loss": "huber"},
        {"fit": "plain"},
        {"shade": False},
        {"select": "auto", "smooth": "auto"},
        {"method": "l0", "one_per_material": True},
        {"range": "2000-2500"},
    ],
    ids=str,
)
def test_every_method_shares_the_pixel_among_the_verified(options):
    result = unmix.unmix(as_cube(striped()), **options).compute()
    assert_stripes_are_named(result)
    if result.attrs.get("unit_sum", True):
        np.testing.assert_allclose(result["material_abundance"].sum("material"), 1, atol=1e-5)


def test_the_bootstrap_stays_among_the_verified():
    result = unmix.unmix(as_cube(striped()), uncertainty=4).compute()
    assert (result["material_presence"].sel(material="Alunite")[2:4] > 0.9).all()
    assert (result["material_presence"].sel(material="Alunite")[:2] == 0).all()


def test_names_do_not_depend_on_the_blocking(result):
    cube = as_cube(striped())
    cut = cube.copy(data=da.from_array(cube.values, chunks=(3, 4, -1)))
    assert_same_maps(unmix.unmix(cut).compute(), result)


@pytest.mark.parametrize("common", [True, False])
def test_a_pixel_with_missing_bands_is_identified_on_the_rest(common, monkeypatch):
    if not common:
        monkeypatch.setattr("unmix.scene._gaps._MOST_COMMON", 0)
    values = striped()
    values[::2, 3, np.r_[20:30, 100:104, 160]] = np.nan
    result = unmix.unmix(as_cube(values)).compute()
    assert_stripes_are_named(result)
    assert (result["status"][::2, 3] & Status.MISSING_BANDS).all()


@pytest.mark.parametrize("stain", ["Goethite WS222", "Hematite GDS27"])
@pytest.mark.parametrize("share", [0.1, 0.3])
@pytest.mark.parametrize("kaolinite", ["Kaolinite KGa-1", "Kaolinite KGa-2"])
def test_iron_stain_does_not_hide_a_clay(kaolinite, stain, share):
    shares = {kaolinite: (1 - share) / 2, "Muscovite GDS113": (1 - share) / 2, stain: share}
    found = named(unmix.unmix(as_cube(rock(shares))).compute())
    assert {"Kaolin", "White mica"} <= found <= {"Kaolin", "White mica", "Iron oxide"}


@pytest.mark.parametrize("name", ["Desert", "Chromite", "Albite", "Magnetite"])
def test_a_featureless_material_is_not_named(name):
    result = unmix.unmix(as_cube(spectrum(name)), verify="on").compute()
    featureless = ["Desert varnish", "Chromite", "Albite", "Magnetite"]
    assert not result["material_abundance"].sel(material=featureless).any()


@pytest.mark.parametrize("level", [0.4, 0.02, 0.0])
def test_noise_names_nothing(level):
    values = level + np.random.default_rng(0).normal(0, 0.004, (20, 20, len(WAVELENGTHS)))
    assert not unmix.unmix(as_cube(values), verify="on").compute()["n_active"].any()


def test_vegetation_snow_and_water_are_named():
    library = unmix.open_library()
    first = lambda material: spectrum(library.spectrum[library.material == material][0].item())  # noqa: E731
    lake = 0.005 + 0.06 * np.exp(-(((WAVELENGTHS - 560) / 110) ** 2))
    covers = [first(name) for name in ("Green vegetation", "Dry vegetation", "Snow", "Seawater")]
    result = unmix.unmix(as_cube(0.9 * np.array([*covers, lake])), verify="on").compute()
    expected = ["Vegetation", "Vegetation", "Snow and ice", "Water", "Water"]
    assert [named(result, 0, x) for x in range(5)] == [{name} for name in expected]


def test_a_rare_mineral_needs_more_evidence_unless_it_is_included():
    def confidence(share, **options):
        cube = as_cube(rock({"Zunyite": share}, noise=0.003))
        return unmix.unmix(cube, **options)["confidence"].sel(group="Zunyite").compute().item()

    assert confidence(0.9) > 0.5
    assert confidence(0.3, include=["natural", "zunyite"]) > confidence(0.3) + 0.1


def test_min_confidence_decides_what_is_named(result):
    confidence = result["confidence"].sel(group="Kaolin").values
    limit = float(np.median(confidence[:2]))
    strict = unmix.unmix(as_cube(striped()), min_confidence=limit).compute()
    np.testing.assert_array_equal(
        strict["group_abundance"].sel(group="Kaolin") > 0, confidence >= limit
    )


def test_a_mineral_that_the_library_lacks_is_not_taken_for_its_nearest():
    options = {"include": "kaolinite,calcite,gypsum", "verify": "on"}
    result = unmix.unmix(as_cube(rock({"Muscovite GDS113": 0.8})), **options).compute()
    assert named(result) == set()
    assert any("compete" in sentence for sentence in result.attrs["assumptions"])


def test_a_material_that_no_table_knows_is_named_by_its_own_absorptions():
    odd = 0.6 * (1 - 0.4 * np.exp(-(((WAVELENGTHS - 1640) / 30) ** 2)))
    extra = as_cube(odd)[0].rename(x="spectrum").assign_coords(spectrum=["Oddity"]).drop_attrs()
    result = unmix.unmix(as_cube(0.5 * (odd + rock({}))), ["usgs", extra]).compute()
    assert named(result) == {"Oddity"}


def test_identify_notices_swapped_arguments():
    kaolinite = unmix.open_library(include="kaolinite")[0].dropna("band")[::8]
    with pytest.raises(unmix.InputError, match="reflectance first"):
        unmix.identify(kaolinite.wavelength.values, kaolinite.values)
