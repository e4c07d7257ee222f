"""Algorithm 2.1 of Xiao and Bai (2021): proximal gradient steps on a product of unit spheres.

Each row of `roots` lies on a sphere, and X = roots ⊙ roots is row-stochastic. All rows share one
step size and one λ. A zero stays zero, so the loops skip it.
"""

from typing import NamedTuple

import numpy as np

from unmix._checks import check_count, check_number
from unmix._jit import dot, kernel
from unmix._typing import Floats

# The paper's ρ₁, ρ₂ and δ₁.
_BACKTRACK, _RETREAT, _BLOW_UP = 0.9, 0.6, 4.0
# The paper's γ₁ and γ₂, here relative to the first step, so that the data's scale cannot matter.
_SMALLEST_STEP, _SUFFICIENT_DECREASE = 1e-9, 1e-5


class Regression(NamedTuple):
    """The misfit ½‖X atoms − targets‖², with Xᵀ in place of X if `transposed`."""

    atoms: Floats
    targets: Floats
    transposed: bool


class Schedule(NamedTuple):
    """How the iteration steps, adapts λ and stops."""

    step: float  # α₀
    decay: float  # ρ₃, or 1 for a fixed λ
    stall: float  # δ₂
    tol: float
    max_iterations: int


class Work(NamedTuple):
    """Scratch arrays."""

    trial: Floats  # like the roots
    gradient: Floats  # like the roots
    residual: Floats  # like the targets


def checked_schedule(
    step: float | None, default_step: float, adaptive: bool, tol: float, max_iterations: int
) -> Schedule:
    """Return the schedule of the paper's Section 5 for a caller's arguments."""
    return Schedule(
        step=default_step if step is None else check_number("step", step, above=0),
        decay=0.9 if adaptive else 1.0,
        stall=1e-4,
        tol=check_number("tol", tol, at_least=0),
        max_iterations=check_count("max_iterations", max_iterations),
    )


def new_work(rows: int, n: int, bands: int) -> Work:
    """Return the scratch arrays for roots (rows, n) and targets (rows, bands)."""
    return Work(np.zeros((rows, n)), np.zeros((rows, n)), np.zeros((rows, bands)))


@kernel
def iterate(
    regression: Regression, roots: Floats, lam: float, schedule: Schedule, work: Work
) -> tuple[float, int, bool]:
    """Run Algorithm 2.1 in place. Returns the last λ, the iterations and whether it converged."""
    for iteration in range(schedule.max_iterations):
        lam = propose(regression, roots, lam, schedule, work)
        if accept(roots, work.trial) <= schedule.tol:
            return lam, iteration + 1, True
    return lam, schedule.max_iterations, False


@kernel
def propose(
    regression: Regression, roots: Floats, lam: float, schedule: Schedule, work: Work
) -> float:
    """Steps 1 and 2: put the next iterate in `work.trial`, and return the next λ."""
    fit, length = evaluate(regression, roots, work.residual)
    _gradient(regression, roots, work)
    step = schedule.step
    while step > _SMALLEST_STEP * schedule.step:
        moved = 0.0
        for i in range(len(roots)):
            trial = work.trial[i]
            for j in range(len(trial)):
                trial[j] = roots[i, j] - step * work.gradient[i, j]
            shrink_onto_sphere(trial, step * lam)
            for j in range(len(trial)):
                moved += (trial[j] - roots[i, j]) ** 2
        trial_fit, trial_length = evaluate(regression, work.trial, work.residual)
        before, after = fit + lam * length, trial_fit + lam * trial_length
        if abs(after - before) < schedule.stall * before:
            lam *= schedule.decay
        if after <= before - 0.5 * _SUFFICIENT_DECREASE * moved / schedule.step:
            return lam
        if moved < 1e-28:  # rounding decides from here on
            break
        step *= _BACKTRACK * (_RETREAT if after > _BLOW_UP * before else 1.0)
    for i in range(len(roots)):
        for j in range(roots.shape[1]):
            work.trial[i, j] = roots[i, j]
    return lam


@kernel
def accept(roots: Floats, trial: Floats) -> float:
    """Move to `trial`, and return the relative change of X."""
    change, size = 0.0, 0.0
    for i in range(len(roots)):
        for j in range(roots.shape[1]):
            change += (trial[i, j] ** 2 - roots[i, j] ** 2) ** 2
            size += roots[i, j] ** 4
            roots[i, j] = trial[i, j]
    return np.sqrt(change / size)


@kernel
def shrink_onto_sphere(point: Floats, threshold: float) -> None:
    """Replace z by the minimiser of ½‖y − z‖² + threshold·‖y‖₁ with ‖y‖ = 1 (Theorem 3.2)."""
    total = 0.0
    for j in range(len(point)):
        total += max(abs(point[j]) - threshold, 0.0) ** 2
    if total > 0.0:
        scale = 1.0 / np.sqrt(total)
        for j in range(len(point)):
            point[j] = np.copysign(max(abs(point[j]) - threshold, 0.0) * scale, point[j])
        return
    largest = 0
    for j in range(len(point)):
        if abs(point[j]) > abs(point[largest]):
            largest = j
    for j in range(len(point)):
        point[j] = np.copysign(1.0, point[j]) if j == largest else 0.0


@kernel
def evaluate(regression: Regression, roots: Floats, residual: Floats) -> tuple[float, float]:
    """Set `residual`, and return the misfit and ‖roots‖₁."""
    for i in range(len(residual)):
        for band in range(residual.shape[1]):
            residual[i, band] = -regression.targets[i, band]
    length = 0.0
    for i in range(len(roots)):
        for j in range(roots.shape[1]):
            if roots[i, j] != 0.0:
                length += abs(roots[i, j])
                target, atom = (j, i) if regression.transposed else (i, j)
                row, spectrum, fraction = residual[target], regression.atoms[atom], roots[i, j] ** 2
                for band in range(len(row)):
                    row[band] += fraction * spectrum[band]
    fit = 0.0
    for i in range(len(residual)):
        fit += 0.5 * dot(residual[i], residual[i])
    return fit, length


@kernel
def _gradient(regression: Regression, roots: Floats, work: Work) -> None:
    """Set the gradient (3.8), (4.6) or (4.10) from the residual."""
    for i in range(len(roots)):
        for j in range(roots.shape[1]):
            work.gradient[i, j] = 0.0
            if roots[i, j] != 0.0:
                target, atom = (j, i) if regression.transposed else (i, j)
                slope = dot(work.residual[target], regression.atoms[atom])
                work.gradient[i, j] = 2.0 * slope * roots[i, j]
