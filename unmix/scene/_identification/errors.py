"""How a mineral on the ground differs from its library spectrum, as shares of its brightness."""

from typing import NamedTuple

import numpy as np

from unmix._typing import Floats

_SPACING = 10.0  # nm; finer bands do not have independent errors
# The centre and width in nm of water vapour's opaque bands. A correction leaves errors beside them.
_VAPOUR = ((1390, 40), (1900, 60), (2520, 60))
_VAPOUR_ERROR = 0.01
_STEP, _REACH = 0.4, 11  # between bumps, in lengths; and the steps to a band that count

# No reflectance is known better than this, so a black pixel proves nothing.
LEAST_ERROR = 5e-4
DARKEST = 0.01


class Errors(NamedTuple):
    """A covariance between bands, under which some absorptions stand out."""

    in_a_band: float
    smooth: tuple[tuple[float, float], ...]  # deviations, each correlated over a length in nm
    usual_range: float = 0.0  # nm of bands, in a whole spectrum less the water vapour
    widest: float = 0.0  # nm; bands are averaged to this width, if there is one
    price: float = 0.0  # that every spectrum pays in a fit, beside that of its rarity

    def of_bands(self, wavelength: Floats, noise: Floats) -> Floats:
        """Return the deviation that each band has by itself, given relative `noise`."""
        vapour = sum(np.exp(-0.5 * ((wavelength - at) / width) ** 2) for at, width in _VAPOUR)
        spacing = np.median(np.diff(np.sort(wavelength))) if len(wavelength) > 1 else _SPACING
        crowding = max(1, _SPACING / max(spacing, 0.1))
        return np.sqrt(crowding * (self.in_a_band**2 + (_VAPOUR_ERROR * vapour) ** 2) + noise**2)

    def shared(self, wavelength: Floats) -> Floats:
        """Return a factor F (bands, shapes) of the covariance FFᵀ of what varies smoothly.

        A Gaussian correlation is the integral of a product of two bumps, which few bumps give.
        """
        shapes = []
        for deviation, length in self.smooth:
            if np.isinf(length):
                shapes.append(np.full((len(wavelength), 1), deviation))
                continue
            place = wavelength / length
            nearest = np.unique(np.rint(place / _STEP))
            centres = _STEP * np.unique(np.add.outer(nearest, np.arange(-_REACH, _REACH + 1)))
            height = deviation * (2 * _STEP**2 / np.pi) ** 0.25
            shapes.append(height * np.exp(-(np.subtract.outer(place, centres) ** 2)))
        return np.hstack(shapes)

    def whitening(self, wavelength: Floats, of_bands: Floats) -> Floats:
        """Return a matrix W such that WWᵀ is the inverse of the covariance."""
        relative = self.shared(wavelength) / of_bands[:, None]
        shapes, sizes, _ = np.linalg.svd(relative, full_matrices=False)
        matrix = shapes * (1 / np.hypot(1, sizes) - 1) @ shapes.T
        matrix[np.diag_indices_from(matrix)] += 1
        matrix /= of_bands[:, None]
        return matrix


# Vibrations of OH, water and carbonate are narrow, and lie beyond the iron's absorptions.
VIBRATIONS_FROM = 1000.0  # nm
NARROW = Errors(0.005, ((0.004, 35), (0.06, 250)), usual_range=1150)
# Absorptions by electrons, in iron minerals and leaves, are hundreds of nanometres wide. Such
# shapes are easily mimicked, so without a price a third of a fit's spectra would be traces.
BROAD = Errors(0.025, ((0.02, 140), (0.3, 700)), usual_range=1750, widest=30, price=0.04)
