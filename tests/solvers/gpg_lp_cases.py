import numpy as np
from hypothesis import strategies as st

SEEDS = st.integers(0, 10_000)


def coherent_problem(seed, *, pixels=40, n=40, bands=60, noise=0.003):
    """Return noisy mixtures of three smooth spectra, the library and the truth."""
    random = np.random.default_rng(seed)
    library = 0.5 + 0.03 * random.normal(size=(n, bands)).cumsum(axis=1)
    truth = np.zeros((pixels, n))
    truth[:, :3] = 0.1 + 0.7 * random.dirichlet(np.ones(3), pixels)
    truth = random.permuted(truth, axis=1)
    return truth @ library + random.normal(0, noise, (pixels, bands)), library, truth


PHI = {
    "lp": lambda t, p: t**p,
    "exp": lambda t, kappa: 1 - np.exp(-kappa * t),
    "log": lambda t, kappa: np.log(1 + kappa * t),
    "geman": lambda t, kappa: t / (t + kappa),
    "arctan": lambda t, kappa: np.arctan(kappa * t),
}
