"""The problem that the active set solves, prepared once for a library, and its sparse answers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import LANES_64, dot, inline_kernel, sum_rows
from unmix._typing import Floats, Indices

TOLERANCE = 2e-14  # a reduced cost below this, relative to its terms, is rounding
# Up to so many spectra, the whole Gram matrix costs less than finding out which a scene needs.
SMALL_LIBRARY = 768
_MOST_GRAM_ROWS = 2048  # spectra, whose Gram matrix takes 34 MB

_NEGLIGIBLE = 1e-12  # an abundance that is zero but for rounding


class Problem(NamedTuple):
    """min ½xᵀQx − cᵀx on the simplex, with Q = `gram` and c = `atoms` @ (pixel − `centre`).

    Q includes ρ11ᵀ, as in an augmented Lagrangian. That is constant on the simplex, and makes Q
    positive definite on any face of affinely independent spectra.
    """

    gram: Floats  # (n, n), including `rho` · 11ᵀ; if empty, Q is `atoms` @ `atoms`ᵀ + `rho`
    atoms: Floats  # (n, bands)
    centre: Floats  # (bands,)
    usable: NDArray[np.bool_]  # false for a spectrum that repeats an earlier one
    atom_norm: float  # the largest among the atoms
    rho: float  # ρ of the augmented Lagrangian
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
    rho, longest = _choose_rho(squares), float(squares.max())
    capacity = min(len(atoms), atoms.shape[1] + 3)
    return Problem(
        np.empty((0, 0)), atoms, centre, usable, longest**0.5 or 1.0, rho, longest + rho, capacity
    )


def with_gram(problem: Problem, *, if_small: bool = False) -> Problem:
    """Return `problem` with its Gram matrix, whose memory grows with the square of the spectra."""
    if len(problem.gram) or (if_small and len(problem.atoms) > _MOST_GRAM_ROWS):
        return problem
    gram = problem.atoms @ problem.atoms.T
    gram += problem.rho
    return problem._replace(gram=gram)


def quadratic_problem(quadratic: Floats) -> Problem:
    """Prepare min ½xᵀQx − cᵀx for a positive semidefinite Q. Each c then stands for a pixel."""
    n, rho = len(quadratic), _choose_rho(quadratic.diagonal())
    scale = float(quadratic.diagonal().max()) + rho
    return Problem(quadratic + rho, np.eye(n), np.zeros(n), np.ones(n, bool), 1.0, rho, scale, n)


def _choose_rho(diagonal: Floats) -> float:
    return float(0.1 * diagonal.mean()) or 1.0


@inline_kernel
def gram_entry(problem: Problem, i: int, j: int) -> float:
    """Return Qᵢⱼ."""
    if len(problem.gram):
        return problem.gram[i, j]
    return dot(problem.atoms[i], problem.atoms[j]) + problem.rho


@inline_kernel
def tolerance_for(problem: Problem, pixel: Floats) -> float:
    """Return the reduced cost that is no more than rounding for a centred pixel."""
    return TOLERANCE * (problem.scale + problem.atom_norm * np.sqrt(dot(pixel, pixel)))


class Mixtures(NamedTuple):
    """Sparse abundances of a batch of pixels: in each row, the first `size` entries count."""

    size: NDArray[np.int64]
    support: NDArray[np.int64]
    abundance: NDArray[np.float64]
    linear: NDArray[np.float64]  # the entries of c, until a method changes the mixture
    pivots: NDArray[np.int64]
    converged: NDArray[np.bool_]


def new_mixtures(pixels: int, capacity: int) -> Mixtures:
    """Return room for `pixels` mixtures of up to `capacity` spectra."""
    return Mixtures(
        size=np.zeros(pixels, np.int64),
        support=np.empty((pixels, capacity), np.int64),
        abundance=np.empty((pixels, capacity)),
        linear=np.empty((pixels, capacity)),
        pivots=np.zeros(pixels, np.int64),
        converged=np.zeros(pixels, bool),
    )


def spectra_in(mixtures: Mixtures, rows: Indices | slice) -> Indices:
    """Return the supports of some rows, concatenated."""
    size = mixtures.size[rows]
    most = size.max()
    return mixtures.support[rows, :most][np.arange(most) < size[:, None]]


@inline_kernel
def store_point(
    support: NDArray[np.int64], abundance: NDArray[np.float64], mixtures: Mixtures, row: int
) -> None:
    """Copy a point of the simplex into a row of `mixtures`, without its negligible entries."""
    size, total = 0, 0.0
    for i in range(len(support)):
        if abundance[i] > _NEGLIGIBLE:
            mixtures.support[row, size], mixtures.abundance[row, size] = support[i], abundance[i]
            total += abundance[i]
            size += 1
    for i in range(size):
        mixtures.abundance[row, i] /= total
    mixtures.size[row] = size


@inline_kernel
def mix(library: Floats, support: Indices, abundance: Floats, model: Floats) -> None:
    """Set `model` to Ax, where x is `abundance` on `support`."""
    bands, size = len(model), len(support)
    if bands < LANES_64:
        for band in range(bands):
            model[band] = 0.0
            for i in range(size):
                model[band] += abundance[i] * library[support[i], band]
        return
    # The last vector overlaps the one before, as the rows are not padded.
    sum_rows(model, None, abundance, library, support, size, 0, bands - LANES_64)
    sum_rows(model, None, abundance, library, support, size, bands - LANES_64, bands)
