"""A library, prepared once for all the pixels that are solved against it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._compile import inline_kernel
from unmix.solvers._face import dot
from unmix.solvers._simd import LANES_32, aligned_zeros

Floats = NDArray[np.float64]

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


class RoughProblem(NamedTuple):
    """The same in float32, padded to whole vectors. Padding and unusable spectra are zero."""

    gram: NDArray[np.float32]  # (n, padded n), over `scale`
    atoms: NDArray[np.float32]  # (padded n, bands), over `atom_norm`
    norms: NDArray[np.float32]  # of those atoms
    spreads: NDArray[np.float32]  # √((Qⱼⱼ − lift) / scale)
    ones: NDArray[np.float32]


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


def roughen(problem: Problem) -> RoughProblem:
    """Return the float32 copy, scaled so that no library's units can overflow it."""
    n, bands = problem.atoms.shape
    padded = -(-n // LANES_32) * LANES_32
    gram = aligned_zeros((n, padded), np.float32)
    atoms = np.zeros((padded, bands), np.float32)
    norms, spreads, ones = aligned_zeros((3, padded), np.float32)
    ones[:n] = problem.usable
    np.multiply(problem.gram, problem.usable / problem.scale, gram[:, :n], casting="same_kind")
    unit = problem.usable[:, None] / problem.atom_norm
    np.multiply(problem.atoms, unit, atoms[:n], casting="same_kind")
    norms[:n] = np.sqrt(np.einsum("nb,nb->n", atoms[:n], atoms[:n]))
    spreads[:n] = ones[:n] * np.sqrt(abs(problem.gram.diagonal() - problem.lift) / problem.scale)
    return RoughProblem(gram, atoms, norms, spreads, ones)


@inline_kernel
def tolerance_for(problem: Problem, pixel: Floats) -> float:
    """Return the gain that is no more than rounding for a centred pixel."""
    return _TOLERANCE * (problem.scale + problem.atom_norm * np.sqrt(dot(pixel, pixel)))
