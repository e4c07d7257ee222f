"""The Huber loss as least squares, so that the exact core can find where Newton's method starts.

The loss is the least ½‖Ax + z − b‖² + cutoff · ‖z‖₁ over the spikes z. So each band gets two free
atoms, one up and one down. One more band, faint in those and far below zero in the pixel, charges
the cutoff.
"""

import numpy as np

from unmix._jit import kernel
from unmix._typing import Floats
from unmix.solvers._active_set.batches import BATCH, Core
from unmix.solvers._active_set.mixtures import Mixtures
from unmix.solvers._active_set.problem import FEW, Problem

_PIVOTS_A_SPECTRUM = 2
_FEWEST = 128  # spectra; with fewer, Newton's steps cost less than the spikes
_MOST_BANDS = 500
_HEIGHT = 0.1  # of a spike's atom, over the longest spectrum's
_FAINT = 5e-4  # of that height; its square is the relative error in the charge


def are_worth_it(problem: Problem, fits: Mixtures) -> bool:
    """Tell from some least-squares `fits` if spikes will save time: neighbours must be alike."""
    n, bands = problem.atoms.shape
    alike = fits.pivots.sum() < _PIVOTS_A_SPECTRUM * fits.size.sum()
    return bool(alike and _FEWEST < n <= FEW and bands <= _MOST_BANDS)


class Spikes:
    """Follows a `Core` of the least-squares `problem` through its batches of `BATCH` pixels."""

    def __init__(self, problem: Problem, pixels: int) -> None:
        (n, bands), height = problem.atoms.shape, _HEIGHT * problem.atom_norm
        atoms, up = np.zeros((n + 2 * bands, bands + 1)), height * np.eye(bands)
        atoms[:, :bands], atoms[n:, bands] = np.vstack([problem.atoms, up, -up]), _FAINT * height
        spiked = problem._replace(
            atoms=atoms,
            centre=np.append(problem.centre, 0),
            usable=np.append(problem.usable, np.ones(2 * bands, bool)),
            lift=0.0,
            capacity=bands + 3,
            free=2 * bands,
        )
        self._spectra, self._core = n, Core(spiked, pixels, BATCH)
        self._batches = self._core.batches()

    def improve(self, starts: Mixtures, pixels: Floats, cutoffs: Floats) -> None:
        """Replace the `starts` of the next batch of `pixels` by minimisers of the Huber loss."""
        next(self._batches)
        spiked = self._core.solve(np.column_stack([pixels, -cutoffs / _FAINT]))
        _take_spectra(spiked, self._spectra, starts)


@kernel
def _take_spectra(spiked: Mixtures, spectra: int, starts: Mixtures) -> None:
    """Replace `starts` by the `spiked` mixtures less their spikes, where those are sure."""
    for row in range(len(starts.size)):
        if starts.size[row] and spiked.converged[row]:
            size, total = 0, 0.0
            for i in range(spiked.size[row]):
                if spiked.support[row, i] < spectra:
                    starts.support[row, size] = spiked.support[row, i]
                    starts.abundance[row, size] = spiked.abundance[row, i]
                    size, total = size + 1, total + spiked.abundance[row, i]
            for i in range(size):
                starts.abundance[row, i] /= total
            starts.size[row] = size
