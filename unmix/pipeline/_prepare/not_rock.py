"""The point spectra that cannot be of rock, as far as that shows before any mineral is named."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix.composition import Formula, Measurer

# C-H bonds absorb between 1650 and 1735 nm. Gypsum and alunite lie just beyond, at 1745-1770.
_PLASTIC = Formula("depth(1620, 1790) > 0.08 and 1650 < position(1620, 1790) < 1738")
_COARSEST = 20.0  # nm
_BRIGHTEST, _DARKEST = 1.1, 0.0  # a white rock may be a little brighter than the reference panel
_MOST_WILD = 0.25  # of the bands; in the field, the water bands alone take a seventh


def find_not_rock(spectra: xr.DataArray) -> NDArray[Any]:
    """Return for each of `spectra` (spectrum, band) why it is not rock, or an empty text."""
    values, causes = spectra.values, np.full(len(spectra), "", object)
    if "wavelength" in spectra.coords:
        wavelength = spectra["wavelength"].values
        if not _PLASTIC.obstacle(np.unique(wavelength), None, _COARSEST):
            causes[Measurer(values, wavelength)(_PLASTIC, _COARSEST) > 0] = "plastic"
    good = spectra["good"].values if "good" in spectra.coords else True
    wild = np.sum((values > _BRIGHTEST) | (values <= _DARKEST), axis=1, where=good)
    causes[wild > _MOST_WILD * np.sum(np.isfinite(values), axis=1, where=good)] = (
        "impossible values"
    )
    if "masked" in spectra.coords:
        causes[spectra["masked"].values] = "masked in TSG"
    return causes
