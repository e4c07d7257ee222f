"""A library, prepared once for all the pixels that are solved against it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import dot, inline_kernel
from unmix._typing import Floats
from unmix.solvers._active_set.cholesky_face import Face, enter_last

TOLERANCE = 2e-14  # a gain below this, relative to its terms, is rounding
FEW = 768  # spectra, whose Gram matrix costs less than finding out which of them a scene needs
_SMALL = 2048  # spectra, whose Gram matrix takes 34 MB


class Problem(NamedTuple):
    """min ½xᵀQx − cᵀx on the simplex, with Q = `gram` and c = `atoms` @ (pixel − `centre`)."""

    gram: Floats  # (n, n), including `lift` · 11ᵀ; if empty, Q is `atoms` @ `atoms`ᵀ + `lift`
    atoms: Floats  # (n, bands)
    centre: Floats  # (bands,)
    usable: NDArray[np.bool_]  # false for a spectrum that repeats an earlier one
    atom_norm: float  # the largest among the atoms
    lift: float
    scale: float  # the largest diagonal entry of Q
    capacity: int  # the most spectra that a face can need
    free: int = 0  # so many of the last atoms are only non-negative, and do not count towards Σx


def least_squares_problem(library: Floats) -> Problem:
    """Prepare min ½‖Ax − b‖², with no Gram matrix.

    Where Σx = 1, shifting A and b by one spectrum changes nothing. Shifting by the library's mean
    takes out most of what the spectra share, and with it most of the rounding error.
    """
    centre = library.mean(axis=0)
    atoms = library - centre
    squares = np.einsum("nb,nb->n", atoms, atoms)
    usable = np.ones(len(library), bool)
    if len(np.unique(library[:, 0] + library[:, -1] * np.pi)) < len(library):
        first: dict[bytes, int] = {}
        usable[:] = [first.setdefault(row.tobytes(), i) == i for i, row in enumerate(library)]
    lift, longest = _lift(squares), float(squares.max())
    capacity = min(len(atoms), atoms.shape[1] + 3)
    return Problem(
        np.empty((0, 0)), atoms, centre, usable, longest**0.5 or 1.0, lift, longest + lift, capacity
    )


def with_gram(problem: Problem, *, if_small: bool = False) -> Problem:
    """Return `problem` with its Gram matrix, whose memory grows with the square of the spectra."""
    if len(problem.gram) or (if_small and len(problem.atoms) > _SMALL):
        return problem
    gram = problem.atoms @ problem.atoms.T
    gram += problem.lift
    return problem._replace(gram=gram)


def quadratic_problem(quadratic: Floats) -> Problem:
    """Prepare min ½xᵀQx − cᵀx for a positive semidefinite Q. Each c then stands for a pixel."""
    n, lift = len(quadratic), _lift(quadratic.diagonal())
    scale = float(quadratic.diagonal().max()) + lift
    return Problem(quadratic + lift, np.eye(n), np.zeros(n), np.ones(n, bool), 1.0, lift, scale, n)


def _lift(diagonal: Floats) -> float:
    return float(0.1 * diagonal.mean()) or 1.0


@inline_kernel
def gram_entry(problem: Problem, i: int, j: int) -> float:
    """Return Qᵢⱼ."""
    if len(problem.gram):
        return problem.gram[i, j]
    return dot(problem.atoms[i], problem.atoms[j]) + problem.lift


@inline_kernel
def enter_spectrum(face: Face, problem: Problem, j: int, linear: float, abundance: float) -> None:
    """As `enter`, for a problem that may have no Gram matrix."""
    size = face.size[0]
    face.support[size] = j
    for i in range(size + 1):
        face.factor[size, i] = gram_entry(problem, face.support[i], j)
    enter_last(face, linear, abundance)


@inline_kernel
def tolerance_for(problem: Problem, pixel: Floats) -> float:
    """Return the gain that is no more than rounding for a centred pixel."""
    return TOLERANCE * (problem.scale + problem.atom_norm * np.sqrt(dot(pixel, pixel)))
