"""Algorithm 1 of Yang, Wang, Zhu and Wang (2024): Frank-Wolfe inside a ball, projection on it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import dot, kernel
from unmix._typing import Floats
from unmix.solvers._lp.ball import (
    Penalty,
    phi,
    phi_inverse,
    phi_slope,
    project_weighted,
    total_penalty,
)

_BOUNDARY = 1e-10  # the paper's δ_bis, here relative to the radius


class Fit(NamedTuple):
    """The loss of the residual x·atoms − target, and the ball that holds x."""

    atoms: Floats  # (n, bands), or no rows for the identity
    target: Floats
    cauchy_bands: int  # so many have the Cauchy loss, and the rest the squared loss
    cutoff: float  # the scale of the Cauchy loss
    signed: bool
    step: float  # β
    penalty: Penalty


class Work(NamedTuple):
    """Scratch arrays."""

    residual: Floats  # (bands,)
    curvature: Floats  # (bands,) of the parabola that touches each band's loss from above
    weighted: Floats  # (bands,)
    support: NDArray[np.int64]  # (n,)
    magnitudes: Floats  # (n,) along the support
    slopes: Floats  # (n,) φ′ along the support


def new_work(n: int, bands: int) -> Work:
    """Return the scratch arrays for n unknowns."""
    along_bands = (np.zeros(bands), np.ones(bands), np.zeros(bands))
    return Work(*along_bands, np.zeros(n, np.int64), np.zeros(n), np.zeros(n))


@kernel
def iterate(
    fit: Fit, radius: float, x: Floats, tol: float, max_iterations: int, work: Work
) -> tuple[int, bool]:
    """Descend in place from a point of the ball. Returns the iterations and if it converged."""
    for iteration in range(max_iterations):
        if hybrid_step(fit, radius, x, work) <= tol * np.sqrt(dot(x, x)):
            return iteration + 1, True
    return max_iterations, False


@kernel
def hybrid_step(fit: Fit, radius: float, x: Floats, work: Work) -> float:
    """Take a Frank-Wolfe step if inside, then project if on the boundary. Returns the distance."""
    moved, on_boundary = 0.0, True
    slack = radius - total_penalty(fit.penalty, x, 1.0)
    if slack > _BOUNDARY * radius:
        moved, on_boundary = _frank_wolfe(fit, radius, slack, x, work)
    return moved + _project_gradient(fit, radius, x, work) if on_boundary else moved


@kernel
def _evaluate(fit: Fit, x: Floats, work: Work) -> None:
    """Set the residual, its curvature and their product."""
    residual = work.residual
    for band in range(len(residual)):
        residual[band] = (x[band] if len(fit.atoms) == 0 else 0.0) - fit.target[band]
    for j in range(len(fit.atoms)):
        if x[j] != 0.0:
            atom, entry = fit.atoms[j], x[j]
            for band in range(len(residual)):
                residual[band] += entry * atom[band]
    sharpness = 0.5 / fit.cutoff**2
    for band in range(fit.cauchy_bands):
        work.curvature[band] = 1.0 / (1.0 + sharpness * residual[band] ** 2)
    for band in range(len(residual)):
        work.weighted[band] = work.curvature[band] * residual[band]


@kernel
def loss_at(fit: Fit, x: Floats, work: Work) -> float:
    """Return the loss, and leave the residual and its curvature in `work`."""
    _evaluate(fit, x, work)
    squared = work.residual[fit.cauchy_bands :]
    logarithms, product = 0.0, 0.0  # Π(1 + excess) − 1, which spares most logarithms
    sharpness = 0.5 / fit.cutoff**2
    for entry in work.residual[: fit.cauchy_bands]:
        excess = sharpness * entry**2
        product = product * (1.0 + excess) + excess
        if product > 1e100:
            logarithms, product = logarithms + np.log1p(product), 0.0
    return 0.5 * dot(squared, squared) + fit.cutoff**2 * (logarithms + np.log1p(product))


@kernel
def linearise(penalty: Penalty, radius: float, x: Floats, work: Work) -> tuple[int, float]:
    """Set the support and slopes, and return their number and the budget of Σφ′ᵢ|zᵢ|.

    φ lies below its tangents, so every z on the support within that budget is in the ball.
    """
    size, budget = 0, radius
    for j in range(len(x)):
        if x[j] != 0.0:
            work.support[size], work.slopes[size] = j, phi_slope(penalty, abs(x[j]))
            budget += work.slopes[size] * abs(x[j]) - phi(penalty, abs(x[j]))
            size += 1
    return size, budget


@kernel
def _derivative(fit: Fit, j: int, work: Work) -> float:
    return work.weighted[j] if len(fit.atoms) == 0 else dot(work.weighted, fit.atoms[j])


@kernel
def _project_gradient(fit: Fit, radius: float, x: Floats, work: Work) -> float:
    """Lines 12 to 16: a gradient step, projected on the tangent ball with the signs kept."""
    _evaluate(fit, x, work)
    size, budget = linearise(fit.penalty, radius, x, work)
    for i in range(size):
        j = work.support[i]
        work.magnitudes[i] = abs(x[j]) - np.copysign(fit.step, x[j]) * _derivative(fit, j, work)
    project_weighted(work.magnitudes[:size], work.slopes, budget)
    moved = 0.0
    for i in range(size):
        j = work.support[i]
        moved += (work.magnitudes[i] - abs(x[j])) ** 2
        x[j] = np.copysign(work.magnitudes[i], x[j]) if work.magnitudes[i] > 0.0 else 0.0
    return np.sqrt(moved)


@kernel
def _frank_wolfe(
    fit: Fit, radius: float, slack: float, x: Floats, work: Work
) -> tuple[float, bool]:
    """Lines 4 to 10. Returns the distance moved, and whether a projection step should follow.

    The vertex of Theorem 2.1 can be very far, or at infinity. So the direction to it is divided
    by its reach: d = sign·eⱼ − x / reach.
    """
    _evaluate(fit, x, work)
    best, steepest, sign, along_x = 0, 0.0, 0.0, 0.0
    for j in range(len(x)):
        derivative = _derivative(fit, j, work)
        along_x += derivative * x[j]
        if abs(derivative) > steepest and (fit.signed or derivative < 0.0):
            best, steepest, sign = j, abs(derivative), -np.copysign(1.0, derivative)
    reach = phi_inverse(fit.penalty, radius)
    gap = steepest + along_x / reach
    if not gap > 0.0:
        return 0.0, True
    # The loss lies below a parabola, so the test of Algorithm 2 holds without backtracking.
    curvature = 0.0
    for band in range(len(fit.target)):
        atom = 1.0 * (band == best) if len(fit.atoms) == 0 else fit.atoms[best, band]
        change = sign * atom - (work.residual[band] + fit.target[band]) / reach
        curvature += work.curvature[band] * change**2
    free = min(gap / curvature, reach)
    length = _stop_at_boundary(fit.penalty, radius, slack, x, best, sign, free)
    moved = 0.0
    for j in range(len(x)):
        change = length * ((sign if j == best else 0.0) - x[j] / reach)
        moved += change**2
        x[j] = x[j] + change if fit.signed else max(x[j] + change, 0.0)
    # Frank-Wolfe steps cannot lower one entry alone, so without signs they would stall.
    return np.sqrt(moved), length < free or not fit.signed


@kernel
def _stop_at_boundary(
    penalty: Penalty, radius: float, slack: float, x: Floats, j: int, sign: float, length: float
) -> float:
    """Shorten a step that would leave the ball: the root of (13).

    The search is over φ(length), in which the penalty is nearly linear. Secant steps alternate
    with bisection, which guarantees progress.
    """
    reach = phi_inverse(penalty, radius)
    inner, inner_excess, inner_length = 0.0, -slack, 0.0
    level = outer = phi(penalty, length)
    outer_excess = 0.0
    for attempt in range(200):
        scale = 1.0 - length / reach
        entry = phi(penalty, abs(scale * x[j] + sign * length)) - phi(penalty, scale * abs(x[j]))
        excess = total_penalty(penalty, x, scale) + entry - radius
        if excess > 0.0:
            outer, outer_excess = level, excess
        elif attempt == 0 or excess >= -_BOUNDARY * radius:
            return length
        else:
            inner, inner_excess, inner_length = level, excess, length
        aim = -0.5 * _BOUNDARY * radius
        share = 0.5 if attempt % 3 == 2 else (aim - inner_excess) / (outer_excess - inner_excess)
        level = inner + share * (outer - inner)
        length = phi_inverse(penalty, level)
    return inner_length
