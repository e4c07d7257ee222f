"""The fit that every step uses: whitened spectra, and a non-negative lasso (Tibshirani 1996)."""

from typing import NamedTuple

import numpy as np

from unmix._typing import Floats, Indices
from unmix.identification.constants import Constants, Pairs, ResidualCovariance
from unmix.scene import smooth_errors
from unmix.solvers import ActiveSetSolver, least_squares_problem

ANY_LEVEL = (10.0, np.inf)  # a kernel under which a spectrum's level does not count
_RADIUS = 8.0  # of a simplex so large that the weights never fill it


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
    """The spectra in each fit, as (fits, slots). An empty slot has the weight 0."""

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
        targets = np.column_stack([unit, np.full(len(unit), -1.0)])
        solver, parts = ActiveSetSolver(self._problem, len(unit)), []
        for rows in solver.batches():
            solved, count = solver.solve(targets[rows]), rows.stop - rows.start
            size = solved.size[:count, None]
            row, weight = (
                part[:count, : size.max()] for part in (solved.support, solved.abundance)
            )
            used = (np.arange(size.max()) < size) & (row != len(self.unit))
            parts.append((rows, np.where(used, row, 0), _RADIUS * np.where(used, weight, 0)))
        shape = len(unit), max(part[1].shape[1] for part in parts)
        found = Support(np.zeros(shape, np.int64), np.zeros(shape))
        for rows, row, weight in parts:
            found.row[rows, : row.shape[1]], found.weight[rows, : row.shape[1]] = row, weight
        return found

    def fractions(self, whitened: Floats) -> Floats:
        """Return how much of each spectrum the fit of each of `whitened` holds."""
        length = norms(whitened)[:, None]
        row, weight = self.support(whitened / length)
        fit, slot = np.nonzero(weight)
        weights = np.zeros((len(whitened), len(self.unit)))
        weights[fit, row[fit, slot]] = weight[fit, slot]
        return weights * length / self.norm
