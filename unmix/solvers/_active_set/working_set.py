"""The spectra that a scene has needed so far. Only they have a Gram matrix, and only they pivot.

A scene uses a small part of a large library. The other spectra are priced once for each answer, by
one matrix product with the residuals of a whole batch, and join the set if they might gain.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import LANES_32, LANES_64, aligned_empty, aligned_zeros, kernel, padded
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.problem import Problem

Floats32 = NDArray[np.float32]

ROUNDOFF = float(np.finfo(np.float32).eps) / 2
ENTRANTS = 8  # that one pixel may bring in at a time
_FIRST = 512  # spectra, before any pixel is known
_WORTH_RANKING = 256  # spectra
_SHARED_DIRECTIONS = 6
_ROOM = 3072  # spectra, whose two Gram matrices take 113 MB


class Lanes(NamedTuple):
    """The working set as the kernels take it: a spectrum a lane, with Q and c over the scale.

    The lane after the last possible spectrum stands for the constraint Σx = 1, and holds ones.
    """

    spectrum: Indices  # in each lane; those outside the set follow
    lane: Indices  # of each spectrum
    atoms: Floats
    gram: Floats
    rough_gram: Floats32  # negated
    sizes: Floats32  # of each atom: its norm over the largest, √(Qⱼⱼ − lift), and its promise


class WorkingSet:
    """Grows by `add`, and starts anew by `keep`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, usable = problem, np.flatnonzero(problem.usable)
        bands, whole = problem.atoms.shape[1], len(problem.gram) > 0
        self.room = len(usable) if whole else min(len(usable), max(_ROOM, 4 * problem.capacity))
        self.lanes = Lanes(
            spectrum=usable,
            lane=np.zeros(len(problem.atoms), np.int64),
            atoms=aligned_zeros((self.room, padded(bands, LANES_64)), np.float64),
            gram=aligned_empty((self.room, padded(self.room + 1, LANES_64)), np.float64),
            rough_gram=aligned_zeros((self.room + 1, padded(self.room, LANES_32)), np.float32),
            sizes=aligned_zeros((3, padded(self.room, LANES_32)), np.float32),
        )
        self.lanes.lane[usable] = np.arange(len(usable))
        self.lanes.rough_gram[self.room] = -1
        # Scaled so that no units can overflow float32, and in the order of the lanes.
        self._rough_atoms = np.empty((len(usable), bands), np.float32)
        atoms = problem.atoms if problem.usable.all() else problem.atoms[usable]
        np.divide(atoms, problem.atom_norm, self._rough_atoms, casting="same_kind")
        self._promise = np.ones(len(problem.atoms))
        if len(usable) > _WORTH_RANKING:
            self._promise[usable] = _promise(self._rough_atoms)
        self.size, self._favourites = 0, self.room
        self.add(usable if whole else usable[:: -(-len(usable) // _FIRST)])

    @property
    def is_whole(self) -> bool:
        """Whether no spectrum is outside."""
        return self.size == len(self._rough_atoms)

    @property
    def favourites(self) -> int:
        """How many lanes lead: they are priced first, and their c is found in float64."""
        return min(self._favourites, self.size)

    def keep(self, spectra: Indices, favourites: int = 0) -> None:
        """Make the distinct `spectra` the whole set, in this order, with some `favourites` first."""
        self.size, self._favourites = 0, -(-favourites // LANES_32) * LANES_32 or self.room
        self.add(spectra)

    def add(self, spectra: Indices) -> None:
        """Take in those of the distinct `spectra` that are outside. There must be room."""
        problem, lanes, first = self._problem, self.lanes, self.size
        coming = lanes.lane[spectra]
        coming = coming[coming >= first]
        self.size = last = first + len(coming)
        self._move_to_front(coming, first, last)
        new, lift = lanes.spectrum[first:last], problem.lift / problem.scale
        atoms, bands = problem.atoms[new], problem.atoms.shape[1]
        np.multiply(atoms, 1 / problem.scale, lanes.atoms[first:last, :bands])
        if len(problem.gram):
            _write_rows(problem.gram, new, lanes.spectrum[:last], 1 / problem.scale, 0.0, lanes)
        else:
            products = atoms @ lanes.atoms[:last, :bands].T
            _write_rows(products, np.arange(len(new)), np.arange(last), 1.0, lift, lanes)
        norms = np.sqrt(np.einsum("nb,nb->n", atoms, atoms)) / problem.atom_norm
        spreads = np.sqrt(abs(lanes.gram.diagonal()[first:last] - lift))
        lanes.sizes[:, first:last] = norms, spreads, self._promise[new]

    def _move_to_front(self, coming: Indices, first: int, last: int) -> None:
        """Put the lanes `coming` from `first` to `last`, and those that were there in their place."""
        staying = np.zeros(last - first, bool)
        staying[coming[coming < last] - first] = True
        to = np.concatenate([np.arange(first, last), coming[coming >= last]])
        source = np.concatenate([coming, first + np.flatnonzero(~staying)])
        for values in (self.lanes.spectrum, self._rough_atoms):
            values[to] = values[source]
        self.lanes.lane[self.lanes.spectrum[to]] = to

    def correlate(self, pixels: Floats, rough: Floats32, exact: Floats, rest: Floats32) -> None:
        """Write c over the scale: `exact` for the favourites, and for the `rest` from `rough`.

        `pixels` are centred, and `rough` is the same times `atom_norm` over the scale.
        """
        (count, bands), first, last = pixels.shape, self.favourites, self.size
        np.matmul(pixels, self.lanes.atoms[:first, :bands].T, exact[:count, :first])
        np.matmul(rough, self._rough_atoms[first:last].T, rest[:count, first:last])
        rest[:count, last : last + LANES_32] = -np.inf

    def entrants(self, residuals: Floats32, levels: Floats) -> tuple[Indices, Indices]:
        """Return the rows whose products with some spectra outside exceed their levels.

        For each such row, return also a few of the best spectra, with −1 in unused places.
        """
        products = residuals @ self._rough_atoms[self.size :].T
        rows = np.flatnonzero(products.max(axis=1) > levels)
        products, width = products[rows], -(-products.shape[1] // ENTRANTS)
        starts = range(0, products.shape[1], width)
        best = np.array([start + products[:, start : start + width].argmax(1) for start in starts])
        gaining = products[np.arange(len(rows)), best] > levels[rows]
        spectra = np.full((len(rows), ENTRANTS), -1)
        spectra[:, : len(best)] = np.where(gaining, self.lanes.spectrum[self.size + best], -1).T
        return rows, spectra


@kernel
def _write_rows(
    source: Floats, rows: Indices, columns: Indices, factor: float, lift: float, lanes: Lanes
) -> None:
    """Make `rows` of `source` the last of both Gram matrices, which then have these `columns`."""
    gram, rough, first = lanes.gram, lanes.rough_gram, len(columns) - len(rows)
    for i in range(first, len(columns)):
        row, gram[i, len(gram)] = source[rows[i - first]], 1.0
        for j in range(len(columns)):
            entry = factor * row[np.uint64(columns[j])] + lift
            gram[i, j], rough[i, j] = entry, -entry
    for j in range(first):
        for i in range(first, len(columns)):
            gram[j, i], rough[j, i] = gram[i, j], rough[i, j]


def _promise(atoms: Floats32) -> Floats32:
    """Return the factors by which gains are ranked.

    A spectrum with little of its own, beside the directions that all share, gains slowly but for
    long. Letting such spectra in sooner saves one pivot in twelve.
    """
    shared = np.linalg.qr(atoms.T @ (atoms @ atoms[:_SHARED_DIRECTIONS].T))[0]
    own = np.einsum("nb,nb->n", atoms, atoms) - np.square(atoms @ shared).sum(axis=1)
    return (np.maximum(own, 0) + 1e-6) ** -0.25
