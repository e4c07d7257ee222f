"""Fit a pixel's absorptions with a library's.

With the spectra whitened and of unit norm, the fit minimises ½‖Ax − b‖² + pᵀx over x ≥ 0, where the
price p is higher for rare minerals. Whitening leaves no continuum to fill.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unmix._typing import Floats, Indices, Mask, Spans
from unmix.scene._identification.errors import BROAD, LEAST_ERROR, Errors
from unmix.scene._identification.measures import (
    MEASURES,
    Atoms,
    Evidence,
    measure,
    new_fit,
)
from unmix.scene._identification.shapes import Shapes, shapes_of
from unmix.scene._identification.whitening import Bins, Whitening
from unmix.solvers import Core, Problem, least_squares_problem

_PRICES = np.array([0.015, 0.02, 0.03])  # by rarity
_PRICE_OF_FAINTNESS = 0.2  # over a spectrum's norm: a faint absorption would have to be amplified
_MOST_FOR_GRAM = 1024  # spectra
_PIXELS_AT_ONCE = 1024  # with fewer, threads wait for each other in the many calls of a batch
_RADIUS = 8.0  # of a simplex so large that Σx never reaches it, which the exact core then solves


class Reference(NamedTuple):
    """What is known of a library spectrum."""

    group: int  # -1 if it only competes, and is never named
    member: int  # numbers the parts of a group that are proved apart
    rarity: int
    absorptions: Spans
    water: bool = False


@dataclass(frozen=True)
class AbsorptionFit:
    """A library prepared for one kind of absorption."""

    whitening: Whitening
    problem: Problem
    atoms: Atoms
    shapes: Shapes

    def __call__(self, pixels: Floats, leading: Mask) -> Evidence:
        """Measure the evidence in `pixels`, and mark in `leading` (pixels, members) who gave it."""
        groups = self.atoms.labels[:, 0].max() + 1
        fit, found = new_fit(self.problem.capacity, groups, len(self.whitening.matrix)), []
        core = Core(self.problem, len(pixels), _PIXELS_AT_ONCE if len(self.atoms.gram) else None)
        for rows in core.batches():
            batch = self.whitening(pixels[rows])
            mixtures = core.solve(batch.priced)
            pixel, group = np.empty((2, mixtures.size.sum()), np.int64)
            evidence = Evidence(pixel, group, np.empty((len(pixel), len(MEASURES))))
            count = measure(self.atoms, self.shapes, batch, mixtures, fit, evidence, leading[rows])
            evidence.pixel[:count] += rows.start
            found.append([column[:count] for column in evidence])
        return Evidence(*map(np.concatenate, zip(*found, strict=True)))


def plan_fit(
    library: Floats,
    references: Sequence[Reference],
    bands: Indices,
    wavelength: Floats,
    noise: Floats,
    brightness: float,
    errors: Errors,
) -> AbsorptionFit:
    """Prepare `library` on `bands`, for a scene of this `noise` and typical `brightness`."""
    of_bands = errors.of_bands(wavelength[bands], noise[bands] / brightness)
    steps = np.diff(wavelength[bands])
    covered = np.minimum(steps, 3 * np.median(steps)).sum()
    breadth = float(np.log(np.clip(covered / errors.usual_range, 0.1, 1)))
    noise = np.hypot(noise, LEAST_ERROR)
    place: Indices = np.arange(len(bands))
    if errors.widest:
        place = np.unique(wavelength[bands] // errors.widest, return_inverse=True)[1]
    bins = Bins(bands, place, of_bands**-2 / np.bincount(place, of_bands**-2)[place])
    wavelength = np.bincount(place, bins.weights * wavelength[bands]).astype(float)
    noise, of_bands = bins.deviation(noise[bands]), bins.deviation(of_bands)
    root = errors.whitening(wavelength, of_bands)
    matrix = np.column_stack([root - root.mean(axis=0), np.full(len(root), 1 / len(root))])
    whitening = Whitening(bins, matrix, errors is BROAD)
    values, priced, scales = whitening(library)
    unit, norm = priced[:, :-1].copy(), scales[:, 0]
    labels = np.array([reference[:3] for reference in references])
    along, rarity = (unit @ root.T) ** 2 @ noise**2, labels[:, 2]
    # Against a pixel's -1, one more band charges pᵀx and a far smaller ½(pᵀx)².
    price = np.minimum(errors.price + _PRICES[rarity] + _PRICE_OF_FAINTNESS / norm, 1)
    problem = least_squares_problem(
        _RADIUS * np.pad(np.column_stack([unit, price]), [(0, 1), (0, 0)])
    )
    offset = price + problem.atoms[:-1] @ problem.centre / _RADIUS
    atoms = Atoms(
        unit,
        unit @ unit.T if len(unit) <= _MOST_FOR_GRAM else np.empty((0, 0)),
        np.column_stack([price, 1 / norm, along, rarity, offset]),
        labels[:, :2].copy(),
        problem.centre,
        _RADIUS,
        float(errors is BROAD),
        breadth,
    )
    judged = [reference.absorptions if reference.group >= 0 else () for reference in references]
    shapes = shapes_of(values if errors is BROAD else values**4, judged, wavelength)
    return AbsorptionFit(whitening, problem, atoms, shapes)
