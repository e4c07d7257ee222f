"""L0BPG as Pan and Yan (2024) publish it: minimise f(x) + λ‖x‖₀ on the simplex, by Algorithm 2.

First the accelerated Bregman proximal gradient method with gain adaptation (ABPG-g, Algorithm 1)
descends on f alone. Then entropic steps alternate with the removal of small abundances.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._checks import check_number
from unmix._jit import dot, kernel
from unmix._typing import Floats
from unmix.errors import InputError, check_choice
from unmix.solvers._active_set.problem import mix
from unmix.solvers._l0bpg.losses import POISSON, differentiate, misfit
from unmix.solvers._l0bpg.removal import Sparsity, remove
from unmix.solvers._solution import Solution, blank_solution

# In place of a loss: ½xᵀQx − cᵀx, with Q as the library, c as the pixel and Qx as the model.
QUADRATIC = -1

_DEFAULT_TOL = 1e-6
_GAIN_FACTOR, _LEAST_GAIN = 1.2, 1e-2  # ρ and G_min of Section 3
_MOST_GAIN = 1e30  # only rounding or overflow fails the test up to here
_MOST_ACCELERATED_STEPS = 2000  # as in the authors' code
_MOST_ENTROPIC_STEPS = 1_000_000
_LOG_NEGLIGIBLE = -50.0  # a share below this adds nothing to a float64 sum


class _Objective(NamedTuple):
    loss: int
    cutoff: float
    library: Floats
    pixel: Floats


class _Point(NamedTuple):
    abundance: Floats  # along the support
    model: Floats


class _AbpgIterates(NamedTuple):
    """The sequences of Algorithm 1. z is also held as logarithms, which cannot underflow."""

    support: NDArray[np.int64]
    x: _Point
    y: _Point
    z: _Point
    next_x: _Point
    next_z: _Point
    log_z: Floats
    next_log_z: Floats
    gradient: Floats
    slope: Floats


def check_start(init: str, tol: float | None) -> float:
    """Check both options, and return the tolerance."""
    check_choice("init", init, ("exact", "abpg"))
    if tol is None:
        return _DEFAULT_TOL
    if init != "abpg":
        raise InputError("tol is for init abpg: the exact start has no tolerance. Leave tol out.")
    return check_number("tol", tol, above=0)


def solve_as_published(
    pixels: Floats, library: Floats, loss: int, cutoffs: Floats, sparsity: Sparsity, tol: float
) -> Solution:
    """Run Algorithm 2 on each pixel, with ε₁ = ε₂ = `tol`."""
    n, bands = library.shape
    x, y, z, next_x, next_z = (_Point(np.zeros(n), np.zeros(bands)) for _ in range(5))
    log_z, next_log_z, gradient = np.zeros((3, n))
    work = _AbpgIterates(
        np.zeros(n, np.int64), x, y, z, next_x, next_z, log_z, next_log_z, gradient, np.zeros(bands)
    )
    solution = blank_solution(len(pixels), n)
    _solve_all(pixels, library, loss, cutoffs, sparsity, tol, work, *vars(solution).values())
    return solution


@kernel
def _solve_all(
    pixels: Floats,
    library: Floats,
    loss: int,
    cutoffs: Floats,
    sparsity: Sparsity,
    tol: float,
    work: _AbpgIterates,
    abundance: Floats,
    objective: Floats,
    iterations: NDArray[np.int64],
    converged: NDArray[np.bool_],
) -> None:
    for row in range(len(pixels)):
        f = _Objective(loss, cutoffs[row], library, pixels[row])
        accelerated = _accelerate(f, sparsity.smoothness, tol, work)
        size, value, entropic = _sparsify(f, sparsity, tol, work)
        for i in range(size):
            abundance[row, work.support[i]] = work.x.abundance[i]
        objective[row] = value + sparsity.lam * size
        iterations[row] = accelerated + entropic
        converged[row] = entropic < _MOST_ENTROPIC_STEPS and np.isfinite(value)


@kernel
def _accelerate(f: _Objective, smoothness: float, tol: float, work: _AbpgIterates) -> int:
    """Algorithm 1 with γ = 2, from the uniform mixture. Returns the number of steps.

    As printed, it raises the gain before its test. Here the test has the gain that made the step.
    """
    support, x, y, z, next_x, next_z, log_z, next_log_z, gradient, _ = work
    n = len(support)
    for i in range(n):
        support[i], z.abundance[i], log_z[i] = i, 1.0 / n, -np.log(n)
    mix(f.library, support, z.abundance, z.model)
    _copy(z, x)
    value, gain, theta = _value(f, support, x), 1.0, 1.0
    for step in range(_MOST_ACCELERATED_STEPS):
        last, gain = gain * theta**2, max(gain / _GAIN_FACTOR, _LEAST_GAIN)
        while True:
            if step > 0:
                theta = 2.0 / (1.0 + np.sqrt(1.0 + 4.0 * gain / last))
            _blend(x, z, theta, y)
            _set_gradient(f, support, y, work)
            curvature = gain * theta * smoothness
            entropic_step(log_z, gradient, 1.0 / curvature, next_log_z, next_z.abundance)
            mix(f.library, support, next_z.abundance, next_z.model)
            _blend(x, next_z, theta, next_x)
            next_value, bound = _value(f, support, next_x), _value(f, support, y)
            for i in range(n):
                bound += gradient[i] * (next_x.abundance[i] - y.abundance[i])
                bound += curvature * theta * next_z.abundance[i] * (next_log_z[i] - log_z[i])
            if next_value <= bound or gain > _MOST_GAIN:
                break
            gain *= _GAIN_FACTOR
        _copy(next_x, x)
        _copy(next_z, z)
        for i in range(n):
            log_z[i] = next_log_z[i]
        change, value = abs(next_value - value), next_value
        if step == 0 and change < tol:
            tol = 1e-3 * change  # a loss this flat would never leave the uniform mixture
        if not change > tol:
            break
    return step + 1


@kernel
def _sparsify(
    f: _Objective, sparsity: Sparsity, tol: float, work: _AbpgIterates
) -> tuple[int, float, int]:
    """The loop of Algorithm 2. Returns the size of the support, the loss and the steps."""
    x, y, size = work.x, work.y, len(work.support)
    value, steps = _value(f, work.support, x), 0
    while steps < _MOST_ENTROPIC_STEPS:
        steps += 1
        support, log_x = work.support[:size], work.log_z[:size]
        _set_gradient(f, support, x, work)
        for i in range(size):
            log_x[i] = np.log(x.abundance[i])
        length = 1.0 / sparsity.smoothness
        entropic_step(log_x, work.gradient, length, work.next_log_z, y.abundance)
        # The Poisson loss can curve more than L allows for.
        while f.loss == POISSON and length * sparsity.smoothness * _MOST_GAIN > 1.0:
            mix(f.library, support, y.abundance, y.model)
            if _value(f, support, y) <= value + 0.1 * tol:
                break
            length *= 0.5
            entropic_step(log_x, work.gradient, length, work.next_log_z, y.abundance)
        kept = remove(y.abundance[:size], support, sparsity)
        for i in range(kept):
            x.abundance[i] = y.abundance[i]
        mix(f.library, support[:kept], x.abundance, x.model)
        last, value = value, _value(f, support[:kept], x)
        if kept == size and not last - value >= tol:
            break
        size = kept
    return size, value, steps


@kernel
def entropic_step(log_x: Floats, gradient: Floats, length: float, log_y: Floats, y: Floats) -> None:
    """Set `y` and `log_y` to the minimiser of ⟨gradient, y⟩ + KL(y, x) / `length`, by (2.6)."""
    size, peak, total = len(log_x), -np.inf, 0.0
    for i in range(size):
        log_y[i] = log_x[i] - length * gradient[i]
        peak = max(peak, log_y[i])
    for i in range(size):
        y[i] = np.exp(log_y[i] - peak) if log_y[i] - peak > _LOG_NEGLIGIBLE else 0.0
        total += y[i]
    shift = peak + np.log(total)
    for i in range(size):
        y[i] /= total
        log_y[i] -= shift


@kernel
def _value(f: _Objective, support: NDArray[np.int64], point: _Point) -> float:
    if f.loss != QUADRATIC:
        return misfit(f.loss, f.cutoff, point.model, f.pixel)
    total = 0.0
    for i in range(len(support)):
        total += point.abundance[i] * (0.5 * point.model[support[i]] - f.pixel[support[i]])
    return total


@kernel
def _set_gradient(
    f: _Objective, support: NDArray[np.int64], point: _Point, work: _AbpgIterates
) -> None:
    if f.loss == QUADRATIC:
        for i in range(len(support)):
            work.gradient[i] = point.model[support[i]] - f.pixel[support[i]]
    else:
        differentiate(f.loss, f.cutoff, point.model, f.pixel, work.slope)
        for i in range(len(support)):
            work.gradient[i] = dot(work.slope, f.library[support[i]])


@kernel
def _blend(start: _Point, end: _Point, share: float, out: _Point) -> None:
    for i in range(len(out.abundance)):
        out.abundance[i] = (1.0 - share) * start.abundance[i] + share * end.abundance[i]
    for i in range(len(out.model)):
        out.model[i] = (1.0 - share) * start.model[i] + share * end.model[i]


@kernel
def _copy(source: _Point, out: _Point) -> None:
    for i in range(len(out.abundance)):
        out.abundance[i] = source.abundance[i]
    for i in range(len(out.model)):
        out.model[i] = source.model[i]
