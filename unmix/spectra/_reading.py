"""What every reader returns, and the checks and inferences that all formats share."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unmix.errors import InputError
from unmix.parsing import limits
from unmix.parsing.units import to_nanometres
from unmix.spectra._materials import name_materials

UNKNOWN_CATEGORY = "unknown"
LONGEST_NAME = 200
# Deleted channels are marked -1.23e34 by the USGS, and -999, -9999 or -32768 by others.
_LOWEST, _HIGHEST = -999.0, 1e30
# A scale, and the span in which it would put a library's bright values.
_SCALES = ((1, -np.inf, 2.0), (100, 5.0, 150.0), (10_000, 1_100.0, 15_000.0))


@dataclass(frozen=True, eq=False)
class Spectra:
    """Spectra on one set of channels, as `values (spectrum, channel)` in the file's order."""

    values: NDArray[np.floating]
    names: list[str]
    materials: list[str] | None = None
    categories: list[str] | None = None
    wavelength: NDArray[np.float64] | None = None
    fwhm: NDArray[np.float64] | None = None
    good: NDArray[np.bool_] | None = None
    units: str | None = None  # of wavelength and fwhm, if the file says
    scale: float | None = None  # what divides the values, if the file says


@dataclass(frozen=True)
class Reading:
    """All that came from one source."""

    parts: list[Spectra]
    files: list[Path] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


def check_size(spectra: int, bands: int, source: object) -> None:
    """Refuse a library that is empty, or too large to hold."""
    if not spectra or not bands:
        raise InputError(f"{source} holds no spectra.")
    limits.check_count(spectra, limits.LIBRARY_SPECTRA, source=source, what="spectra")
    limits.check_count(bands, limits.BANDS, source=source, what="bands")
    limits.check_bytes(8 * spectra * bands, limits.LIBRARY_BYTES, source=source, what="a library")


def numbered_names(count: int, stem: str = "Spectrum") -> list[str]:
    return [f"{stem} {number}" for number in range(1, count + 1)]


def rows_are_spectra(matrix: NDArray[np.float64]) -> bool:
    """Guess by smoothness: values change less from band to band than from spectrum to spectrum."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = [abs(np.diff(matrix, axis=axis)) for axis in (0, 1)]
    down, across = (step[np.isfinite(step)] for step in steps)
    if not (down.size and across.size):
        return across.size > 0
    return bool(np.median(across) < np.median(down) / 2)


def name_some(names: list[str], most: int = 3) -> str:
    """Return the first of `names` for a message, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def standardise(reading: Reading, source: str, scale: float | None, units: str | None) -> Reading:
    """Return `reading` in reflectance and nm, with NaN where deleted and with every label.

    `scale` and `units` are the user's word, which goes before the file's.
    """
    notes = list(reading.assumptions)
    parts = []
    for part in reading.parts:
        check_size(*part.values.shape, source)
        part = _in_nanometres(part, source, units, notes)
        part = _in_reflectance(part, source, scale, notes)
        parts.append(_labelled(_without_dead_bands(part, source, notes), source, notes))
    return Reading(parts, reading.files, list(dict.fromkeys(notes)))


def _in_nanometres(part: Spectra, source: str, units: str | None, notes: list[str]) -> Spectra:
    if part.wavelength is None:
        return replace(part, fwhm=None)
    bands = to_nanometres(
        part.wavelength,
        part.fwhm,
        units=units or part.units,
        source=source,
        option="--library-units",
    )
    notes += bands.assumptions
    part = replace(part, wavelength=bands.centre, fwhm=bands.fwhm, units="nm")
    placed = np.isfinite(bands.centre)
    if placed.all():
        return part
    notes.append(f"Channels of {source} with no wavelength are left out ({(~placed).sum()}).")
    return replace(
        part,
        values=part.values[:, placed],
        wavelength=bands.centre[placed],
        fwhm=None if bands.fwhm is None else bands.fwhm[placed],
        good=None if part.good is None else part.good[placed],
    )


def _in_reflectance(part: Spectra, source: str, scale: float | None, notes: list[str]) -> Spectra:
    with np.errstate(invalid="ignore"):  # a damaged file may hold signalling NaNs
        values = np.array(part.values, np.float64)
    values[(values <= _LOWEST) | (values >= _HIGHEST)] = np.nan
    if scale is None:
        usable = values if part.good is None else values[:, part.good]
        scale = _infer_scale(usable, part.scale, source, notes)
    if scale != 1:
        values /= scale
    return replace(part, values=values, scale=1.0)


def _infer_scale(
    values: NDArray[np.float64], declared: float | None, source: str, notes: list[str]
) -> float:
    if declared is not None and not 0 < declared < np.inf:
        raise InputError(f"{source} gives a scale of {declared:g}. Give one with --library-scale.")
    sample = values[:: max(1, values.size // 200_000)]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return declared or 1.0
    bright = float(np.percentile(sample, 95))
    # Headers keep a stale factor after the values were rescaled, or declare 1 for any values.
    if declared and (0.002 if declared > 1 else -np.inf) < bright / declared <= 2:
        return declared
    for scale, least, most in _SCALES:
        if least < bright <= most:
            if scale != (declared or 1):
                claim = f", though it declares a scale of {declared:g}" if declared else ""
                notes.append(
                    f"The values of {source} reach about {bright:.4g}{claim}: read as reflectance "
                    f"x {scale} (--library-scale overrides)."
                )
            return scale
    raise InputError(
        f"The values of {source} reach about {bright:.4g}, which is not clearly reflectance as a "
        "fraction, in percent or x 10000. Give the value of full reflectance with --library-scale."
    )


def _without_dead_bands(part: Spectra, source: str, notes: list[str]) -> Spectra:
    """Delete the channels that an image's processing blanked, as it does the water bands."""
    if part.wavelength is None:
        return part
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
    return part


def _labelled(part: Spectra, source: str, notes: list[str]) -> Spectra:
    count = len(part.names)
    names = _tidy(part.names, numbered_names(count))
    if part.materials is None:
        materials = name_materials(names)
        if len(set(materials)) < len(set(names)):
            notes.append(f"The spectra of {source} are grouped into materials by their names.")
    else:
        materials = _tidy(part.materials, names)
    categories = _tidy(part.categories or [""] * count, [UNKNOWN_CATEGORY] * count)
    return replace(part, names=names, materials=materials, categories=categories)


def _tidy(labels: list[str], fallbacks: list[str]) -> list[str]:
    return [
        " ".join(label[:LONGEST_NAME].replace("\0", " ").split()) or fallback
        for label, fallback in zip(labels, fallbacks, strict=True)
    ]
