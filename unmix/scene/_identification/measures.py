"""What each group brings to the fit of a pixel's absorptions."""

from typing import NamedTuple

import numpy as np

from unmix._jit import inline_kernel, kernel
from unmix._typing import Floats, Indices, Mask
from unmix.solvers import LANES_64, Mixtures, aligned_zeros, dot, load, plus, save, times

# With b the whitened pixel, r the residual and c the group's part of the fit:
MEASURES = (
    "share",  # c·b / b·b, less what noise would give
    "need",  # u / (u + r·r), where u is the power in c that the fit's other spectra cannot make up
    "shape",  # its correlation with the pixel across each absorption, with the continuum removed
    "amount",  # the logarithm of its absorptions' depth in the pixel over that in the library
    "rarity",  # 0 for common, 1 for uncommon and 2 for rare
    "broad",  # 1 if its absorptions are
    "breadth",  # the logarithm of how much of the usual range the bands cover
)

_CHANCE = 9.0  # noise variances that the best of a library's spectra explains by luck
_LEAST_SHARE = 0.02
_LEAST_AMOUNT = 0.01
_LEADING = 0.25  # of a group's share, from which a member is one of those that prove it


class Evidence(NamedTuple):
    """A row for each group that has a part in the fit of a pixel."""

    pixel: Indices
    group: Indices
    measures: Floats  # (rows, MEASURES)


class Atoms(NamedTuple):
    """The library as the fit sees it."""

    unit: Floats  # (n, bands), whitened
    gram: Floats  # (n, n) of those
    price: Floats
    norm: Floats  # (n,) before they were scaled
    noise: Floats  # (n,) the variance of whitened noise along each, in a pixel of brightness 1
    group: Indices  # -1 for one that only competes
    member: Indices
    rarity: Floats
    radius: float  # turns an abundance on the simplex into a weight
    broad: float
    breadth: float


class Shapes(NamedTuple):
    """Each spectrum's absorptions with a straight continuum removed, end to end."""

    first: Indices  # (n + 1,) a spectrum's first absorption
    band: Indices  # (absorptions,) where each starts among the bands
    start: Indices  # (absorptions + 1,) and in the two arrays below, which have unit norm
    dip: Floats
    slope: Floats


class PixelBatch(NamedTuple):
    """A batch, on the bands of the fit."""

    reflectance: Floats
    whitened: Floats  # of unit norm; a further band may follow
    norm: Floats  # before they were scaled
    brightness: Floats


class FitSpace(NamedTuple):
    """Work space: the spectra in one pixel's fit."""

    spectrum: Indices
    group: Indices
    weight: Floats
    share: Floats
    own: Indices  # the places among them of one group's
    inverse: Floats  # of their Gram matrix, negated
    block: Floats  # one group's part of that
    column: Floats


