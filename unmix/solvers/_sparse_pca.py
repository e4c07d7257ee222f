"""Sparse principal components by the ℓ0 proximal gradient method of Wu, Pan and Bi (2018)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._checks import check_count, check_number
from unmix._typing import Floats
from unmix.errors import InputError, check_choice
from unmix.solvers._solution import as_matrix

_GAMMA = 1.00005  # τ = 2γ‖Σ‖
_MATRIX_TOLERANCE = 1e-3  # of symmetry and definiteness, as in a matrix printed to three decimals
_EXHAUSTED = 1e-12  # a variance below this share of the total is rounding


@dataclass(frozen=True, eq=False)
class SparseComponents:
    """Sparse principal components. Each variance is a share of the total, from 0 to 1."""

    loadings: Floats
    """(components, variables) unit vectors, or zeros once no variance is left."""
    variance: Floats
    """(components,) the variance of each score. Scores are correlated, so these overlap."""
    adjusted_variance: Floats
    """(components,) the same, less what earlier scores predict (Zou, Hastie and Tibshirani)."""
    explained_variance: Floats
    """(components,) what each score adds to a linear prediction of all the variables."""
    iterations: NDArray[np.int64]
    """(components,) steps taken."""
    converged: NDArray[np.bool_]
    """(components,) whether the stopping test was met."""


def sparse_pca(
    covariance: ArrayLike,
    n_components: int,
    *,
    sparsity: float = 0.1,
    deflation: str = "projection",
    tol: float = 1e-10,
    max_iterations: int = 100_000,
) -> SparseComponents:
    """Find, one after another, stationary points of −xᵀΣx + ν‖x‖₀ with ‖x‖ = 1.

    Each starts from the leading eigenvector of what is left of Σ, the `covariance`.

    sparsity: ν as a share of the largest eigenvalue that is left. 0 gives plain PCA.
    deflation: "projection" removes each component's direction, as published. "schur" removes all
        that its score predicts, so that variables nearly alike are not chosen again and again.
    tol: stop when x moves less than this.

    Examples
    --------
    >>> sparse_pca([[2, 1, 0.1], [1, 2, 0.1], [0.1, 0.1, 1]], 2).loadings.round(3)
    array([[0.707, 0.707, 0.   ],
           [0.   , 0.   , 1.   ]])
    """
    matrix = _checked_covariance(covariance)
    count, total = check_count("n_components", n_components), np.trace(matrix)
    if count > len(matrix):
        raise InputError(f"n_components is {count}, but there are only {len(matrix)} variables.")
    sparsity = check_number("sparsity", sparsity, at_least=0)
    check_choice("deflation", deflation, ["projection", "schur"])
    stop = check_number("tol", tol, at_least=0), check_count("max_iterations", max_iterations)
    found = SparseComponents(
        loadings=np.zeros((count, len(matrix))),
        variance=np.zeros(count),
        adjusted_variance=np.zeros(count),
        explained_variance=np.zeros(count),
        iterations=np.zeros(count, np.int64),
        converged=np.ones(count, bool),
    )
    whole = deflated = unexplained = matrix / total
    for k in range(count):
        if np.trace(deflated) < _EXHAUSTED:
            break
        x, found.iterations[k], found.converged[k] = _component(deflated, sparsity, *stop)
        found.loadings[k], found.variance[k] = x, x @ whole @ x
        shared = unexplained @ x
        if (adjusted := x @ shared) > _EXHAUSTED / len(x):
            found.adjusted_variance[k] = adjusted
            found.explained_variance[k] = shared @ shared / adjusted
            unexplained = unexplained - np.outer(shared, shared / adjusted)
        if deflation == "schur":
            deflated = unexplained
        else:
            deflated = deflated - np.outer(x, x @ deflated)
            deflated -= np.outer(deflated @ x, x)
    return found


def _checked_covariance(covariance: ArrayLike) -> Floats:
    matrix = as_matrix("covariance", covariance, "(variables, variables)")
    if len(matrix) != matrix.shape[1]:
        raise InputError(f"covariance must be square, not of shape {matrix.shape}.")
    if np.abs(matrix - matrix.T).max() > _MATRIX_TOLERANCE * np.abs(matrix).max():
        raise InputError("covariance is not symmetric. For a table of samples, use numpy.cov.")
    matrix = (matrix + matrix.T) / 2
    least, largest = np.linalg.eigvalsh(matrix)[[0, -1]]
    if largest <= 0 or least < -_MATRIX_TOLERANCE * largest:
        raise InputError(
            "covariance must be positive semidefinite and not zero, "
            f"but its eigenvalues run from {least:.3g} to {largest:.3g}."
        )
    return matrix


def _component(
    covariance: Floats, sparsity: float, tol: float, max_iterations: int
) -> tuple[Floats, int, bool]:
    """Algorithm 1, with A = −Σ. The largest entry of the answer is positive."""
    values, vectors = np.linalg.eigh(covariance)
    x, tau = vectors[:, -1], 2 * _GAMMA * values[-1]
    iterations, moved = 0, np.inf
    while moved > tol and iterations < max_iterations:
        support = np.flatnonzero(x)
        stepped = x + 2 / tau * (x[support] @ covariance[support])
        x, previous = keep_on_sphere(stepped, sparsity * values[-1] / tau), x
        iterations, moved = iterations + 1, float(np.linalg.norm(x - previous))
    return x * np.sign(x[np.abs(x).argmax()]) + 0.0, iterations, moved <= tol


def keep_on_sphere(z: Floats, weight: float) -> Floats:
    """Return the minimiser of ½‖x − z‖² + weight·‖x‖₀ with ‖x‖ = 1 (Proposition 4.1)."""
    order = np.argsort(-np.abs(z), kind="stable")
    squares = z[order] ** 2
    norms = np.sqrt(np.cumsum(squares))
    gains = squares[1:] / (norms[1:] + norms[:-1])  # ϑ(2), ϑ(3), ... by (13)
    count = 1 + np.count_nonzero(gains > weight)
    x = np.zeros(len(z))
    x[order[:count]] = z[order[:count]] / norms[count - 1]
    return x
