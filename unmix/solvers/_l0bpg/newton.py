"""Minimise the Huber or the Poisson loss on the simplex, by Newton's method on a working set.

Each pixel weights the bands in its own way, so no Gram matrix can be shared. A step forms the
small one of the spectra in use and the most promising others, and minimises that model exactly.
"""

from typing import NamedTuple

import numpy as np

from unmix._jit import (
    LANES_32,
    LANES_64,
    aligned_zeros,
    dot,
    inline_kernel,
    list_lanes,
    load,
    padded,
    save,
    sum_rows,
)
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.problem import mix
from unmix.solvers._active_set.working_set import ROUNDOFF, Floats32
from unmix.solvers._l0bpg.losses import POISSON, differentiate, slope_along
from unmix.solvers._l0bpg.subproblem import NewtonSubproblem, new_subproblem, solve_subproblem

_NEAR = 1e-3  # radians; if the slope has turned less since the last pricing, that serves as a bound

_NEW_CANDIDATES = 8  # spectra that a step considers beside those in use
_MOST_STEPS = 500
_TOLERANCE = 1e-12  # a reduced cost below this, relative to its terms, counts as none
_LOOSE_TOLERANCE = 1e4  # times that, while a removal is sure to follow
_SHORTEST_STEP = 1e-12
_NEGLIGIBLE = 1e-14  # an abundance that is zero but for rounding


class _LibraryPricing(NamedTuple):
    """A library laid out for pricing, and work space."""

    by_band: Floats32  # (bands, spectra), over `longest`
    products: Floats32  # of those with `priced`
    reduced_costs: Floats  # of the spectra listed
    listed: Indices
    priced: Floats  # the unit vector against the slope, at the last pricing
    longest: float  # the largest norm in the library


def _new_pricing(library: Floats) -> _LibraryPricing:
    """Lay out `library`."""
    (n, bands), longest = library.shape, float(np.linalg.norm(library, axis=1).max())
    by_band = aligned_zeros((bands, padded(n, LANES_32)), np.float32)
    by_band[:, :n] = library.T / (longest or 1.0)
    products = aligned_zeros(by_band.shape[1:], np.float32)
    return _LibraryPricing(
        by_band,
        products,
        np.zeros(len(products)),
        np.zeros(len(products), np.int64),
        np.zeros(bands),
        longest,
    )


@inline_kernel
def _list_violators(
    pricing: _LibraryPricing, library: Floats, slope: Floats, level: float, used: Indices
) -> int:
    """List the unused spectra a whose reduced cost, `level` − aᵀ`slope`, is positive.

    Returns how many. The whole library is priced in float32, and only a reduced cost within
    rounding of zero is found again in float64.
    """
    n, reduced_costs, length = len(library), pricing.reduced_costs, np.sqrt(dot(slope, slope))
    unit, error = length * pricing.longest, (len(slope) + 4) * ROUNDOFF
    if not unit > 0:
        return 0
    # By Cauchy-Schwarz, no product has changed by more than the direction of the slope has.
    drift = 0.0
    for band in range(len(slope)):
        drift += (pricing.priced[band] + slope[band] / length) ** 2
    if not drift < _NEAR**2:
        for band in range(len(slope)):
            pricing.priced[band], drift = -slope[band] / length, 0.0
        sum_rows(pricing.products, None, pricing.priced, pricing.by_band, None, len(slope), 0, n)
    error += np.sqrt(drift)
    listed, count = 0, 0
    for start in range(0, n, LANES_32):
        may_enter = load(pricing.products, start) > -level / unit - error
        listed = list_lanes(may_enter, start, pricing.listed, listed)
    for j in pricing.listed[:listed]:
        reduced_costs[j] = 0.0
    for j in used:
        reduced_costs[j] = -np.inf
    for j in pricing.listed[:listed]:
        if j < n and reduced_costs[j] == 0:
            estimate = pricing.products[j] + level / unit
            reduced_costs[j] = (
                estimate if estimate > error else (level - dot(slope, library[j])) / unit
            )
            pricing.listed[count], count = j, count + (reduced_costs[j] > 0)
    return count


