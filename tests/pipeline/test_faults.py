import numpy as np
import pytest

import unmix
from tests.cubes.scenes import WAVELENGTH
from unmix.pipeline._faults import bands_at_fault

LIBRARY = np.array([0.4 + 0.25 * np.sin(WAVELENGTH / length) for length in (210, 330, 470)])
RANDOM = np.random.default_rng(0)
SCENE = RANDOM.dirichlet(np.ones(3), (8, 8)) @ LIBRARY + RANDOM.normal(0, 0.002, (8, 8, 84))


@pytest.mark.parametrize(
    ("wavelengths", "spans"), [(WAVELENGTH, "525-526nm,1150-1376nm"), (None, "6,31-40")]
)
def test_the_faulty_bands_are_named_as_the_option_takes_them(wavelengths, spans):
    scene = SCENE.copy()
    scene[..., 30:40] *= 0.4
    scene[..., 5] += 0.3
    options = {"wavelengths": wavelengths, "method": "fcls"}
    assert bands_at_fault(unmix.unmix(scene, LIBRARY, **options)).endswith(f"--bad-bands {spans}.")
    assert bands_at_fault(unmix.unmix(scene, LIBRARY, bad_bands=spans, **options)) is None


def test_a_wrong_library_blames_no_band():
    other = np.array([0.4 + 0.25 * np.cos(WAVELENGTH / length) for length in (90, 140)])
    assert bands_at_fault(unmix.unmix(SCENE, other, method="fcls")) is None
