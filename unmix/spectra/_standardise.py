"""From what a file holds to reflectance, nanometres and labels, saying what is inferred."""

import unicodedata
from dataclasses import replace

import numpy as np

from unmix._escape import one_line
from unmix._notes import Code, Note, as_note, warning, without
from unmix.errors import InputError
from unmix.parsing import BRIGHTEST, to_nanometres
from unmix.spectra._contents import LIBRARY, Contents, Purpose, Spectra, check_size, numbered_names
from unmix.spectra._fields import properties_of, with_class_field
from unmix.spectra._materials import name_materials
from unmix.spectra._scale import find_scales, warn_of_dim_spectra

_LONGEST_NAME = 200
# Deleted channels are marked -1.23e34 by the USGS, and -999, -9999 or -32768 by others.
_LOWEST, _HIGHEST = -999.0, 1e30

_SPECULAR = 3.0  # a shiny sample may pass BRIGHTEST a little, as one of the USGS does
_DARKEST = -1.0  # noise in a water band goes below zero, but not this far
_MIN_CHANNELS = 8  # fewer could count upward by chance
_MAX_OUTLIERS = 0.25  # the share of a spectrum's channels that may be deleted


def standardise(
    contents: Contents,
    source: str,
    scale: float | None,
    units: str | None,
    *,
    class_field: str | None = None,
    purpose: Purpose = LIBRARY,
    cube_follows: bool = False,
) -> Contents:
    """Return `reading` in reflectance and nm, with NaN where deleted and with every label.

    `scale`, `units` and `class_field` are the user's options, and override the file. If a
    `cube_follows`, values of no clear scale are left as they are, since they may be in its units.
    """
    notes = _settle_percent(contents.notes, scale, purpose)
    for part in contents.parts:
        check_size(len(part.values), part.width, source)
    parts = [_in_nanometres(part, source, units, purpose, notes) for part in contents.parts]
    parts = [_without_records(_without_deleted(part), notes) for part in parts]
    scales, guess = (
        ([scale] * len(parts), None)
        if scale
        else find_scales(parts, source, purpose.scale_option, notes)
    )
    is_unclear = guess is not None and not guess[0]
    if guess and is_unclear and not cube_follows:
        raise InputError(guess[1])
    chosen = [with_class_field(part, class_field) for part in parts]
    if any(new is not old for new, old in zip(chosen, parts, strict=True)):
        notes = without(notes, Code.MATERIALS_COLUMN)
    parts = [_labelled(part, source, notes) for part in chosen]
    for part, divisor in zip(parts, scales, strict=True):
        np.divide(part.values, divisor, out=part.values)
        _delete_blank_channels(part, source, notes)
        if not is_unclear:
            _delete_outliers(part, notes)
        if divisor >= 100 and divisor != part.scale:
            warn_of_dim_spectra(part, notes)
    return Contents(
        parts, contents.files, list(dict.fromkeys(notes)), guess if cube_follows else None
    )


def _settle_percent(notes: list[str], scale: float | None, purpose: Purpose) -> list[str]:
    """Take back a reader's doubt of "percent" if a scale is given, or else say how to give one."""
    if scale:
        return without(notes, Code.PERCENT_READ_AS_FRACTION)
    override = f" ({purpose.scale_option} 100 overrides)."
    return [
        warning(note.template + override, *note.subjects, code=Code.PERCENT_READ_AS_FRACTION)
        if note.code == Code.PERCENT_READ_AS_FRACTION and note.subjects
        else note
        for note in map(as_note, notes)
    ]


def _in_nanometres(
    part: Spectra, source: str, units: str | None, purpose: Purpose, notes: list[str]
) -> Spectra:
    if part.wavelength is None:
        return replace(part, fwhm=None)
    bands = to_nanometres(
        part.wavelength,
        part.fwhm,
        units=units or part.units,
        source=source,
        option=purpose.units_option,
    )
    notes += bands.notes
    part = replace(part, wavelength=bands.centre, fwhm=bands.fwhm, units="nm")
    placed = np.isfinite(bands.centre)
    if placed.all():
        return part
    notes.append(f"Channels of {source} with no wavelength are left out ({(~placed).sum()}).")
    return part.take_channels(placed)