class NewtonState(NamedTuple):
    """A pixel's mixture, in the first `size[0]` entries of the working set, and work space."""

    size: Indices
    support: Indices  # the working set
    abundance: Floats
    model: Floats  # Ax
    reduced_costs: Floats  # of the working set
    move: Floats  # from `abundance` to the minimiser of the quadratic model
    positions: Indices  # 0, 1, 2, ...
    slope: Floats  # the loss's first derivative by each band
    root_curvature: Floats  # the root of its second
    direction: Floats  # A · `move`
    trial: Floats  # by band, for estimating the cutoff
    pricing: _LibraryPricing


def new_newton(library: Floats) -> tuple[NewtonState, NewtonSubproblem]:
    """Return the work space for `library`."""
    n, bands = library.shape
    # A shortened step keeps the spectra of both its ends.
    room = min(n, 2 * (bands + 3) + _NEW_CANDIDATES)
    newton = NewtonState(
        size=np.zeros(1, np.int64),
        support=np.zeros(room, np.int64),
        abundance=np.zeros(room),
        model=aligned_zeros((bands,), float),
        reduced_costs=np.zeros(room),
        move=np.zeros(room),
        positions=np.arange(n, dtype=np.int64),
        slope=aligned_zeros((bands,), float),
        root_curvature=aligned_zeros((bands,), float),
        direction=aligned_zeros((bands,), float),
        trial=aligned_zeros((bands,), float),
        pricing=_new_pricing(library),
    )
    return newton, new_subproblem(room, bands)


@inline_kernel
def minimise_loss(
    loss: tuple[int, float],
    library: Floats,
    pixel: Floats,
    candidates: Indices,
    floor: float,
    newton: NewtonState,
    work: NewtonSubproblem,
) -> tuple[int, bool]:
    """Move the mixture to the minimiser among `candidates`. Returns the steps, and if it did.

    `loss` comes with its cutoff. The last digits are spared while a spectrum is far under the
    `floor`, since it will be removed.
    """
    (kind, cutoff), damping, steps = loss, 0.1, 0
    mix(library, newton.support[: newton.size[0]], newton.abundance, newton.model)
    while True:
        differentiate(kind, cutoff, newton.model, pixel, newton.slope)
        tolerance = _TOLERANCE * _set_curvature(kind, cutoff, pixel, damping, newton)
        count, gap = _choose_working_set(library, candidates, newton)
        enough = tolerance
        for i in range(newton.size[0]):
            enough = _LOOSE_TOLERANCE * tolerance if newton.abundance[i] < 0.5 * floor else enough
        if gap <= enough or steps == _MOST_STEPS:
            return steps, gap <= enough
        _find_step(library, count, 0.1 * tolerance, newton, work)
        length = _step_length(kind, cutoff, pixel, newton)
        if length == 0.0:
            return steps, gap <= 1e3 * tolerance
        _advance(count, length, newton)
        damping = (
            max(min(0.01, damping) * damping, 1e-9) if length == 1.0 else min(damping / length, 1.0)
        )
        steps += 1


@inline_kernel
def _set_curvature(
    loss: int, cutoff: float, pixel: Floats, damping: float, newton: NewtonState
) -> float:
    """Set the curvature of each band, and return the size of the terms in a reduced cost.

    Beyond its cutoff the Huber loss is straight. There, a `damping` of 1 gives the weight of
    iteratively reweighted least squares, which is safe, and 0 gives Newton's, which is fast.
    """
    terms = 0.0
    for band in range(len(pixel)):
        model = newton.model[band]
        if loss == POISSON:
            curvature = pixel[band] / (model * model)
        else:
            error = abs(model - pixel[band])
            curvature = 1.0 if error <= cutoff else damping * cutoff / error
        newton.root_curvature[band] = np.sqrt(curvature)
        terms += (abs(newton.slope[band]) + curvature * abs(model)) ** 2
    return np.sqrt(terms) * newton.pricing.longest


