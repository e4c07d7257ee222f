import logging

import numpy as np
import pandas as pd
import pytest

import unmix
from tests.ground import PATCHES, RIPPLE, WAVELENGTHS, as_cube, named, patchy, rock, spectrum


@pytest.fixture(scope="module")
def ground():
    return patchy()


@pytest.fixture(scope="module")
def result(ground):
    return unmix.unmix(as_cube(ground[0])).compute()


def test_mixed_pixels_are_named_under_a_ripple_and_fractions_follow_the_cover(ground, result):
    cover, fractions = ground[1], result["group_abundance"].sel(group=list(PATCHES)).values
    assert (fractions[cover >= 0.1] > 0).mean() > 0.95
    assert (fractions[cover == 0] > 0).mean() < 0.02
    np.testing.assert_allclose(
        result["group_abundance"][..., :-2].sum("group"), fractions.sum(-1), 1e-5
    )
    for place in range(3):
        assert np.corrcoef(fractions[..., place].ravel(), cover[..., place].ravel())[0, 1] > 0.97
    assert fractions[fractions > 0].min() < 0.05


def test_the_ripple_is_recovered(result):
    assert np.std(np.diff(result["model_ripple"].values / RIPPLE)) < 0.1 * np.std(np.diff(RIPPLE))


def test_the_scene_teaches_its_own_spectrum():
    library = spectrum("Calcite")
    shifted = np.interp(WAVELENGTHS, WAVELENGTHS - 6, library)
    values, cover = patchy(["Calcite"])
    values += cover * (shifted - library) * RIPPLE
    model = unmix.fit_scene(as_cube(values))
    learnt, across = model.spectra[model.group.index("Carbonate")], WAVELENGTHS > 2200
    misfits = [np.std(np.diff(each - shifted)[across[1:]]) for each in (learnt, library)]
    assert misfits[0] < 0.85 * misfits[1]


def test_two_members_of_a_group_are_mapped_apart():
    values, cover = patchy(["Calcite", "Dolomite"])
    found = unmix.unmix(as_cube(values))["material_abundance"].sel(material=["Calcite", "Dolomite"])
    rich = cover.max(axis=-1) > 0.3
    assert (found.values.argmax(axis=-1) == cover.argmax(axis=-1))[rich].all()


def test_a_small_target_that_the_model_has_not_seen_is_found(ground):
    values, model = ground[0].copy(), unmix.fit_scene(as_cube(ground[0]))
    for column, name in enumerate(["Gypsum", "Jarosite", "Chlorite"]):
        values[12, 4 + 9 * column] = (values[12, 4 + 9 * column] + spectrum(name) * RIPPLE) / 2
    result = unmix.unmix(as_cube(values), model=model).compute()
    for column, name in enumerate(["Gypsum", "Jarosite", "Chlorite"]):
        assert name in named(result, 12, 4 + 9 * column)
        assert np.count_nonzero(result["group_abundance"].sel(group=name)) == 1


def test_iron_lies_where_its_band_is_and_not_where_the_ground_is_bright():
    values, cover = patchy(["Kaolinite CM9", "Hematite GDS27"])
    pale = cover.sum(axis=-1) == 0
    values[pale] *= 2
    iron = unmix.unmix(as_cube(values))["group_abundance"].sel(group="Iron oxide").values
    assert not iron[pale].any()
    assert np.corrcoef(iron.ravel(), cover[..., 1].ravel())[0, 1] > 0.9


def test_the_order_of_the_pixels_changes_nothing(ground, result):
    flipped = unmix.unmix(as_cube(ground[0][::-1, ::-1])).compute()
    np.testing.assert_allclose(flipped["abundance"][::-1, ::-1], result["abundance"], atol=1e-6)


def test_a_table_is_a_scene_only_if_it_is_said_to_be(ground):
    table = pd.DataFrame(ground[0].reshape(-1, len(WAVELENGTHS))[::5], columns=WAVELENGTHS)
    assert unmix.unmix(table).attrs["model_kind"] == "alone"
    assert unmix.unmix(table, model="scene").attrs["model_kind"] == "scene"


def test_unrelated_spectra_in_a_cube_are_judged_alone():
    names = "Kaolinite Alunite Calcite Talc Gypsum Epidote Muscovite Jarosite Pyrophyllite".split()  # noqa: SIM905
    cube = as_cube([rock({names[i % 9]: 0.5 + i / 200}, i) for i in range(90)])
    auto, off = (unmix.unmix(cube, model=model).compute() for model in ("auto", "off"))
    assert any("too unlike each other" in sentence for sentence in auto.attrs["assumptions"])
    np.testing.assert_array_equal(auto["abundance"], off["abundance"])


def test_artefacts_that_hide_absorptions_are_warned_of_by_band(ground, caplog):
    even = ground[0] / np.sqrt(RIPPLE)
    spoilt = (WAVELENGTHS >= 2270) & (WAVELENGTHS <= 2380)
    with caplog.at_level(logging.WARNING, "unmix"):
        unmix.unmix(as_cube(even))
        assert not caplog.text
        unmix.unmix(as_cube(even * (1 + 0.1 * spoilt * (-1) ** np.arange(len(spoilt)))))
    low, high = map(int, caplog.text.split("reflectance at ")[1].split("nm")[0].split("-"))
    assert 2200 < low <= 2270 < 2380 <= high < 2450
    assert "Carbonate" in caplog.text
