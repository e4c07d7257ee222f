"""The problem of SUnSAL (Bioucas-Dias and Figueiredo 2010)."""

import numpy as np
from numpy.typing import ArrayLike

from unmix._checks import check_count, check_number
from unmix._typing import Floats
from unmix.errors import InputError, check_choice
from unmix.solvers._fcls import fcls
from unmix.solvers._inputs import solve_pixels
from unmix.solvers._solution import Solution
from unmix.solvers._sunsal.admm import solve_by_admm
from unmix.solvers._sunsal.exact import solve_exactly

_DEFAULT_LAM = 0.003  # of the library's mean square; the usual 0.001 on reflectance


def sunsal(
    spectra: ArrayLike,
    library: ArrayLike,
    *,
    lam: float | None = None,
    unit_sum: bool = False,
    init: str | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
) -> Solution:
    """Minimise ½‖Ax − b‖² + λ‖x‖₁ subject to x ≥ 0 and, with `unit_sum`, Σx = 1.

    `spectra` (..., bands) holds the b and `library` (n, bands) the columns of A. `lam` defaults to
    0.003 times the library's mean square, which is about the customary 0.001 for reflectance.
    With `unit_sum` the penalty is constant, so `lam` is refused and the problem is that of `fcls`.

    `init="exact"`, the default, solves it by an active set. `init="admm"` is the far slower
    iteration of the paper, which `tol` or `max_iterations` (default 10,000) also asks for. There a
    pixel stops when both residuals have a root mean square below `tol` (default 1e-6), with A and
    b scaled so that A has a mean square of one.

    Examples
    --------
    >>> sunsal([0.6, 0.3, 0.05], np.eye(3), lam=0.1).abundance.round(3)
    array([0.5, 0.2, 0. ])
    """
    if not isinstance(unit_sum, bool | np.bool_):
        raise InputError(f"unit_sum must be True or False, not {unit_sum!r}.")
    if lam is not None:
        if unit_sum:
            raise InputError(
                "lam has no effect with unit_sum, where ‖x‖₁ is always one. "
                "Leave out --lam or --unit-sum."
            )
        lam = check_number("lam", lam, at_least=0)
    has_limits = tol is not None or max_iterations is not None
    check_choice("init", "exact" if init is None else init, ["exact", "admm"])
    if init == "exact" and has_limits:
        raise InputError('tol and max_iterations are for init="admm". Leave them out, or use that.')
    least = check_number("tol", 1e-6 if tol is None else tol, above=0)
    most = check_count("max_iterations", 10_000 if max_iterations is None else max_iterations)

    def solve(pixels: Floats, library: Floats) -> Solution:
        usual = _DEFAULT_LAM * (float(np.mean(library**2)) or 1.0)
        price = 0.0 if unit_sum else usual if lam is None else lam
        if init == "admm" or has_limits:
            return solve_by_admm(pixels, library, price, bool(unit_sum), least, most)
        return fcls(pixels, library) if unit_sum else solve_exactly(pixels, library, price)

    return solve_pixels(solve, spectra, library)
