"""Best-subset unmixing: ½‖Ax − b‖² + λ‖x‖₀ on the simplex, with λ chosen from the noise.

The default λ is the risk inflation criterion of Foster and George (1994).
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._checks import check_count, check_number
from unmix._jit import kernel
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.solvers._active_set.batches import convex_batches
from unmix.solvers._active_set.problem import (
    Mixtures,
    Problem,
    least_squares_problem,
    tolerance_for,
)
from unmix.solvers._fcls import write_batch
from unmix.solvers._l0.search import (
    BestFirstSearch,
    begin,
    eliminate_backwards,
    explore,
    limits_for,
    new_search,
)
from unmix.solvers._l0.subset import misfit_at
from unmix.solvers._solution import Solution, blank_solution, solve_pixels

# λ over σ² ln n: the risk inflation criterion of Foster and George, with a margin.
_RISK_INFLATION = 1.15
_NEGLIGIBLE = 1e-9  # an abundance that may be rounding
_PRUNED_ABOVE = 128  # spectra, among which a thorough search is slow
_LEAST_PENALTY = 50  # in rounding errors of the misfit, so that exact fits are sparse too


def l0(
    spectra: ArrayLike,
    library: ArrayLike,
    *,
    lam: float | None = None,
    max_spectra: int | None = None,
    min_abundance: float = 0.025,
    effort: float = 1.0,
    groups: ArrayLike | None = None,
) -> Solution:
    """Search for the global minimiser of ½‖Ax − b‖² + λ‖x‖₀ subject to x ≥ 0 and Σx = 1.

    `spectra` (..., bands) holds the b and `library` (n, bands) the columns of A. A subset
    qualifies if it has at most `max_spectra` spectra, no two with the same label in `groups`
    (n,), and its least-squares fit gives each at least `min_abundance`. A zero spectrum (shade)
    is free: every fit may use it, and neither λ nor those limits count it.

    Unless `lam` is given, each pixel has λ = 1.15 σ² ln n, with the noise variance σ² estimated
    from its `fcls` residual: a little more than noise gains from the best of n spectra.

    The search is a heuristic, and its time is about proportional to `effort`. `iterations` counts
    the subsets examined, and `converged` says that it had stopped finding better ones.

    Examples
    --------
    >>> l0([0.5, 0.49, 0.01], np.eye(3), lam=1e-3, min_abundance=0).abundance.round(3)
    array([0.505, 0.495, 0.   ])
    """
    if lam is not None:
        lam = check_number("lam", lam, at_least=0)
    if max_spectra is not None:
        max_spectra = check_count("max_spectra", max_spectra)
    floor = max(check_number("min_abundance", min_abundance, at_least=0, below=1), _NEGLIGIBLE)
    effort = check_number("effort", effort, above=0)

    def solve(pixels: Floats, library: Floats) -> Solution:
        kept, group, shade = _distinct(library, groups)
        problem = least_squares_problem(library[kept])
        is_plain = lam is None and max_spectra is None and groups is None
        limits = limits_for(effort, pruning=is_plain and len(kept) > _PRUNED_ABOVE)
        search = new_search(problem, group, shade, floor, max_spectra or len(kept), limits)
        per_variance = _RISK_INFLATION * np.log(max(len(kept) - (shade >= 0), 1))
        solution = blank_solution(len(pixels), len(kept))
        for batch in convex_batches(problem, pixels):
            rows, centred, mixtures, _ = batch
            lams = np.full(len(centred), lam or 0.0)
            if lam is None:
                _estimate_variance(problem, centred, mixtures, lams)
                lams *= per_variance
            l0_terms = np.empty(len(centred))
            _search_batch(problem, search, centred, lams, mixtures, l0_terms)
            write_batch(problem, batch, solution)
            solution.objective[rows] += l0_terms
        if len(kept) == len(library):
            return solution
        abundance = np.zeros((len(pixels), len(library)))
        abundance[:, kept] = solution.abundance
        return replace(solution, abundance=abundance)

    return solve_pixels(solve, spectra, library)


def _distinct(
    library: Floats, groups: ArrayLike | None
) -> tuple[NDArray[np.int64], NDArray[np.int32], int]:
    """Return the spectra that are no mere repeats, their groups, and the shade's place or -1."""
    zero = np.count_nonzero(library, axis=1) == 0
    labels = np.zeros(len(library), int) if groups is None else _number(groups, len(library))
    labels[zero] = -1
    first: dict[tuple[int, bytes], int] = {}
    for i, (label, row) in enumerate(zip(labels, library + 0.0, strict=True)):  # −0 becomes 0
        first.setdefault((label, row.tobytes()), i)
    kept = np.array(list(first.values()))
    group = np.arange(len(kept)) if groups is None else labels[kept]
    return kept, group.astype(np.int32), int(zero[kept].argmax()) if zero.any() else -1


def _number(groups: ArrayLike, n: int) -> NDArray[np.int64]:
    """Replace the labels by numbers from zero."""
    wanted = f"groups must hold one label, a number or a name, for each of the {n} spectra"
    try:
        labels = np.asarray(groups)
        numbers = np.unique(labels, return_inverse=True)[1]
    except (TypeError, ValueError) as error:
        raise InputError(f"{wanted}: {error}.") from error
    if labels.shape != (n,):
        raise InputError(f"{wanted}, but has shape {labels.shape}.")
    return numbers


@kernel
def _estimate_variance(problem: Problem, pixels: Floats, convex: Mixtures, out: Floats) -> None:
    """Divide each convex fit's squared residual by its degrees of freedom."""
    bands = pixels.shape[1]
    for row in range(len(pixels)):
        total = 0.0
        for band in range(bands):
            residual = pixels[row, band]
            for i in range(convex.size[row]):
                residual -= convex.abundance[row, i] * problem.atoms[convex.support[row, i], band]
            total += residual**2
        out[row] = total / max(bands + 1 - convex.size[row], 1)


@kernel
def _search_batch(
    problem: Problem,
    search: BestFirstSearch,
    pixels: Floats,
    lams: Floats,
    mixtures: Mixtures,
    l0_terms: Floats,
) -> None:
    """Replace each convex minimiser by the best subset found, and set `l0_terms` to λ‖x‖₀."""
    best = search.best
    for row in range(len(pixels)):
        support, abundance = mixtures.support[row], mixtures.abundance[row]
        tolerance = tolerance_for(problem, pixels[row])
        penalty = max(2 * lams[row], _LEAST_PENALTY * tolerance)
        convex = support[: mixtures.size[row]]
        for run in (search.surrogate, search.exact):
            begin(run, search.moves, search.subset, pixels[row])
        eliminate_backwards(search, convex, penalty, tolerance)
        # No subset fits better than the convex minimiser, and each has one spectrum at least.
        lower_bound = misfit_at(search.exact.metric, convex, abundance) + penalty + tolerance
        for surrogate in (True, False):
            mixtures.converged[row] &= explore(search, surrogate, penalty, tolerance, lower_bound)
        size, total = 0, 0.0
        for i in range(best.size[0]):
            if best.abundance[i] >= _NEGLIGIBLE:
                support[size], abundance[size] = best.members[i], best.abundance[i]
                total += abundance[size]
                size += 1
        for i in range(size):
            abundance[i] /= total
        mixtures.size[row], mixtures.pivots[row] = size, best.examined[0]
        l0_terms[row] = lams[row] * best.counted[0]