@inline_kernel
def _choose_working_set(
    library: Floats, candidates: Indices, newton: NewtonState
) -> tuple[int, float]:
    """Append the best `candidates`. Returns the set's size, and its largest reduced cost.

    That is positive if any is, and near the Frank-Wolfe gap, which bounds the loss's excess.
    """
    size = newton.size[0]
    support = newton.support
    reduced_costs = newton.reduced_costs
    pricing = newton.pricing
    level, count, gap = dot(newton.slope, newton.model), size, 0.0
    if len(candidates) < len(library):
        for spectrum in candidates:
            is_new = True
            for i in range(size):
                is_new &= support[i] != spectrum
            if is_new:
                support[count], count = spectrum, count + 1
    else:
        limit = min(size + _NEW_CANDIDATES, len(support))
        violators = _list_violators(pricing, library, newton.slope, level, support[:size])
        for spectrum in pricing.listed[:violators]:
            rank = pricing.reduced_costs[spectrum]
            if count < limit:
                count += 1
            elif count == size or rank <= reduced_costs[count - 1]:
                continue
            i = count - 1
            while i > size and reduced_costs[i - 1] < rank:
                reduced_costs[i], support[i] = reduced_costs[i - 1], support[i - 1]
                i -= 1
            reduced_costs[i], support[i] = rank, spectrum
    for i in range(count):
        reduced_costs[i] = level - dot(newton.slope, library[support[i]])
        gap = max(gap, reduced_costs[i])
    for i in range(size, count):
        newton.abundance[i] = 0.0
    return count, gap


@inline_kernel
def _find_step(
    library: Floats, count: int, tolerance: float, newton: NewtonState, work: NewtonSubproblem
) -> None:
    """Set `move` and `direction` to the Newton step within the simplex of the working set."""
    model, roots, bands = newton.model, newton.root_curvature, len(newton.model)
    for i in range(count):
        spectrum, row = library[newton.support[i]], work.weighted[i]
        work.spectra[i] = newton.support[i]
        for start in range(0, bands - LANES_64 + 1, LANES_64):
            save(row, start, (load(spectrum, start) - load(model, start)) * load(roots, start))
        for band in range(bands - bands % LANES_64, bands):
            row[band] = roots[band] * (spectrum[band] - model[band])
    abundance = newton.abundance[: newton.size[0]]
    solve_subproblem(work, newton.reduced_costs[:count], abundance, tolerance, newton.move)
    mix(library, newton.support[:count], newton.move, newton.direction)
    # Rounding leaves the move a small sum, which would outweigh the last steps.
    excess = 0.0
    for i in range(count):
        excess += newton.move[i]
    for band in range(len(model)):
        newton.direction[band] -= excess * model[band]


@inline_kernel
def _step_length(loss: int, cutoff: float, pixel: Floats, newton: NewtonState) -> float:
    """Halve the step until the loss surely falls, or return 0.

    By convexity, φ(t) − φ(0) ≤ t/2 · (φ′(t/2) + φ′(t)). Unlike a difference of two losses, this
    bound stays accurate near the minimum.
    """
    wanted = 0.01 * dot(newton.slope, newton.direction)
    length = 1.0
    model, direction = newton.model, newton.direction
    far = slope_along(loss, cutoff, model, direction, length, pixel)
    while wanted < 0.0 and length > _SHORTEST_STEP:
        if far <= 0.0 and length == 1.0:
            return length
        near = slope_along(loss, cutoff, model, direction, 0.5 * length, pixel)
        if near + far <= wanted:
            return length
        length, far = 0.5 * length, near
    return 0.0


@inline_kernel
def _advance(count: int, length: float, newton: NewtonState) -> None:
    """Take the step, and drop the spectra that it brings to zero."""
    size, total = 0, 0.0
    for i in range(count):
        fraction = newton.abundance[i] + length * newton.move[i]
        if fraction > _NEGLIGIBLE:
            newton.support[size], newton.abundance[size] = newton.support[i], fraction
            size, total = size + 1, total + fraction
    for i in range(size):
        newton.abundance[i] /= total
    newton.size[0] = size
    for band in range(len(newton.model)):
        newton.model[band] += length * newton.direction[band]
