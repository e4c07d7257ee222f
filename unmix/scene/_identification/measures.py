"""What each group brings to the fit of a pixel's absorptions."""

from typing import NamedTuple

import numpy as np

from unmix._jit import (
    LANES_64,
    add_outer,
    aligned_zeros,
    dot,
    inline_kernel,
    kernel,
    load,
    padded,
    save,
    zeros_like,
)
from unmix._typing import Floats, Indices, Mask
from unmix.scene._identification.shapes import Shapes, likeness
from unmix.scene._identification.whitening import Whitened
from unmix.solvers import Mixtures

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

# The columns of `Atoms.traits`: the price; 1 over the norm before scaling; the variance of whitened
# noise along the spectrum, in a pixel of brightness 1; the rarity; and what turns its entry of c on
# the simplex into its product with the pixel.
PRICE, FAINTNESS, NOISE, RARITY, OFFSET = range(5)
_WEIGHT, _SHARE, _AMOUNT, _RARITY, _NOISE, _PROVEN, _SUMS = range(7)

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
    gram: Floats  # (n, n) of those; empty if they are many
    traits: Floats  # (n, 5)
    labels: Indices  # (n, 2): the group, which is -1 for one that only competes, and the member
    centre: Floats  # of the simplex
    radius: float  # turns an abundance on the simplex into a weight
    broad: float
    breadth: float


class FitSpace(NamedTuple):
    """Work space for one pixel."""

    found: Indices  # each spectrum's row of the library and slot; each slot's group, size and end
    slot_of: Indices  # by group plus one; -1 for one that is not in the fit
    sums: Floats  # (slots, _SUMS)
    placed: Indices  # the rows of the library: those of proven groups first, group by group
    parts: Floats  # (5, spectra): weight and share as found, the same as placed, and scratch
    matrix: Floats
    pixel: Floats  # padded


def new_fit(capacity: int, groups: int, bands: int) -> FitSpace:
    """Return room for a fit of up to `capacity` spectra."""
    side = padded(capacity, LANES_64)
    return FitSpace(
        found=np.zeros((5, side), np.int64),
        slot_of=np.full(groups + 1, -1, np.int64),
        sums=np.zeros((side, _SUMS)),
        placed=np.zeros(side, np.int64),
        parts=aligned_zeros((5, side), np.float64),
        matrix=aligned_zeros((side, side), np.float64),
        pixel=np.zeros(bands + LANES_64),
    )


@kernel
def measure(
    atoms: Atoms,
    shapes: Shapes,
    pixels: Whitened,
    mixtures: Mixtures,
    fit: FitSpace,
    evidence: Evidence,
    leading: Mask,
) -> int:
    """Fill `evidence` and `leading` from the fits in `mixtures`, and return the rows filled."""
    count, group_of, members_of, end_of = 0, fit.found[2], fit.found[3], fit.found[4]
    weight, share = fit.parts[2], fit.parts[3]
    for row in range(len(pixels.scales)):
        norm, brightness = pixels.scales[row, 0], pixels.scales[row, 1]
        size, slots, misfit = _add_up_groups(atoms, mixtures, pixels.priced[row], row, fit)
        # A filter must not make a fit look closer than the pixel's noise allows.
        misfit += pixels.scales[row, 2] / (brightness * norm) ** 2
        proven = _place_proven_first(fit, size, slots, _CHANCE / (brightness * norm) ** 2)
        if not proven:
            continue
        _invert(atoms, fit, size, proven)
        for band in range(pixels.values.shape[1]):
            value = pixels.values[row, band]
            fit.pixel[band] = value if atoms.broad else (value * value) ** 2
        for slot in range(slots):
            if not members_of[slot]:
                continue
            sums, first, last = fit.sums[slot], end_of[slot] - members_of[slot], end_of[slot]
            unique, shape = _unique_power(fit.matrix, weight, fit.parts[4], first, last), 0.0
            for i in range(first, last):
                shape += weight[i] * likeness(shapes, fit.placed[i], fit.pixel)
            evidence.pixel[count], evidence.group[count] = row, group_of[slot]
            found, amount = evidence.measures[count], min(norm * sums[_AMOUNT], 1.0)
            found[0], found[1] = sums[_PROVEN], unique / (unique + misfit)
            found[2], found[3] = shape / sums[_WEIGHT], np.log(_LEAST_AMOUNT + amount)
            found[4], found[5], found[6] = sums[_RARITY] / sums[_WEIGHT], atoms.broad, atoms.breadth
            enough = _LEADING * sums[_SHARE]
            _mark_leading(atoms.labels, fit.placed[first:last], share[first:], enough, leading[row])
            count += 1
    return count


