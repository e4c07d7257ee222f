"""The mixing model: what mixes linearly, and the spectrum that some fractions make."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._schema import UNASSIGNED, is_verified

if TYPE_CHECKING:
    import xarray as xr

_ROUNDS = 10  # of filling the missing bands from the background


@dataclass(frozen=True)
class Mixing:
    """Materials lie side by side, so reflectance itself mixes linearly."""

    def to_linear(self, reflectance: NDArray[Any]) -> NDArray[Any]:
        """Return the quantity that mixes linearly. It may be `reflectance` itself."""
        return reflectance

    def to_reflectance(self, linear: NDArray[Any]) -> NDArray[Any]:
        """Invert `to_linear`."""
        return linear


@dataclass(frozen=True)
class Hapke(Mixing):
    """Grains lie together, so their single-scattering albedo w mixes linearly (Hapke 1981).

    For isotropic grains, reflectance relative to a white standard is
    r = w / ((1 + 2μ₀γ)(1 + 2μγ)) with γ = √(1 − w), which is a quadratic in γ.
    """

    incidence: float  # degrees from the normal
    emission: float

    def to_linear(self, reflectance: NDArray[Any]) -> NDArray[Any]:
        """Return the albedo. Reflectance is clipped to between 0 and 1."""
        total, product = self._cosines()
        r = np.clip(reflectance, 0, 1)
        gamma = (1 - r) / (np.sqrt((total * r) ** 2 + (1 + 4 * product * r) * (1 - r)) + total * r)
        return 1 - gamma**2

    def to_reflectance(self, linear: NDArray[Any]) -> NDArray[Any]:
        """Invert `to_linear`."""
        total, product = self._cosines()
        albedo = np.clip(linear, 0, 1)
        gamma = np.sqrt(1 - albedo)
        return albedo / (1 + gamma * (2 * total + 4 * product * gamma))

    def _cosines(self) -> tuple[float, float]:
        down, up = (math.cos(math.radians(angle)) for angle in (self.incidence, self.emission))
        return down + up, down * up


def mixing_of(result: "xr.Dataset") -> Mixing:
    """Return the model with which `result` was solved."""
    return Mixing()


class Fit(NamedTuple):
    """Fitted spectra, as `to_reflectance(abundance @ library + smooth @ shapes)`."""

    reflectance: NDArray[Any]  # (pixels, bands)
    library: NDArray[Any]  # (spectra, bands)
    smooth: NDArray[Any]  # (pixels, shapes)
    shapes: NDArray[Any]  # (shapes, bands); there are none unless names are verified


def rebuild_fit(result: "xr.Dataset", abundance: Any, observed: NDArray[Any]) -> Fit:
    """Return the fit of some `observed` pixels of `result`. `abundance` may be a sparse array."""
    mixing = mixing_of(result)
    library = mixing.to_linear(result["library"].transpose("spectrum", "band").values)
    shapes, smooth = library[:0], observed[:, :0]
    if is_verified(result):
        library = library * (result["spectrum"].values != UNASSIGNED)[:, None]
        shapes = result["background"].transpose("shape", "band").values
    mixed = abundance @ library
    if len(shapes):
        smooth = _smooth_part(mixing.to_linear(observed) - mixed, shapes)
        mixed += smooth @ shapes
    return Fit(mixing.to_reflectance(mixed), library, smooth, shapes)


def _smooth_part(misfit: NDArray[Any], shapes: NDArray[Any]) -> NDArray[Any]:
    missing = ~np.isfinite(misfit)
    misfit[missing] = 0
    gappy = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
    known, lacking = misfit[gappy], missing[gappy]
    fill = known.sum(axis=1, keepdims=True) / (~lacking).sum(axis=1, keepdims=True)
    for _ in range(_ROUNDS):
        misfit[gappy] = np.where(lacking, fill, known)
        fill = misfit[gappy] @ shapes.T @ shapes
    return misfit @ shapes.T
