"""The geometric proximal gradient method of Xiao and Bai (2021), pixel by pixel."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._checks import check_number
from unmix._jit import dot, kernel
from unmix._typing import Floats
from unmix.errors import check_choice
from unmix.solvers._active_set.cholesky_face import Face, descend, new_face
from unmix.solvers._active_set.problem import (
    Problem,
    enter_spectrum,
    least_squares_problem,
    with_gram,
)
from unmix.solvers._fcls import fcls
from unmix.solvers._gpg.sphere import (
    Regression,
    Schedule,
    Work,
    accept,
    checked_schedule,
    evaluate,
    iterate,
    new_work,
    propose,
)
from unmix.solvers._inputs import solve_pixels
from unmix.solvers._solution import Solution, blank_solution

# Accuracy on simulated mixtures is flat from 10 to 60, at any SNR from 30 to 50 dB.
_LAM_PER_VARIANCE = 20.0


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
        schedule = checked_schedule(step, default_step(library), adaptive, tol, max_iterations)
        solution, lams = starting_point(pixels, library, lam, init)
        work = new_work(1, *library.shape)
        arrays = (solution.abundance, solution.objective, solution.iterations, solution.converged)
        if init == "uniform":
            _solve_as_published(library, pixels, lams, schedule, work, *arrays)
        else:
            problem = with_gram(least_squares_problem(library), if_small=True)
            face = new_face(problem.capacity)
            _solve_on_faces(problem, pixels - problem.centre, lams, schedule, work, face, *arrays)
        np.square(solution.abundance, out=solution.abundance)
        return solution

    return solve_pixels(solve, spectra, library)


def default_step(library: Floats) -> float:
    """Return a first step α₀ that follows the data's scale."""
    return 2.0 / (float(np.einsum("nb,nb->n", library, library).max()) or 1.0)


def starting_point(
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
    work: Work,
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
    work: Work,
    face: Face,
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
    problem: Problem, pixel: Floats, lam: float, face: Face, roots: Floats
) -> None:
    """Descend exactly on the support, with each √x replaced by its tangent.

    The tangent lies above √x, so the objective falls. Gradient steps alone crawl between spectra
    that are nearly alike.
    """
    face.size[0] = 0
    for j in range(len(roots)):
        if roots[j] != 0.0:
            linear = dot(pixel, problem.atoms[j]) - 0.5 * lam / abs(roots[j])
            enter_spectrum(face, problem, j, linear, roots[j] ** 2)
            roots[j] = 0.0
    descend(face)
    total = 0.0
    for i in range(face.size[0]):
        total += face.abundance[i]
    for i in range(face.size[0]):
        roots[face.support[i]] = np.sqrt(face.abundance[i] / total)
