"""The spectra that a scene has needed so far. Only they have a Gram matrix, and only they pivot.

A scene uses a small part of a large library. So the problem is solved on a working set, and the
other spectra are checked once for each answer, by one matrix product with the residuals of a whole
batch. Those that may violate the optimality conditions join the set (column generation).

Within the set, the most used spectra lie side by side in the first, "hot" columns. These are priced
alone until none of them can enter (partial pricing).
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
from unmix.solvers._active_set.problem import SMALL_LIBRARY, Problem, gram_entry

Floats32 = NDArray[np.float32]

ROUNDOFF = float(np.finfo(np.float32).eps) / 2
MOST_VIOLATORS = 8  # spectra that one pixel may bring into the set at a time
_HOT_SHARE = 0.995  # the share of a scene's non-zero abundances that the hot columns hold
_FIRST_SIZE = 512  # spectra, evenly spread over the library, with which the set starts
_WORTH_WEIGHTING = 256  # spectra, above which pricing weights pay for themselves
_SHARED_DIRECTIONS = 6
_ROOM = 3072  # spectra, whose two Gram matrices take 113 MB


class WorkingColumns(NamedTuple):
    """The working set as the kernels take it: a spectrum a column, with Q and c over the scale.

    The column after the last possible spectrum stands for the constraint Σx = 1, and holds ones.
    """

    spectrum: Indices  # in each column; those outside the set follow
    column_of: Indices  # of each spectrum
    atoms: Floats
    gram: Floats
    gram32: Floats32  # −Q, for pricing
    norms: Floats32  # of each atom, over the largest
    root_diagonal: Floats32  # √(Qⱼⱼ − ρ)
    pricing_weights: Floats32


class CachedGram(NamedTuple):
    """The part of Q that the working set holds."""

    column_of: Indices  # of each spectrum
    gram: Floats  # over the scale; it has a row for each column in use


@inline_kernel
def cached_entry(cached: CachedGram, problem: Problem, i: int, j: int) -> float:
    """Return Qᵢⱼ."""
    row = np.uint64(cached.column_of[np.uint64(i)])
    column = np.uint64(cached.column_of[np.uint64(j)])
    if max(row, column) < len(cached.gram):
        return problem.scale * cached.gram[row, column]
    return gram_entry(problem, i, j)


class WorkingSet:
    """Grows by `add`, and shrinks by `keep`. A small library is in it from the start."""

    def __init__(self, problem: Problem) -> None:
        self._problem, usable = problem, np.flatnonzero(problem.usable)
        bands = problem.atoms.shape[1]
        whole = bool(len(problem.gram) or problem.free or len(usable) <= SMALL_LIBRARY)
        self.room = len(usable) if whole else min(len(usable), max(_ROOM, 4 * problem.capacity))
        norms, root_diagonal, weights = aligned_zeros((3, padded(self.room, LANES_32)), np.float32)
        self.columns = WorkingColumns(
            spectrum=usable.copy(),
            column_of=np.zeros(len(problem.atoms), np.int64),
            atoms=aligned_zeros((self.room, padded(bands, LANES_64)), np.float64),
            gram=aligned_empty((self.room, padded(self.room + 1, LANES_64)), np.float64),
            gram32=aligned_zeros((self.room + 1, padded(self.room, LANES_32)), np.float32),
            norms=norms,
            root_diagonal=root_diagonal,
            pricing_weights=weights,
        )
        self.columns.column_of[usable] = np.arange(len(usable))
        # Scaled so that no units can overflow float32, and in the order of the columns.
        self._atoms32 = np.empty((len(usable), bands), np.float32)
        atoms = problem.atoms if len(usable) == len(problem.atoms) else problem.atoms[usable]
        np.multiply(atoms, 1 / problem.atom_norm, self._atoms32, casting="same_kind")
        self._pricing_weights = np.ones(len(problem.atoms))
        if len(usable) > _WORTH_WEIGHTING:
            self._pricing_weights[usable] = _pricing_weights(self._atoms32)
        self.size, self._hot_columns = 0, self.room
        if whole:
            self._fill(atoms)
        else:
            self.add(usable[:: -(-len(usable) // _FIRST_SIZE)])

    @property
    def is_whole(self) -> bool:
        """Whether no spectrum is outside."""
        return self.size == len(self._atoms32)

    @property
    def hot_columns(self) -> int:
        """How many columns are hot: they are priced first, and their c is found in float64."""
        return min(self._hot_columns, self.size)

    def add(self, spectra: Indices) -> None:
        """Take in those of the distinct `spectra` that are outside. There must be room."""
        coming = spectra[self.columns.column_of[spectra] >= self.size]
        self._move_behind_set(coming)
        self._fill(self._problem.atoms[self.columns.spectrum[self.size : self.size + len(coming)]])

    def keep(self, spectra: Indices) -> None:
        """Shrink the set to those of the distinct `spectra` that it holds, or else to any one."""
        staying = spectra[self.columns.column_of[spectra] < self.size]
        staying = staying if len(staying) else self.columns.spectrum[:1].copy()
        self._move_to_front(staying)
        self.size = len(staying)

    def choose_hot_columns(self, uses: Indices) -> None:
        """Make the spectra with most `uses` the hot columns, unless that would be most of all."""
        held = self.columns.spectrum[: self.size]
        order = held[np.argsort(-uses[held], kind="stable")]
        count = int(np.searchsorted(uses[order].cumsum(), _HOT_SHARE * uses[order].sum()))
        self._hot_columns = LANES_32 * (count // LANES_32 + 1)
        if self._hot_columns > 0.7 * self.size and self.is_whole:
            self._hot_columns = self.room
        else:
            self._move_to_front(order[: self._hot_columns])

    def _move_to_front(self, spectra: Indices) -> None:
        """Give the first columns to these spectra of the set, in this order."""
        columns, source, partners = self.columns, list(range(self.size)), []
        place, ones = source.copy(), (columns.gram[:, self.room], columns.gram32[self.room])
        for here, wanted in enumerate(columns.column_of[spectra].tolist()):
            partners.append(there := place[wanted])
            source[here], source[there] = wanted, source[here]
            place[source[there]] = there
        measures = columns.norms, columns.root_diagonal, columns.pricing_weights
        for values in (columns.spectrum, columns.atoms, self._atoms32, *measures, *ones):
            values[: self.size] = values[source]
        columns.column_of[columns.spectrum[: self.size]] = np.arange(self.size)
        _swap_columns(columns.gram[: self.size], columns.gram32, np.array(partners, np.int64))

    def _move_behind_set(self, spectra: Indices) -> None:
        """Give these spectra from outside the columns that follow the set's."""
        first = self.size
        columns, last = self.columns.column_of[spectra], first + len(spectra)
        staying = np.zeros(len(spectra), bool)
        staying[columns[columns < last] - first] = True
        here, there = first + np.flatnonzero(~staying), columns[columns >= last]
        for values in (self.columns.spectrum, self._atoms32):
            values[here], values[there] = values[there], values[here]
        for moved in (here, there):
            self.columns.column_of[self.columns.spectrum[moved]] = moved

    def _fill(self, atoms: Floats) -> None:
        """Take in the next columns, whose `atoms` are given."""
        problem, columns, first = self._problem, self.columns, self.size
        self.size = last = first + len(atoms)
        new = columns.spectrum[first:last]
        rows = columns.gram[first:last, :last]
        bands = atoms.shape[1]
        np.multiply(atoms, 1 / problem.scale, columns.atoms[first:last, :bands])
        factor, rho = 1 / problem.scale, problem.rho / problem.scale
        if len(problem.gram):
            rows[:] = problem.gram[np.ix_(new, new)] - problem.rho
        elif first:
            factor = 1.0
            np.matmul(atoms, columns.atoms[:last, :bands].T, rows)
        else:
            np.matmul(atoms, atoms.T, rows)
        columns.norms[first:last] = np.sqrt(np.einsum("nb,nb->n", atoms, atoms)) / problem.atom_norm
        columns.root_diagonal[first:last] = np.sqrt(abs(factor * rows.diagonal(first)))
        columns.pricing_weights[first:last] = self._pricing_weights[new]
        columns.gram[first:last, self.room] = counted = new < len(problem.atoms) - problem.free
        columns.gram32[self.room, first:last] = -1.0 * counted
        _complete_grams(columns.gram, columns.gram32, first, last, factor, rho)

    def correlate(self, pixels: Floats, pixels32: Floats32, exact: Floats, rest: Floats32) -> None:
        """Write c over the scale: to `exact` for the hot columns, and to `rest` in float32.

        `pixels` are centred, and `pixels32` is the same times `atom_norm` over the scale.
        """
        (count, bands), first, last = pixels.shape, self.hot_columns, self.size
        np.matmul(pixels, self.columns.atoms[:first, :bands].T, exact)
        np.matmul(pixels32, self._atoms32[first:last].T, rest[:count, first:last])
        rest[:count, last : last + LANES_32] = -np.inf

    def violators(self, residuals: Floats32, thresholds: Floats) -> tuple[Indices, Indices]:
        """Return the rows for which a spectrum outside may have a positive reduced cost.

        That is so where its product with the residual exceeds the row's threshold. For each such
        row, return also a few of the best spectra, with −1 in unused places.
        """
        products = residuals @ self._atoms32[self.size :].T
        rows = np.flatnonzero(products.max(axis=1) > thresholds)
        products, width = products[rows], -(-products.shape[1] // MOST_VIOLATORS)
        starts = range(0, products.shape[1], width)
        best = np.array([start + products[:, start : start + width].argmax(1) for start in starts])
        violating = products[np.arange(len(rows)), best] > thresholds[rows]
        spectra = np.full((len(rows), MOST_VIOLATORS), -1)
        spectra[:, : len(best)] = np.where(violating, self.columns.spectrum[self.size + best], -1).T
        return rows, spectra


@kernel
def _complete_grams(
    gram: Floats, gram32: Floats32, first: int, last: int, factor: float, rho: float
) -> None:
    """Turn the products in some new rows into rows and columns of both Gram matrices."""
    for i in range(first, last):
        row, row32 = gram[i], gram32[i]
        for j in range(last):
            row[j] = entry = factor * row[j] + rho
            row32[j] = -entry
    for j in range(first):
        for i in range(first, last):
            gram[j, i], gram32[j, i] = gram[i, j], gram32[i, j]


@kernel
def _swap_columns(gram: Floats, gram32: Floats32, partners: Indices) -> None:
    """Exchange each of the first columns in turn with its partner, in both Gram matrices."""
    for k in range(len(partners)):
        one, other = gram[k], gram[partners[k]]
        for j in range(len(gram)):
            one[j], other[j] = other[j], one[j]
    for i in range(len(gram)):
        row, row32 = gram[i], gram32[i]
        for k in range(len(partners)):
            row[k], row[np.uint64(partners[k])] = row[np.uint64(partners[k])], row[k]
        for j in range(len(gram)):
            row32[j] = -row[j]


def _pricing_weights(atoms: Floats32) -> Floats32:
    """Return the weights by which reduced costs are ranked: a static form of steepest-edge pricing.

    A spectrum that lies near the few directions that all share has a small reduced cost, but allows
    a long step. Letting such spectra in sooner saves one pivot in twelve.
    """
    shared = np.linalg.qr(atoms.T @ (atoms @ atoms[:_SHARED_DIRECTIONS].T))[0]
    own = np.einsum("nb,nb->n", atoms, atoms) - np.square(atoms @ shared).sum(axis=1)
    return (np.maximum(own, 0) + 1e-6) ** -0.25
