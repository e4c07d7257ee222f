"""Scenes whose endmembers are known."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from tests.scenes import make_spectra

SPECTRA = make_spectra()


def mixed(shape=(50, 60), *, spectra=SPECTRA[:3], noise=0.002, seed=0):
    """Mixtures, many nearly pure, under up to 30 % shade."""
    random = np.random.default_rng(seed)
    shares = random.dirichlet(np.full(len(spectra), 0.2), shape)
    clean = (shares * random.uniform(0.7, 1, (*shape, 1))) @ spectra
    return (clean + random.normal(0, noise, clean.shape)).astype(np.float32)


def angles(truth, found):
    """Degrees from each true spectrum to the found one that is paired with it."""
    first, second = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (truth, np.array(found)))
    table = np.degrees(np.arccos(np.clip(first @ second.T, -1, 1)))
    assert len(second) >= len(first)
    return table[linear_sum_assignment(table)]
