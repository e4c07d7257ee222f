"""How large a fall in misfit must be to mean something."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._typing import Floats
from unmix.scene._weighting.choice import Weighting

# The share of a library's own misfit that counts as variance. Among pixels that were picked for
# their misfit, some spectrum will match a good part of it by chance.
_SHARE = 1 / 150
_SINGLED_OUT_SHARE = 1 / 10


class Significance(NamedTuple):
    """The noise of one pixel after weighting."""

    weighting: Weighting
    noise: float  # the variance along one direction
    ceiling: float  # the squared norm that noise alone hardly exceeds

    def variance(self, misfit: Floats, sizes: Floats, singled_out: ArrayLike) -> Floats:
        """Return the error variance of means of `sizes` pixels, whose best fits leave `misfit`."""
        share = np.where(singled_out, _SINGLED_OUT_SHARE, _SHARE)
        return self.noise / sizes + share * np.maximum(misfit - self.ceiling / sizes, 0)

    def unexplained(self, misfit: Floats, sizes: Floats) -> NDArray[np.bool_]:
        """Tell which means have a `misfit` that is clearly more than noise."""
        return misfit * sizes > 2 * self.ceiling


def measure_noise(weighting: Weighting, noise: Floats) -> Significance:
    """Carry the bands' standard deviations through the `weighting`."""
    root = weighting.apply(np.diag(noise))
    covariance = root.T @ root
    total, squares = float(np.trace(covariance)), float(np.sum(covariance**2))
    # This mean passes over directions that hardly count; the bound, over one very noisy band.
    typical = min(squares / total, 4 * total / len(noise))
    return Significance(weighting, typical, total + 4 * (2 * squares) ** 0.5)
