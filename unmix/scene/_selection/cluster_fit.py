"""Fit the clusters' means with a subset of the library, and price the spectra outside it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import dot, kernel
from unmix._typing import Floats, Indices
from unmix.solvers import Face, descend, enter, minimise_among


class Groups(NamedTuple):
    """Each cluster costs weight·‖Ax − b‖²."""

    gram: Floats  # (n, n), the Q of a face
    diagonal: Floats  # of Q
    linear: Floats  # (clusters, n), its c
    offset: Floats  # (clusters,), so that ‖Ax − b‖² = xᵀQx − 2cᵀx + offset
    weight: Floats  # (clusters,)
    tolerance: float  # a gain that is no more than rounding


class Fits(NamedTuple):
    """Each cluster's least-squares fit on a subset."""

    support: Indices  # (clusters, capacity), padded with −1
    abundance: Floats  # (clusters, capacity)
    cost: Floats  # (clusters,)


@kernel
def refit(clusters: Groups, rows: Indices, subset: Indices, fits: Fits, face: Face) -> None:
    """Fit the clusters at `rows` on `subset`, starting from what it retains of their `fits`."""
    for row in rows:
        _resume(clusters, row, subset, fits, face)
        minimise_among(face, clusters.gram, clusters.linear[row], subset, clusters.tolerance)
        for i in range(fits.support.shape[1]):
            fits.support[row, i] = -1
        for i in range(face.size[0]):
            fits.support[row, i], fits.abundance[row, i] = face.support[i], face.abundance[i]
        fits.cost[row] = clusters.weight[row] * _misfit(clusters, row, face)


@kernel
def price(
    clusters: Groups,
    rows: Indices,
    subset: Indices,
    fits: Fits,
    face: Face,
    work: Floats,
    gains: NDArray[np.float32],
) -> None:
    """Set `gains[rows]` to what each spectrum would save, if no other had to leave for it.

    `work` has a column for each spectrum, and three more rows than a face has room for.
    """
    gram, n = clusters.gram, len(clusters.gram)
    slope, curvature, ones = work[-1], work[-2], work[-3]
    for row in rows:
        _resume(clusters, row, subset, fits, face)
        descend(face)
        size = face.size[0]
        for j in range(n):
            slope[j] = clusters.linear[row, j] + face.multiplier[0]
            curvature[j], ones[j] = clusters.diagonal[j], 1.0
        for i in range(size):
            # Row i of L⁻¹Q: what `enter` would compute, for all spectra at once.
            solved, source = work[i], gram[face.support[i]]
            abundance, pivot, one = face.abundance[i], face.factor[i, i], face.solved_ones[i]
            for j in range(n):
                solved[j] = source[j]
                slope[j] -= abundance * source[j]
            # Four rows a pass, to load and store `solved` less often.
            for k in range(0, i - 3, 4):
                entries, a, b, c, d = (
                    face.factor[i, k:],
                    work[k],
                    work[k + 1],
                    work[k + 2],
                    work[k + 3],
                )
                ea, eb, ec, ed = entries[0], entries[1], entries[2], entries[3]
                for j in range(n):
                    solved[j] -= ea * a[j] + eb * b[j] + ec * c[j] + ed * d[j]
            for k in range(i - i % 4, i):
                entry, earlier = face.factor[i, k], work[k]
                for j in range(n):
                    solved[j] -= entry * earlier[j]
            for j in range(n):
                solved[j] *= pivot
                curvature[j] -= solved[j] * solved[j]
                ones[j] -= solved[j] * one
        inverse = 1.0 / dot(face.solved_ones[:size], face.solved_ones)
        weight, tolerance = clusters.weight[row], clusters.tolerance
        for j in range(n):
            rise, bend = max(slope[j], 0.0), max(curvature[j] + ones[j] ** 2 * inverse, tolerance)
            step = min(rise / bend, 1.0)
            gains[row, j] = weight * step * (2.0 * rise - step * bend)


@kernel
def _resume(clusters: Groups, row: int, subset: Indices, fits: Fits, face: Face) -> None:
    """Set `face` to a feasible point made of the cluster's last spectra that are in `subset`."""
    face.size[0], total = 0, 0.0
    for i, spectrum in enumerate(fits.support[row]):
        if spectrum < 0:
            break
        for member in subset:
            if member == spectrum:
                enter(
                    face,
                    clusters.gram,
                    member,
                    clusters.linear[row, member],
                    fits.abundance[row, i],
                )
                total += fits.abundance[row, i]
    if face.size[0] == 0:
        enter(face, clusters.gram, subset[0], clusters.linear[row, subset[0]], 1.0)
        total = 1.0
    for i in range(face.size[0]):
        face.abundance[i] /= total


@kernel
def _misfit(clusters: Groups, row: int, face: Face) -> float:
    total = clusters.offset[row]
    for i in range(face.size[0]):
        term = -2.0 * clusters.linear[row, face.support[i]]
        for k in range(face.size[0]):
            term += clusters.gram[face.support[i], face.support[k]] * face.abundance[k]
        total += face.abundance[i] * term
    return total
