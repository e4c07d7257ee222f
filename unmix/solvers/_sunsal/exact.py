"""Minimise ½‖Ax − b‖² + λΣx over x ≥ 0 with the exact core, which knows only the simplex.

Spectra and pixels are scaled to unit norm, and the origin joins the spectra as the vertex of a
simplex so large that Σx does not reach it. One more band, faint in the spectra and far below zero
in the pixel, charges λΣx and a negligible square of it.
"""

import numpy as np

from unmix._typing import Floats
from unmix.solvers._fcls import fcls
from unmix.solvers._solution import Solution, blank_solution

_RADII = 8.0 * 16.0 ** np.arange(5)  # a larger simplex costs precision, so few pixels get one
_FAINT = 1e-5  # in the darkest spectrum; its square is the relative error in the gradient
_FAINTEST = 1e-9  # in the brightest; a fainter band would need a pixel too large for rounding
_DARKEST = 1e-6  # of the brightest spectrum; a darker one counts as zero
_SPENT = 1e-9  # a gain from scaling the fit up that is rounding, relative to the pixel


def solve_exactly(pixels: Floats, library: Floats, price: float) -> Solution:
    """Solve for `pixels`, with λ = `price`. A zero spectrum gets nothing."""
    norms, lengths = (np.linalg.norm(rows, axis=1) for rows in (library, pixels))
    longest, lengths = norms.max() or 1.0, np.where(lengths > 0, lengths, 1.0)
    inverse = np.divide(1, norms, out=np.zeros(len(norms)), where=norms > _DARKEST * longest)
    # The darkest spectrum is stretched most, and its band with it.
    faint = _FAINT / min(max(longest * inverse.max(), 1), _FAINT / _FAINTEST)
    vertices = np.column_stack([library, np.full(len(norms), faint * longest)]) * inverse[:, None]
    # A price above one buys nothing, however high it is.
    charge = np.minimum(price / (lengths * longest), 2) / faint
    scaled = np.column_stack([pixels / lengths[:, None], -charge])
    solution, rows = blank_solution(len(pixels), len(library)), np.arange(len(pixels))
    for radius in _RADII:
        found = fcls(scaled[rows], radius * np.pad(vertices, [(1, 0), (0, 0)]))
        x = found.abundance[:, 1:] * (radius * inverse) * lengths[rows, None]
        fitted, paid = x @ library, price * x.sum(axis=1)
        residual = pixels[rows] - fitted
        solution.abundance[rows] = x
        solution.objective[rows] = 0.5 * np.einsum("pb,pb->p", residual, residual) + paid
        solution.iterations[rows] += found.iterations
        gain = np.einsum("pb,pb->p", fitted, residual) - paid
        confined = (found.abundance[:, 0] == 0) & (gain > _SPENT * lengths[rows] ** 2)
        solution.converged[rows] = found.converged & ~confined
        if not len(rows := rows[confined]):
            break
    return solution
