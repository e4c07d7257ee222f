import numpy as np
import pytest

from tests.spectra.samples import said
from unmix.errors import InputError
from unmix.spectra import open_library, prune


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
    with pytest.raises(InputError, match="--prune-angle"):
        prune(np.eye(2), angle)


def test_gives_the_240_spectra_of_iordache_2012(data):
    pruned = prune(data / "usgs/USGS_1995_Library.mat", 4.44)
    theirs = np.load(data / "simulated/dc.npz")["library"]
    np.testing.assert_allclose(np.sort(pruned.sum("band")), np.sort(theirs.sum(1)), rtol=1e-6)
