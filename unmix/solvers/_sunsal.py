"""ℓ1 unmixing, the field's baseline: minimise ½‖Ax − b‖² + λΣx over x ≥ 0.

This is the problem of SUnSAL (Bioucas-Dias and Figueiredo 2010). It is solved exactly by the active
set, or by the paper's alternating direction method of multipliers (ADMM).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._checks import check_count, check_number
from unmix._jit import kernel
from unmix._typing import Floats
from unmix.errors import InputError, check_choice
from unmix.solvers._fcls import fcls
from unmix.solvers._solution import Solution, blank_solution, solve_pixels

_DEFAULT_LAM = 0.003  # of the library's mean square; the usual 0.001 on reflectance

_RADII = 8.0 * 16.0 ** np.arange(5)  # a larger simplex costs precision, so few pixels get one
_FAINT = 1e-5  # in the darkest spectrum; its square is the relative error in the gradient
_FAINTEST = 1e-9  # in the brightest; a fainter band would need a pixel too large for rounding
_DARKEST = 1e-6  # of the brightest spectrum; a darker one counts as zero
_NO_DESCENT = 1e-9  # a rate of descent from scaling x up that is rounding, relative to the pixel

_PIXELS_IN_CACHE = 128  # whose ADMM iterates take each step together
_ROUND = 10  # steps between two looks at the residuals
_RELAXATION = 1.8
_IMBALANCE = 10.0  # μ moves when one residual is this many times the other
_FIRST_MU = 0.1
_MU_RANGE = 1e8  # μ stays within this factor of one


def sunsal(
    spectra: ArrayLike,
    library: ArrayLike,
    *,
    lam: float | None = None,
    unit_sum: bool = False,
    init: str | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
) -> Solution:
    """Minimise ½‖Ax − b‖² + λ‖x‖₁ subject to x ≥ 0 and, with `unit_sum`, Σx = 1.

    `spectra` (..., bands) holds the b and `library` (n, bands) the columns of A. `lam` defaults to
    0.003 times the library's mean square, which is about the customary 0.001 for reflectance.
    With `unit_sum` the penalty is constant, so `lam` is refused and the problem is that of `fcls`.

    `init="exact"`, the default, solves it by an active set. `init="admm"` is the far slower
    iteration of the paper, which `tol` or `max_iterations` (default 10,000) also asks for. There a
    pixel stops when both residuals have a root mean square below `tol` (default 1e-6), with A and
    b scaled so that A has a mean square of one.

    Examples
    --------
    >>> sunsal([0.6, 0.3, 0.05], np.eye(3), lam=0.1).abundance.round(3)
    array([0.5, 0.2, 0. ])
    """
    if not isinstance(unit_sum, bool | np.bool_):
        raise InputError(f"unit_sum must be True or False, not {unit_sum!r}.")
    if lam is not None:
        if unit_sum:
            raise InputError(
                "lam has no effect with unit_sum, where ‖x‖₁ is always one. "
                "Leave out --lam or --unit-sum."
            )
        lam = check_number("lam", lam, at_least=0)
    has_limits = tol is not None or max_iterations is not None
    check_choice("init", "exact" if init is None else init, ["exact", "admm"])
    if init == "exact" and has_limits:
        raise InputError('tol and max_iterations are for init="admm". Leave them out, or use that.')
    least = check_number("tol", 1e-6 if tol is None else tol, above=0)
    most = check_count("max_iterations", 10_000 if max_iterations is None else max_iterations)

    def solve(pixels: Floats, library: Floats) -> Solution:
        usual = _DEFAULT_LAM * (float(np.mean(library**2)) or 1.0)
        weight = 0.0 if unit_sum else usual if lam is None else lam
        if init == "admm" or has_limits:
            return _solve_by_admm(pixels, library, weight, bool(unit_sum), least, most)
        return fcls(pixels, library) if unit_sum else _solve_exactly(pixels, library, weight)

    return solve_pixels(solve, spectra, library)


def _solve_exactly(pixels: Floats, library: Floats, lam: float) -> Solution:
    """Solve with the active set, which knows only the simplex. A zero spectrum gets nothing.

    Spectra and pixels are scaled to unit norm, and the origin joins the spectra as the vertex of a
    simplex so large that Σx does not reach it. One more band, faint in the spectra and far below
    zero in the pixel, adds λΣx to the misfit, and a negligible square of it.
    """
    norms, lengths = (np.linalg.norm(rows, axis=1) for rows in (library, pixels))
    longest, lengths = norms.max() or 1.0, np.where(lengths > 0, lengths, 1.0)
    inverse = np.divide(1, norms, out=np.zeros(len(norms)), where=norms > _DARKEST * longest)
    # The darkest spectrum is stretched most, and its band with it.
    faint = _FAINT / min(max(longest * inverse.max(), 1), _FAINT / _FAINTEST)
    vertices = np.column_stack([library, np.full(len(norms), faint * longest)]) * inverse[:, None]
    # In these units any λ above one gives x = 0, so a higher one would only cost precision.
    depth = np.minimum(lam / (lengths * longest), 2) / faint
    scaled = np.column_stack([pixels / lengths[:, None], -depth])
    solution, rows = blank_solution(len(pixels), len(library)), np.arange(len(pixels))
    for radius in _RADII:
        found = fcls(scaled[rows], radius * np.pad(vertices, [(1, 0), (0, 0)]))
        x = found.abundance[:, 1:] * (radius * inverse) * lengths[rows, None]
        fitted, l1_term = x @ library, lam * x.sum(axis=1)
        residual = pixels[rows] - fitted
        solution.abundance[rows] = x
        solution.objective[rows] = 0.5 * np.einsum("pb,pb->p", residual, residual) + l1_term
        solution.iterations[rows] += found.iterations
        descent = np.einsum("pb,pb->p", fitted, residual) - l1_term
        confined = (found.abundance[:, 0] == 0) & (descent > _NO_DESCENT * lengths[rows] ** 2)
        solution.converged[rows] = found.converged & ~confined
        if not len(rows := rows[confined]):
            break
    return solution


class _AdmmProblem(NamedTuple):
    """A = U diag(`singular`) `basis`, scaled to a mean square of one."""

    basis: Floats  # (rank, n)
    singular: Floats
    lam: float
    unit_sum: bool


class _AdmmIterates(NamedTuple):
    """A row for each pixel that is still running."""

    row: NDArray[np.int64]  # in the solution
    projection: Floats  # Uᵀb
    z: Floats  # the non-negative copy of x
    anchor: Floats  # z less the scaled multiplier; the least-squares step stays near it
    mu: Floats  # the weight of the augmented Lagrangian
    primal: Floats  # the root mean square of x − z
    dual: Floats  # and that of μ times the change in z


def _solve_by_admm(
    pixels: Floats, library: Floats, lam: float, unit_sum: bool, tol: float, max_iterations: int
) -> Solution:
    """Iterate until both residuals are below `tol`, with A and b scaled to A's mean square."""
    power = float(np.mean(library**2)) or 1.0
    # Under Σx = 1 a shift changes nothing, and this one makes the basis orthogonal to 1.
    centre = library.mean(axis=0) if unit_sum else 0.0
    left, singular, basis = np.linalg.svd((library - centre).T, full_matrices=False)
    problem = _AdmmProblem(basis, singular / np.sqrt(power), lam / power, unit_sum)
    solution = blank_solution(len(pixels), len(library))
    for start in range(0, len(pixels), _PIXELS_IN_CACHE):
        rows = slice(start, start + _PIXELS_IN_CACHE)
        projection = (pixels[rows] - centre) @ left / np.sqrt(power)
        _iterate(problem, _first_state(start, projection, problem), tol, max_iterations, solution)
        x = solution.abundance[rows]
        if unit_sum:
            x /= x.sum(axis=1, keepdims=True)
        squares = np.sum((x @ library - pixels[rows]) ** 2, axis=1)
        solution.objective[rows] = 0.5 * squares + lam * x.sum(axis=1)
    return solution


