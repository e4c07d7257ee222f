import numpy as np
import pytest

from tests.scene.made_up import library_of, patches
from unmix.scene._smoothing import plan_smoothing
from unmix.scene._weighting import Weighting
from unmix.solvers import fcls

LIBRARY = library_of(5)
NOISE = 0.01


def observe(truth, noise=NOISE):
    return truth @ LIBRARY + noise * np.random.default_rng(3).normal(size=(*truth.shape[:2], 80))


def smoother_for(cube, *, library=LIBRARY, noise=NOISE, weight=None):
    noise = np.broadcast_to(noise, 80)
    return plan_smoothing(cube.reshape(-1, 80), library, Weighting(), noise, weight=weight)


def errors(truth, noise=NOISE, **options):
    """The abundances' absolute errors without and with smoothing."""
    cube = observe(truth, noise)
    smoothed = smoother_for(cube, noise=noise, **options)(cube)
    return [np.abs(fcls(pixels, LIBRARY).abundance - truth) for pixels in (cube, smoothed)]


def tiles():
    return np.random.default_rng(0).dirichlet(np.ones(5), (4, 4)).repeat(12, 0).repeat(12, 1)


@pytest.mark.parametrize("noise", [NOISE, np.linspace(0.002, 0.03, 80)])
@pytest.mark.parametrize("library", [LIBRARY, np.vstack([LIBRARY, library_of(100, seed=1)])])
def test_flat_areas_improve_right_up_to_their_edges(noise, library):
    before, after = errors(tiles(), noise, library=library)
    assert after.mean() < 0.35 * before.mean()
    assert after[11::12].mean() < 0.5 * before[11::12].mean()


def test_slopes_improve():
    before, after = errors(patches(48, 5, np.random.default_rng(0), sharpness=1))
    assert after.mean() < 0.7 * before.mean()


def test_a_scene_without_spatial_order_is_not_blurred():
    before, after = errors(np.random.default_rng(0).dirichlet(np.ones(5), (48, 48)))
    assert after.mean() < 1.05 * before.mean()


def test_a_lone_pixel_of_a_material_missing_from_the_sample_survives():
    truth = np.tile([0.4, 0.3, 0.3, 0, 0], (40, 40, 1))
    smoother = smoother_for(observe(truth))
    truth[20, 20] = [0.28, 0.21, 0.21, 0, 0.3]
    found = fcls(smoother(observe(truth)), LIBRARY).abundance[..., 4]
    assert found[20, 20] == pytest.approx(0.3, abs=0.04)
    assert np.sort(found.ravel())[-2] < 0.03


def test_a_greater_weight_changes_more():
    cube = observe(patches(32, 5, np.random.default_rng(0)))
    change = [np.abs(smoother_for(cube, weight=w)(cube) - cube).mean() for w in (1e-9, 0.3, 1, 3)]
    assert change[0] < 1e-9
    assert change == sorted(change)


def test_nothing_beyond_the_halo_matters():
    cube = observe(tiles())
    smoother = smoother_for(cube)
    halo, whole = smoother.halo, smoother(cube)[20:27, 22:25]
    window = cube[20 - halo : 27 + halo, 22 - halo : 25 + halo]
    np.testing.assert_allclose(smoother(window)[halo:-halo, halo:-halo], whole, rtol=0, atol=1e-12)


@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_no_data_is_like_the_outside_of_the_scene(gap):
    cube = observe(tiles())
    smoother = smoother_for(cube)
    holed = cube.copy()
    holed[30:40] = gap
    holed[40:, :, 7] = gap
    smoothed = smoother(holed)
    np.testing.assert_allclose(smoothed[:30], smoother(cube[:30]), rtol=0, atol=1e-12)
    np.testing.assert_array_equal(smoothed[30:], holed[30:])


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (5, 2)])
def test_a_constant_scene_with_one_spectrum_stays(shape):
    cube = np.tile(LIBRARY[0], (*shape, 1))
    np.testing.assert_allclose(smoother_for(cube, library=LIBRARY[:1])(cube), cube, atol=1e-12)
