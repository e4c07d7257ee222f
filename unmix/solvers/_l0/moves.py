"""Price every way to drop, add or swap one spectrum of a subset, and queue the best.

Regress each spectrum j on the subset. If dⱼ is the squared length of what is left of it, and rⱼ
the product of that with the pixel's residual, then j would enter with abundance rⱼ/dⱼ and lower
the misfit by rⱼ²/dⱼ. Dropping a member first changes r and d by one term each, so all moves
together cost O(size² n), in loops that vectorise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._typing import Floats
from unmix.solvers._l0.fit import DEPENDENT, FIRST, PIXEL, SUM, Fit, Metric, first_priced
from unmix.solvers._l0.queue import EXTENDED, Queue, first_time, push, threshold

Singles = NDArray[np.float32]
Integers = NDArray[np.int64]

_LANES = 32  # rows are padded to this, so that their loops have no scalar remainder


class Moves(NamedTuple):
    """Work space. What cancels is summed in float64, and float32 is enough to rank the moves."""

    group: NDArray[np.int32]
    key: Integers
    sums: Floats  # (2, n)
    regression: Singles  # r and d in `unit`, then minus the coefficients of each member
    gain: Singles  # in `unit`
    gain_bits: NDArray[np.int32]  # the same memory
    unit: float
    neighbour: Integers
    branches: int  # additions tried for one subset


def new_moves(group: NDArray[np.int32], largest: int, unit: float, branches: int) -> Moves:
    """Return work space for subsets of up to `largest` spectra and misfits of about `unit`."""
    n = len(group)
    gain = np.zeros(-(-n // _LANES) * _LANES, np.float32)
    return Moves(
        group=group,
        key=np.random.default_rng(0).integers(1 << 62, size=n),
        sums=np.zeros((2, n)),
        regression=np.zeros((FIRST + largest + 1, len(gain)), np.float32),
        gain=gain,
        gain_bits=gain.view(np.int32),
        unit=unit,
        neighbour=np.zeros(largest + 1, np.int64),
        branches=branches,
    )


@kernel
def key_of(moves: Moves, members: Integers) -> int:
    """Return the key of a subset, which does not depend on its order."""
    key = 0
    for spectrum in members:
        key ^= moves.key[spectrum]
    return key


@kernel
def queue_singles(moves: Moves, metric: Metric, fit: Fit, queue: Queue) -> None:
    """Queue the spectra that fit best alone, or with nothing but the shade."""
    linear, diagonal, shade = metric.linear, metric.diagonal, fit.shade
    for j in range(len(linear)):
        misfit, abundance = diagonal[j] - 2 * linear[j], 1.0
        if shade >= 0:
            slope = linear[shade] - linear[j] + diagonal[j] - metric.gram[shade, j]
            if slope > 0:
                darkening = slope / (diagonal[j] + diagonal[shade] - 2 * metric.gram[shade, j])
                misfit, abundance = misfit - darkening * slope, 1.0 - darkening
        if j != shade and abundance >= fit.floor:
            moves.neighbour[0] = j
            push(queue, moves.neighbour[:1], moves.key[j], misfit)


@kernel
def queue_neighbours(moves: Moves, metric: Metric, fit: Fit, queue: Queue) -> None:
    """Queue the best subsets that are one move from a factored fit."""
    start, size = first_priced(fit), fit.size[0]
    _regress(moves, metric, fit)
    # Position `size` stands for dropping nothing. Single spectra are all queued already.
    for dropped in range(start if size > start + 1 else size, size + 1):
        count = 0
        for i in range(start, size):
            if i != dropped:
                moves.neighbour[count] = fit.members[i]
                count += 1
        key = key_of(moves, moves.neighbour[:count])
        if not first_time(queue.seen, key ^ EXTENDED):
            continue
        misfit = _price_additions(moves, fit, dropped)
        if dropped < size:
            push(queue, moves.neighbour[:count], key, misfit)
        branches = 0
        while branches < moves.branches:
            added = _argmax(moves.gain_bits)
            gain = moves.gain[added] * moves.unit
            if not (gain > 0 and misfit - gain < threshold(queue, count + 1)):
                break
            moves.gain[added], moves.neighbour[count] = 0.0, added
            allowed = added != fit.shade
            for i in range(count):
                allowed &= moves.group[moves.neighbour[i]] != moves.group[added]
            if allowed:
                rank = misfit - gain + _cost_of_floor(moves, fit, dropped, added)
                push(queue, moves.neighbour[: count + 1], key ^ moves.key[added], rank)
                branches += 1


@kernel
def _regress(moves: Moves, metric: Metric, fit: Fit) -> None:
    """Multiply the tableau into the bordered Gram matrix's rows."""
    members, per_unit = fit.members[: fit.size[0]], 1.0 / moves.unit
    total, distance = moves.sums[0], moves.sums[1]
    for row in range(FIRST + len(members)):
        _combine(fit.tableau[row], members, metric.gram, total)
        out = moves.regression[row]
        if row == PIXEL:
            for j in range(len(total)):
                out[j] = (metric.linear[j] - total[j]) * per_unit
        elif row == SUM:
            # The margin keeps d positive where it is zero but for rounding.
            for j in range(len(total)):
                distance[j] = (1 + DEPENDENT) * metric.diagonal[j] + total[j]
        else:
            gram = metric.gram[members[row - FIRST]]
            for j in range(len(total)):
                out[j] = total[j]
                distance[j] += total[j] * gram[j]
    for j in range(len(total)):
        moves.regression[SUM, j] = distance[j] * per_unit


