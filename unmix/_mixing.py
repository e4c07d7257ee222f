"""The mixing model: what mixes linearly, and the spectrum that some fractions make."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._schema import MODEL_PREFIX, UNASSIGNED, is_verified, model_lines
from unmix.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_GEOMETRY = (30.0, 0.0)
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
        return albedo_of(reflectance, *self.cosines)

    def to_reflectance(self, linear: NDArray[Any]) -> NDArray[Any]:
        """Invert `to_linear`."""
        return reflectance_of(linear, *self.cosines)

    @property
    def cosines(self) -> tuple[float, float]:
        """μ₀ and μ."""
        return math.cos(math.radians(self.incidence)), math.cos(math.radians(self.emission))


def albedo_of(reflectance: Any, down: float, up: float) -> Any:
    """Solve for w, in the form that does not cancel. This is compiled too, for single numbers."""
    r = np.minimum(np.maximum(reflectance, 0.0), 1.0)
    half = (down + up) * r
    gamma = (1 - r) / (np.sqrt(half**2 + (1 + 4 * down * up * r) * (1 - r)) + half)
    return 1 - gamma**2


def reflectance_of(albedo: Any, down: float, up: float) -> Any:
    """Invert `albedo_of`."""
    w = np.minimum(np.maximum(albedo, 0.0), 1.0)
    gamma = np.sqrt(1 - w)
    return w / ((1 + 2 * down * gamma) * (1 + 2 * up * gamma))


def read_geometry(geometry: Any) -> tuple[float, float]:
    """Return the angles of incidence and emission that the option gives."""
    try:
        parts = geometry.split(",") if isinstance(geometry, str) else geometry
        incidence, emission = DEFAULT_GEOMETRY if geometry is None else map(float, parts)
    except (TypeError, ValueError):
        incidence = emission = math.nan
    if not (0 <= incidence < 90 and 0 <= emission < 90):
        raise InputError(
            "--geometry must be the angles of incidence and emission from the vertical, each "
            f"from 0 to under 90 degrees, as in 30,0; not {geometry!r}."
        )
    return incidence, emission


def mixing_of(result: "xr.Dataset") -> Mixing:
    """Return the model with which `result` was solved."""
    if result.attrs.get("mixing") == "hapke":
        return Hapke(*read_geometry(result.attrs.get("geometry")))
    return Mixing()


def reweighted(abundance: Any, factors: NDArray[Any]) -> Any:
    """Multiply the fractions that have a factor by it, and keep their sum. The rest have NaN."""
    known = np.isfinite(factors)
    before, after = (abundance @ np.where(known, each, 0) for each in (1, factors))
    ratio = (before / np.where(after > 0, after, 1))[:, None]
    return abundance * np.where(known, factors, 0) * ratio + abundance * ~known


class Fit(NamedTuple):
    """Fitted spectra, as `to_reflectance(weights @ library + smooth @ shapes)` times any ripple."""

    reflectance: NDArray[Any]  # (pixels, bands)
    weights: Any  # (pixels, spectra): the fractions, unless those are mass fractions
    library: NDArray[Any]  # (spectra, bands)
    smooth: NDArray[Any]  # (pixels, shapes)
    shapes: NDArray[Any]  # (shapes, bands); there are none unless names are verified


def ripple_of(result: "xr.Dataset") -> NDArray[np.float32]:
    """Return the factor by which each band of `result` was divided."""
    ripple = result.get(f"{MODEL_PREFIX}ripple", np.ones(result.sizes["band"]))
    return np.asarray(ripple, np.float32)


def fitted_spectra(result: "xr.Dataset") -> NDArray[Any]:
    """Return the library of `result`, with the scene's spectra in place of their best matches."""
    library = result["library"].transpose("spectrum", "band").values.copy()
    if f"{MODEL_PREFIX}spectra" in result:
        own = result[f"{MODEL_PREFIX}spectra"].transpose(..., "band").values
        rows, lines = np.nonzero(
            np.equal.outer(
                result["spectrum"].values, np.array(model_lines(result, "spectrum"), object)
            )
        )
        library[rows] = own[lines]
    return library


def rebuild_fit(result: "xr.Dataset", abundance: Any, observed: NDArray[Any]) -> Fit:
    """Return the fit of some `observed` pixels of `result`. `abundance` may be a sparse array."""
    mixing = mixing_of(result)
    own = result["library"].transpose("spectrum", "band").values
    library = mixing.to_linear(own if isinstance(mixing, Hapke) else fitted_spectra(result))
    ripple = ripple_of(result)
    shapes, smooth = library[:0], observed[:, :0]
    if is_verified(result):
        library = library * (result["spectrum"].values != UNASSIGNED)[:, None]
        shapes = result["background"].transpose("shape", "band").values
    if "factor" in result.coords:
        weights = reweighted(abundance, 1 / result["factor"].values).astype(np.float32)
        abundance = weights.tocsr() if hasattr(weights, "tocsr") else weights
    mixed = abundance @ library
    if len(shapes):
        smooth = _smooth_part(mixing.to_linear(observed / ripple) - mixed, shapes)
        mixed += smooth @ shapes
    return Fit(mixing.to_reflectance(mixed) * ripple, abundance, library, smooth, shapes)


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
