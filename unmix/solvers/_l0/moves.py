"""Evaluate every way to drop, add or swap one spectrum of a subset, and queue the best.

Regress each spectrum j on the subset. If dⱼ is the squared length of what is left of it, and rⱼ
the product of that with the pixel's residual, then j would enter with abundance rⱼ/dⱼ and lower
the misfit by rⱼ²/dⱼ. Dropping a member first changes r and d by one term each, so all moves
together cost O(size² n), in loops that vectorise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import (
    LANES_32,
    STRIP,
    aligned_zeros,
    inline_kernel,
    keep_peaks,
    kernel,
    largest,
    load,
    place_of,
    save,
    strip,
    where,
    zeros_like,
)
from unmix._typing import Indices
from unmix.solvers._active_set.working_set import Floats32
from unmix.solvers._l0.queue import EXTENDED, SubsetQueue, first_time, push, threshold, was_queued
from unmix.solvers._l0.subset import (
    DEPENDENT,
    FIRST,
    PIXEL,
    SUM,
    QuadraticMisfit,
    SubsetFit,
    first_counted,
)


class Moves(NamedTuple):
    """Work space. What cancels is summed in float64, and float32 is enough to rank the moves."""

    group: NDArray[np.int32]
    key: Indices  # of each spectrum, for Zobrist hashing
    regression: Floats32  # r and d in `unit`, then minus the coefficients of each member
    decrease: Floats32  # of the misfit if each spectrum enters, in `unit`
    is_open: Floats32  # 1 for a spectrum that may enter, else 0
    peaks: Floats32  # the largest `decrease` in each lane of a vector
    unit: float
    neighbour: Indices  # the members of the subset being queued
    branches: int  # additions tried for one subset
    places: int  # a power of two above the spectra


def new_moves(group: NDArray[np.int32], largest: int, unit: float, branches: int) -> Moves:
    """Return work space for subsets of up to `largest` spectra and misfits of about `unit`."""
    n = len(group)
    return Moves(
        group=group,
        key=np.random.default_rng(0).integers(1 << 62, size=n),
        regression=aligned_zeros((FIRST + largest + 1, n + -n % STRIP + LANES_32), np.float32),
        decrease=aligned_zeros((n + -n % LANES_32,), np.float32),
        is_open=(np.arange(n + -n % LANES_32) < n).astype(np.float32),
        peaks=np.zeros(LANES_32, np.float32),
        unit=unit,
        neighbour=np.zeros(largest + 1, np.int64),
        branches=branches,
        places=1 << (n + LANES_32).bit_length(),
    )


@inline_kernel
def key_of(moves: Moves, members: Indices) -> int:
    """Return the key of a subset, which does not depend on its order."""
    key = 0
    for spectrum in members:
        key ^= moves.key[spectrum]
    return key


@kernel
def queue_singles(
    moves: Moves, metric: QuadraticMisfit, subset: SubsetFit, queue: SubsetQueue
) -> None:
    """Queue the spectra that fit best alone, or with nothing but the shade."""
    linear, diagonal, shade = metric.linear, metric.diagonal, subset.shade
    for j in range(len(moves.key)):
        misfit, abundance = diagonal[j] - 2 * linear[j], 1.0
        if shade >= 0:
            slope = linear[shade] - linear[j] + diagonal[j] - metric.gram[shade, j]
            if slope > 0:
                darkening = slope / (diagonal[j] + diagonal[shade] - 2 * metric.gram[shade, j])
                misfit, abundance = misfit - darkening * slope, 1.0 - darkening
        if j != shade and abundance >= subset.floor:
            moves.neighbour[0] = j
            push(queue, moves.neighbour[:1], moves.key[j], misfit)


@inline_kernel
def queue_neighbours(
    moves: Moves, metric: QuadraticMisfit, subset: SubsetFit, queue: SubsetQueue
) -> None:
    """Queue the best subsets that are one move from a factored fit."""
    start, size, regressed = first_counted(subset), subset.size[0], False
    whole = key_of(moves, subset.members[start:size])
    for i in range(size):
        moves.is_open[subset.members[i]] = 0
    # Position `size` stands for dropping nothing. Single spectra are all queued already.
    for dropped in range(start if size > start + 1 else size, size + 1):
        key = whole ^ moves.key[subset.members[dropped]] if dropped < size else whole
        if not first_time(queue.seen, key ^ EXTENDED):
            continue
        count = 0
        for i in range(start, size):
            moves.neighbour[count] = subset.members[i]
            count += i != dropped
        if not regressed:
            _regress(moves, metric, subset)
        misfit, regressed = _evaluate_additions(moves, subset, dropped), True
        if dropped < size:
            push(queue, moves.neighbour[:count], key, misfit)
        branches, stale, peaks = 0, False, load(moves.peaks, 0)
        while branches < moves.branches:
            if stale:
                peaks = zeros_like(moves.decrease)
                for first in range(0, len(moves.decrease), LANES_32):
                    peaks = keep_peaks(peaks, load(moves.decrease, first), first, moves.places)
            peak = largest(peaks)
            added, peaks = place_of(peak, moves.places), where(peaks < peak, peaks, 0.0)
            decrease = moves.decrease[added] * moves.unit
            if not (peak > 0 and misfit - decrease < threshold(queue, count + 1)):
                break
            moves.decrease[added], moves.neighbour[count] = 0.0, added
            # If this one may not enter, the peaks are found anew: its lane may hold one that may.
            stale = added == subset.shade
            for i in range(count):
                stale |= moves.group[moves.neighbour[i]] == moves.group[added]
            if not stale:
                branches += 1
                if not was_queued(queue, key ^ moves.key[added]):
                    rank = misfit - decrease + _cost_of_floor(moves, subset, dropped, added)
                    push(queue, moves.neighbour[: count + 1], key ^ moves.key[added], rank)
    for i in range(size):
        moves.is_open[subset.members[i]] = 1


@inline_kernel
def _regress(moves: Moves, metric: QuadraticMisfit, subset: SubsetFit) -> None:
    """Multiply the tableau into the bordered Gram matrix's rows, a strip of spectra at a time.

    With ℓᵢ minus the coefficient of member i, and any member 0,
    d = Qⱼⱼ − Q₀ⱼ + Σ ℓᵢ(Qᵢⱼ − Q₀ᵢ) and r = cⱼ − Q₀ⱼ + Σ ℓᵢ(cᵢ − Q₀ᵢ).
    """
    members, gram, out = subset.members[: subset.size[0]], metric.gram, moves.regression
    origin, per_unit = gram[np.uint64(members[0])], 1.0 / moves.unit
    for start in range(0, len(moves.key), STRIP):
        # The margin keeps d positive where it is zero but for rounding.
        distance = strip(metric.diagonal, start) * (1 + DEPENDENT) - strip(origin, start)
        correlation = strip(metric.linear, start) - strip(origin, start)
        for i in range(len(members)):
            weights, own = subset.tableau[FIRST + i], np.uint64(members[i])
            coefficient = strip(origin, start) * weights[FIRST] + weights[SUM]
            for k in range(1, len(members)):
                coefficient = (
                    coefficient + strip(gram[np.uint64(members[k])], start) * weights[FIRST + k]
                )
            save(out[FIRST + i], start, coefficient)
            distance = distance + coefficient * (strip(gram[own], start) - origin[own])
            correlation = correlation + coefficient * (metric.linear[own] - origin[own])
        save(out[SUM], start, distance * per_unit)
        save(out[PIXEL], start, correlation * per_unit)


@inline_kernel
def _dropping(subset: SubsetFit, position: int) -> tuple[int, float]:
    """Return a member's row and minus the inverse of its pivot, which is zero for no member."""
    if position == subset.size[0]:
        return PIXEL, 0.0
    return FIRST + position, -1.0 / subset.tableau[FIRST + position, FIRST + position]


