"""The active-set method at its quickest, for the pixels whose minimiser is unique and well posed.

Each pixel starts from its predecessor's face. The spectra that enter are chosen in float32. When
none seems to gain, a bound of the rounding error is added to each price, so that a spectrum still
below zero is ruled out for certain. All others are checked in float64.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import inline_kernel, kernel
from unmix._typing import Floats
from unmix.solvers._active_set.cholesky_face import dot
from unmix.solvers._active_set.float32_pricing import Floats32, RoughProblem
from unmix.solvers._active_set.inverse_face import (
    InverseFace,
    admit,
    quote,
    refine,
    restart,
    settle,
)
from unmix.solvers._active_set.mixtures import Mixtures, store_point
from unmix.solvers._active_set.problem import Problem, tolerance_for
from unmix.solvers._active_set.simd import (
    LANES_32,
    aligned_zeros,
    load,
    peak_lane,
    plus,
    save,
    times,
)

_ROUNDOFF = float(np.finfo(np.float32).eps) / 2
_TIE = 1e3  # a gain within this many tolerances of zero may hide a second minimiser
_WEAK_PIVOT = 1e-9  # below this, relative to the scale, rounding shows in the abundances
_FAR = 1e6  # a pixel this many times the library's size could overflow float32
_REFINEMENTS = 6
_ENTRIES_PER_PRICING = 5  # pricing costs three pivots, so each one serves several


class Prices(NamedTuple):
    """Work space for choosing the spectra that enter."""

    gain: Floats32  # in each lane, over the scale
    fractions: Floats32  # the face's abundances, negated
    peaks: NDArray[np.int64]  # the best lane of each vector with a positive gain, best first


def new_prices(rough: RoughProblem, face: InverseFace) -> Prices:
    """Return work space for `solve_warm`."""
    return Prices(
        gain=aligned_zeros(rough.ones.shape, np.float32),
        fractions=np.zeros(len(face.support), np.float32),
        peaks=np.zeros(len(rough.ones) // LANES_32, np.int64),
    )


@kernel
def solve_warm(
    rough: RoughProblem,
    pixels: Floats,
    correlation: Floats32,
    face: InverseFace,
    prices: Prices,
    mixtures: Mixtures,
) -> None:
    """Solve the centred `pixels`, leaving `converged` false wherever the answer is in doubt."""
    problem, warm = rough.exact, False
    for row in range(len(pixels)):
        pixel = pixels[row]
        mixtures.converged[row] = False
        if not dot(pixel, pixel) * problem.atom_norm**2 < (_FAR * problem.scale) ** 2:
            continue
        if warm:
            for i in range(1, face.size[0]):
                face.right[i] = dot(pixel, problem.atoms[face.support[i]])
            refine(face)
        else:
            j = _nearest(rough, correlation[row])
            restart(face, j, problem.gram[j, j], dot(pixel, problem.atoms[j]))
        pivots = _minimise(problem, rough, pixel, correlation[row], face, prices)
        warm = pivots >= 0
        if warm:
            size = face.size[0]
            store_point(face.support[1:size], face.abundance[1:size], mixtures, row)
            for i in range(mixtures.size[row]):
                mixtures.support[row, i] = rough.spectrum[mixtures.support[row, i]]
            mixtures.pivots[row], mixtures.converged[row] = pivots, True


@kernel
def _nearest(rough: RoughProblem, correlation: Floats32) -> int:
    nearest, best = 0, -np.inf
    for j in range(len(rough.gram)):
        closeness = correlation[j] - 0.5 * rough.gram[j, j]
        if closeness > best:
            nearest, best = j, closeness
    return nearest


@inline_kernel
def _minimise(
    problem: Problem,
    rough: RoughProblem,
    pixel: Floats,
    correlation: Floats32,
    face: InverseFace,
    prices: Prices,
) -> int:
    """Pivot to the minimiser. Returns the number of pivots, or -1 on any doubt."""
    tolerance = tolerance_for(problem, pixel)
    pivots, lanes, all_lanes = settle(face), rough.favourites, len(prices.gain)
    while pivots < 100 + 10 * problem.capacity:
        _price(problem, rough, correlation, face, prices, lanes)
        before = pivots
        for lane in prices.peaks[: min(_find_peaks(prices, lanes), _ENTRIES_PER_PRICING)]:
            pivots += max(0, _offer(problem, pixel, face, lane, tolerance))
        if pivots > before or lanes < all_lanes:
            lanes = rough.favourites if pivots > before else all_lanes
            continue
        for attempt in range(_REFINEMENTS + 1):
            if attempt == _REFINEMENTS:
                return -1
            if refine(face) < tolerance:
                break
        pivots += settle(face)
        _add_rounding(problem, rough, pixel, tolerance, face, prices)
        # The prices hold only for the face that was priced, so stop at the first change.
        for peak in prices.peaks[: _find_peaks(prices, all_lanes)]:
            for lane in range(peak - peak % LANES_32, peak - peak % LANES_32 + LANES_32):
                if pivots == before and prices.gain[lane] > 0:
                    pivots += _offer(problem, pixel, face, lane, tolerance)
        if pivots <= before:
            return pivots if pivots == before and _well_posed(face, problem.scale) else -1
    return -1


@kernel
def _offer(problem: Problem, pixel: Floats, face: InverseFace, j: int, tolerance: float) -> int:
    """Let spectrum `j` enter if it gains. Returns the pivots, or -1 if it ties or cannot enter."""
    linear = dot(pixel, problem.atoms[j])
    gain = quote(face, problem.gram[j], linear)
    if gain < -_TIE * tolerance:
        return 0
    if gain <= _TIE * tolerance or face.size[0] > problem.capacity:
        return -1
    if not admit(face, j, problem.gram[j, j], linear, gain, _WEAK_PIVOT * problem.scale):
        return -1
    return 1 + settle(face)


@inline_kernel
def _price(
    problem: Problem,
    rough: RoughProblem,
    correlation: Floats32,
    face: InverseFace,
    prices: Prices,
    lanes: int,
) -> None:
    """Estimate the gains c + μ − Qx of the first `lanes`, with −∞ for the spectra in use."""
    size, support = face.size[0], face.support
    for i in range(1, size):
        prices.fractions[i] = -face.target[i]
    multiplier = -face.target[0] / problem.scale
    for start in range(0, lanes, LANES_32):
        total = plus(load(correlation, start), times(multiplier, load(rough.ones, start)))
        for i in range(1, size):
            row = rough.gram[np.uint64(support[i])]
            total = plus(total, times(prices.fractions[i], load(row, start)))
        save(prices.gain, start, total)
    for i in range(1, size):
        prices.gain[support[i]] = -np.inf


@inline_kernel
def _add_rounding(
    problem: Problem,
    rough: RoughProblem,
    pixel: Floats,
    tolerance: float,
    face: InverseFace,
    prices: Prices,
) -> None:
    """Turn the estimated gains into upper bounds.

    A float32 sum of m products errs by at most m · roundoff · Σ|products|, and by Cauchy-Schwarz
    |cⱼ| ≤ ‖aⱼ‖‖b‖ and |Qᵢⱼ| ≤ lift + √(Qᵢᵢ − lift) · √(Qⱼⱼ − lift).
    """
    error, reach = (face.size[0] + 6) * _ROUNDOFF, 0.0
    for i in range(1, face.size[0]):
        reach += face.target[i] * rough.spreads[face.support[i]]
    linear = np.sqrt(dot(pixel, pixel)) * problem.atom_norm / problem.scale
    of_norms = (error + len(pixel) * _ROUNDOFF) * linear
    of_ones = error * (abs(face.target[0]) + problem.lift) + 2 * _TIE * tolerance
    for start in range(0, len(prices.gain), LANES_32):
        total = times(of_ones / problem.scale, load(rough.ones, start))
        total = plus(total, times(of_norms, load(rough.norms, start)))
        total = plus(total, times(error * reach, load(rough.spreads, start)))
        save(prices.gain, start, plus(total, load(prices.gain, start)))


@inline_kernel
def _find_peaks(prices: Prices, lanes: int) -> int:
    """Fill `peaks` from the first `lanes`, and return how many there are."""
    count = 0
    for start in range(0, lanes, LANES_32):
        peak = start + peak_lane(load(prices.gain, start))
        if prices.gain[peak] > 0:
            place = count
            while place > 0 and prices.gain[prices.peaks[place - 1]] < prices.gain[peak]:
                prices.peaks[place] = prices.peaks[place - 1]
                place -= 1
            prices.peaks[place] = peak
            count += 1
    return count


@inline_kernel
def _well_posed(face: InverseFace, scale: float) -> bool:
    largest = 0.0
    for i in range(1, face.size[0]):
        largest = max(largest, face.inverse[i, i])
    return largest * _WEAK_PIVOT * scale < 1.0
