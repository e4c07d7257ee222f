"""Wavelengths in nanometres, whatever unit a file gives or fails to give."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._notes import Code, Note
from unmix.errors import InputError

# Units are matched without spaces or dots. Up to three stray characters before "m" are a µ
# that went through the wrong code page.
_SPELLINGS = {
    "nm": r"nms?|nanomet(er|re)s?",
    "µm": r"(u|mu|[^\x00-\x7f]{1,3}|\?)m|microns?|micromet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "m": r"m|met(er|re)s?",
    "Å": r"å|[aå]ngstr[oö]e?ms?",
    "cm-1": r"wavenumbers?|cm\^?[-−]1|1/cm",
}
_NANOMETRES = {"nm": 1.0, "µm": 1e3, "mm": 1e6, "cm": 1e7, "m": 1e9, "Å": 0.1}
# From the far ultraviolet to the far infrared, where the USGS measurements end at 216 µm.
_SHORTEST, _LONGEST = 100.0, 100_000.0


@dataclass(frozen=True, eq=False)
class Wavelengths:
    """Band centres and widths in nm, in the order given, and what was assumed to get them."""

    centre: NDArray[np.float64]
    fwhm: NDArray[np.float64] | None
    notes: list[str]


def unit_of(text: str | None) -> str | None:
    """Return "nm", "µm", "mm", "cm", "m", "Å" or "cm-1" for a unit's name; None if it is none."""
    word = re.sub(r"[\s.'\"()\[\]<>]", "", unicodedata.normalize("NFC", text or "").lower())
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, word)), None)


def to_nanometres(
    centre: ArrayLike,
    fwhm: ArrayLike | None = None,
    *,
    units: str | None,
    source: object,
    option: str | None = None,
) -> Wavelengths:
    """Convert band centres and widths to nm. Values that are not positive become NaN.

    `units` is what the file says. Where it says nothing, or something impossible, values above
    100 are nm and others µm. `option` is the command-line option that overrides the unit.
    """
    centres = _positive(centre)
    if np.isnan(centres).all():
        raise InputError(f"{source} has no wavelength above zero.")
    typical = float(np.nanmedian(centres))
    unit, notes = unit_of(units), list[str]()
    if unit is None or not _SHORTEST <= _convert(typical, unit) <= _LONGEST:
        claim = "have no stated unit" if unit is None else f"cannot be in {unit}, as stated"
        unit = "nm" if typical > 100 else "m" if typical < 1e-4 else "µm"
        span = f"{np.nanmin(centres):g} to {np.nanmax(centres):g}"
        if not _SHORTEST <= _convert(typical, unit) <= _LONGEST:
            raise InputError(
                f"The wavelengths of {source} run from {span}, which is light in neither nm "
                "nor µm. Check that they are wavelengths."
            )
        override = f" ({option} overrides)" if option else ""
        sentence = f"The wavelengths of {source} ({span}) {claim}: read as {unit}{override}."
        notes.append(Note(sentence, code=Code.WAVELENGTH_UNIT_INFERRED))
    nanometres = _convert(centres, unit)
    if fwhm is None or np.isnan(widths := _positive(fwhm)).all():
        return Wavelengths(nanometres, None, notes)
    widths = widths * (nanometres / centres)  # also right for wavenumbers
    share = float(np.nanmedian(widths)) / _convert(typical, unit)
    if (unit == "µm" and share > 0.5) or (unit == "nm" and share < 5e-5):
        other, factor = ("nm", 1e-3) if unit == "µm" else ("µm", 1e3)
        widths *= factor
        notes.append(f"The band widths of {source} cannot be in {unit}: read as {other}.")
    return Wavelengths(nanometres, widths, notes)


def _positive(values: ArrayLike) -> NDArray[np.float64]:
    numbers = np.asarray(values, dtype=np.float64)
    return np.where((numbers > 1e-30) & (numbers < 1e30), numbers, np.nan)


def _convert(values: ArrayLike, unit: str) -> NDArray[np.float64]:
    # Rounded, so that 0.4093 µm and 409.3 nm are the same number.
    if unit == "cm-1":
        return np.round(1e7 / np.asarray(values, np.float64), 8)
    return np.round(np.asarray(values, np.float64) * _NANOMETRES[unit], 8)