def _without_deleted(part: Spectra) -> Spectra:
    with np.errstate(invalid="ignore"):  # a damaged file may hold signalling NaNs
        values = np.array(part.values, np.float64, order="C")
    np.putmask(values, (values <= _LOWEST) | (values >= _HIGHEST), np.nan)
    return replace(part, values=values)


def _delete_blank_channels(part: Spectra, source: str, notes: list[str]) -> None:
    """Delete the channels that an image's processing blanked, as it does the water bands."""
    if part.wavelength is None:
        return
    highest, lowest = np.fmax.reduce(part.values), np.fmin.reduce(part.values)
    blank = (highest == lowest) & (highest <= 0)
    if len(part.values) == 1:  # one spectrum may touch zero; a blanked range stays there
        repeated = blank[1:] & (highest[1:] == highest[:-1])
        blank = np.r_[False, repeated] | np.r_[repeated, False]
    if 0 < blank.sum() < len(blank) / 2:
        part.values[:, blank] = np.nan
        notes.append(
            f"Channels that are blank in every spectrum of {source} count as deleted "
            f"({blank.sum()} of {len(blank)})."
        )


def _labelled(part: Spectra, source: str, notes: list[str]) -> Spectra:
    count = len(part.names)
    names = _tidy(part.names, numbered_names(count))
    if part.materials is None:
        materials = name_materials(names)
        if len(set(materials)) < len(set(names)):
            sentence = f"The spectra of {source} are grouped into materials by their names."
            notes.append(Note(sentence, code=Code.GROUPED_BY_NAME))
    else:
        materials = _tidy(part.materials, names)
    categories = _tidy(part.categories or [""] * count, ["unknown"] * count)
    part = replace(part, names=names, materials=materials, categories=categories)
    return replace(part, properties=properties_of(part, source, notes))


def _tidy(labels: list[str], fallbacks: list[str]) -> list[str]:
    return [
        one_line(unicodedata.normalize("NFC", label[:_LONGEST_NAME])) or fallback
        for label, fallback in zip(labels, fallbacks, strict=True)
    ]


def _without_records(part: Spectra, notes: list[str]) -> Spectra:
    """Leave out the "spectra" that only repeat the wavelengths or number the channels."""
    count, width = part.values.shape
    if count < 2 or width < _MIN_CHANNELS:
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


def _delete_outliers(part: Spectra, notes: list[str]) -> None:
    """Delete the odd value that is no reflectance, and warn of a spectrum that is full of them."""
    highest, lowest = np.fmax.reduce(part.values, 1), np.fmin.reduce(part.values, 1)
    suspects = np.flatnonzero((highest > BRIGHTEST) | (lowest < _DARKEST))
    for row in suspects:
        values, name = part.values[row], part.names[row]
        outliers = (values > BRIGHTEST) | (values < _DARKEST)
        if part.good is not None:
            outliers &= part.good
        if not (
            outliers.any() and (values[outliers].max() > _SPECULAR or values[outliers].min() < 0)
        ):
            continue
        worst = np.flatnonzero(outliers)[abs(values[outliers]).argmax()]
        if outliers.sum() <= _MAX_OUTLIERS * np.isfinite(values).sum():
            centre = part.wavelength
            place = f"band {worst + 1}" if centre is None else f"{centre[worst]:g} nm"
            template = "Values that cannot be reflectance count as deleted, such as {}."
            notes.append(Note(template, f"{values[worst]:.4g} in {name!r} at {place}"))
            values[outliers] = np.nan
        elif len(suspects) < len(highest):  # if all are, the user chose this scale
            template = (
                "Some spectra are not on the scale of the others, and cannot be reflectance: {}. "
                "Correct them, or remove them."
            )
            notes.append(warning(template, f"{name!r} reaches {values[worst]:.4g}"))
