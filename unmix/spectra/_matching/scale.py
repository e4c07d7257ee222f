"""Endmembers that were copied from a cube's own pixels, and so are in its stored units."""

import numpy as np
import xarray as xr

from unmix._notes import Code, Note, notes_of, with_notes, without
from unmix.errors import InputError
from unmix.spectra._implausible import BRIGHTEST

_DIMMEST = 0.03  # that the brightest spectrum of a library can be
_LOWEST = -0.05


def on_scale_of(library: xr.DataArray, cube: xr.DataArray) -> xr.DataArray:
    """Settle the scale of a library from `open_for_cubes`, now that the cube is known.

    `cube.attrs["decoding"]` is (gain, offset), where reflectance = stored x gain + offset.
    """
    attrs = dict(library.attrs)
    if (unsettled := attrs.pop("unsettled_scale", None)) is None:
        return library
    guess, refusal = unsettled
    gain, offset = cube.attrs.get("decoding", (1.0, 0.0))
    values = None
    if gain < 1 and _has_bands_of(library, cube):
        stored = library.values * (guess or 1)
        values = stored * gain + offset
        known = values[:, library["good"].values]
        low, high = np.nanquantile(known, [0.02, 0.95]) if known.size else (0, 0)
        # Percent, measured apart and resampled to the cube's bands, has decimals and wavelengths.
        is_percent = guess == 100 and "wavelength" in library.coords
        is_percent = is_percent and np.nanmax(abs(stored - stored.round())) > 1e-6
        if is_percent or not (low >= _LOWEST and _DIMMEST <= high <= BRIGHTEST):
            values = None
    if values is None and not guess:
        raise InputError(refusal)
    if values is None or (guess and not offset and np.isclose(guess * gain, 1)):
        return library.drop_attrs(deep=False).assign_attrs(attrs)
    formula = f"value / {1 / gain:.6g}" + f" {'-+'[offset > 0]} {abs(offset):g}" * bool(offset)
    note = Note(
        f"The library ({attrs['source']}) is taken to be in the cube's own units: reflectance = "
        f"{formula} (--library-scale overrides).",
        is_warning=bool(guess),  # another reading is plausible too
    )
    rescaled = library.copy(data=values).drop_attrs(deep=False).assign_attrs(attrs)
    return with_notes(rescaled, [*without(notes_of(library), Code.LIBRARY_SCALE_INFERRED), note])


def _has_bands_of(library: xr.DataArray, cube: xr.DataArray) -> bool:
    if "wavelength" not in library.coords or "wavelength" not in cube.coords:
        return True  # then the bands are paired by name or position, or not at all
    ours, theirs = library["wavelength"].values, cube["wavelength"].values
    return len(ours) <= len(theirs) and bool((abs(ours[:, None] - theirs) < 1).any(1).all())
