"""Names and maps on real spectra, by measures that a constant answer fails."""

import sys
from pathlib import Path

import numpy as np
import pytest

import unmix
from unmix.identification import CONSTANTS


@pytest.fixture(scope="module")
def naming(data):
    sys.path.insert(0, str(Path(__file__).parents[3] / "scripts"))
    import naming.fit_confidence
    import naming.images
    import naming.truth

    yield naming
    sys.path.pop(0)


def fractions(naming, cube):
    return naming.images.fractions_in(unmix.unmix(cube).compute())


@pytest.mark.parametrize(
    ("name", "least"), [("samples", (0.75, 0, 0.75)), ("vegetation", (0.95, 0.95, 0))]
)
def test_precision_recall_and_f1(naming, name, least):
    truth = naming.truth.load_truth(name)
    names = naming.truth.names_in(unmix.unmix(truth.cube).compute())
    assert np.all(np.array(naming.truth.score(names, truth)) >= least)


def test_the_weights_are_those_that_the_script_fits(naming):
    fitted = naming.fit_confidence.fit_spectrum_weights(naming.truth.load_truth("samples"))
    np.testing.assert_allclose(fitted, CONSTANTS.spectrum, atol=0.03)


def test_each_group_lies_where_it_is_mapped_at_cuprite(naming):
    found = fractions(naming, naming.truth.load_truth("cuprite").cube)
    place = naming.images.place_on_crop(found)
    assert min(place.values()) >= 0.75
    assert min(place["alunite"], place["hydrated silica"]) > 0.85
    assert np.mean(list(place.values())) >= 0.88
    assert found.keys() <= {*place, "white mica"}


def test_made_scenes_under_a_real_ripple(naming):
    scenes = list(naming.images.mixed_scenes("aviris_ng"))[::3]
    pairs = [(fractions(naming, cube), cover) for cube, cover in scenes]
    assert naming.images.score_cover(pairs)[2] >= 0.85


@pytest.mark.parametrize("name", ["enmap_potsdam", "neon_forest"])
def test_a_town_and_a_forest_hold_no_mineral_but_iron_oxide(naming, name):
    found = fractions(naming, naming.images.load_image(name))
    assert (found.pop("vegetation") > 0).mean() > 0.8
    others = [f > 0 for group, f in found.items() if group not in ("iron oxide", "water")]
    assert np.mean(np.any(others, axis=0)) <= 0.005
