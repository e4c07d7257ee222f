"""The mixing model: what mixes linearly, and the spectrum that some fractions make."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Mixing:
    """Materials lie side by side, so reflectance itself mixes linearly."""

    def to_linear(self, reflectance: NDArray[Any]) -> NDArray[Any]:
        """Return the quantity that mixes linearly. It may be `reflectance` itself."""
        return reflectance

    def to_reflectance(self, linear: NDArray[Any]) -> NDArray[Any]:
        """Invert `to_linear`."""
        return linear

    def fitted(self, abundance: Any, library: NDArray[Any]) -> NDArray[Any]:
        """Return the reflectance of mixtures. `abundance` (..., spectra) may be a sparse array."""
        return self.to_reflectance(abundance @ self.to_linear(library))


def mixing_of(result: "xr.Dataset") -> Mixing:
    """Return the model with which `result` was solved."""
    return Mixing()
