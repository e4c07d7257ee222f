"""Values that cannot be reflectance: bookkeeping among the spectra, typing errors and spikes."""

import numpy as np

from unmix._notes import Note, warning
from unmix.spectra._reading import Spectra

BRIGHTEST = 2.0  # the highest reflectance that is believed
_GLINT = 3.0  # a shiny sample may pass BRIGHTEST a little, as one of the USGS does
_DARKEST = -1.0  # noise in a water band goes below zero, but averages out
_DIMMEST = 0.011  # the top of a spectrum that was divided by 100 too often
_FEWEST_CHANNELS = 8  # fewer could count upward by chance
_MOST_WILD = 0.25  # of a spectrum's channels


def without_records(part: Spectra, notes: list[str]) -> Spectra:
    """Leave out the "spectra" that only repeat the wavelengths or number the channels."""
    count, width = part.values.shape
    if count < 2 or width < _FEWEST_CHANNELS:
        return part
    series = [np.arange(width), np.arange(1, width + 1)]
    if part.wavelength is not None:
        series += [part.wavelength, part.wavelength / 1000]
    records = np.zeros(count, bool)
    for known in series:
        rows = np.flatnonzero(np.isclose(part.values[:, -1], known[-1], rtol=1e-4))
        rows = rows[np.isclose(part.values[rows], known, rtol=1e-4).all(1)]
        records[rows] |= len(rows) == 1 and known.max() > BRIGHTEST
    if records.all() or not records.any():
        return part
    names = (repr(part.names[row]) for row in np.flatnonzero(records))
    notes.append(Note("Wavelengths or channel numbers are no spectra: {} left out.", *names))
    return part.take(~records)


def delete_wild_values(part: Spectra, notes: list[str]) -> None:
    """Delete the odd value that is no reflectance, and warn of a spectrum that is full of them."""
    highest, lowest = np.fmax.reduce(part.values, 1), np.fmin.reduce(part.values, 1)
    suspects = np.flatnonzero((highest > BRIGHTEST) | (lowest < _DARKEST))
    for row in suspects:
        values, name = part.values[row], part.names[row]
        wild = (values > BRIGHTEST) | (values < _DARKEST)
        if part.good is not None:
            wild &= part.good
        if not (wild.any() and (values[wild].max() > _GLINT or values[wild].min() < 0)):
            continue
        worst = np.flatnonzero(wild)[abs(values[wild]).argmax()]
        if wild.sum() <= _MOST_WILD * np.isfinite(values).sum():
            centre = part.wavelength
            place = f"band {worst + 1}" if centre is None else f"{centre[worst]:g} nm"
            template = "Values that cannot be reflectance count as deleted, such as {}."
            notes.append(Note(template, f"{values[worst]:.4g} in {name!r} at {place}"))
            values[wild] = np.nan
        elif len(suspects) < len(highest):  # else it is the user's own choice of scale
            template = (
                "Some spectra are not on the scale of the others, and cannot be reflectance: {}. "
                "Correct them, or remove them."
            )
            notes.append(warning(template, f"{name!r} reaches {values[worst]:.4g}"))


def warn_of_dim_spectra(part: Spectra, notes: list[str]) -> None:
    """Name the spectra that were probably reflectance before all were divided by a scale."""
    highest = np.fmax.reduce(part.values, 1)
    if (highest > 10 * _DIMMEST).any():
        template = (
            "Some spectra are so dark that they may not be on the scale of the others: {}. "
            "If so, correct them or remove them."
        )
        for row in np.flatnonzero((highest > 0) & (highest < _DIMMEST)):
            subject = f"{part.names[row]!r} reaches {highest[row]:.2g}"
            notes.append(warning(template, subject))
