"""What every solver returns."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray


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