@kernel
def _combine(weights: Floats, members: Integers, gram: Floats, out: Floats) -> None:
    constant, last = weights[SUM], len(members) - 1
    # Four rows a pass, to load and store `out` less often.
    for i in range(0, last + 1, 4):
        w0, row0 = weights[FIRST + i], gram[members[i]]
        w1, row1 = weights[FIRST + i + 1] if i < last else 0.0, gram[members[min(i + 1, last)]]
        w2, row2 = weights[FIRST + i + 2] if i < last - 1 else 0.0, gram[members[min(i + 2, last)]]
        w3, row3 = weights[FIRST + i + 3] if i < last - 2 else 0.0, gram[members[min(i + 3, last)]]
        if i == 0:
            for j in range(len(out)):
                out[j] = constant + w0 * row0[j] + w1 * row1[j] + w2 * row2[j] + w3 * row3[j]
        else:
            for j in range(len(out)):
                out[j] += w0 * row0[j] + w1 * row1[j] + w2 * row2[j] + w3 * row3[j]


@kernel
def _dropping(fit: Fit, position: int) -> tuple[int, float]:
    """Return a member's row and minus the inverse of its pivot, which is zero for no member."""
    if position == fit.size[0]:
        return PIXEL, 0.0
    return FIRST + position, -1.0 / fit.tableau[FIRST + position, FIRST + position]


@kernel
def _price_additions(moves: Moves, fit: Fit, dropped: int) -> float:
    """Return the misfit without `dropped`, and set the `gain` of each spectrum that may enter."""
    tableau, zero = fit.tableau, np.float32(0)
    row, weight = _dropping(fit, dropped)
    misfit = tableau[PIXEL, PIXEL] + weight * tableau[PIXEL, row] ** 2
    fraction, stiffness = np.float32(tableau[PIXEL, row]), np.float32(weight / moves.unit)
    # Where the shade would turn negative, it is dropped in the same way.
    share = shade = shade_stiffness = shade_cost = zero
    if fit.shade >= 0:
        ratio = tableau[FIRST, row] * weight
        share = np.float32(ratio)
        shade = np.float32(tableau[PIXEL, FIRST] + ratio * tableau[PIXEL, row])
        pivot = tableau[FIRST, FIRST] + ratio * tableau[FIRST, row]
        shade_stiffness = np.float32(-1.0 / (pivot * moves.unit))
        shade_cost = shade * shade * shade_stiffness
    paid = shade_cost if shade < 0 else zero
    correlation, distance = moves.regression[PIXEL], moves.regression[SUM]
    links, shade_links = moves.regression[row], moves.regression[FIRST]
    gain, floor = moves.gain, np.float32(fit.floor)
    for j in range(len(gain)):
        r = correlation[j] - stiffness * links[j] * fraction
        d = distance[j] + stiffness * links[j] * links[j]
        link = shade_links[j] + share * links[j]
        negative = shade * d + r * link < zero
        pull = shade_stiffness * link if negative else zero
        r -= pull * shade
        d += pull * link
        lowered = r / d * r + (paid - shade_cost if negative else paid)
        gain[j] = lowered if (r > floor * d) & (d > zero) else zero
    for j in range(len(moves.key), len(gain)):
        gain[j] = zero
    if dropped < fit.size[0]:
        gain[fit.members[dropped]] = zero
    return misfit + paid * moves.unit


@kernel
def _cost_of_floor(moves: Moves, fit: Fit, dropped: int, added: int) -> float:
    """Return how much a move's misfit rises if its worst member is lifted to the floor."""
    tableau, regression = fit.tableau, moves.regression
    row, weight = _dropping(fit, dropped)
    link, fraction = regression[row, added], tableau[PIXEL, row]
    distance = regression[SUM, added] * moves.unit + weight * link * link
    entering = (regression[PIXEL, added] * moves.unit - weight * link * fraction) / distance
    cost = 0.0
    for i in range(FIRST + first_priced(fit), FIRST + fit.size[0]):
        ratio = tableau[i, row] * weight
        its_link = regression[i, added] + ratio * link
        abundance = tableau[PIXEL, i] + ratio * fraction + entering * its_link
        if i != row and abundance < fit.floor:
            variance = its_link**2 / distance - tableau[i, i] - ratio * tableau[i, row]
            cost = max(cost, (fit.floor - abundance) ** 2 / variance)
    return cost


@kernel
def _argmax(bits: NDArray[np.int32]) -> int:
    """Find the first of the largest float32, given as bits, in two passes that vectorise."""
    largest, index = np.int32(0), np.int32(len(bits) - 1)
    for j in range(len(bits)):
        largest = max(largest, bits[j])
    for j in range(len(bits)):
        index = min(index, np.int32(j if bits[j] == largest else len(bits)))
    return int(index)
