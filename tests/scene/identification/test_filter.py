import numpy as np
import pytest

from tests.scene.identification.test_fit import WAVELENGTHS, dip
from unmix.scene import Reference, plan_identification

NOISE = np.full(len(WAVELENGTHS), 0.004)
CENTRES = (1750, 2200, 2330)
LIBRARY = np.array([0.6 * dip(at, 25) for at in CENTRES])
REFERENCES = [Reference(j, j, 0, ((at - 80, at + 80),)) for j, at in enumerate(CENTRES)]


def ground(random, fractions):
    clean = fractions @ LIBRARY + 0.5 * (1 - fractions.sum(axis=1, keepdims=True))
    return random.normal(clean, NOISE)


@pytest.fixture(scope="module")
def identifiers():
    """With the filter and without, for a scene that holds only the second mineral."""
    random = np.random.default_rng(0)
    sample = ground(random, np.outer(random.uniform(0, 0.5, 1500), [0, 1, 0]))
    scene = (sample, LIBRARY, REFERENCES, WAVELENGTHS, NOISE)
    return [plan_identification(*scene, groups=3, denoise=denoise) for denoise in (True, False)]


def test_the_filter_steadies_the_confidence_in_what_is_there(identifiers):
    alike = ground(np.random.default_rng(1), np.tile([0, 0.1, 0], (500, 1)))
    filtered, plain = (identifier(alike).confidence[:, 1] for identifier in identifiers)
    assert filtered.std() < 0.7 * plain.std()
    assert filtered.mean() >= plain.mean()


def test_the_filter_makes_nothing_of_noise(identifiers):
    barren = ground(np.random.default_rng(1), np.zeros((2000, 3)))
    filtered, plain = ((identifier(barren).confidence >= 0.5).sum() for identifier in identifiers)
    assert filtered <= plain + 2


def test_a_mineral_that_the_sample_lacks_passes_the_filter(identifiers):
    rare = ground(np.random.default_rng(1), np.tile([0, 0.1, 0.5], (50, 1)))
    filtered, plain = (identifier(rare).confidence for identifier in identifiers)
    assert plain[:, 2].min() > 0.5
    np.testing.assert_allclose(filtered[:, 2], plain[:, 2], atol=1e-6)
