"""The fit that every step uses: whitened spectra, and a non-negative lasso (Tibshirani 1996)."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from unmix._typing import Floats, Indices
from unmix.identification.constants import Constants, Pairs, ResidualCovariance
from unmix.scene import smooth_errors
from unmix.solvers import (
    ActiveSetSolver,
    Mixtures,
    Problem,
    least_squares_problem,
    solve_afresh,
    with_gram,
)

ANY_LEVEL = (10.0, np.inf)  # a kernel under which a spectrum's level does not count
_RADIUS = 8.0  # of a simplex so large that the weights never fill it
# A warm start repays its preparation only above so many fits, or products with the library.
_FEW_FITS, _FEW_PRODUCTS = 8000, 400_000


def bumps(wavelength: Floats, bands: Pairs) -> Floats:
    """Return a Gaussian of height 1 for each centre and width, as (bands, bumps)."""
    centre, width = np.transpose(bands)
    return np.exp(-0.5 * ((wavelength[:, None] - centre) / width) ** 2)


def band_errors(wavelength: Floats, own: Floats, noise: Floats, constants: Constants) -> Floats:
    """Add `noise` to each band's `own` deviation, which neighbours share if they are crowded."""
    spacing = np.median(np.diff(wavelength)) if len(wavelength) > 1 else np.inf
    return np.sqrt(max(1, constants.independent_spacing / max(spacing, 0.1)) * own**2 + noise**2)


def spectrum_errors(wavelength: Floats, errors: ResidualCovariance, constants: Constants) -> Floats:
    """Return the deviation of each band of a spectrum that is judged by itself."""
    vapour = constants.opaque_error * bumps(wavelength, constants.opaque_bands).sum(axis=1)
    noise = np.full(len(wavelength), constants.nominal_noise)
    return band_errors(wavelength, np.hypot(errors.in_a_band, vapour), noise, constants)


def scene_errors(wavelength: Floats, noise: Floats, constants: Constants) -> tuple[Floats, Floats]:
    """Return the deviation of each band, given a scene's relative `noise`, and smooth errors."""
    gases = bumps(wavelength, constants.gas_bands + constants.opaque_bands).sum(axis=1)
    factor = np.where(wavelength < constants.vibrations_from, constants.iron_region_factor, 1)
    own = np.hypot(factor * constants.scene.in_a_band, constants.gas_error * gases)
    smooth = smooth_errors(wavelength, (*constants.scene.kernels, ANY_LEVEL))
    return band_errors(wavelength, own, noise, constants), smooth


def norms(spectra: Floats) -> Floats:
    """Return the length of each spectrum, which is never quite zero."""
    return np.sqrt(np.vecdot(spectra, spectra)) + 1e-12


class Support(NamedTuple):
    """The spectra in each fit, as (fits, slots). Empty slots come last, with the weight 0."""

    row: Indices
    weight: Floats


class Lasso:
    """Minimises ½‖Ax − b‖² + λᵀx over x ≥ 0, where b and the columns of A have unit norm."""

    def __init__(self, whitened: Floats, l1: Floats) -> None:
        self.norm = norms(whitened)
        self.unit = whitened / self.norm[:, None]
        # The solvers' exact core works on a simplex, so the origin becomes one more vertex. One
        # more band, which holds λ against a pixel's -1, charges λᵀx and a far smaller ½(λᵀx)².
        vertices = np.pad(np.column_stack([self.unit, l1]), [(0, 1), (0, 0)])
        self._problem = least_squares_problem(_RADIUS * vertices)

    def support(self, unit: Floats) -> Support:
        """Fit spectra that are whitened, and of unit norm."""
        weights = self._weights(unit)
        size = np.diff(weights.indptr)
        used = np.arange(max(size.max(), 1)) < size[:, None]
        found = Support(np.zeros(used.shape, np.int64), np.zeros(used.shape))
        found.row[used], found.weight[used] = weights.indices, weights.data
        return found

    def fractions(self, whitened: Floats) -> Floats:
        """Return how much of each spectrum the fit of each of `whitened` holds."""
        length = norms(whitened)[:, None]
        return self._weights(whitened / length).toarray() * length / self.norm

    def _weights(self, unit: Floats) -> csr_array:
        targets = np.column_stack([unit, np.full(len(unit), -1.0)])
        entries = []
        for solved, count in self._solve(targets):
            size = solved.size[:count].copy()
            used = np.flatnonzero(np.arange(solved.support.shape[1]) < size[:, None])
            entries.append((solved.abundance.take(used), solved.support.take(used), size))
        weights, rows, sizes = map(np.concatenate, zip(*entries, strict=True))
        starts = np.append(0, np.cumsum(sizes))
        shape = len(unit), len(self.unit) + 1
        return csr_array((_RADIUS * weights, rows, starts), shape)[:, :-1]

    def _solve(self, targets: Floats) -> Iterator[tuple[Mixtures, int]]:
        """Yield the fits in order, a count of them at a time."""
        count = len(targets)
        if count <= _FEW_FITS and count * len(self.unit) <= _FEW_PRODUCTS:
            yield solve_afresh(self._with_gram, targets, self._problem.usable[None]), count
            return
        solver = ActiveSetSolver(self._problem, count)
        for rows in solver.batches():
            yield solver.solve(targets[rows]), rows.stop - rows.start

    @cached_property
    def _with_gram(self) -> Problem:
        return with_gram(self._problem, if_small=True)
