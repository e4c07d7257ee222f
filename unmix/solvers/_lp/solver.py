"""The public functions for the non-convex ball: regression in it, and projection on it."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._checks import check_count, check_number
from unmix._jit import kernel
from unmix._typing import Floats
from unmix.errors import InputError, check_choice
from unmix.solvers._fcls import fcls
from unmix.solvers._lp.exact_steps import (
    TangentProblem,
    grow_support,
    new_tangent,
    shrink_ball,
    solve_in_ball,
    try_best_vertex,
)
from unmix.solvers._lp.hybrid import (
    PENALTIES,
    BallProblem,
    HybridWork,
    Penalty,
    iterate,
    new_work,
    phi,
    scale_into_ball,
    total_penalty,
)
from unmix.solvers._solution import Solution, as_floats, blank_solution, solve_pixels

# Fitting k spectra absorbs about kσ² of noise. The default radius gives this share of it back.
_GIVEN_BACK = 0.6
_SUM_BAND = 3.0  # the value of the band that holds the sum at one, in norms of the largest spectrum
_MEDIAN_TO_SIGMA = 1.4826
_SIGMA_TO_CUTOFF = 1.69  # keeps 95 % of least squares' efficiency in Gaussian noise

_STEP = 0.3  # the paper's β, and the scale of its start
_TOL = 1e-10
_MAX_ITERATIONS = 100_000


class _LpSettings(NamedTuple):
    penalty: Penalty
    radius: float  # the least, if it follows the noise
    follows_noise: bool
    cauchy: bool
    cutoff: float  # 0 to estimate it
    signed: bool
    fractions: bool
    tol: float
    max_iterations: int


class _LpRows(NamedTuple):
    """What differs from pixel to pixel."""

    targets: Floats
    cutoffs: Floats
    x: Floats
    iterations: NDArray[np.int64]
    converged: NDArray[np.bool_]


def lp(
    spectra: ArrayLike,
    library: ArrayLike,
    *,
    p: float | None = None,
    radius: float | None = None,
    penalty: str = "lp",
    kappa: float | None = None,
    loss: str = "squared",
    cutoff: float | None = None,
    signed: bool = False,
    unit_sum: bool | None = None,
    start: ArrayLike | None = None,
    tol: float = 1e-7,
    max_iterations: int = 10_000,
) -> Solution:
    """Find a stationary point of loss(Ax − b) subject to Σφ(|xᵢ|) ≤ `radius`.

    `spectra` (..., bands) holds the b and `library` (n, bands) the columns of A. By default x ≥ 0,
    and the abundances are fractions normalised to one. `objective` is their loss.

    penalty: φ(t) is tᵖ ("lp"), 1 − exp(−κt) ("exp"), log(1 + κt) ("log"), t / (t + κ) ("geman")
        or arctan κt ("arctan"). Defaults: `p` 0.5; `kappa` 10, or 0.1 for "geman".
    radius: k equal fractions need kφ(1/k), so a radius below φ(1) counts as φ(1). Default,
        for fractions only: in each pixel, the smallest at which the fit stays within its noise.
    loss: "squared" is Σr²/2, and "cauchy" is s²Σlog(1 + r²/2s²). `cutoff` is s, which is 1 in the
        paper. Default, for fractions only: from each pixel's median residual.
    signed: allow x < 0, and run Algorithm 1 alone. For x ≥ 0, exact steps on the support join it.
    unit_sum: add a heavy band that holds Σx near one, then normalise. Default: unless `signed`.
    start: (n,) a point of the ball. Default: the `fcls` answer, with the ball tightened around it
        step by step; or, if `signed`, the least-squares answer scaled into the ball.
    tol: stop when x changes by less than this, relative to its norm.

    Examples
    --------
    >>> lp([0.68, 0.3, 0.02], np.eye(3), radius=1.39).abundance.round(2)
    array([0.69, 0.31, 0.  ])
    """
    shape = _checked_penalty(penalty, p, kappa)
    check_choice("loss", loss, ["squared", "cauchy"])
    if cutoff is not None and loss != "cauchy":
        raise InputError("cutoff belongs to the cauchy loss. Leave it out, or change the loss.")
    if signed and unit_sum:
        raise InputError("unit_sum makes fractions, which cannot be signed: give only one.")
    fractions = not signed if unit_sum is None else bool(unit_sum)
    if radius is None and (start is not None or not fractions):
        raise InputError("radius has no default with signed, start or no unit_sum: give one.")
    least = phi(shape, 1.0) if fractions else 0.0
    if cutoff is None and (start is not None or not fractions):
        cutoff = 1.0
    settings = _LpSettings(
        penalty=shape,
        radius=least if radius is None else max(least, check_number("radius", radius, above=0)),
        follows_noise=radius is None,
        cauchy=loss == "cauchy",
        cutoff=0.0 if cutoff is None else check_number("cutoff", cutoff, above=0),
        signed=bool(signed),
        fractions=fractions,
        tol=check_number("tol", tol, at_least=0),
        max_iterations=check_count("max_iterations", max_iterations),
    )
    return solve_pixels(partial(_solve, settings, start), spectra, library)


def _checked_penalty(name: str, p: float | None, kappa: float | None) -> Penalty:
    check_choice("penalty", name, PENALTIES)
    own, other, unused = ("p", "kappa", kappa) if name == "lp" else ("kappa", "p", p)
    if unused is not None:
        raise InputError(f"{other} does not apply to the penalty {name}, whose parameter is {own}.")
    if name == "lp":
        shape = 0.5 if p is None else check_number("p", p, above=0, below=1)
    else:
        default = 0.1 if name == "geman" else 10.0
        shape = default if kappa is None else check_number("kappa", kappa, above=0)
    return Penalty(PENALTIES.index(name), shape)


def _checked_start(start: ArrayLike, n: int, settings: _LpSettings) -> Floats:
    x = as_floats("start", start)
    if x.shape != (n,):
        raise InputError(f"start must have the shape ({n},) of the library's rows, not {x.shape}.")
    if not total_penalty(settings.penalty, x, 1.0) <= settings.radius * (1 + 1e-9):
        raise InputError("start lies outside the ball. Scale it down, or raise the radius.")
    if x.min() < 0 and not settings.signed:
        raise InputError("start holds a negative number, which needs signed=True.")
    return x


def _solve(
    settings: _LpSettings, start: ArrayLike | None, pixels: Floats, library: Floats
) -> Solution:
    n, bands = library.shape
    atoms, targets = library, pixels
    if settings.fractions:
        weight = _SUM_BAND * (np.linalg.norm(library, axis=1).max() or 1.0)
        atoms, targets = (
            np.pad(a, [(0, 0), (0, 1)], constant_values=weight) for a in (atoms, targets)
        )
    lipschitz = np.linalg.eigvalsh(atoms @ atoms.T if n < bands else atoms.T @ atoms)[-1]
    step, cauchy_bands = 0.99 / (float(lipschitz) or 1.0), bands if settings.cauchy else 0
    problem = BallProblem(
        atoms, targets[0], cauchy_bands, 1.0, settings.signed, step, settings.penalty
    )
    solution, work = blank_solution(len(pixels), n), new_work(*atoms.shape)
    x, cutoffs = solution.abundance, np.full(len(pixels), settings.cutoff or 1.0)
    rows = _LpRows(targets, cutoffs, x, solution.iterations, solution.converged)
    if start is not None:
        x[:] = _checked_start(start, n, settings)
    if settings.signed:
        if start is None:
            np.matmul(pixels, np.linalg.pinv(library), out=x)
        _iterate_rows(problem, rows, settings, work)
    else:
        tangent, allowances = new_tangent(*atoms.shape), np.zeros(len(pixels))
        if start is None:
            allowances = _fit_without_ball(problem, rows, settings, pixels, library, work, tangent)
        _solve_rows(problem, rows, settings, allowances, work, tangent)
    if settings.fractions:
        # A pixel far beyond the library's scale outweighs the sum band, and may leave x = 0.
        if (lost := np.abs(x.sum(axis=1) - 1) > 0.5).any():
            x[lost], solution.converged[lost] = fcls(pixels[lost], library).abundance, False
        x /= x.sum(axis=1, keepdims=True)
    losses = 0.5 * (x @ library - pixels) ** 2
    if settings.cauchy:
        losses = cutoffs[:, None] ** 2 * np.log1p(losses / cutoffs[:, None] ** 2)
    losses.sum(axis=1, out=solution.objective)
    return solution


def _fit_without_ball(
    problem: BallProblem,
    rows: _LpRows,
    settings: _LpSettings,
    pixels: Floats,
    library: Floats,
    work: HybridWork,
    tangent: TangentProblem,
) -> Floats:
    """Fit as if there were no ball, and return by how much shrinking it may raise each loss."""
    (n, bands), peak = library.shape, np.abs(library).max() or 1.0

    def estimate_noise() -> Floats:
        median = np.median(np.abs(rows.x @ library - pixels), axis=1)
        relative = np.maximum(_MEDIAN_TO_SIGMA * median / peak, 1e-6)
        sigma = peak * np.exp(np.round(np.log(relative), 3))
        rows.cutoffs[:] = settings.cutoff or _SIGMA_TO_CUTOFF * sigma
        return bands * sigma**2

    convex = fcls(pixels, library)
    np.multiply(convex.abundance, problem.atoms.any(axis=1), out=rows.x)
    squares = 2 * convex.objective
    if settings.cauchy or not settings.fractions:
        wide = max(settings.radius, n * phi(problem.penalty, 1.0))
        # The next steps would amplify last digits, which depend on the batch: x and σ are rounded.
        np.round(rows.x, 5, out=rows.x)
        estimate_noise()
        for _ in range(2):  # outliers drag the first fit, and so inflate the first estimate
            _grow_rows(problem, rows, wide, work, tangent)
            squares = estimate_noise()
    if not settings.follows_noise:
        return np.full(len(pixels), np.inf)
    used = np.count_nonzero(rows.x, axis=1)
    return 0.5 * _GIVEN_BACK * squares * used / np.maximum(bands + 1 - used, 1)


@kernel
def _problem_of(problem: BallProblem, rows: _LpRows, row: int) -> BallProblem:
    target, cutoff = rows.targets[row], rows.cutoffs[row]
    return BallProblem(
        problem.atoms,
        target,
        problem.cauchy_bands,
        cutoff,
        problem.signed,
        problem.step,
        problem.penalty,
    )


@kernel
def _iterate_rows(
    problem: BallProblem, rows: _LpRows, settings: _LpSettings, work: HybridWork
) -> None:
    for row in range(len(rows.x)):
        problem, x = _problem_of(problem, rows, row), rows.x[row]
        scale_into_ball(problem.penalty, settings.radius, x)
        rows.iterations[row], rows.converged[row] = iterate(
            problem, settings.radius, x, settings.tol, settings.max_iterations, work
        )


@kernel
def _grow_rows(
    problem: BallProblem, rows: _LpRows, radius: float, work: HybridWork, tangent: TangentProblem
) -> None:
    for row in range(len(rows.x)):
        rows.iterations[row] += grow_support(
            _problem_of(problem, rows, row), radius, rows.x[row], work, tangent
        )


@kernel
def _solve_rows(
    problem: BallProblem,
    rows: _LpRows,
    settings: _LpSettings,
    allowances: Floats,
    work: HybridWork,
    tangent: TangentProblem,
) -> None:
    for row in range(len(rows.x)):
        problem, x = _problem_of(problem, rows, row), rows.x[row]
        reached, steps = shrink_ball(problem, settings.radius, allowances[row], x, work, tangent)
        radius = max(reached, settings.radius) if settings.follows_noise else settings.radius
        scale_into_ball(problem.penalty, radius, x)
        if settings.fractions and allowances[row] == np.inf:
            try_best_vertex(problem, x, work, tangent)
        iterations, rows.converged[row] = solve_in_ball(
            problem, radius, x, settings.tol, settings.max_iterations, work, tangent
        )
        rows.iterations[row] += steps + iterations


def project_lp_ball(y: ArrayLike, p: float, radius: float) -> Floats:
    """Return a stationary point of ½‖x − y‖² subject to Σ|xᵢ|ᵖ ≤ `radius`, for a vector `y`.

    The ball is not convex for 0 < p < 1, so a nearer point may exist. The method and its start are
    those of Yang, Wang, Zhu and Wang (2024), Section 4.1.

    Examples
    --------
    >>> project_lp_ball([-4, 0.1], 0.5, 1).round(6)
    array([-1.,  0.])
    """
    target = as_floats("y", y)
    if target.ndim != 1 or not np.isfinite(target).all():
        raise InputError(
            f"y must be a vector without NaN or infinity; its shape is {target.shape}."
        )
    p, radius = check_number("p", p, above=0, below=1), check_number("radius", radius, above=0)
    size = float(np.sum(np.abs(target) ** p))
    if size <= radius:
        return target.copy()
    x = _STEP * (radius / size) ** (1 / p) * target
    penalty = Penalty(PENALTIES.index("lp"), p)
    problem = BallProblem(np.zeros((0, len(x))), target, 0, 1.0, True, _STEP, penalty)
    steps, converged = iterate(problem, radius, x, _TOL, _MAX_ITERATIONS, new_work(len(x), len(x)))
    if not converged:
        logging.getLogger("unmix").warning("The projection had not settled after %d steps.", steps)
    return x