def _first_state(start: int, projection: Floats, problem: _AdmmProblem) -> _AdmmIterates:
    count, n = len(projection), problem.basis.shape[1]
    z, anchor = np.zeros((2, count, n))
    primal, dual = np.zeros((2, count))
    rows = np.arange(start, start + count, dtype=np.int64)
    return _AdmmIterates(rows, projection, z, anchor, np.full(count, _FIRST_MU), primal, dual)


def _iterate(
    problem: _AdmmProblem, state: _AdmmIterates, tol: float, max_iterations: int, solution: Solution
) -> None:
    """Step the pixels together, and set each aside in `solution` as soon as it is done."""
    for step in range(1, max_iterations + 1):
        coordinates = state.anchor @ problem.basis.T
        _solve_in_basis(problem, state, coordinates)
        _threshold(problem, state, coordinates @ problem.basis)
        if step % _ROUND and step < max_iterations:
            continue
        converged = np.maximum(state.primal, state.dual) <= tol
        done = converged | (step == max_iterations)
        if done.any():
            rows = state.row[done]
            solution.abundance[rows], solution.converged[rows] = state.z[done], converged[done]
            solution.iterations[rows] = step
            if done.all():
                return
            state = _AdmmIterates._make(values[~done] for values in state)
        _balance(state)