def new_fit(capacity: int) -> FitSpace:
    """Return room for a fit of up to `capacity` spectra."""
    side = LANES_64 * (capacity // LANES_64 + 1 | 1)
    spectrum, group, own = np.zeros((3, side), np.int64)
    weight, share, column = aligned_zeros((3, side), np.float64)
    inverse, block = aligned_zeros((2, side, side), np.float64)
    return FitSpace(spectrum, group, weight, share, own, inverse, block, column)


@kernel
def measure(
    atoms: Atoms,
    shapes: Shapes,
    pixels: PixelBatch,
    mixtures: Mixtures,
    fit: FitSpace,
    evidence: Evidence,
    leading: Mask,
) -> int:
    """Fill `evidence` and `leading` from the fits in `mixtures`, and return the rows filled."""
    count = 0
    for row in range(len(pixels.norm)):
        size = _take_fit(atoms, mixtures, pixels.whitened[row], row, fit)
        norm, misfit = pixels.norm[row], 0.0
        for first in range(size):
            group, members = fit.group[first], 0
            if group < 0:
                continue
            share = weight = amount = rarity = noise = shape = 0.0
            for i in range(first, size):
                if fit.group[i] == group:
                    j, x = fit.spectrum[i], fit.weight[i]
                    fit.own[members], fit.group[i] = i, -1  # so that it is met only once
                    members += 1
                    share += fit.share[i]
                    weight += x
                    amount += x * norm / atoms.norm[j]
                    rarity += x * atoms.rarity[j]
                    noise += x * atoms.noise[j]
            proven = share - _CHANCE * noise / weight / (pixels.brightness[row] * norm) ** 2
            if not proven > _LEAST_SHARE:
                continue
            misfit = misfit or _invert(atoms, fit, size)
            unique = _unique_power(fit, members)
            for i in fit.own[:members]:
                shape += fit.weight[i] * _likeness(shapes, fit.spectrum[i], pixels.reflectance[row])
            evidence.pixel[count], evidence.group[count] = row, group
            found = evidence.measures[count]
            found[0], found[1], found[2] = proven, unique / (unique + misfit), shape / weight
            found[3], found[4] = np.log(_LEAST_AMOUNT + min(amount, 1.0)), rarity / weight
            found[5], found[6] = atoms.broad, atoms.breadth
            _mark_leading(atoms.member, fit, members, _LEADING * share, leading[row])
            count += 1
    return count


@inline_kernel
def _take_fit(atoms: Atoms, mixtures: Mixtures, pixel: Floats, row: int, fit: FitSpace) -> int:
    size = 0
    for i in range(mixtures.size[row]):
        j, x = mixtures.support[row, i], atoms.radius * mixtures.abundance[row, i]
        if j < len(atoms.group):  # the last vertex is the origin
            fit.spectrum[size], fit.group[size], fit.weight[size] = j, atoms.group[j], x
            fit.share[size] = x * dot(atoms.unit[j], pixel) if atoms.group[j] >= 0 else 0.0
            size += 1
    return size


@kernel
def _invert(atoms: Atoms, fit: FitSpace, size: int) -> float:
    """Sweep the fit's Gram matrix into its negated inverse, and return the power of r."""
    inverse, column, misfit, paid = fit.inverse, fit.column, 1.0, 0.0
    for i in range(size):
        entries, along = atoms.gram[fit.spectrum[i]], 0.0
        save(
            inverse[i], size // LANES_64 * LANES_64, times(0.0, load(fit.weight, 0))
        )  # the padding
        for k in range(size):
            inverse[i, k] = entries[np.uint64(fit.spectrum[k])]
            along += inverse[i, k] * fit.weight[k]
        misfit -= fit.weight[i] * along
        paid += fit.weight[i] * atoms.price[fit.spectrum[i]]
    misfit -= 2 * paid * (1 + paid)  # at the minimum, Aᵀr = p(1 + pᵀx), which spares forming r
    for k in range(size):
        pivot = max(inverse[k, k], 1e-10)
        for start in range(0, size, LANES_64):
            save(column, start, load(inverse[k], start))
        # With these two changes, one outer product also writes row and column k.
        column[k], inverse[k, k] = pivot - 1, pivot - 2
        for start in range(0, size, LANES_64):
            scaled = times(-1 / pivot, load(column, start))
            for i in range(size):
                save(inverse[i], start, plus(load(inverse[i], start), times(column[i], scaled)))
    return max(misfit, 1e-6)


@inline_kernel
def _unique_power(fit: FitSpace, members: int) -> float:
    """Return the squared distance of a group's part from the span of the other spectra.

    That is xᵀH⁻¹x, with x its weights and H its block of the inverse Gram matrix.
    """
    factor, solved, power = fit.block, fit.column, 0.0
    for i in range(members):
        solved[i] = fit.weight[fit.own[i]]
        for k in range(i + 1):
            entry = -fit.inverse[fit.own[i], fit.own[k]]
            for m in range(k):
                entry -= factor[i, m] * factor[k, m]
            factor[i, k] = entry / factor[k, k] if k < i else np.sqrt(max(entry, 1e-10))
            solved[i] = solved[i] - factor[i, k] * solved[k] if k < i else solved[i] / factor[i, i]
        power += solved[i] ** 2
    return power


@inline_kernel
def _mark_leading(
    member: Indices, fit: FitSpace, members: int, enough: float, leading: Mask
) -> None:
    """Mark the members of a group whose share is `enough`, and always its largest."""
    best, most = -1, -np.inf
    for i in fit.own[:members]:
        own, share = member[fit.spectrum[i]], 0.0
        for k in fit.own[:members]:
            share += fit.share[k] if member[fit.spectrum[k]] == own else 0.0
        leading[own] |= share >= enough
        if share > most:
            best, most = own, share
    leading[best] = True


@inline_kernel
def _likeness(shapes: Shapes, spectrum: int, pixel: Floats) -> float:
    """Return the mean correlation with the pixel across a spectrum's absorptions."""
    first, last, total = shapes.first[spectrum], shapes.first[spectrum + 1], 0.0
    for k in range(first, last):
        start, stop = shapes.start[k], shapes.start[k + 1]
        values = pixel[shapes.band[k] : shapes.band[k] + stop - start]
        level = 0.0
        for value in values:
            level += value
        tilt = dot(values, shapes.slope[start:stop])
        relief = dot(values, values) - level**2 / len(values) - tilt**2
        total += dot(values, shapes.dip[start:stop]) / np.sqrt(max(relief, 0.0) + 1e-12)
    return total / max(last - first, 1)
