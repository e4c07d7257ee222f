"""The spectra that a scene has needed so far. Only they have a Gram matrix, and only they pivot.

A scene uses a small part of a large library. The other spectra are priced once for each answer, by
one matrix product with the residuals of a whole batch, and join the set if they might gain.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import (
    LANES_32,
    LANES_64,
    aligned_empty,
    aligned_zeros,
    inline_kernel,
    kernel,
    padded,
)
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.problem import FEW, Problem, gram_entry

Floats32 = NDArray[np.float32]

ROUNDOFF = float(np.finfo(np.float32).eps) / 2
ENTRANTS = 8  # that one pixel may bring in at a time
_COVERED = 0.995  # of a scene's uses of spectra, by its favourites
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


class KnownGram(NamedTuple):
    """The part of Q that the working set holds."""

    lane: Indices  # of each spectrum
    gram: Floats  # over the scale; it has a row for each lane in use


@inline_kernel
def known_entry(known: KnownGram, problem: Problem, i: int, j: int) -> float:
    """Return Qᵢⱼ."""
    row, column = np.uint64(known.lane[np.uint64(i)]), np.uint64(known.lane[np.uint64(j)])
    if max(row, column) < len(known.gram):
        return problem.scale * known.gram[row, column]
    return gram_entry(problem, i, j)


class WorkingSet:
    """Grows by `add`, and shrinks by `keep`. A small library is in it from the start."""

    def __init__(self, problem: Problem) -> None:
        self._problem, usable = problem, np.flatnonzero(problem.usable)
        bands, whole = (
            problem.atoms.shape[1],
            bool(len(problem.gram) or problem.free or len(usable) <= FEW),
        )
        self.room = len(usable) if whole else min(len(usable), max(_ROOM, 4 * problem.capacity))
        self.lanes = Lanes(
            spectrum=usable.copy(),
            lane=np.zeros(len(problem.atoms), np.int64),
            atoms=aligned_zeros((self.room, padded(bands, LANES_64)), np.float64),
            gram=aligned_empty((self.room, padded(self.room + 1, LANES_64)), np.float64),
            rough_gram=aligned_zeros((self.room + 1, padded(self.room, LANES_32)), np.float32),
            sizes=aligned_zeros((3, padded(self.room, LANES_32)), np.float32),
        )
        self.lanes.lane[usable] = np.arange(len(usable))
        # Scaled so that no units can overflow float32, and in the order of the lanes.
        self._rough_atoms = np.empty((len(usable), bands), np.float32)
        atoms = problem.atoms if len(usable) == len(problem.atoms) else problem.atoms[usable]
        np.multiply(atoms, 1 / problem.atom_norm, self._rough_atoms, casting="same_kind")
        self._promise = np.ones(len(problem.atoms))
        if len(usable) > _WORTH_RANKING:
            self._promise[usable] = _promise(self._rough_atoms)
        self.size, self._favourites = 0, self.room
        if whole:
            self._fill(atoms)
        else:
            self.add(usable[:: -(-len(usable) // _FIRST)])

    @property
    def is_whole(self) -> bool:
        """Whether no spectrum is outside."""
        return self.size == len(self._rough_atoms)

    @property
    def favourites(self) -> int:
        """How many lanes lead: they are priced first, and their c is found in float64."""
        return min(self._favourites, self.size)

    def add(self, spectra: Indices) -> None:
        """Take in those of the distinct `spectra` that are outside. There must be room."""
        coming = spectra[self.lanes.lane[spectra] >= self.size]
        self._bring_next(coming)
        self._fill(self._problem.atoms[self.lanes.spectrum[self.size : self.size + len(coming)]])

    def keep(self, spectra: Indices) -> None:
        """Clear out all but the distinct `spectra`, or all but one."""
        staying = spectra[self.lanes.lane[spectra] < self.size]
        staying = staying if len(staying) else self.lanes.spectrum[:1].copy()
        self._lead_with(staying)
        self.size = len(staying)

    def favour(self, uses: Indices) -> None:
        """Put the spectra with most `uses` side by side."""
        held = self.lanes.spectrum[: self.size]
        order = held[np.argsort(-uses[held], kind="stable")]
        count = int(np.searchsorted(uses[order].cumsum(), _COVERED * uses[order].sum()))
        self._favourites = LANES_32 * (count // LANES_32 + 1)
        if self._favourites > 0.7 * self.size and self.is_whole:
            self._favourites = self.room
        else:
            self._lead_with(order[: self._favourites])

    def _lead_with(self, spectra: Indices) -> None:
        """Give the first lanes to these spectra of the set, in this order."""
        lanes, source, partners = self.lanes, list(range(self.size)), []
        place, ones = source.copy(), (lanes.gram[:, self.room], lanes.rough_gram[self.room])
        for here, wanted in enumerate(lanes.lane[spectra].tolist()):
            partners.append(there := place[wanted])
            source[here], source[there] = wanted, source[here]
            place[source[there]] = there
        for values in (lanes.spectrum, lanes.atoms, lanes.sizes.T, self._rough_atoms, *ones):
            values[: self.size] = values[source]
        lanes.lane[lanes.spectrum[: self.size]] = np.arange(self.size)
        _swap(lanes.gram[: self.size], lanes.rough_gram, np.array(partners, np.int64))

    def _bring_next(self, spectra: Indices) -> None:
        """Give these spectra from outside the lanes that follow the set's."""
        first = self.size
        lanes, last = self.lanes.lane[spectra], first + len(spectra)
        staying = np.zeros(len(spectra), bool)
        staying[lanes[lanes < last] - first] = True
        here, there = first + np.flatnonzero(~staying), lanes[lanes >= last]
        for values in (self.lanes.spectrum, self._rough_atoms):
            values[here], values[there] = values[there], values[here]
        for moved in (here, there):
            self.lanes.lane[self.lanes.spectrum[moved]] = moved

    def _fill(self, atoms: Floats) -> None:
        """Take in the next lanes, whose `atoms` are given."""
        problem, lanes, first = self._problem, self.lanes, self.size
        self.size = last = first + len(atoms)
        new, rows, bands = lanes.spectrum[first:last], lanes.gram[first:last, :last], atoms.shape[1]
        np.multiply(atoms, 1 / problem.scale, lanes.atoms[first:last, :bands])
        factor, lift = 1 / problem.scale, problem.lift / problem.scale
        if len(problem.gram):
            rows[:] = problem.gram[np.ix_(new, new)] - problem.lift
        elif first:
            factor = 1.0
            np.matmul(atoms, lanes.atoms[:last, :bands].T, rows)
        else:
            np.matmul(atoms, atoms.T, rows)
        norms = np.sqrt(np.einsum("nb,nb->n", atoms, atoms)) / problem.atom_norm
        spreads = np.sqrt(abs(factor * rows.diagonal(first)))
        lanes.sizes[:, first:last] = norms, spreads, self._promise[new]
        lanes.gram[first:last, self.room] = counted = new < len(problem.atoms) - problem.free
        lanes.rough_gram[self.room, first:last] = -1.0 * counted
        _complete(lanes.gram, lanes.rough_gram, first, last, factor, lift)

    def correlate(self, pixels: Floats, rough: Floats32, exact: Floats, rest: Floats32) -> None:
        """Write c over the scale: `exact` for the favourites, and for the `rest` from `rough`.

        `pixels` are centred, and `rough` is the same times `atom_norm` over the scale.
        """
        (count, bands), first, last = pixels.shape, self.favourites, self.size
        np.matmul(pixels, self.lanes.atoms[:first, :bands].T, exact)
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
def _complete(
    gram: Floats, rough: Floats32, first: int, last: int, factor: float, lift: float
) -> None:
    """Turn the products in some new rows into rows and columns of both Gram matrices."""
    for i in range(first, last):
        row, rough_row = gram[i], rough[i]
        for j in range(last):
            row[j] = entry = factor * row[j] + lift
            rough_row[j] = -entry
    for j in range(first):
        for i in range(first, last):
            gram[j, i], rough[j, i] = gram[i, j], rough[i, j]


@kernel
def _swap(gram: Floats, rough: Floats32, partners: Indices) -> None:
    """Exchange each of the first lanes in turn with its partner, in both Gram matrices."""
    for k in range(len(partners)):
        one, other = gram[k], gram[partners[k]]
        for j in range(len(gram)):
            one[j], other[j] = other[j], one[j]
    for i in range(len(gram)):
        row, rough_row = gram[i], rough[i]
        for k in range(len(partners)):
            row[k], row[np.uint64(partners[k])] = row[np.uint64(partners[k])], row[k]
        for j in range(len(gram)):
            rough_row[j] = -row[j]


def _promise(atoms: Floats32) -> Floats32:
    """Return the factors by which gains are ranked.

    A spectrum with little of its own, beside the directions that all share, gains slowly but for
    long. Letting such spectra in sooner saves one pivot in twelve.
    """
    shared = np.linalg.qr(atoms.T @ (atoms @ atoms[:_SHARED_DIRECTIONS].T))[0]
    own = np.einsum("nb,nb->n", atoms, atoms) - np.square(atoms @ shared).sum(axis=1)
    return (np.maximum(own, 0) + 1e-6) ** -0.25
