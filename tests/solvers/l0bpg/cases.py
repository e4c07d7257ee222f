"""Small problems and plain formulas, for the tests of L0BPG and SUnSAL."""

import numpy as np
from hypothesis import strategies as st
from scipy.special import huber, kl_div

CUTOFF = 0.05
LOSS_OPTIONS = {
    "squared": {},
    "huber": {"loss": "huber", "huber_cutoff": CUTOFF},
    "poisson": {"loss": "poisson"},
}

seeds = st.integers(0, 2**32 - 1)


@st.composite
def awkward_problems(draw):
    """Three noisy pixels, and a library that may hold zero, repeated and dependent spectra."""
    random = np.random.default_rng(draw(seeds))
    n, bands = draw(st.integers(1, 14)), draw(st.integers(1, 12))
    library = random.random((n, bands))
    if draw(st.booleans()):
        library[-1] = 0
    if n > 2 and draw(st.booleans()):
        library[1] = library[0]
    if n > 4 and draw(st.booleans()):
        library[3] = (library[0] + library[2]) / 2
    clean = random.dirichlet(np.full(n, 0.3), 3) @ library
    return clean + random.normal(0, draw(st.sampled_from([0, 0.01, 0.3])), clean.shape), library


def loss_and_gradient(loss, x, spectra, library):
    if loss == "poisson":
        background = 1e-6 * (library.max() or 1)
        spectra, library = np.maximum(spectra, 0) + background, library + background
        return kl_div(spectra, x @ library).sum(-1), (1 - spectra / (x @ library)) @ library.T
    error = x @ library - spectra
    if loss == "huber":
        return huber(CUTOFF, error).sum(-1), np.clip(error, -CUTOFF, CUTOFF) @ library.T
    return 0.5 * np.sum(error**2, -1), error @ library.T


def optimality_gap(x, gradient):
    """A bound on how far a convex objective is above its minimum on the simplex."""
    return np.sum(x * gradient, -1) - gradient.min(-1)


def sparse_mixtures(random, library, *, pixels=40, count=4):
    truth = np.zeros((pixels, len(library)))
    for row in truth:
        chosen = random.choice(len(library), count, replace=False)
        row[chosen] = 0.05 + (1 - 0.05 * count) * random.dirichlet(np.ones(count))
    return truth


def decibels(truth, estimate, axis=None):
    return 10 * np.log10(np.sum(truth**2, axis) / np.sum((truth - estimate) ** 2, axis))


def mean_support_f1(path, solve):
    with np.load(path) as problems:
        truth = problems["truth"] > 0
        found = solve(problems["spectra"], problems["library"]).abundance > 0
    return np.mean(2 * np.sum(truth & found, 1) / (truth.sum(1) + found.sum(1)))
