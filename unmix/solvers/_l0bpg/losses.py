"""The losses of L0BPG: sums over the bands of a misfit between a model Ax and a pixel b."""

import numpy as np

from unmix._jit import kernel
from unmix._typing import Floats
from unmix.errors import InputError

# A kernel takes a loss as its position here, and a cutoff. Squared is Huber with no cutoff.
LOSSES = ("squared", "huber", "poisson")
SQUARED, HUBER, POISSON = range(3)

_BACKGROUND = 1e-6  # of the library's peak
_MOST_NEGATIVE = 0.1  # of the library's peak; beyond it, a negative value is not noise


def as_counts(pixels: Floats, library: Floats) -> tuple[Floats, Floats]:
    """Return both as the Poisson loss needs them: cut off at zero, on a faint background.

    The background keeps the loss finite and curved where a pixel or a model is zero.
    """
    if library.min() < -_MOST_NEGATIVE * library.max():
        raise InputError(
            f"loss poisson needs counts or reflectance, but the library goes down to "
            f"{library.min():.3g}. Use the spectra as measured (--fit plain), or another --loss."
        )
    background = _BACKGROUND * (library.max() or 1.0)
    return np.maximum(pixels, 0) + background, np.maximum(library, 0) + background


def smoothness(loss: int, library: Floats) -> float:
    """Return L, the loss's smoothness relative to the entropy (Definition 1).

    The Poisson loss has none that holds everywhere. This one holds wherever Ax ≥ b.
    """
    if loss == POISSON:
        return float(library.sum(axis=1).max())
    return float(np.einsum("nb,nb->n", library, library).max()) or 1.0


@kernel
def misfit(loss: int, cutoff: float, model: Floats, pixel: Floats) -> float:
    """Return the loss: the Kullback-Leibler divergence for Poisson, else equation (3.2)."""
    total = 0.0
    if loss == POISSON:
        for band in range(len(model)):
            total += pixel[band] * np.log(pixel[band] / model[band]) + model[band] - pixel[band]
    else:
        for band in range(len(model)):
            error = abs(model[band] - pixel[band])
            inside = min(error, cutoff)
            total += inside * (error - 0.5 * inside)
    return total


@kernel
def differentiate(loss: int, cutoff: float, model: Floats, pixel: Floats, slope: Floats) -> None:
    """Set `slope` to the loss's derivative by each band of the model."""
    if loss == POISSON:
        for band in range(len(model)):
            slope[band] = (model[band] - pixel[band]) / model[band]
    else:
        for band in range(len(model)):
            slope[band] = max(-cutoff, min(model[band] - pixel[band], cutoff))


@kernel
def slope_along(
    loss: int, cutoff: float, model: Floats, direction: Floats, length: float, pixel: Floats
) -> float:
    """Return the loss's derivative along `direction`, at `length` times that from `model`."""
    total = 0.0
    if loss == POISSON:
        for band in range(len(model)):
            there = model[band] + length * direction[band]
            total += direction[band] * (there - pixel[band]) / there
    else:
        for band in range(len(model)):
            error = model[band] + length * direction[band] - pixel[band]
            total += direction[band] * max(-cutoff, min(error, cutoff))
    return total
