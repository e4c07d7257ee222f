"""Algorithm 1 of Yang, Wang, Zhu and Wang (2024): minimise loss(Ax − b) with Σφ(|xᵢ|) ≤ γ.

Inside the ball it takes a Frank-Wolfe step. On the boundary it takes a gradient step, projected on
the weighted ℓ1 ball that the tangents of φ give. The penalties φ are those of the paper's Table 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import dot, kernel
from unmix._typing import Floats

PENALTIES = ("lp", "exp", "log", "geman", "arctan")
_LP, _EXP, _LOG, _GEMAN = range(4)

# An entry that shrinks below this share of itself is lost in rounding, and counts as zero.
_CANCELLED = 1e-12

_BOUNDARY = 1e-10  # the paper's δ_bis, here relative to the radius


class Penalty(NamedTuple):
    """A concave, increasing φ with φ(0) = 0."""

    kind: int  # position in PENALTIES
    shape: float  # p or κ


@kernel
def phi(penalty: Penalty, t: float) -> float:
    """Return φ(t)."""
    kind, shape = penalty
    if kind == _LP:
        return np.sqrt(t) if shape == 0.5 else t**shape
    if kind == _EXP:
        return -np.expm1(-shape * t)
    if kind == _LOG:
        return np.log1p(shape * t)
    return t / (t + shape) if kind == _GEMAN else np.arctan(shape * t)


@kernel
def phi_slope(penalty: Penalty, t: float) -> float:
    """Return φ′(t) for t > 0, kept within a range whose squares are finite and not zero."""
    kind, shape = penalty
    if kind == _LP:
        slope = shape * phi(penalty, t) / t
    elif kind == _EXP:
        slope = shape * np.exp(-shape * t)
    elif kind == _LOG:
        slope = shape / (1.0 + shape * t)
    else:
        slope = shape / ((t + shape) ** 2 if kind == _GEMAN else 1.0 + (shape * t) ** 2)
    return min(max(slope, 1e-100), 1e100)


@kernel
def phi_inverse(penalty: Penalty, level: float) -> float:
    """Return φ⁻¹(level), which is infinite where a bounded φ never gets that high."""
    kind, shape = penalty
    if kind == _LP:
        return level ** (1.0 / shape)
    if kind == _LOG:
        return np.expm1(level) / shape
    if kind == _EXP:
        return -np.log1p(-level) / shape if level < 1.0 else np.inf
    if kind == _GEMAN:
        return shape * level / (1.0 - level) if level < 1.0 else np.inf
    return np.tan(level) / shape if level < np.pi / 2 else np.inf


@kernel
def total_penalty(penalty: Penalty, x: Floats, scale: float) -> float:
    """Return Σφ(scale·|xᵢ|)."""
    total = 0.0
    for entry in x:
        if entry != 0.0:
            total += phi(penalty, scale * abs(entry))
    return total


@kernel
def scale_into_ball(penalty: Penalty, radius: float, x: Floats) -> None:
    """Halve `x` until it lies in the ball, but for rounding."""
    while total_penalty(penalty, x, 1.0) > radius * (1.0 + 1e-12):
        for j in range(len(x)):
            x[j] *= 0.5


@kernel
def project_weighted(point: Floats, weights: Floats, budget: float) -> None:
    """Replace `point` by the nearest z with z ≥ 0 and Σwᵢzᵢ ≤ `budget`.

    That is max(point − θw, 0). Michelot's iteration raises θ to its value, and needs no sort.
    """
    theta = 0.0
    while True:
        used, curvature = 0.0, 0.0
        for i in range(len(point)):
            if (1.0 - _CANCELLED) * point[i] > theta * weights[i]:
                used += weights[i] * point[i]
                curvature += weights[i] ** 2
        if curvature == 0.0 or (used - budget) / curvature <= theta:
            break
        theta = (used - budget) / curvature
    used = 0.0
    for i in range(len(point)):
        kept = (1.0 - _CANCELLED) * point[i] > theta * weights[i]
        point[i] = point[i] - theta * weights[i] if kept else 0.0
        used += weights[i] * point[i]
    if used > budget:  # by rounding, where the weights span many decades
        for i in range(len(point)):
            point[i] *= max(budget, 0.0) / used


class BallProblem(NamedTuple):
    """The loss of the residual x·atoms − target, and the ball that holds x."""

    atoms: Floats  # (n, bands), or no rows for the identity
    target: Floats
    cauchy_bands: int  # so many have the Cauchy loss, and the rest the squared loss
    cutoff: float  # the scale of the Cauchy loss
    signed: bool
    step: float  # β
    penalty: Penalty


class HybridWork(NamedTuple):
    """Scratch arrays."""

    residual: Floats  # (bands,)
    curvature: Floats  # (bands,) of the parabola that touches each band's loss from above
    weighted: Floats  # (bands,) their product
    support: NDArray[np.int64]  # (n,)
    magnitudes: Floats  # (n,) along the support
    slopes: Floats  # (n,) φ′ along the support


def new_work(n: int, bands: int) -> HybridWork:
    """Return the scratch arrays for n unknowns."""
    along_bands = (np.zeros(bands), np.ones(bands), np.zeros(bands))
    return HybridWork(*along_bands, np.zeros(n, np.int64), np.zeros(n), np.zeros(n))


@kernel
def iterate(
    problem: BallProblem,
    radius: float,
    x: Floats,
    tol: float,
    max_iterations: int,
    work: HybridWork,
) -> tuple[int, bool]:
    """Descend in place from a point of the ball. Returns the iterations and if it converged."""
    for iteration in range(max_iterations):
        if hybrid_step(problem, radius, x, work) <= tol * np.sqrt(dot(x, x)):
            return iteration + 1, True
    return max_iterations, False


@kernel
def hybrid_step(problem: BallProblem, radius: float, x: Floats, work: HybridWork) -> float:
    """Take a Frank-Wolfe step if inside, then project if on the boundary. Returns the distance."""
    moved, on_boundary = 0.0, True
    slack = radius - total_penalty(problem.penalty, x, 1.0)
    if slack > _BOUNDARY * radius:
        moved, on_boundary = _frank_wolfe(problem, radius, slack, x, work)
    return moved + _project_gradient(problem, radius, x, work) if on_boundary else moved


@kernel
def _evaluate(problem: BallProblem, x: Floats, work: HybridWork) -> None:
    """Set the residual, its curvature and their product."""
    residual = work.residual
    for band in range(len(residual)):
        residual[band] = (x[band] if len(problem.atoms) == 0 else 0.0) - problem.target[band]
    for j in range(len(problem.atoms)):
        if x[j] != 0.0:
            atom, entry = problem.atoms[j], x[j]
            for band in range(len(residual)):
                residual[band] += entry * atom[band]
    sharpness = 0.5 / problem.cutoff**2
    for band in range(problem.cauchy_bands):
        work.curvature[band] = 1.0 / (1.0 + sharpness * residual[band] ** 2)
    for band in range(len(residual)):
        work.weighted[band] = work.curvature[band] * residual[band]


@kernel
def loss_at(problem: BallProblem, x: Floats, work: HybridWork) -> float:
    """Return the loss, and leave the residual and its curvature in `work`."""
    _evaluate(problem, x, work)
    squared = work.residual[problem.cauchy_bands :]
    logarithms, product = 0.0, 0.0  # Π(1 + excess) − 1, which spares most logarithms
    sharpness = 0.5 / problem.cutoff**2
    for entry in work.residual[: problem.cauchy_bands]:
        excess = sharpness * entry**2
        product = product * (1.0 + excess) + excess
        if product > 1e100:
            logarithms, product = logarithms + np.log1p(product), 0.0
    return 0.5 * dot(squared, squared) + problem.cutoff**2 * (logarithms + np.log1p(product))


@kernel
def linearise(penalty: Penalty, radius: float, x: Floats, work: HybridWork) -> tuple[int, float]:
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
def _derivative(problem: BallProblem, j: int, work: HybridWork) -> float:
    return work.weighted[j] if len(problem.atoms) == 0 else dot(work.weighted, problem.atoms[j])


@kernel
def _project_gradient(problem: BallProblem, radius: float, x: Floats, work: HybridWork) -> float:
    """Lines 12 to 16: a gradient step, projected on the tangent ball with the signs kept."""
    _evaluate(problem, x, work)
    size, budget = linearise(problem.penalty, radius, x, work)
    for i in range(size):
        j = work.support[i]
        work.magnitudes[i] = abs(x[j]) - np.copysign(problem.step, x[j]) * _derivative(
            problem, j, work
        )
    project_weighted(work.magnitudes[:size], work.slopes, budget)
    moved = 0.0
    for i in range(size):
        j = work.support[i]
        moved += (work.magnitudes[i] - abs(x[j])) ** 2
        x[j] = np.copysign(work.magnitudes[i], x[j]) if work.magnitudes[i] > 0.0 else 0.0
    return np.sqrt(moved)


@kernel
def _frank_wolfe(
    problem: BallProblem, radius: float, slack: float, x: Floats, work: HybridWork
) -> tuple[float, bool]:
    """Lines 4 to 10. Returns the distance moved, and whether a projection step should follow.

    The vertex of Theorem 2.1 can be very far, or at infinity. So the direction to it is divided
    by its reach: d = sign·eⱼ − x / reach.
    """
    _evaluate(problem, x, work)
    best, steepest, sign, along_x = 0, 0.0, 0.0, 0.0
    for j in range(len(x)):
        derivative = _derivative(problem, j, work)
        along_x += derivative * x[j]
        if abs(derivative) > steepest and (problem.signed or derivative < 0.0):
            best, steepest, sign = j, abs(derivative), -np.copysign(1.0, derivative)
    reach = phi_inverse(problem.penalty, radius)
    gap = steepest + along_x / reach
    if not gap > 0.0:
        return 0.0, True
    # The loss lies below a parabola, so the test of Algorithm 2 holds without backtracking.
    curvature = 0.0
    for band in range(len(problem.target)):
        atom = 1.0 * (band == best) if len(problem.atoms) == 0 else problem.atoms[best, band]
        change = sign * atom - (work.residual[band] + problem.target[band]) / reach
        curvature += work.curvature[band] * change**2
    free = min(gap / curvature, reach)
    length = _stop_at_boundary(problem.penalty, radius, slack, x, best, sign, free)
    moved = 0.0
    for j in range(len(x)):
        change = length * ((sign if j == best else 0.0) - x[j] / reach)
        moved += change**2
        x[j] = x[j] + change if problem.signed else max(x[j] + change, 0.0)
    # Frank-Wolfe steps cannot lower one entry alone, so without signs they would stall.
    return np.sqrt(moved), length < free or not problem.signed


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
        wanted = -0.5 * _BOUNDARY * radius
        share = 0.5 if attempt % 3 == 2 else (wanted - inner_excess) / (outer_excess - inner_excess)
        level = inner + share * (outer - inner)
        length = phi_inverse(penalty, level)
    return inner_length
