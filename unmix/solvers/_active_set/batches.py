"""The exact core: convex quadratics on the simplex, solved batch by batch by an active set."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._typing import Floats
from unmix.solvers._active_set.cholesky_face import new_face
from unmix.solvers._active_set.cold_start import solve_cold
from unmix.solvers._active_set.float32_pricing import favour, to_float32
from unmix.solvers._active_set.inverse_face import new_inverse_face
from unmix.solvers._active_set.mixtures import Mixtures, new_mixtures
from unmix.solvers._active_set.problem import Problem
from unmix.solvers._active_set.simd import aligned_zeros
from unmix.solvers._active_set.warm_start import new_prices, solve_warm

_BATCH = 512  # pixels whose correlations stay in the cache
_WORTH_FAVOURING = 3  # batches


def convex_batches(problem: Problem, pixels: Floats) -> Iterator[tuple[slice, Floats, Mixtures]]:
    """Yield, batch by batch, the rows, their centred pixels and their exact minimisers.

    The arrays are reused for the next batch.
    """
    batch = min(_BATCH, len(pixels))
    usable = np.flatnonzero(problem.usable)
    rough, inverse_face = (
        to_float32(problem, usable, len(usable)),
        new_inverse_face(problem.capacity),
    )
    prices, face = new_prices(rough, inverse_face), new_face(problem.capacity)
    linear, gains = np.zeros((2, len(problem.gram)))
    mixtures = new_mixtures(batch, problem.capacity)
    centred = np.empty((batch, pixels.shape[1]))
    rough_pixels = np.empty(centred.shape, np.float32)
    correlation = aligned_zeros((batch, len(rough.atoms)), np.float32)
    for start in range(0, len(pixels), batch):
        count = min(batch, len(pixels) - start)
        rows = slice(start, start + count)
        _centre(problem, pixels[rows], centred, rough_pixels)
        with np.errstate(all="ignore"):  # a pixel that overflows float32 goes to the cold start
            np.matmul(rough_pixels[:count], rough.atoms.T, out=correlation[:count])
        solve_warm(rough, centred[:count], correlation, inverse_face, prices, mixtures)
        solve_cold(problem, centred[:count], face, linear, gains, mixtures)
        if start == 0 and len(pixels) > _WORTH_FAVOURING * batch:
            in_use = np.arange(problem.capacity) < mixtures.size[:, None]
            rough = favour(
                problem, rough, np.bincount(mixtures.support[in_use], minlength=len(gains))
            )
        yield rows, centred[:count], mixtures


@kernel
def _centre(problem: Problem, pixels: Floats, centred: Floats, rough: NDArray[np.float32]) -> None:
    unit = problem.atom_norm / problem.scale
    for row in range(len(pixels)):
        for band in range(pixels.shape[1]):
            centred[row, band] = pixels[row, band] - problem.centre[band]
            rough[row, band] = centred[row, band] * unit
