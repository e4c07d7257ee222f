"""Thin a library until its spectra can be told apart."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from unmix._notes import add_notes, name_some
from unmix.errors import InputError
from unmix.spectra._open import open_library

_BLOCK = 512  # spectra compared at a time, which bounds the memory


def prune(library: Any, angle: float) -> xr.DataArray:
    """Return the spectra that lie at least `angle` degrees from every earlier one that is kept.

    Angles are taken over the bands that all spectra have, so prune after `match_bands`.
    """
    if not (isinstance(angle, Real) and 0 <= float(angle) < 90):
        raise InputError(f"--prune-angle must be from 0 to under 90 degrees, not {angle!r}.")
    library = open_library(library)
    if angle == 0:
        return library
    values = library.values[:, np.isfinite(library.values).all(0) & library["good"].values]
    if not values.size:
        raise InputError(
            "The spectra share no band, so --prune-angle cannot compare them. Resample the "
            "library to a cube's bands first."
        )
    unit = values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
    kept = np.ones(len(unit), bool)
    for start in range(0, len(unit), _BLOCK):
        alike = unit[start : start + _BLOCK] @ unit[: start + _BLOCK].T > np.cos(np.radians(angle))
        for index, row in enumerate(alike, start):
            kept[index] = not (row[:index] & kept[:index]).any()

    note = f"Pruning at {angle:g}° keeps {kept.sum():,} of {len(kept):,} spectra."
    materials = library["material"].values
    if lost := sorted(set(materials.tolist()) - set(materials[kept].tolist())):
        note += f" Materials that lose every spectrum: {name_some(lost)}."
    return add_notes(library.isel(spectrum=kept), [note])