@inline_kernel
def _add_up_groups(
    atoms: Atoms, mixtures: Mixtures, pixel: Floats, row: int, fit: FitSpace
) -> tuple[int, int, float]:
    """Give each group of the fit a slot. Returns the spectra, the slots and the power of r."""
    spectrum_of, slot_of, group_of, members_of = (
        fit.found[0],
        fit.found[1],
        fit.found[2],
        fit.found[3],
    )
    size, slots, explained, paid, shift = 0, 0, 0.0, 0.0, dot(atoms.centre, pixel)
    for i in range(mixtures.size[row]):
        for column in range(_SUMS):
            fit.sums[i, column] = 0.0
        members_of[i] = 0
    for i in range(mixtures.size[row]):
        j, x = mixtures.support[row, i], atoms.radius * mixtures.abundance[row, i]
        if j == len(atoms.labels):  # the last vertex is the origin
            continue
        traits, group = atoms.traits[j], atoms.labels[j, 0]
        share = x * ((mixtures.linear[row, i] + shift) / atoms.radius + traits[OFFSET])
        explained, paid = explained + share, paid + x * traits[PRICE]
        is_new = fit.slot_of[group + 1] < 0
        slot = slots if is_new else fit.slot_of[group + 1]
        fit.slot_of[group + 1], group_of[slot], slots = slot, group, slots + is_new
        spectrum_of[size], slot_of[size], fit.parts[0, size], fit.parts[1, size] = j, slot, x, share
        sums, size = fit.sums[slot], size + 1
        members_of[slot] += 1
        sums[_WEIGHT] += x
        sums[_SHARE] += share
        sums[_AMOUNT] += x * traits[FAINTNESS]
        sums[_RARITY] += x * traits[RARITY]
        sums[_NOISE] += x * traits[NOISE]
    # At the minimum, Aᵀr = p(1 + pᵀx), which spares forming r.
    return size, slots, max(1 - explained - paid * (1 + paid), 1e-6)


@inline_kernel
def _place_proven_first(fit: FitSpace, size: int, slots: int, chance: float) -> int:
    """Empty the slots of the groups that prove nothing. Returns the others' spectra."""
    slot_of, group_of, members_of, end_of = fit.found[1], fit.found[2], fit.found[3], fit.found[4]
    proven = 0
    for slot in range(slots):
        sums, fit.slot_of[group_of[slot] + 1] = fit.sums[slot], -1
        sums[_PROVEN] = sums[_SHARE] - chance * sums[_NOISE] / sums[_WEIGHT]
        members_of[slot] *= (group_of[slot] >= 0) & (sums[_PROVEN] > _LEAST_SHARE)
        end_of[slot], proven = proven, proven + members_of[slot]
    rest = proven
    for i in range(size):
        slot = slot_of[i]
        counts = members_of[slot] > 0
        place = end_of[slot] if counts else rest
        end_of[slot], rest = end_of[slot] + counts, rest + (not counts)
        fit.placed[place] = fit.found[0, i]
        fit.parts[2, place], fit.parts[3, place] = fit.parts[0, i], fit.parts[1, i]
    return proven


@inline_kernel
def _invert(atoms: Atoms, fit: FitSpace, size: int, proven: int) -> None:
    """Leave in `matrix` the first `proven` rows and columns of minus the inverse Gram matrix."""
    matrix, column, placed = fit.matrix, fit.parts[4], fit.placed
    for i in range(size):
        # The padding would otherwise gather rounding from pixel to pixel.
        save(matrix[i], (size - 1) // LANES_64 * LANES_64, zeros_like(column))
    for i in range(size):
        if len(atoms.gram):
            entries = atoms.gram[placed[i]]
            for k in range(i + 1):
                matrix[i, k] = matrix[k, i] = entries[np.uint64(placed[k])]
        else:
            for k in range(i + 1):
                matrix[i, k] = matrix[k, i] = dot(atoms.unit[placed[i]], atoms.unit[placed[k]])
    for k in range(size - 1, -1, -1):
        # The rest are only eliminated, so the matrix shrinks.
        pivot, rows = max(matrix[k, k], 1e-10), max(k, proven)
        for start in range(0, rows, LANES_64):
            save(column, start, load(matrix[k], start))
        if k < proven:  # with these two changes, one outer product also writes row and column k
            column[k], matrix[k, k] = pivot - 1, pivot - 2
        add_outer(matrix, column, -1 / pivot, rows)


@inline_kernel
def _unique_power(inverse: Floats, weight: Floats, solved: Floats, first: int, last: int) -> float:
    """Return the squared distance of a group's part from the span of the other spectra.

    That is xᵀH⁻¹x, with x its weights and H its block of the negated `inverse`, which is spoilt.
    """
    power = 0.0
    for i in range(first, last):
        solved[i] = weight[i]
    for i in range(first, last):
        share = 1 / max(-inverse[i, i], 1e-10)
        power += solved[i] ** 2 * share
        for k in range(i + 1, last):
            ratio = inverse[k, i] * share
            solved[k] += ratio * solved[i]
            for m in range(i + 1, k + 1):
                inverse[k, m] += ratio * inverse[m, i]
    return power


@inline_kernel
def _mark_leading(
    labels: Indices, spectra: Indices, shares: Floats, enough: float, leading: Mask
) -> None:
    """Mark the members of a group whose share is `enough`, and always its largest."""
    best, most = -1, -np.inf
    for j in spectra:
        own, share = labels[j, 1], 0.0
        for k in range(len(spectra)):
            share += shares[k] if labels[spectra[k], 1] == own else 0.0
        leading[own] |= share >= enough
        if share > most:
            best, most = own, share
    leading[best] = True
