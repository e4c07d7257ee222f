"""The position and depth of one absorption, measured as The Spectral Geologist measures them."""

from typing import NamedTuple

import numpy as np

from unmix._jit import kernel
from unmix._typing import Floats, Indices

_TERMS = 5  # of a quartic
_SEARCH_STEPS, _HALVINGS = 16, 17
_ON_THE_HULL = 1 - 1e-7  # to the rounding of float32


class _Work(NamedTuple):
    """The known bands of one spectrum's window."""

    wavelength: Floats
    quotient: Floats  # reflectance, and then its quotient by the hull
    corners: Indices  # of the hull
    equations: Floats  # the quartic's normal equations, with the right side as a last column


def measure_absorption(
    spectra: Floats, wavelength: Floats, widest_gap: float, focus: tuple[float, float] | None = None
) -> tuple[Floats, Floats]:
    """Return the position and the depth of the minimum of each of `spectra` (pixels, bands).

    Each spectrum is divided by its upper convex hull. A parabola is put through the lowest band
    and its two neighbours or, given a `focus`, a quartic is fitted to the bands within that. The
    position is the curve's minimum, and the depth is one less its value there.

    A spectrum with no dip has a depth of 0 and no position. It has neither if its missing bands
    leave a gap wider than `widest_gap`, or if its hull is not above zero.
    """
    count, bands = spectra.shape
    work = _Work(
        np.empty(bands), np.empty(bands), np.empty(bands, np.int64), np.empty((_TERMS, _TERMS + 1))
    )
    found = np.full((2, count), np.nan)
    spectra, wavelength = (np.require(a, np.float64, ["C", "W"]) for a in (spectra, wavelength))
    low, high = map(float, focus or (0, 0))
    _measure(spectra, wavelength, float(widest_gap), low, high, work, found)
    return found[0], found[1]


@kernel
def _measure(
    spectra: Floats,
    wavelength: Floats,
    widest_gap: float,
    low: float,
    high: float,
    work: _Work,
    found: Floats,
) -> None:
    for pixel in range(len(spectra)):
        known, previous, gap = 0, wavelength[0], 0.0
        for band in range(len(wavelength)):
            if np.isfinite(spectra[pixel, band]):
                work.wavelength[known], work.quotient[known] = (
                    wavelength[band],
                    spectra[pixel, band],
                )
                gap, previous = max(gap, wavelength[band] - previous), wavelength[band]
                known += 1
        gap = max(gap, wavelength[-1] - previous)
        if known < 3 or gap > widest_gap or not _divide_by_hull(work, known):
            continue
        if high > low:
            position, lowest = _quartic_minimum(work, known, low, high)
        else:
            position, lowest = _three_band_minimum(work, known)
        found[0, pixel], found[1, pixel] = position, 1 - lowest


@kernel
def _divide_by_hull(work: _Work, known: int) -> bool:
    """Find the upper hull by Andrew's monotone chain, and tell whether it is positive."""
    x, y, corners, count = work.wavelength, work.quotient, work.corners, 0
    if min(y[0], y[known - 1]) <= 0:
        return False
    for band in range(known):
        while count > 1:
            a, b = corners[count - 2], corners[count - 1]
            if (y[b] - y[a]) * (x[band] - x[a]) > (y[band] - y[a]) * (x[b] - x[a]):
                break
            count -= 1
        corners[count] = band
        count += 1
    for side in range(count - 1):
        a, b = corners[side], corners[side + 1]
        slope = (y[b] - y[a]) / (x[b] - x[a])
        for band in range(a + 1, b):
            y[band] /= y[a] + slope * (x[band] - x[a])
        y[a] = 1.0
    y[known - 1] = 1.0
    return True


@kernel
def _three_band_minimum(work: _Work, known: int) -> tuple[float, float]:
    x, y, at = work.wavelength, work.quotient, 0
    for band in range(1, known - 1):
        if y[band] < y[at]:
            at = band
    if y[at] > _ON_THE_HULL:
        return np.nan, 1.0
    before = (y[at] - y[at - 1]) / (x[at] - x[at - 1])
    after = (y[at + 1] - y[at]) / (x[at + 1] - x[at])
    curvature = (after - before) / (x[at + 1] - x[at - 1])
    slope = before + curvature * (x[at] - x[at - 1])
    return x[at] - slope / (2 * curvature), y[at] - slope * slope / (4 * curvature)


@kernel
def _quartic_minimum(work: _Work, known: int, low: float, high: float) -> tuple[float, float]:
    """Return the quartic's lowest point from `low` to `high`, which are mapped to -1 and 1."""
    middle, radius = (low + high) / 2, (high - low) / 2
    position, lowest = np.nan, 1.0
    if not _fit_quartic(work, known, middle, radius):
        return position, np.nan
    c = work.equations[:, _TERMS]
    # A focus may end on a band's slope. The window's own ends are on the hull, and no minimum.
    for end, shoulder in ((-1.0, work.wavelength[0]), (1.0, work.wavelength[known - 1])):
        if abs(shoulder - middle) > radius * (1 + 1e-9) and _value(c, end) < lowest:
            position, lowest = middle + radius * end, _value(c, end)
    for step in range(_SEARCH_STEPS):
        left, right = 2 * step / _SEARCH_STEPS - 1, 2 * (step + 1) / _SEARCH_STEPS - 1
        if _slope(c, left) < 0 <= _slope(c, right):
            for _ in range(_HALVINGS):
                t = (left + right) / 2
                left, right = (t, right) if _slope(c, t) < 0 else (left, t)
            if _value(c, left) < lowest:
                position, lowest = middle + radius * left, _value(c, left)
    return (position, lowest) if lowest < _ON_THE_HULL else (np.nan, 1.0)


@kernel
def _value(c: Floats, t: float) -> float:
    return c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * c[4])))


@kernel
def _slope(c: Floats, t: float) -> float:
    return c[1] + t * (2 * c[2] + t * (3 * c[3] + t * 4 * c[4]))


@kernel
def _fit_quartic(work: _Work, known: int, middle: float, radius: float) -> bool:
    """Leave the least-squares coefficients in the equations' last column, if bands suffice."""
    equations, used = work.equations, 0
    for i in range(_TERMS):
        for j in range(_TERMS + 1):
            equations[i, j] = 0.0
    for band in range(known):
        t = (work.wavelength[band] - middle) / radius
        if abs(t) <= 1 + 1e-9:
            used += 1
            powers = (1.0, t, t * t, t * t * t, t * t * t * t)
            for i in range(_TERMS):
                equations[i, _TERMS] += powers[i] * work.quotient[band]
                for j in range(_TERMS):
                    equations[i, j] += powers[i] * powers[j]
    if used < _TERMS:
        return False
    # The matrix is positive definite, so Gauss-Jordan elimination needs no pivoting.
    for i in range(_TERMS):
        for j in range(_TERMS, i - 1, -1):
            equations[i, j] /= equations[i, i]
        for other in range(_TERMS):
            factor = equations[other, i] if other != i else 0.0
            for j in range(i, _TERMS + 1):
                equations[other, j] -= factor * equations[i, j]
    return True
