"""The geometric proximal gradient method of Xiao and Bai (2021).

It finds a stationary point of ½‖Ax − b‖² + λΣ√x on the simplex. With x = y ⊙ y the simplex is the
unit sphere and the penalty is λ‖y‖₁, whose proximal step has a closed form (Theorem 3.2).

`gpg` solves pixel by pixel, and `oblique` and `stochastic_matrix` are the matrix forms of Section
4. All share Algorithm 2.1, in which each row of `roots` lies on a sphere, and all rows have one
step size and one λ. A zero stays zero, so the loops skip it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._checks import check_count, check_number
from unmix._jit import dot, kernel
from unmix._typing import Floats
from unmix.errors import InputError, check_choice
from unmix.solvers._active_set.cholesky_face import (
    CholeskyFace,
    enter_spectrum,
    new_cholesky_face,
    restore_feasibility,
)
from unmix.solvers._active_set.problem import Problem, least_squares_problem, with_gram
from unmix.solvers._fcls import fcls
from unmix.solvers._solution import Solution, as_floats, as_matrix, blank_solution, solve_pixels

# The paper's ρ₁, ρ₂ and δ₁.
_BACKTRACK, _RETREAT, _BLOW_UP = 0.9, 0.6, 4.0
# The paper's γ₁ and γ₂, here relative to the first step, so that the data's scale cannot matter.
_SMALLEST_STEP, _SUFFICIENT_DECREASE = 1e-9, 1e-5

# Accuracy on simulated mixtures is flat from 10 to 60, at any SNR from 30 to 50 dB.
_LAM_PER_VARIANCE = 20.0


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


class GpgWork(NamedTuple):
    """Scratch arrays."""

    trial: Floats  # like the roots
    gradient: Floats  # like the roots
    residual: Floats  # like the targets


def _checked_schedule(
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


def new_work(rows: int, n: int, bands: int) -> GpgWork:
    """Return the scratch arrays for roots (rows, n) and targets (rows, bands)."""
    return GpgWork(np.zeros((rows, n)), np.zeros((rows, n)), np.zeros((rows, bands)))


@kernel
def iterate(
    regression: Regression, roots: Floats, lam: float, schedule: Schedule, work: GpgWork
) -> tuple[float, int, bool]:
    """Run Algorithm 2.1 in place. Returns the last λ, the iterations and whether it converged."""
    for iteration in range(schedule.max_iterations):
        lam = propose(regression, roots, lam, schedule, work)
        if accept(roots, work.trial) <= schedule.tol:
            return lam, iteration + 1, True
    return lam, schedule.max_iterations, False


@kernel
def propose(
    regression: Regression, roots: Floats, lam: float, schedule: Schedule, work: GpgWork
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
def _gradient(regression: Regression, roots: Floats, work: GpgWork) -> None:
    """Set the gradient (3.8), (4.6) or (4.10) from the residual."""
    for i in range(len(roots)):
        for j in range(roots.shape[1]):
            work.gradient[i, j] = 0.0
            if roots[i, j] != 0.0:
                target, atom = (j, i) if regression.transposed else (i, j)
                slope = dot(work.residual[target], regression.atoms[atom])
                work.gradient[i, j] = 2.0 * slope * roots[i, j]


def gpg(
    spectra: ArrayLike,
    library: ArrayLike,
    *,
    lam: float | None = None,
    adaptive: bool = False,
    init: str = "exact",
    step: float | None = None,
    tol: float = 1e-5,
    max_iterations: int = 3000,
) -> Solution:
    """Find a stationary point of ½‖Ax − b‖² + λΣ√x subject to x ≥ 0 and Σx = 1.

    With x = y ⊙ y the simplex is the unit sphere, and the penalty is λ‖y‖₁. `spectra` (..., bands)
    holds the b and `library` (n, bands) the columns of A.

    lam: λ. Default: 20 times the pixel's noise variance, as its `fcls` residual shows it.
    adaptive: lower λ by a tenth whenever the objective stalls. `objective` has the last λ.
    init: "exact" starts from `fcls`, and follows each proximal step with an exact one on the
        support. "uniform" is Algorithm 2.1 as published, and is far slower on real libraries.
    step: α₀, the first step of each line search. Default: 2 / max|AᵀA|. A spectrum that has left
        never returns, so a large step can lose true ones.
    tol: stop when x changes by less than this, relative to its norm.

    Examples
    --------
    >>> gpg([0.68, 0.3, 0.02], np.eye(3), lam=0.01).abundance.round(2)
    array([0.69, 0.31, 0.  ])
    """
    check_choice("init", init, ["exact", "uniform"])

    def solve(pixels: Floats, library: Floats) -> Solution:
        schedule = _checked_schedule(step, _default_step(library), adaptive, tol, max_iterations)
        solution, lams = _starting_point(pixels, library, lam, init)
        work = new_work(1, *library.shape)
        arrays = (solution.abundance, solution.objective, solution.iterations, solution.converged)
        if init == "uniform":
            _solve_as_published(library, pixels, lams, schedule, work, *arrays)
        else:
            problem = with_gram(least_squares_problem(library), if_small=True)
            face = new_cholesky_face(problem.capacity)
            _solve_on_faces(problem, pixels - problem.centre, lams, schedule, work, face, *arrays)
        np.square(solution.abundance, out=solution.abundance)
        return solution

    return solve_pixels(solve, spectra, library)


def _default_step(library: Floats) -> float:
    """Return a first step α₀ that follows the data's scale."""
    return 2.0 / (float(np.einsum("nb,nb->n", library, library).max()) or 1.0)


