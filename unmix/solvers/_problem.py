"""A library, prepared once for all the pixels that are solved against it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The float32 rows are padded to this, so that their loops have no scalar remainder.
_LANES = 32


class Problem(NamedTuple):
    """min ½xᵀQx − cᵀx on the simplex, with Q = `gram` and c = `atoms` @ (pixel − `centre`)."""

    gram: Floats  # (n, n), including a multiple of 11ᵀ
    atoms: Floats  # (n, bands)
    centre: Floats  # (bands,)
    atom_norm: float  # the largest among the atoms
    scale: float  # the largest diagonal entry of `gram`
    capacity: int  # the most spectra that a face can need
    # For pricing in float32: column j is multiplied by weight[j] / scale.
    rough_gram: NDArray[np.float32]  # (n, padded n)
    rough_atoms: NDArray[np.float32]  # (padded n, bands), also multiplied by scale / atom_norm
    weight: NDArray[np.float32]  # (padded n,), zero for padding and for repeated spectra


def least_squares_problem(library: Floats) -> Problem:
    """Prepare min ½‖Ax − b‖².

    Where Σx = 1, shifting A and b by one spectrum changes nothing. Shifting by the library's mean
    takes out most of what the spectra share, and with it most of the rounding error.
    """
    centre = library.mean(axis=0)
    atoms = library - centre
    weight = np.where(_repeats(library), 0.0, 1.0)
    return _assemble(atoms @ atoms.T, atoms, centre, weight)


def quadratic_problem(quadratic: Floats) -> Problem:
    """Prepare min ½xᵀQx − cᵀx for a positive semidefinite Q. Each c then stands for a pixel."""
    n = len(quadratic)
    return _assemble(quadratic.copy(), np.eye(n), np.zeros(n), np.ones(n))


def _assemble(gram: Floats, atoms: Floats, centre: Floats, weight: Floats) -> Problem:
    n, bands = atoms.shape
    gram += 0.1 * gram.diagonal().mean() or 1.0
    scale = float(gram.diagonal().max())
    atom_norm = float(np.sqrt(np.einsum("nb,nb->n", atoms, atoms).max())) or 1.0
    padded = -(-n // _LANES) * _LANES
    rough_gram = np.zeros((n, padded), np.float32)
    rough_atoms = np.zeros((padded, bands), np.float32)
    rough_weight = np.zeros(padded, np.float32)
    rough_weight[:n] = weight
    np.multiply(gram, weight / scale, out=rough_gram[:, :n], casting="same_kind")
    np.multiply(atoms, weight[:, None] / atom_norm, out=rough_atoms[:n], casting="same_kind")
    capacity = min(n, bands + 3)
    return Problem(
        gram, atoms, centre, atom_norm, scale, capacity, rough_gram, rough_atoms, rough_weight
    )


def _repeats(library: Floats) -> NDArray[np.bool_]:
    """Mark each spectrum that equals an earlier one."""
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(row.tobytes(), i) != i for i, row in enumerate(library)])
