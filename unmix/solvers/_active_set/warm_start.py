"""The active-set method at its quickest, for the pixels whose minimiser is unique and well posed.

Each pixel starts from its predecessor's face, or from its nearest spectrum where neighbours have
little in common.
"""

from typing import NamedTuple

import numpy as np

from unmix._jit import (
    dot,
    inline_kernel,
    kernel,
)
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.inverse_face import (
    InverseFace,
    admit,
    correct,
    pivot_of,
    quote,
    refine,
    restart,
    settle,
)
from unmix.solvers._active_set.mixtures import Mixtures, store_point
from unmix.solvers._active_set.pricing import (
    TIE,
    Pixel,
    Prices,
    Scales,
    level_to_beat,
    nearest_lane,
    offer_best,
    offer_doubtful,
)
from unmix.solvers._active_set.problem import TOLERANCE
from unmix.solvers._active_set.working_set import Floats32, Lanes

_WEAK_PIVOT = 1e-9  # below this, relative to the scale, rounding shows in the abundances
_CLEAR_PIVOT = 1e-7  # above this, a gain within the tolerance does not
_TRUSTED_DRIFT = 1e-10  # far below the rounding of a price
_FAR = 1e6  # a pixel this many times the library's size could overflow float32
_ALIKE = 0.2  # the share of spectra that neighbours must have in common to start from each other


class Batch(NamedTuple):
    """Pixels to solve. The last two are written, for `WorkingSet.entrants`, unless empty."""

    pixels: Floats  # centred
    rows: Indices  # of their mixtures
    exact: Floats  # c of the favourites, which are priced alone while any of them gains
    correlations: Floats32  # c of the rest
    residuals: Floats32
    levels: Floats


@kernel
def solve_warm(
    lanes: Lanes,
    scales: Scales,
    batch: Batch,
    face: InverseFace,
    prices: Prices,
    mixtures: Mixtures,
) -> None:
    """Solve on the working set, leaving `converged` false wherever the answer is in doubt.

    A pixel that has a mixture already goes on from that.
    """
    warm, likeness = False, 1.0
    for i in range(len(batch.rows)):
        values, row, pivots = batch.pixels[i], batch.rows[i], -1
        length = np.sqrt(dot(values, values)) * scales.atom_norm / scales.scale
        exact, correlation = batch.exact[i], batch.correlations[i]
        for j in range(len(exact)):
            correlation[j] = exact[j]
        pixel = Pixel(values, exact, correlation, length, TOLERANCE * (1 + length))
        if length < _FAR:
            if warm and likeness > _ALIKE and not mixtures.size[row]:
                _change_pixel(lanes, pixel, face)
            else:
                if mixtures.size[row]:
                    j = lanes.lane[mixtures.support[row, 0]]
                else:
                    j = nearest_lane(lanes, scales.lanes, pixel, prices)
                restart(face, j, lanes.gram[j, j], _linear(lanes, pixel, j))
            if _resume(lanes, pixel, face, mixtures, row):
                pivots = _minimise(lanes, scales, pixel, face, prices)
        mixtures.converged[row] = warm = pivots >= 0
        if warm:
            store_point(face.support[1 : face.size[0]], face.abundance[1:], mixtures, row)
            for k in range(mixtures.size[row]):
                j = mixtures.support[row, k]
                mixtures.support[row, k] = lanes.spectrum[j]
                mixtures.linear[row, k] = scales.scale * _linear(lanes, pixel, j)
            mixtures.pivots[row] += pivots
            likeness += 0.25 * (_shared(face, prices.last_used, i) - likeness)
        if len(batch.levels):
            batch.levels[i] = (
                level_to_beat(lanes, scales, pixel, face, prices.fitted, batch.residuals[i])
                if warm
                else np.inf
            )


@inline_kernel
def _linear(lanes: Lanes, pixel: Pixel, j: int) -> float:
    return pixel.exact[np.uint64(j)] if j < len(pixel.exact) else dot(pixel.values, lanes.atoms[j])


@inline_kernel
def _shared(face: InverseFace, last_used: Indices, pixel: int) -> float:
    """Return the share of the face's spectra that the pixel before this one used."""
    count = 0
    for i in range(1, face.size[0]):
        count += last_used[face.support[i]] == pixel - 1
        last_used[face.support[i]] = pixel
    return count / (face.size[0] - 1)


@inline_kernel
def _change_pixel(lanes: Lanes, pixel: Pixel, face: InverseFace) -> None:
    face.column[0] = 0.0
    for i in range(1, face.size[0]):
        linear = _linear(lanes, pixel, face.support[i])
        face.column[i], face.right[i] = linear - face.right[i], linear
    correct(face)


@inline_kernel
def _resume(lanes: Lanes, pixel: Pixel, face: InverseFace, mixtures: Mixtures, row: int) -> bool:
    """Widen the vertex of a mixture's first spectrum to its face, unless that is too dependent."""
    for k in range(1, mixtures.size[row]):
        j = lanes.lane[mixtures.support[row, k]]
        linear = _linear(lanes, pixel, j)
        gain = quote(face, lanes.gram[j], linear)
        pivot = pivot_of(face, lanes.gram[j, j])
        if not pivot > _WEAK_PIVOT:
            return False
        admit(face, j, linear, gain, pivot)
    for k in range(mixtures.size[row]):
        face.abundance[1 + k] = mixtures.abundance[row, k]
    return True


@inline_kernel
def _minimise(lanes: Lanes, scales: Scales, pixel: Pixel, face: InverseFace, prices: Prices) -> int:
    """Pivot to the minimiser. Returns the number of pivots, or -1 on any doubt."""
    pivots, offers, priced, priced_at, checking = 0, 0, 0, -1, False
    while pivots < 100 + 10 * scales.capacity:
        ties, changed = 0, True
        for offer in range(offers + 1):
            if changed:
                pivots, changed = pivots + settle(face), False
            if offer == offers:
                break
            j = prices.offers[offer]
            linear = _linear(lanes, pixel, j)
            gain = quote(face, lanes.gram[j], linear)
            if gain < -TIE * pixel.tolerance:
                continue
            pivot = pivot_of(face, lanes.gram[j, j])
            if gain > pixel.tolerance and pivot > _WEAK_PIVOT and face.size[0] <= scales.capacity:
                admit(face, j, linear, gain, pivot)
                pivots, changed = pivots + 1, True
            else:
                # One tie is chance, and cannot hide a second minimiser if it lies off the face.
                ties += 1 if gain <= pixel.tolerance and pivot > _CLEAR_PIVOT else 2
        if pivots != priced_at or priced < scales.lanes:
            first = 0 if pivots != priced_at else priced
            priced = scales.lanes if first else len(pixel.exact)
            offers = offer_best(lanes, (first, priced), pixel, face, prices)
            priced_at, checking = pivots, False
        elif checking:
            return pivots if ties < 2 and _well_posed(face) else -1
        else:
            drift = refine(face, lanes.gram, pixel.tolerance)
            if drift < _TRUSTED_DRIFT:
                offers, checking = offer_doubtful(lanes, scales, pixel, face, prices), True
            elif np.isnan(drift):
                break
            else:  # the prices are those of another point
                offers, pivots = 0, pivots + 1
    return -1


@inline_kernel
def _well_posed(face: InverseFace) -> bool:
    posed = True
    for i in range(1, face.size[0]):
        posed &= face.inverse[i, i] * _WEAK_PIVOT < 1.0
    return posed
