"""The point spectra that cannot be of rock, as far as that shows before any mineral is named."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix.composition import Formula, Measurer

# C-H bonds absorb near 2300 nm, and sharply at 1715-1730 nm in polythene and PVC or at 1660 nm in
# polyester. Gypsum and alunite lie just beyond, at 1745-1770 nm. A black spectrum is only noise.
_PLASTIC = Formula(
    "R(1600) > 0.05 and depth(2100, 2380) > 0.08 and ("
    "depth(1690, 1750) > 0.08 and position(1690, 1750) < 1733 or "
    "depth(1630, 1700) > 0.08 and position(1630, 1700) < 1672)"
)
_COARSEST = 20.0  # nm
_BRIGHTEST, _DARKEST = 1.2, 0.0  # a white or glassy rock may be a little brighter than the panel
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
