"""Exact steps for the non-negative ball, where libraries are too coherent for gradient steps.

On the support, the tangent ball Σwᵢxᵢ ≤ budget is a simplex in uᵢ = wᵢxᵢ / budget, with one more
entry for the slack. So the active set can minimise over it, where Algorithm 1 takes one
projected step.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import dot, kernel
from unmix._typing import Floats
from unmix.solvers._active_set.cholesky_face import (
    CholeskyFace,
    enter,
    minimise_among,
    new_cholesky_face,
)
from unmix.solvers._lp.hybrid import (
    BallProblem,
    HybridWork,
    hybrid_step,
    linearise,
    loss_at,
    total_penalty,
)

# The share of the tangent ball's budget that one step of the path gives up.
_CONTINUATION_STEP = 0.05
_LEAST_DECREASE = 1e-3  # of the loss; a fall below this is less than one band's share
_ROUNDING = 1e-14  # of the loss, relative to the pixel's squared norm


class TangentProblem(NamedTuple):
    """The problem in u, and room to solve it."""

    face: CholeskyFace
    gram: Floats
    linear: Floats
    entries: NDArray[np.int64]  # 0, 1, 2, ...
    previous: Floats  # (n,)


def new_tangent(n: int, bands: int) -> TangentProblem:
    """Return room for any independent spectra, one that enters, and the slack."""
    size = min(n, bands + 3) + 2
    return TangentProblem(
        new_cholesky_face(size),
        np.zeros((size, size)),
        np.zeros(size),
        np.arange(size),
        np.zeros(n),
    )


@kernel
def solve_in_ball(
    problem: BallProblem,
    radius: float,
    x: Floats,
    tol: float,
    max_iterations: int,
    work: HybridWork,
    tangent: TangentProblem,
) -> tuple[int, bool]:
    """Take exact steps, and one of Algorithm 1 when they stall, until neither moves `x`."""
    for iteration in range(max_iterations):
        enough = tol * np.sqrt(dot(x, x))
        stalled = _exact_step(problem, radius, x, work, tangent) <= enough
        if stalled and hybrid_step(problem, radius, x, work) <= enough:
            for j in range(len(x)):  # what that last, negligible step let in
                x[j] = x[j] if x[j] > enough else 0.0
            return iteration + 1, True
    return max_iterations, False


@kernel
def grow_support(
    problem: BallProblem, radius: float, x: Floats, work: HybridWork, tangent: TangentProblem
) -> int:
    """Let spectra enter a ball too wide to bind, until the loss hardly falls. Returns the steps."""
    for step in range(len(x) + len(problem.target)):
        _exact_step(problem, radius, x, work, tangent)
        before = loss_at(problem, x, work)
        hybrid_step(problem, radius, x, work)
        _exact_step(problem, radius, x, work, tangent)
        loss = loss_at(problem, x, work)
        # Outliers swell the loss, but not the weighted squares.
        if before - loss <= _LEAST_DECREASE * 0.5 * dot(work.weighted, work.residual):
            return step + 1
    return len(x) + len(problem.target)


@kernel
def shrink_ball(
    problem: BallProblem,
    radius: float,
    allowance: float,
    x: Floats,
    work: HybridWork,
    tangent: TangentProblem,
) -> tuple[float, int]:
    """Shrink a ball around `x` to `radius`, or until the loss would rise by `allowance`.

    This is continuation in the radius: small steps let the spectra that remain take over from those
    that leave. Returns the radius reached and the steps.
    """
    limit, steps = loss_at(problem, x, work) + allowance, 0
    reached = total_penalty(problem.penalty, x, 1.0)
    while reached > radius and steps < 1000:
        size, budget = linearise(problem.penalty, reached, x, work)
        wanted = max(radius, reached - _CONTINUATION_STEP * budget)
        for j in range(len(x)):
            tangent.previous[j] = x[j]
        _minimise_tangent(problem, size, budget - (reached - wanted), x, work, tangent)
        steps += 1
        if not loss_at(problem, x, work) <= limit:
            for j in range(len(x)):
                x[j] = tangent.previous[j]
            return reached, steps
        reached = min(wanted, total_penalty(problem.penalty, x, 1.0))
    return reached, steps


@kernel
def try_best_vertex(
    problem: BallProblem, x: Floats, work: HybridWork, tangent: TangentProblem
) -> None:
    """Replace `x` by the nearest single spectrum if that fits better, as in a very small ball."""
    nearest, least = 0, np.inf
    for j in range(len(x)):
        distance = dot(problem.atoms[j], problem.atoms[j]) - 2.0 * dot(
            problem.atoms[j], problem.target
        )
        if distance < least:
            nearest, least = j, distance
    for j in range(len(x)):
        tangent.previous[j] = 1.0 if j == nearest else 0.0
    if loss_at(problem, tangent.previous, work) < loss_at(problem, x, work):
        for j in range(len(x)):
            x[j] = tangent.previous[j]


@kernel
def _exact_step(
    problem: BallProblem, radius: float, x: Floats, work: HybridWork, tangent: TangentProblem
) -> float:
    """Minimise over the tangent ball, unless rounding spoils that. Returns the distance moved."""
    limit = loss_at(problem, x, work) + _ROUNDING * dot(problem.target, problem.target)
    for j in range(len(x)):
        tangent.previous[j] = x[j]
    size, budget = linearise(problem.penalty, radius, x, work)
    _minimise_tangent(problem, size, budget, x, work, tangent)
    better, moved = loss_at(problem, x, work) <= limit, 0.0
    for j in range(len(x)):
        x[j] = x[j] if better else tangent.previous[j]
        moved += (x[j] - tangent.previous[j]) ** 2
    return np.sqrt(moved)


@kernel
def _minimise_tangent(
    problem: BallProblem,
    size: int,
    budget: float,
    x: Floats,
    work: HybridWork,
    tangent: TangentProblem,
) -> None:
    """Minimise the parabola above the loss over the tangent ball that `work` describes."""
    face, gram, linear, support = tangent.face, tangent.gram, tangent.linear, work.support
    if size == 0 or size >= len(linear):
        return
    used = 0.0
    for i in range(size):
        used += work.slopes[i] * x[support[i]]
    budget = min(budget, 2.0 * used)  # a far larger simplex would cost digits
    rho = np.inf  # the multiple of 11ᵀ that makes the Gram matrix definite
    for i in range(size):
        work.magnitudes[i] = budget / work.slopes[i]
        atom = problem.atoms[support[i]]
        for band in range(len(atom)):
            work.weighted[band] = work.magnitudes[i] * work.curvature[band] * atom[band]
        linear[i] = dot(work.weighted, problem.target)
        _products(work.weighted, problem.atoms, support[: i + 1], gram[i])
        for j in range(i + 1):
            gram[i, j] *= work.magnitudes[j]
        rho = min(rho, gram[i, i])
    linear[size] = 0.0
    for i in range(size + 1):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = rho + (gram[i, j] if i < size else 0.0)
    face.size[0] = 0
    for i in range(size):
        enter(face, gram, i, linear[i], work.slopes[i] * x[support[i]] / max(used, budget))
        x[support[i]] = 0.0
    if used < budget:
        enter(face, gram, size, 0.0, 1.0 - used / budget)
    tolerance = _ROUNDING * dot(problem.target, problem.target)
    minimise_among(face, gram, linear, tangent.entries[: size + 1], tolerance)
    total = 0.0
    for i in range(face.size[0]):
        total += face.abundance[i]
    for i in range(face.size[0]):
        entry = face.support[i]
        if entry < size:
            x[support[entry]] = work.magnitudes[entry] * face.abundance[i] / total


@kernel
def _products(vector: Floats, atoms: Floats, rows: NDArray[np.int64], products: Floats) -> None:
    """Multiply `vector` with each of the `rows`, four at a time so that it is loaded less often."""
    for j in range(0, len(rows) - 3, 4):
        a, b, c, d = atoms[rows[j]], atoms[rows[j + 1]], atoms[rows[j + 2]], atoms[rows[j + 3]]
        first = second = third = fourth = 0.0
        for band in range(len(vector)):
            first += vector[band] * a[band]
            second += vector[band] * b[band]
            third += vector[band] * c[band]
            fourth += vector[band] * d[band]
        products[j], products[j + 1] = first, second
        products[j + 2], products[j + 3] = third, fourth
    for j in range(len(rows) - len(rows) % 4, len(rows)):
        products[j] = dot(vector, atoms[rows[j]])