def _starting_point(
    pixels: Floats, library: Floats, lam: float | None, init: str
) -> tuple[Solution, Floats]:
    """Return a solution that holds the first roots in place of abundances, and each pixel's λ."""
    if lam is not None:
        lams = np.full(len(pixels), check_number("lam", lam, at_least=0))
    if lam is not None and init == "uniform":
        solution = blank_solution(len(pixels), len(library))
    else:
        solution = fcls(pixels, library)
    if lam is None:
        freedom = pixels.shape[1] + 1 - np.count_nonzero(solution.abundance, axis=1)
        lams = _LAM_PER_VARIANCE * 2 * solution.objective / np.maximum(freedom, 1)
    if init == "uniform":
        solution.abundance[:] = 1 / len(library)
    np.sqrt(solution.abundance, out=solution.abundance)
    return solution, lams


@kernel
def _solve_as_published(
    library: Floats,
    pixels: Floats,
    lams: Floats,
    schedule: Schedule,
    work: GpgWork,
    roots: Floats,
    objective: Floats,
    iterations: NDArray[np.int64],
    converged: NDArray[np.bool_],
) -> None:
    for row in range(len(pixels)):
        regression, point = Regression(library, pixels[row : row + 1], False), roots[row : row + 1]
        lam, iterations[row], converged[row] = iterate(regression, point, lams[row], schedule, work)
        fit, length = evaluate(regression, point, work.residual)
        objective[row] = fit + lam * length


@kernel
def _solve_on_faces(
    problem: Problem,
    pixels: Floats,
    lams: Floats,
    schedule: Schedule,
    work: GpgWork,
    face: CholeskyFace,
    roots: Floats,
    objective: Floats,
    iterations: NDArray[np.int64],
    converged: NDArray[np.bool_],
) -> None:
    for row in range(len(pixels)):
        regression = Regression(problem.atoms, pixels[row : row + 1], False)
        point, lam = roots[row : row + 1], lams[row]
        iterations[row], converged[row] = 0, False
        while not converged[row] and iterations[row] < schedule.max_iterations:
            before, lam = lam, propose(regression, point, lam, schedule, work)
            _minimise_tangent(problem, pixels[row], lam, face, work.trial[0])
            # When λ falls by a tenth, x goes only a tenth of the way that is still ahead of it.
            share = 1.0 - lam / before if lam < before else 1.0
            converged[row] = accept(point, work.trial) <= share * schedule.tol
            iterations[row] += 1
        fit, length = evaluate(regression, point, work.residual)
        objective[row] = fit + lam * length