@inline_kernel
def _evaluate_additions(moves: Moves, subset: SubsetFit, dropped: int) -> float:
    """Return the misfit without `dropped`, and set the `decrease` of each spectrum."""
    tableau, zero = subset.tableau, np.float32(0)
    row, weight = _dropping(subset, dropped)
    misfit = tableau[PIXEL, PIXEL] + weight * tableau[PIXEL, row] ** 2
    fraction, inverse_pivot = np.float32(tableau[PIXEL, row]), np.float32(weight / moves.unit)
    # If a move would make the shade negative, the shade is dropped too. That is one more update of
    # r and d, for which its abundance, pivot and removal cost without `dropped` are found here.
    share = shade = shade_inverse_pivot = shade_cost = zero
    if subset.shade >= 0:
        ratio = tableau[FIRST, row] * weight
        share = np.float32(ratio)
        shade = np.float32(tableau[PIXEL, FIRST] + ratio * tableau[PIXEL, row])
        pivot = tableau[FIRST, FIRST] + ratio * tableau[FIRST, row]
        shade_inverse_pivot = np.float32(-1.0 / (pivot * moves.unit))
        shade_cost = shade * shade * shade_inverse_pivot
    cost_so_far = shade_cost if shade < 0 else zero
    correlation, distance = moves.regression[PIXEL], moves.regression[SUM]
    decrease = moves.decrease
    coefficients = moves.regression[row]
    shade_coefficients = moves.regression[FIRST]
    peaks = zeros_like(decrease)
    for start in range(0, len(decrease), LANES_32):
        own = load(coefficients, start)
        r = load(correlation, start) - own * (inverse_pivot * fraction)
        d, extra = load(distance, start) + own * inverse_pivot * own, zeros_like(decrease)
        if subset.shade >= 0:
            coefficient = load(shade_coefficients, start) + own * share
            negative = d * shade + r * coefficient < 0.0
            scaled_coefficient = where(negative, coefficient * shade_inverse_pivot, 0.0)
            r, d = r - scaled_coefficient * shade, d + scaled_coefficient * coefficient
            extra = where(negative, extra + (cost_so_far - shade_cost), cost_so_far)
        lowered = where(d > 0.0, r / d * r + extra, 0.0)
        lowered = where(r > d * subset.floor, lowered * load(moves.is_open, start), 0.0)
        save(decrease, start, lowered)
        peaks = keep_peaks(peaks, lowered, start, moves.places)
    save(moves.peaks, 0, peaks)
    return misfit + cost_so_far * moves.unit


@inline_kernel
def _cost_of_floor(moves: Moves, subset: SubsetFit, dropped: int, added: int) -> float:
    """Return how much a move's misfit rises if its worst member is lifted to the floor."""
    tableau, regression = subset.tableau, moves.regression
    row, weight = _dropping(subset, dropped)
    coefficient, fraction = regression[row, added], tableau[PIXEL, row]
    distance = regression[SUM, added] * moves.unit + weight * coefficient * coefficient
    entering = (regression[PIXEL, added] * moves.unit - weight * coefficient * fraction) / distance
    cost = 0.0
    for i in range(FIRST + first_counted(subset), FIRST + subset.size[0]):
        ratio = tableau[i, row] * weight
        its_coefficient = regression[i, added] + ratio * coefficient
        abundance = tableau[PIXEL, i] + ratio * fraction + entering * its_coefficient
        if i != row and abundance < subset.floor:
            variance = its_coefficient**2 / distance - tableau[i, i] - ratio * tableau[i, row]
            cost = max(cost, (subset.floor - abundance) ** 2 / variance)
    return cost
