"""What every solver returns, and the checks of what it takes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._typing import Floats
from unmix.errors import InputError


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer for spectra of shape (..., bands) and a library of shape (n, bands).

    A spectrum that holds NaN or infinity is not solved: it gets NaN and `converged` False.
    """

    abundance: NDArray[np.float64]
    """(..., n) fractions."""
    objective: NDArray[np.float64]
    """(...) the value of what the method minimises."""
    iterations: NDArray[np.int64]
    """(...) steps taken."""
    converged: NDArray[np.bool_]
    """(...) whether the method's stopping test was met."""

    def _reshaped(self, shape: tuple[int, ...]) -> Self:
        return type(self)(
            self.abundance.reshape(*shape, self.abundance.shape[-1]),
            self.objective.reshape(shape),
            self.iterations.reshape(shape),
            self.converged.reshape(shape),
        )


def blank_solution(pixels: int, n: int) -> Solution:
    """Return zeros for a kernel to fill."""
    return Solution(
        np.zeros((pixels, n)), np.zeros(pixels), np.zeros(pixels, np.int64), np.zeros(pixels, bool)
    )


def solve_pixels(
    solve: Callable[[Floats, Floats], Solution], spectra: ArrayLike, library: ArrayLike
) -> Solution:
    """Call `solve(pixels, library)` on the finite spectra, as a (pixels, bands) matrix."""
    library = as_matrix("library", library, "(spectra, bands)")
    spectra = as_floats("spectra", spectra)
    if spectra.ndim == 0 or spectra.shape[-1] != library.shape[1]:
        raise InputError(
            f"spectra has shape {spectra.shape} and library {library.shape}: "
            "the last axis of both must be the same bands."
        )
    pixels = spectra.reshape(-1, library.shape[1])
    with np.errstate(all="ignore"):
        finite = np.isfinite(np.einsum("pb,pb->p", pixels, pixels))
    if finite.size and finite.all():
        return solve(pixels, library)._reshaped(spectra.shape[:-1])
    solution = blank_solution(len(pixels), len(library))
    solution.abundance[~finite] = solution.objective[~finite] = np.nan
    if finite.any():
        for name, values in vars(solve(pixels[finite], library)).items():
            getattr(solution, name)[finite] = values
    return solution._reshaped(spectra.shape[:-1])


def as_floats(name: str, values: ArrayLike) -> Floats:
    """Return `values` in the one array type for which the kernels are compiled."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
        return np.require(values, np.float64, ["C", "A", "W", "E"])
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from error


def as_matrix(name: str, values: ArrayLike, axes: str) -> Floats:
    """Return `values` as a finite, non-empty matrix, whose `axes` the error describes."""
    matrix = as_floats(name, values)
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"{name} must be a non-empty array {axes}, not of shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"{name} holds NaN or infinity, first at [{row}, {column}]. "
            "Leave out that row or column."
        )
    return matrix
