"""Price every way to drop, add or swap one spectrum of a subset, and queue the best.

Regress each spectrum j on the subset. If dⱼ is the squared length of what is left of it, and rⱼ
the product of that with the pixel's residual, then j would enter with abundance rⱼ/dⱼ and lower
the misfit by rⱼ²/dⱼ. Dropping a member first changes r and d by one term each, so all moves
together cost O(size² n), in loops that vectorise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._compile import kernel
from unmix.solvers._subset_fit import (
    DEPENDENT,
    FIRST,
    PIXEL,
    SUM,
    Fit,
    Metric,
    first_priced,
    removal_cost,
)
from unmix.solvers._subset_queue import EXAMINED, EXTENDED, Queue, first_time, push, threshold

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_BRANCHES = 6  # additions tried for one subset


class Moves(NamedTuple):
    """What is known of each spectrum, and work space."""

    group: NDArray[np.int32]
    key: Integers
    regression: Floats  # for each row of the tableau, (n,) coefficients
    distance: Floats  # d
    correlation: Floats  # r
    rival: NDArray[np.int32]  # the position of the member in the same group, or -1
    gain: NDArray[np.float32]  # in `unit`
    gain_bits: NDArray[np.int32]  # the same memory
    unit: float
    neighbour: Integers


def new_moves(group: NDArray[np.int32], capacity: int, unit: float) -> Moves:
    """Return work space for subsets of up to `capacity` spectra and misfits of about `unit`."""
    n = len(group)
    gain = np.zeros(n, np.float32)
    return Moves(
        group=group,
        key=np.random.default_rng(0).integers(1 << 62, size=n),
        regression=np.zeros((FIRST + capacity + 1, n)),
        distance=np.zeros(n),
        correlation=np.zeros(n),
        rival=np.zeros(n, np.int32),
        gain=gain,
        gain_bits=gain.view(np.int32),
        unit=unit,
        neighbour=np.zeros(capacity + 1, np.int64),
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
    """Queue the best subsets that are one move from a settled fit, unless that was done before."""
    start, size = first_priced(fit), fit.size[0]
    if not first_time(queue.seen, key_of(moves, fit.members[start:size]) ^ EXAMINED):
        return
    _regress(moves, metric, fit)
    # Position `size` stands for dropping nothing. A lone spectrum cannot be dropped.
    for dropped in range(start if size > 1 else size, size + 1):
        count = 0
        for i in range(start, size):
            if i != dropped:
                moves.neighbour[count] = fit.members[i]
                count += 1
        key, misfit = key_of(moves, moves.neighbour[:count]), fit.tableau[PIXEL, PIXEL]
        if dropped < size:
            misfit += removal_cost(fit.tableau, dropped)
            push(queue, moves.neighbour[:count], key, misfit)
        if not first_time(queue.seen, key ^ EXTENDED ^ (moves.key[fit.shade] if start else 0)):
            continue
        _price_additions(moves, fit, dropped)
        for _ in range(_BRANCHES):
            added = _argmax(moves.gain_bits)
            gain = moves.gain[added] * moves.unit
            if not (gain > 0 and misfit - gain < threshold(queue, count + 1)):
                break
            moves.gain[added], moves.neighbour[count] = 0.0, added
            push(queue, moves.neighbour[: count + 1], key ^ moves.key[added], misfit - gain)


@kernel
def _regress(moves: Moves, metric: Metric, fit: Fit) -> None:
    size, members, tableau = fit.size[0], fit.members, fit.tableau
    distance, correlation, rival = moves.distance, moves.correlation, moves.rival
    for row in range(FIRST + size):
        _combine(tableau[row], members[:size], metric.gram, moves.regression[row])
    fitted, multiplier = moves.regression[PIXEL], moves.regression[SUM]
    for j in range(len(distance)):
        correlation[j] = metric.linear[j] - fitted[j]
        # The margin keeps d positive where it is zero but for rounding.
        distance[j] = (1 + DEPENDENT) * metric.diagonal[j] + multiplier[j]
        rival[j] = -1
    for i in range(size):
        coefficient, gram = moves.regression[FIRST + i], metric.gram[members[i]]
        for j in range(len(distance)):
            distance[j] += coefficient[j] * gram[j]
        group, position = moves.group[members[i]], np.int32(i)
        for j in range(len(rival)):
            rival[j] = max(rival[j], position if moves.group[j] == group else np.int32(-1))
    if fit.shade >= 0:
        rival[fit.shade] = size + 1  # never a move: every fit tries the shade


@kernel
def _combine(weights: Floats, members: Integers, gram: Floats, out: Floats) -> None:
    """Multiply a row of the tableau into the bordered Gram matrix's rows."""
    constant, last = weights[SUM], len(members) - 1
    for j in range(len(out)):
        out[j] = constant
    # Three rows a pass, to load and store `out` less often.
    for i in range(0, last + 1, 3):
        w0, row0 = weights[FIRST + i], gram[members[i]]
        w1, row1 = weights[FIRST + i + 1] if i < last else 0.0, gram[members[min(i + 1, last)]]
        w2, row2 = weights[FIRST + i + 2] if i < last - 1 else 0.0, gram[members[min(i + 2, last)]]
        for j in range(len(out)):
            out[j] += w0 * row0[j] + w1 * row1[j] + w2 * row2[j]


@kernel
def _price_additions(moves: Moves, fit: Fit, dropped: int) -> None:
    """Set `gain` for each spectrum that could enter above the floor once `dropped` has left."""
    row, spread, freed = PIXEL, 0.0, 0.0
    if dropped < fit.size[0]:
        row = FIRST + dropped
        spread = -1.0 / fit.tableau[row, row]
        freed = fit.tableau[PIXEL, row] * spread
    coefficient, gain = moves.regression[row], moves.gain
    correlation, distance, rival = moves.correlation, moves.distance, moves.rival
    floor, per_unit = fit.floor, 1.0 / moves.unit
    for j in range(len(gain)):
        r = correlation[j] - freed * coefficient[j]
        d = distance[j] + spread * coefficient[j] ** 2
        allowed = (r > floor * d) & (d > 0) & ((rival[j] < 0) | (rival[j] == dropped))
        gain[j] = r / d * r * per_unit if allowed else 0.0
    if dropped < fit.size[0]:
        gain[fit.members[dropped]] = 0.0


@kernel
def _argmax(bits: NDArray[np.int32]) -> int:
    """Find the first of the largest float32, given as bits, in two passes that vectorise."""
    largest, index = np.int32(0), np.int32(len(bits) - 1)
    for j in range(len(bits)):
        largest = max(largest, bits[j])
    for j in range(len(bits)):
        index = min(index, np.int32(j if bits[j] == largest else len(bits)))
    return int(index)
