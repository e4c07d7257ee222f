"""From what a file holds to reflectance, nanometres and labels, saying what is inferred."""

import unicodedata
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from unmix._escape import one_line
from unmix._notes import Code, Note, as_note, warning, without
from unmix.errors import InputError
from unmix.parsing import to_nanometres
from unmix.spectra._fields import properties_of, with_class_field
from unmix.spectra._implausible import (
    BRIGHTEST,
    delete_wild_values,
    warn_of_dim_spectra,
    without_records,
)
from unmix.spectra._naming.materials import name_materials
from unmix.spectra._reading import LIBRARY, Purpose, Reading, Spectra, check_size, numbered_names

_LONGEST_NAME = 200
# Deleted channels are marked -1.23e34 by the USGS, and -999, -9999 or -32768 by others.
_LOWEST, _HIGHEST = -999.0, 1e30
# A scale, and the span in which it would put a library's bright values.
_SCALES = ((1, -np.inf, BRIGHTEST), (100, 5.0, 150.0), (10_000, 1_100.0, 15_000.0))
_GAPS = ((1.2, 3.0), (120.0, 1_100.0))  # between the scales, where few spectra have their top


def standardise(
    reading: Reading,
    source: str,
    scale: float | None,
    units: str | None,
    *,
    class_field: str | None = None,
    purpose: Purpose = LIBRARY,
    cube_follows: bool = False,
) -> Reading:
    """Return `reading` in reflectance and nm, with NaN where deleted and with every label.

    `scale`, `units` and `class_field` are the user's word, which goes before the file's. If a
    `cube_follows`, values of no clear scale are left as they are, for they may be in its units.
    """
    notes = _settle_percent(reading.assumptions, scale, purpose)
    for part in reading.parts:
        check_size(len(part.values), part.width, source)
    parts = [_in_nanometres(part, source, units, purpose, notes) for part in reading.parts]
    parts = [without_records(_without_deleted(part), notes) for part in parts]
    scales, guess = (
        ([scale] * len(parts), None)
        if scale
        else _scales(parts, source, purpose.scale_option, notes)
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
            delete_wild_values(part, notes)
        if divisor >= 100 and divisor != part.scale:
            warn_of_dim_spectra(part, notes)
    return Reading(
        parts, reading.files, list(dict.fromkeys(notes)), guess if cube_follows else None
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
    notes += bands.assumptions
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


def _scales(
    parts: list[Spectra], source: str, option: str, notes: list[str]
) -> tuple[list[float], tuple[float, str] | None]:
    """Return what divides each part. Those that declare nothing credible share one guess."""
    brights = [_bright_value(part) for part in parts]
    declared = [_credible_scale(part.scale, b) for part, b in zip(parts, brights, strict=True)]
    unknown = [bright for bright, scale in zip(brights, declared, strict=True) if scale is None]
    if not unknown:
        return [scale or 1.0 for scale in declared], None
    dimmest, brightest = min(unknown), max(unknown)
    inferred = next((scale for scale, low, high in _SCALES if low < brightest <= high), None)
    lesser = [high for scale, _, high in _SCALES if scale < (inferred or 0)]
    is_mixed = dimmest <= max(lesser, default=-np.inf)
    may_be_stored = len(unknown) == len(parts) and dimmest > BRIGHTEST  # in the units of a cube
    if inferred is None or is_mixed:
        span = f"{dimmest:.4g} in one file and " * (dimmest < brightest) + f"{brightest:.4g}"
        refusal = (
            f"The values of {source} reach about {span}, which is not clearly reflectance as a "
            f"fraction, in percent or x 10000. Give the value of full reflectance with {option}."
        )
        if is_mixed:
            dim, bright = (parts[brights.index(value)].names[0] for value in (dimmest, brightest))
            refusal = (
                f"The values of {source} reach about {span} in another, as in {dim!r} and "
                f"{bright!r}. Put all on one scale, or if they are, give it with {option}."
            )
        if not may_be_stored:
            raise InputError(refusal)
        return [1.0] * len(parts), (0.0, refusal)
    refuted = [p.scale for p, s in zip(parts, declared, strict=True) if p.scale and not s]
    if inferred > 1 or refuted:
        claim = f", though it declares a scale of {refuted[0]:g}" if refuted else ""
        sentence = (
            f"The values of {source} reach about {brightest:.4g}{claim}: read as reflectance "
            f"x {inferred} ({option} overrides)."
        )
        notes.append(Note(sentence, code=Code.LIBRARY_SCALE_INFERRED))
    guess = (inferred, "") if may_be_stored else None
    return [scale or inferred for scale in declared], guess


def _bright_value(part: Spectra) -> float:
    """Return a value near the top that spikes do not move."""
    sample = part.values[:: 1 + part.values.size // 100_000]
    sample = _on_usual_scale(sample if part.good is None else sample[:, part.good])
    sample = np.sort(sample[np.isfinite(sample)])
    return float(sample[int(0.95 * sample.size)]) if sample.size else 0.0


def _on_usual_scale(values: NDArray[np.floating]) -> NDArray[np.floating]:
    """Leave out a minority of spectra that a clear gap puts on a larger scale than the rest."""
    if not values.size:
        return values
    places = (0.95 * np.isfinite(values).sum(axis=1, keepdims=True)).astype(int)
    tops = np.take_along_axis(np.sort(values), places, axis=1)[:, 0]
    for low, high in _GAPS:
        below, above = ((tops > 0) & (tops <= low)).sum(), (tops > high).sum()
        within = (tops > low).sum() - above
        if below > above and within <= below / 20:
            return values[~(tops > high)]
    return values


def _credible_scale(declared: float | None, bright: float) -> float | None:
    """Headers keep a stale factor after the values were rescaled, or declare 1 for any values."""
    if declared is None or not 0 < declared < np.inf or bright > BRIGHTEST * declared:
        return None
    return None if declared > 100 and 0 < bright <= BRIGHTEST else declared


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
