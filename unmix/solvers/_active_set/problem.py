"""A library, prepared once for all the pixels that are solved against it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import inline_kernel
from unmix._typing import Floats
from unmix.solvers._active_set.cholesky_face import dot

_TOLERANCE = 2e-14  # a gain below this, relative to its terms, is rounding


class Problem(NamedTuple):
    """min ½xᵀQx − cᵀx on the simplex, with Q = `gram` and c = `atoms` @ (pixel − `centre`)."""

    gram: Floats  # (n, n), including `lift` · 11ᵀ
    atoms: Floats  # (n, bands)
    centre: Floats  # (bands,)
    usable: NDArray[np.bool_]  # false for a spectrum that repeats an earlier one
    atom_norm: float  # the largest among the atoms
    lift: float
    scale: float  # the largest diagonal entry of `gram`
    capacity: int  # the most spectra that a face can need


def least_squares_problem(library: Floats) -> Problem:
    """Prepare min ½‖Ax − b‖².

    Where Σx = 1, shifting A and b by one spectrum changes nothing. Shifting by the library's mean
    takes out most of what the spectra share, and with it most of the rounding error.
    """
    centre = library.mean(axis=0)
    atoms = library - centre
    first: dict[bytes, int] = {}
    usable = [first.setdefault(row.tobytes(), i) == i for i, row in enumerate(library)]
    return _assemble(atoms @ atoms.T, atoms, centre, np.array(usable))


def quadratic_problem(quadratic: Floats) -> Problem:
    """Prepare min ½xᵀQx − cᵀx for a positive semidefinite Q. Each c then stands for a pixel."""
    n = len(quadratic)
    return _assemble(quadratic.copy(), np.eye(n), np.zeros(n), np.ones(n, bool))


def _assemble(gram: Floats, atoms: Floats, centre: Floats, usable: NDArray[np.bool_]) -> Problem:
    lift = float(0.1 * gram.diagonal().mean()) or 1.0
    gram += lift
    atom_norm = float(np.sqrt(np.einsum("nb,nb->n", atoms, atoms).max())) or 1.0
    capacity = min(len(atoms), atoms.shape[1] + 3)
    return Problem(
        gram, atoms, centre, usable, atom_norm, lift, float(gram.diagonal().max()), capacity
    )


@inline_kernel
def tolerance_for(problem: Problem, pixel: Floats) -> float:
    """Return the gain that is no more than rounding for a centred pixel."""
    return _TOLERANCE * (problem.scale + problem.atom_norm * np.sqrt(dot(pixel, pixel)))