@kernel
def _minimise_tangent(
    problem: Problem, pixel: Floats, lam: float, face: CholeskyFace, roots: Floats
) -> None:
    """Descend exactly on the support, with each √x replaced by its tangent.

    The tangent lies above √x, so the objective falls (majorisation-minimisation). Gradient steps
    alone converge very slowly between spectra that are nearly alike.
    """
    face.size[0] = 0
    for j in range(len(roots)):
        if roots[j] != 0.0:
            linear = dot(pixel, problem.atoms[j]) - 0.5 * lam / abs(roots[j])
            enter_spectrum(face, problem, j, linear, roots[j] ** 2)
            roots[j] = 0.0
    restore_feasibility(face)
    total = 0.0
    for i in range(face.size[0]):
        total += face.abundance[i]
    for i in range(face.size[0]):
        roots[face.support[i]] = np.sqrt(face.abundance[i] / total)


def oblique(
    spectra: ArrayLike,
    library: ArrayLike,
    *,
    lam: float | None = None,
    adaptive: bool = False,
    init: str = "exact",
    step: float | None = None,
    tol: float = 1e-5,
    max_iterations: int = 3000,
) -> Solution:
    """Find a stationary point of ½‖AX − B‖² + λΣ√X over column-stochastic X (Section 4.1).

    The options are those of `gpg`, but all of `spectra` (..., bands) form the one matrix B, with
    one step size and one λ: by default the median of what `gpg` would choose. A pixel's answer
    therefore depends on the others. Only proximal steps are taken, from either start.
    `objective` is each pixel's share; `iterations` and `converged` are the same for all.

    Examples
    --------
    >>> oblique([[0.98, 0.02], [0.5, 0.5]], [[1, 0], [0, 1]], lam=0.1).abundance.round(3)
    array([[1. , 0. ],
           [0.5, 0.5]])
    """
    check_choice("init", init, ["exact", "uniform"])

    def solve(pixels: Floats, library: Floats) -> Solution:
        schedule = _checked_schedule(step, _default_step(library), adaptive, tol, max_iterations)
        solution, lams = _starting_point(pixels, library, lam, init)
        roots, work = solution.abundance, new_work(len(pixels), *library.shape)
        last_lam, solution.iterations[:], solution.converged[:] = iterate(
            Regression(library, pixels, False), roots, float(np.median(lams)), schedule, work
        )
        penalty = last_lam * np.abs(roots).sum(axis=1)
        np.square(roots, out=solution.abundance)
        residual = solution.abundance @ library - pixels
        solution.objective[:] = 0.5 * np.einsum("pb,pb->p", residual, residual) + penalty
        return solution

    return solve_pixels(solve, spectra, library)


def stochastic_matrix(
    stationary: ArrayLike,
    *,
    lam: float,
    adaptive: bool = False,
    step: float | None = None,
    tol: float = 1e-6,
    max_iterations: int = 6000,
) -> Solution:
    """Find a sparse transition matrix with given stationary distributions (Section 4.2).

    Descends ½‖DX − D‖² + λΣ√X over row-stochastic X from the uniform matrix. `stationary` is D,
    of shape (distributions, states) or (states,). `abundance` is X, and the other fields are
    scalars. The options are those of `gpg`; an adaptive λ follows the paper's Example 5.5.
    """
    rows = np.atleast_2d(as_floats("stationary", stationary))
    rows = as_matrix("stationary", rows, "(distributions, states)")
    if rows.min() < 0:
        raise InputError("stationary holds a negative number, so it is not a distribution.")
    columns = np.ascontiguousarray(rows.T)
    states = len(columns)
    schedule = _checked_schedule(step, _default_step(columns), adaptive, tol, max_iterations)
    schedule = schedule._replace(decay=0.95 if adaptive else 1.0, stall=1e-5)
    regression, work = Regression(columns, columns, True), new_work(states, *columns.shape)
    roots = np.full((states, states), states**-0.5)
    lam, iterations, converged = iterate(
        regression, roots, check_number("lam", lam, at_least=0), schedule, work
    )
    fit, length = evaluate(regression, roots, work.residual)
    return Solution(
        roots**2, np.array(fit + lam * length), np.array(iterations), np.array(converged)
    )
