"""The public functions of L0BPG, which check their options and choose the route."""

import numpy as np
from numpy.typing import ArrayLike

from unmix._checks import check_number
from unmix._typing import Floats
from unmix.errors import InputError, check_choice
from unmix.solvers._active_set.problem import least_squares_problem, quadratic_problem
from unmix.solvers._l0bpg.abpg import QUADRATIC, check_start, solve_as_published
from unmix.solvers._l0bpg.exact import solve_exactly
from unmix.solvers._l0bpg.losses import HUBER, LOSSES, POISSON, SQUARED, as_counts, smoothness
from unmix.solvers._l0bpg.removal import choose_sparsity, with_shade_of
from unmix.solvers._l0bpg.robust import solve_robust
from unmix.solvers._solution import Solution, as_floats, as_matrix, solve_pixels


def l0bpg(
    spectra: ArrayLike,
    library: ArrayLike,
    *,
    min_abundance: float | None = None,
    lam: float | None = None,
    max_spectra: int | None = None,
    loss: str = "squared",
    huber_cutoff: float | None = None,
    init: str = "exact",
    tol: float | None = None,
) -> Solution:
    """Find a local minimiser of f(x) + λ‖x‖₀ subject to x ≥ 0 and Σx = 1.

    `spectra` (..., bands) holds the b and `library` (n, bands) the columns of A. Every abundance
    that is kept is at least `min_abundance` = 1 − exp(−λ/L), with L = max|AᵀA| (Theorem 4). Give
    that floor (default 0.025) or `lam`, not both. No more than `max_spectra` are kept.

    `loss` chooses f:

    - "squared": ½‖Ax − b‖².
    - "huber": the same, but linear in a band's error beyond `huber_cutoff`, for outliers. By
      default each pixel's cutoff is 1.345 deviations, estimated from its median error.
    - "poisson": Σ b log(b / Ax) + Ax − b, for counting noise. Negative values count as zero, and
      a millionth of the library's peak is added to A and b. L is the largest sum of a spectrum.

    `init="exact"` minimises f exactly, at the start and after each removal. `init="abpg"` is the
    far slower iteration of the paper. Each of its two phases stops when a step changes the
    objective by less than `tol` (default 1e-6), and the first after 2,000 steps at the latest.

    Examples
    --------
    >>> l0bpg([0.6, 0.39, 0.01], np.eye(3)).abundance.round(6)
    array([0.605, 0.395, 0.   ])
    """
    check_choice("loss", loss, LOSSES)
    kind = LOSSES.index(loss)
    cutoff = _check_cutoff(kind, huber_cutoff)
    tolerance = check_start(init, tol)

    def solve(pixels: Floats, library: Floats) -> Solution:
        reflectance = library
        if kind == POISSON:
            pixels, library = as_counts(pixels, library)
        sparsity = choose_sparsity(smoothness(kind, library), min_abundance, lam, max_spectra)
        sparsity = with_shade_of(reflectance, sparsity)
        cutoffs = np.full(len(pixels), cutoff)
        if init == "abpg":
            if np.isnan(cutoff):
                solve_robust(pixels, library, kind, cutoffs, sparsity)  # for its estimates
            return solve_as_published(pixels, library, kind, cutoffs, sparsity, tolerance)
        if kind == SQUARED:
            return solve_exactly(least_squares_problem(library), pixels, sparsity)
        return solve_robust(pixels, library, kind, cutoffs, sparsity)

    return solve_pixels(solve, spectra, library)


def l0bpg_quadratic(
    quadratic: ArrayLike,
    linear: ArrayLike,
    *,
    min_abundance: float | None = None,
    lam: float | None = None,
    max_spectra: int | None = None,
    init: str = "exact",
    tol: float | None = None,
) -> Solution:
    """Find a local minimiser of ½xᵀQx − cᵀx + λ‖x‖₀ subject to x ≥ 0 and Σx = 1.

    `quadratic` (n, n) is Q, symmetric and positive semidefinite, and `linear` (..., n) holds one
    c for each problem. The options are those of `l0bpg`, with L = max|Q|.

    Examples
    --------
    >>> l0bpg_quadratic(np.eye(3), [0.6, 0.39, 0.01]).abundance.round(6)
    array([0.605, 0.395, 0.   ])
    """
    matrix, vectors = _check_quadratic(quadratic), as_floats("linear", linear)
    if vectors.shape[-1:] != (len(matrix),):
        raise InputError(f"linear must have shape (..., {len(matrix)}), not {vectors.shape}.")
    sparsity = choose_sparsity(float(matrix.max()) or 1.0, min_abundance, lam, max_spectra)
    tolerance = check_start(init, tol)

    def solve(vectors: Floats, matrix: Floats) -> Solution:
        if init == "abpg":
            no_cutoffs = np.full(len(vectors), np.inf)
            return solve_as_published(vectors, matrix, QUADRATIC, no_cutoffs, sparsity, tolerance)
        solution = solve_exactly(quadratic_problem(matrix), vectors, sparsity)
        x = solution.abundance
        solution.objective[:] = np.sum(x * (0.5 * x @ matrix - vectors), axis=1)
        solution.objective[:] += sparsity.lam * np.count_nonzero(x, axis=1)
        return solution

    return solve_pixels(solve, vectors, matrix)


def _check_cutoff(loss: int, huber_cutoff: float | None) -> float:
    """Return the cutoff as the kernels take it: NaN to estimate it, infinity for none."""
    if huber_cutoff is None:
        return np.nan if loss == HUBER else np.inf
    if loss != HUBER:
        raise InputError(
            f"huber_cutoff is for loss huber, not {LOSSES[loss]}. "
            "Add --loss huber, or leave --huber-cutoff out."
        )
    return check_number("huber_cutoff", huber_cutoff, above=0)


def _check_quadratic(quadratic: ArrayLike) -> Floats:
    matrix = as_matrix("quadratic", quadratic, "(n, n)")
    rounding = 1e-10 * np.abs(matrix).max()
    if matrix.shape != matrix.T.shape:
        raise InputError(f"quadratic must be square, not of shape {matrix.shape}.")
    if np.abs(matrix - matrix.T).max() > rounding:
        raise InputError("quadratic must be symmetric. (Q + Q.T) / 2 has the same objective.")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -rounding * len(matrix):
        raise InputError(
            f"quadratic must be positive semidefinite, but has the eigenvalue {least:.3g}."
        )
    return (matrix + matrix.T) / 2
