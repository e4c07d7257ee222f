"""Edge-preserving smoothing of a cube, in the few components that the fit depends on."""

from dataclasses import dataclass

import numpy as np

from unmix._typing import Floats
from unmix.scene._noise import signal_components, without_wild
from unmix.scene._smoothing.averaging import REACH, average_alike
from unmix.scene._weighting.choice import Weighting

_MOST_COMPONENTS = 48
_FAINTEST = 1e-8  # of the strongest component's variance
# Beside the variation in the sample, expect this much among the library's spectra, which covers
# what the sample missed, and this much along whatever else the weighted fit responds to.
_LIBRARY_SHARE = 0.3
_FIT_SHARE = 1e-3


@dataclass(frozen=True)
class Smoother:
    """Smooths a block's components, and leaves the rest of each spectrum as it is."""

    analysis: Floats  # (bands, components), scaled so that the noise times the weight is 1
    synthesis: Floats  # (components, bands)
    strength: Floats  # (components,) expected signal variances, descending
    assumptions: tuple[str, ...]
    halo: int = REACH  # no pixel depends on one farther away

    def __call__(self, block: Floats) -> Floats:
        """Return a smoothed copy of `block` (y, x, bands). Incomplete pixels take no part."""
        pixels = block.reshape(-1, block.shape[-1])
        with np.errstate(invalid="ignore"):
            images = (pixels @ self.analysis).reshape(*block.shape[:2], -1)
        valid = np.asarray(np.isfinite(block).all(axis=-1))
        images[~valid] = 0
        change = average_alike(images, valid, self.strength) - images
        change[~valid] = 0
        smoothed = change.reshape(len(pixels), -1) @ self.synthesis
        smoothed += pixels
        return smoothed.reshape(block.shape)


def plan_smoothing(
    sample: Floats, library: Floats, weighting: Weighting, noise: Floats, *, weight: float | None
) -> Smoother:
    """Plan to average neighbours that differ by about `weight` (by default 1) times the `noise`."""
    weight = 1.0 if weight is None else weight
    power, directions = signal_components(without_wild(sample), noise)
    offsets = library - library.mean(axis=0)
    response = weighting.apply(offsets) @ weighting.apply(np.diag(noise)).T
    expected = (
        _unit_covariance(np.sqrt(power)[:, None] * directions.T)
        + _LIBRARY_SHARE * _unit_covariance(offsets / noise)
        + _FIT_SHARE * _unit_covariance(response)
    )
    strength, basis = np.linalg.eigh(expected)
    count = np.clip(np.count_nonzero(strength > _FAINTEST * strength[-1]), 1, _MOST_COMPONENTS)
    strength, basis = strength[::-1][:count], basis[:, ::-1][:, :count]
    note = (
        f"Pixels were averaged with neighbours up to {REACH} pixels away that differ from them by "
        f"about {weight:g} times the noise or less (--smooth)."
    )
    unit = noise * np.clip(weight, 1e-6, 1e6)
    return Smoother(basis / unit[:, None], basis.T * unit, np.maximum(strength, 1e-30), (note,))


def _unit_covariance(rows: Floats) -> Floats:
    return rows.T @ rows / (np.sum(rows**2) or 1.0)
