"""SUnSAL (Bioucas-Dias and Figueiredo 2010): ℓ1 unmixing by ADMM."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._typing import Floats
from unmix.solvers._solution import Solution, blank_solution

_BATCH = 128  # pixels whose iterates fit the cache
_ROUND = 10  # steps between two looks at the residuals
_RELAXATION = 1.8
_IMBALANCE = 10.0  # μ moves when one residual is this many times the other
_FIRST_MU = 0.1
_MU_RANGE = 1e8  # μ stays within this factor of one


class _Model(NamedTuple):
    """A = U diag(`singular`) `basis`, scaled to a mean square of one."""

    basis: Floats  # (rank, n)
    singular: Floats
    lam: float
    unit_sum: bool


class _State(NamedTuple):
    """A row for each pixel that is still running."""

    row: NDArray[np.int64]  # in the solution
    projection: Floats  # Uᵀb
    z: Floats  # the non-negative copy of x
    anchor: Floats  # z less the scaled multiplier; the least-squares step stays near it
    mu: Floats  # the weight of the augmented Lagrangian
    primal: Floats  # the root mean square of x − z
    dual: Floats  # and that of μ times the change in z


def solve_by_admm(
    pixels: Floats, library: Floats, price: float, unit_sum: bool, tol: float, max_iterations: int
) -> Solution:
    """Iterate until both residuals are below `tol`, with A and b scaled to A's mean square."""
    power = float(np.mean(library**2)) or 1.0
    # Under Σx = 1 a shift changes nothing, and this one makes the basis orthogonal to 1.
    centre = library.mean(axis=0) if unit_sum else 0.0
    left, singular, basis = np.linalg.svd((library - centre).T, full_matrices=False)
    model = _Model(basis, singular / np.sqrt(power), price / power, unit_sum)
    solution = blank_solution(len(pixels), len(library))
    for start in range(0, len(pixels), _BATCH):
        rows = slice(start, start + _BATCH)
        projection = (pixels[rows] - centre) @ left / np.sqrt(power)
        _iterate(model, _first_state(start, projection, model), tol, max_iterations, solution)
        x = solution.abundance[rows]
        if unit_sum:
            x /= x.sum(axis=1, keepdims=True)
        squares = np.sum((x @ library - pixels[rows]) ** 2, axis=1)
        solution.objective[rows] = 0.5 * squares + price * x.sum(axis=1)
    return solution


def _first_state(start: int, projection: Floats, model: _Model) -> _State:
    count, n = len(projection), model.basis.shape[1]
    z, anchor = np.zeros((2, count, n))
    primal, dual = np.zeros((2, count))
    rows = np.arange(start, start + count, dtype=np.int64)
    return _State(rows, projection, z, anchor, np.full(count, _FIRST_MU), primal, dual)


def _iterate(
    model: _Model, state: _State, tol: float, max_iterations: int, solution: Solution
) -> None:
    """Step the pixels together, and set each aside in `solution` as soon as it is done."""
    for step in range(1, max_iterations + 1):
        coordinates = state.anchor @ model.basis.T
        _solve_in_basis(model, state, coordinates)
        _threshold(model, state, coordinates @ model.basis)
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
            state = _State._make(values[~done] for values in state)
        _balance(state)


@kernel
def _solve_in_basis(model: _Model, state: _State, coordinates: Floats) -> None:
    """Turn the anchor v into x − v, where x minimises ‖Ax − b‖² + μ‖x − v‖².

    That is diagonal in the singular basis, so each pixel can have a μ of its own.
    """
    for row in range(len(coordinates)):
        mu, projection, values = state.mu[row], state.projection[row], coordinates[row]
        for i in range(len(values)):
            singular = model.singular[i]
            values[i] = singular * (projection[i] - singular * values[i]) / (singular**2 + mu)


@kernel
def _threshold(model: _Model, state: _State, corrections: Floats) -> None:
    """Finish the step of x, then update z by the soft threshold and the multiplier by x − z."""
    n = corrections.shape[1]
    for row in range(len(corrections)):
        z, anchor, correction = state.z[row], state.anchor[row], corrections[row]
        shift, threshold = 0.0, model.lam / state.mu[row]
        if model.unit_sum:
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
def _balance(state: _State) -> None:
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
