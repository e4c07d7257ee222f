import sys
from pathlib import Path

import numpy as np
import pytest
from unmix.scene._identification.identifier import ODDS

import unmix


@pytest.fixture(scope="module")
def naming(data):
    sys.path.insert(0, str(Path(__file__).parents[3] / "scripts"))
    import naming.fit_confidence
    import naming.images
    import naming.truth

    yield naming
    sys.path.pop(0)


@pytest.mark.parametrize(
    ("name", "options", "least"),
    [
        ("samples", {}, (0.75, 0, 0.72)),
        ("vegetation", {}, (0.95, 0.95, 0)),
    ],
)
def test_precision_recall_and_f1(naming, name, options, least):
    truth = naming.truth.load_truth(name)
    names = naming.truth.names_in(unmix.unmix(truth.cube, **options).compute())
    assert np.all(np.array(naming.truth.score(names, truth)) >= least)


def test_the_weights_are_those_that_the_script_fits(naming):
    fitted = naming.fit_confidence.fit_odds(naming.truth.load_truth("samples"))
    np.testing.assert_allclose(np.hstack(fitted), np.hstack(ODDS), atol=0.03)


def test_cuprite_has_alunite_and_silica_where_they_are_mapped(naming):
    result = unmix.unmix(naming.truth.load_truth("cuprite").cube).compute()
    place = naming.images.place_on_crop(naming.images.fractions_in(result))
    assert min(place["alunite"], place["hydrated silica"]) > 0.85
