"""Fit a pixel's absorptions with a library's.

With the spectra whitened and of unit norm, the fit minimises ½‖Ax − b‖² + pᵀx over x ≥ 0, where the
price p is higher for rare minerals. Whitening leaves no continuum to fill.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unmix._jit import dot, kernel
from unmix._typing import Floats, Indices, Mask, Spans
from unmix.scene._identification.errors import BROAD, DARKEST, LEAST_ERROR, Errors
from unmix.scene._identification.measures import (
    MEASURES,
    Atoms,
    Evidence,
    PixelBatch,
    measure,
    new_fit,
)
from unmix.scene._identification.shapes import Shapes, shapes_of
from unmix.solvers import Problem, convex_batches, least_squares_problem

_PRICES = np.array([0.015, 0.02, 0.03])  # by rarity
_PRICE_OF_FAINTNESS = 0.2  # over a spectrum's norm: a faint absorption would have to be amplified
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

    bands: Indices  # of the pixels, by ascending wavelength
    binning: Floats | None  # (all bands, bins), where wider bands will do
    whitening: Floats  # takes out the mean too; a last column gives the mean
    problem: Problem
    atoms: Atoms
    shapes: Shapes

    def __call__(self, pixels: Floats, leading: Mask) -> Evidence:
        """Measure the evidence in `pixels`, and mark in `leading` (pixels, members) who gave it."""
        reflectance = pixels.take(self.bands, 1) if self.binning is None else pixels @ self.binning
        priced, scales = _whiten(reflectance, self.whitening, bool(self.atoms.broad))
        groups = self.atoms.labels[:, 0].max() + 1
        fit, found = new_fit(self.problem.capacity, groups, reflectance.shape[1]), []
        for rows, _, mixtures in convex_batches(self.problem, priced):
            pixel, group = np.empty((2, mixtures.size.sum()), np.int64)
            evidence = Evidence(pixel, group, np.empty((len(pixel), len(MEASURES))))
            batch = PixelBatch(reflectance[rows], priced[rows], scales[rows])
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
    if errors.widest:
        bins = np.unique(wavelength[bands] // errors.widest, return_inverse=True)[1]
        binning = np.zeros((len(wavelength), bins.max() + 1))
        binning[bands, bins] = of_bands**-2 / np.bincount(bins, of_bands**-2)[bins]
        library, wavelength = library @ binning, wavelength @ binning
        noise, of_bands = np.sqrt(noise**2 @ binning**2), np.sqrt(of_bands**2 @ binning[bands] ** 2)
    else:
        binning, library, wavelength, noise = (
            None,
            library[:, bands],
            wavelength[bands],
            noise[bands],
        )
    root = errors.whitening(wavelength, of_bands)
    whitening = np.column_stack([root - root.mean(axis=0), np.full(len(root), 1 / len(root))])
    whitened, scales = _whiten(library, whitening, errors is BROAD)
    unit, norm = whitened[:, :-1].copy(), scales[:, 0]
    labels = np.array([reference[:3] for reference in references])
    along, rarity = (unit @ root) ** 2 @ noise**2, labels[:, 2]
    # Against a pixel's -1, one more band charges pᵀx and a negligible ½(pᵀx)².
    price = np.minimum(_PRICES[rarity] + _PRICE_OF_FAINTNESS / norm, 1)
    problem = least_squares_problem(
        _RADIUS * np.pad(np.column_stack([unit, price]), [(0, 1), (0, 0)])
    )
    offset = price + problem.atoms[:-1] @ problem.centre / _RADIUS
    atoms = Atoms(
        unit,
        unit @ unit.T if len(problem.gram) else problem.gram,
        np.column_stack([price, 1 / norm, along, rarity, offset]),
        labels[:, :2].copy(),
        problem.centre,
        _RADIUS,
        float(errors is BROAD),
        breadth,
    )
    judged = [reference.absorptions if reference.group >= 0 else () for reference in references]
    shapes = shapes_of(library, judged, wavelength)
    return AbsorptionFit(bands, binning, whitening, problem, atoms, shapes)


def _whiten(spectra: Floats, whitening: Floats, broad: bool) -> tuple[Floats, Floats]:
    """Return whitened rows of unit norm; and that norm over their brightness, with the latter."""
    if not broad:
        # Among grains, a strong absorber hides a weak one less in this root than in reflectance.
        spectra = np.maximum(spectra, 0) + DARKEST
        np.sqrt(np.sqrt(spectra, out=spectra), out=spectra)
    whitened, scales = spectra @ whitening, np.empty((len(spectra), 2))
    _normalise(whitened, broad, scales)
    return whitened, scales


@kernel
def _normalise(whitened: Floats, broad: bool, scales: Floats) -> None:
    """Scale rows to unit norm, and put the price's -1 in place of the mean in the last column."""
    for row in range(len(whitened)):
        values, mean = whitened[row], whitened[row, -1]
        length = max(np.sqrt(dot(values[:-1], values)), 1e-9)
        level, slope = (mean, 1.0) if broad else (mean**4 - DARKEST, 4 * mean**3)
        brightness = max(level, DARKEST)
        scales[row, 0], scales[row, 1] = length * slope / brightness, brightness
        for band in range(len(values)):
            values[band] *= 1 / length
        values[-1] = -1.0
