"""Choose the spectra that a Newton step considers beside those in use.

The whole library is priced in float32. Only a gain within rounding of zero is found again exactly.
"""

from typing import NamedTuple

import numpy as np

from unmix._jit import (
    LANES_32,
    aligned_zeros,
    dot,
    inline_kernel,
    list_lanes,
    load,
    padded,
    sum_rows,
)
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.working_set import ROUNDOFF, Floats32

_NEAR = 1e-3  # radians; within this of the slope that was priced last, its prices are bounds enough


class Market(NamedTuple):
    """A library laid out for pricing, and work space."""

    by_band: Floats32  # (bands, spectra), over `longest`
    products: Floats32  # of those with `priced`
    gain: Floats
    listed: Indices
    priced: Floats  # the direction, against the slope, that was priced last
    longest: float  # the largest norm in the library


def new_market(library: Floats) -> Market:
    """Lay out `library`."""
    (n, bands), longest = library.shape, float(np.linalg.norm(library, axis=1).max())
    by_band = aligned_zeros((bands, padded(n, LANES_32)), np.float32)
    by_band[:, :n] = library.T / (longest or 1.0)
    products = aligned_zeros(by_band.shape[1:], np.float32)
    return Market(
        by_band,
        products,
        np.zeros(len(products)),
        np.zeros(len(products), np.int64),
        np.zeros(bands),
        longest,
    )


@inline_kernel
def list_hopefuls(
    market: Market, library: Floats, slope: Floats, level: float, used: Indices
) -> int:
    """List the unused spectra a whose gain, `level` − aᵀ`slope`, is positive.

    Returns how many. Their `gain` ranks them.
    """
    n, gain, length = len(library), market.gain, np.sqrt(dot(slope, slope))
    unit, error = length * market.longest, (len(slope) + 4) * ROUNDOFF
    if not unit > 0:
        return 0
    # A product with a spectrum has changed by no more than the slope's direction has.
    drift = 0.0
    for band in range(len(slope)):
        drift += (market.priced[band] + slope[band] / length) ** 2
    if not drift < _NEAR**2:
        for band in range(len(slope)):
            market.priced[band], drift = -slope[band] / length, 0.0
        sum_rows(market.products, None, market.priced, market.by_band, None, len(slope), 0, n)
    error += np.sqrt(drift)
    listed, count = 0, 0
    for start in range(0, n, LANES_32):
        hopeful = load(market.products, start) > -level / unit - error
        listed = list_lanes(hopeful, start, market.listed, listed)
    for j in market.listed[:listed]:
        gain[j] = 0.0
    for j in used:
        gain[j] = -np.inf
    for j in market.listed[:listed]:
        if j < n and gain[j] == 0:
            estimate = market.products[j] + level / unit
            gain[j] = estimate if estimate > error else (level - dot(slope, library[j])) / unit
            market.listed[count], count = j, count + (gain[j] > 0)
    return count
