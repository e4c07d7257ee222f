"""The matrix forms of the geometric proximal gradient method (Xiao and Bai 2021, Section 4)."""

import numpy as np
from numpy.typing import ArrayLike

from unmix._checks import check_number
from unmix._typing import Floats
from unmix.errors import InputError, check_choice
from unmix.solvers._gpg.solver import default_step, starting_point
from unmix.solvers._gpg.sphere import Regression, checked_schedule, evaluate, iterate, new_work
from unmix.solvers._inputs import as_floats, as_matrix, solve_pixels
from unmix.solvers._solution import Solution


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
        schedule = checked_schedule(step, default_step(library), adaptive, tol, max_iterations)
        solution, lams = starting_point(pixels, library, lam, init)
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
    schedule = checked_schedule(step, default_step(columns), adaptive, tol, max_iterations)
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
