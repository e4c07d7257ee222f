"""Euclidean projection on the ℓp ball."""

import logging

import numpy as np
from numpy.typing import ArrayLike

from unmix._checks import check_number
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.solvers._inputs import as_floats
from unmix.solvers._lp.ball import PENALTIES, Penalty
from unmix.solvers._lp.hybrid import Fit, iterate, new_work

_STEP = 0.3  # the paper's β, and the scale of its start
_TOL = 1e-10
_MAX_ITERATIONS = 100_000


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
    fit = Fit(np.zeros((0, len(x))), target, 0, 1.0, True, _STEP, penalty)
    steps, converged = iterate(fit, radius, x, _TOL, _MAX_ITERATIONS, new_work(len(x), len(x)))
    if not converged:
        logging.getLogger("unmix").warning("The projection had not settled after %d steps.", steps)
    return x