@kernel
def _solve_in_basis(problem: _AdmmProblem, state: _AdmmIterates, coordinates: Floats) -> None:
    """Turn the anchor v into x − v, where x minimises ‖Ax − b‖² + μ‖x − v‖².

    That is diagonal in the singular basis, so each pixel can have a μ of its own.
    """
    for row in range(len(coordinates)):
        mu, projection, values = state.mu[row], state.projection[row], coordinates[row]
        for i in range(len(values)):
            singular = problem.singular[i]
            values[i] = singular * (projection[i] - singular * values[i]) / (singular**2 + mu)


@kernel
def _threshold(problem: _AdmmProblem, state: _AdmmIterates, corrections: Floats) -> None:
    """Finish the step of x, then update z by the soft threshold and the multiplier by x − z."""
    n = corrections.shape[1]
    for row in range(len(corrections)):
        z, anchor, correction = state.z[row], state.anchor[row], corrections[row]
        shift, threshold = 0.0, problem.lam / state.mu[row]
        if problem.unit_sum:
            for j in range(n):
                shift += anchor[j] + correction[j]
            shift = (1.0 - shift) / n
        primal, dual = 0.0, 0.0
        for j in range(n):
            x = anchor[j] + correction[j] + shift
            shifted = _RELAXATION * (x - z[j]) + 2.0 * z[j] - anchor[j]
            kept = max(shifted - threshold, 0.0)
            primal += (x - kept) ** 2
            dual += (kept - z[j]) ** 2
            z[j], anchor[j] = kept, 2.0 * kept - shifted
        state.primal[row], state.dual[row] = np.sqrt(primal / n), state.mu[row] * np.sqrt(dual / n)


@kernel
def _balance(state: _AdmmIterates) -> None:
    """Double or halve μ to keep the two residuals alike, and rescale the multiplier to match.

    Each residual is taken relative to its variable. Taken as they are, they would hold μ far too
    low for a pixel that the library fits badly, whose multiplier is large.
    """
    for row in range(len(state.mu)):
        z, anchor, mu = state.z[row], state.anchor[row], state.mu[row]
        z_squares, multiplier_squares = 0.0, 0.0
        for j in range(len(z)):
            z_squares += z[j] ** 2
            multiplier_squares += (mu * (z[j] - anchor[j])) ** 2
        primal = state.primal[row] * np.sqrt(multiplier_squares)
        dual = state.dual[row] * np.sqrt(z_squares)
        if primal >= _IMBALANCE * dual and mu < _MU_RANGE:
            factor = 2.0
        elif dual > _IMBALANCE * primal and mu > 1.0 / _MU_RANGE:
            factor = 0.5
        else:
            continue
        state.mu[row] *= factor
        for j in range(len(z)):
            anchor[j] = z[j] + (anchor[j] - z[j]) / factor
