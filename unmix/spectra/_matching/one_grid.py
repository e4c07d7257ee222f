"""Bring spectra from several spectrometers onto the channels of one."""

import numpy as np
import xarray as xr

from unmix._notes import add_notes
from unmix.spectra._matching.match import bands_of
from unmix.spectra._matching.resample import resample


def onto_one_grid(library: xr.DataArray) -> xr.DataArray:
    """Return `library` on the channels that most of its spectra have. NaN marks what one lacks."""
    known = np.isfinite(library.values)
    if "wavelength" not in library.coords or known[:, known.any(axis=0)].all():
        return library
    patterns, counts = np.unique(known[known.any(axis=1)], axis=0, return_counts=True)
    channels = patterns[np.lexsort((patterns.sum(axis=1), counts))[-1]]
    # Spectra of the same instrument differ from those only by a few deleted channels.
    foreign = (known & channels).sum(axis=1) < known.sum(axis=1) / 2
    channels = known[~foreign].any(axis=0)
    kept = library.isel(band=channels).copy()
    if foreign.any():
        kept.values[foreign] = resample(
            library.values[foreign], bands_of(library), library["good"].values, bands_of(kept)
        )[0]
        note = f"{foreign.sum():,} of the spectra are resampled to the channels of the others."
        kept = add_notes(kept, [note])
    return kept
