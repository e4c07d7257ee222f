"""The ℓ0 Bregman proximal gradient method of Pan and Yan (2024)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._compile import kernel
from unmix.errors import InputError
from unmix.solvers._active_set import Mixtures, convex_batches, store, tolerance_for
from unmix.solvers._face import Face, dot, enter, minimise_among, new_face
from unmix.solvers._fcls import record
from unmix.solvers._inputs import check_count, check_number, solve_pixels
from unmix.solvers._problem import Problem, least_squares_problem
from unmix.solvers._solution import Solution, blank_solution

Floats = NDArray[np.float64]

DEFAULT_MIN_ABUNDANCE = 0.025


def l0bpg(
    spectra: ArrayLike,
    library: ArrayLike,
    *,
    min_abundance: float | None = None,
    lam: float | None = None,
    max_spectra: int | None = None,
) -> Solution:
    """Find a local minimiser of ½‖Ax − b‖² + λ‖x‖₀ subject to x ≥ 0 and Σx = 1.

    Every abundance that is kept is at least `min_abundance` = 1 − exp(−λ/L), with L = max|AᵀA|
    (Theorem 4). Give that floor (default 0.025) or `lam`, not both.
    """
    if lam is not None and min_abundance is not None:
        raise InputError("lam and min_abundance are two spellings of one setting: give only one.")

    def solve(pixels: Floats, library: Floats) -> Solution:
        smoothness = float(np.einsum("nb,nb->n", library, library).max()) or 1.0
        if lam is None:
            floor = DEFAULT_MIN_ABUNDANCE if min_abundance is None else min_abundance
            floor = check_number("min_abundance", floor, at_least=0, below=1)
            price = -smoothness * np.log1p(-floor)
        else:
            price = check_number("lam", lam, at_least=0)
            floor = -np.expm1(-price / smoothness)
        most = len(library) if max_spectra is None else check_count("max_spectra", max_spectra)
        problem = least_squares_problem(library)
        solution = blank_solution(len(pixels), len(library))
        face, linear = new_face(problem.capacity), np.zeros(len(library))
        for rows, centred, mixtures in convex_batches(problem, pixels):
            _thin(problem, centred, mixtures, floor, most, face, linear)
            record(problem, centred, mixtures, solution, rows)
            solution.objective[rows] += price * mixtures.size[: len(centred)]
        return solution

    return solve_pixels(solve, spectra, library)


@kernel
def _thin(
    problem: Problem,
    pixels: Floats,
    mixtures: Mixtures,
    floor: float,
    most: int,
    face: Face,
    linear: Floats,
) -> None:
    """Alternate the removal of Algorithm 3 with an exact solve on the spectra that are left.

    At an exact minimiser the gradient is equal across the support, so the entropic step is idle.
    """
    for row in range(len(pixels)):
        support, abundance = mixtures.support[row], mixtures.abundance[row]
        tolerance = tolerance_for(problem, pixels[row])
        while True:
            size = mixtures.size[row]
            sort_descending(abundance[:size], support)
            kept, total = count_kept(abundance[: min(size, most)], floor)
            if kept == size:
                break
            face.size[0] = 0
            for i in range(kept):
                linear[support[i]] = dot(pixels[row], problem.atoms[support[i]])
                enter(face, problem.gram, support[i], linear[support[i]], abundance[i] / total)
            pivots = minimise_among(face, problem.gram, linear, support[:kept], tolerance)
            mixtures.pivots[row] += size - kept + pivots
            store(face, mixtures, row)


@kernel
def sort_descending(abundance: Floats, support: NDArray[np.int64]) -> None:
    """Sort both by `abundance`, by insertion, which is quickest for a few entries."""
    for i in range(1, len(abundance)):
        fraction, spectrum = abundance[i], support[i]
        while i > 0 and abundance[i - 1] < fraction:
            abundance[i], support[i] = abundance[i - 1], support[i - 1]
            i -= 1
        abundance[i], support[i] = fraction, spectrum


@kernel
def count_kept(descending: Floats, floor: float) -> tuple[int, float]:
    """Return how many of the largest entries stay, by inequality (2.19), and their sum."""
    total = descending[0]
    for i in range(1, len(descending)):
        if descending[i] < floor * (total + descending[i]):
            return i, total
        total += descending[i]
    return len(descending), total
