"""Which column of a table tells the bands, and which are worked out from the spectra."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unmix.parsing import role_of, to_number, unit_in
from unmix.spectra._band_names import band_number, is_band_name
from unmix.spectra._fields import PROPERTIES

ABOUT_BANDS = ("wavelength", "band", "fwhm", "good")  # roles of headings
_ERROR = re.compile(r"(?:(.*?)[ _.-]+)?(std|std?[ _]?dev|sd|error|uncertainty)", re.I)
_POSITION = re.compile(r"(band|b|ch|x|r|w|wl|wvl|nm|refl?|wavelength)?[ _.]?(\d.*?) ?(nm|[uµμ]m)?")


@dataclass(frozen=True, eq=False)
class Axis:
    """A column that tells the band of each of `rows`. Of two, the more `certain` one wins."""

    column: int
    rows: list[int]
    wavelength: NDArray[np.float64] | None  # None if the column only counts the bands
    units: str | None
    certain: float
    names: list[str] | None = None


def derived_columns(headings: list[str]) -> list[int]:
    """Return the columns that are worked out from spectra: "Total", "Soil std" beside "Soil"."""
    stems = [_ERROR.fullmatch(heading[:80].strip()) for heading in headings]
    others = [heading for heading, stem in zip(headings, stems, strict=True) if not stem]
    return [
        column
        for column, stem in enumerate(stems)
        if (stem and any(other.startswith(stem[1] or "") for other in others))
        or headings[column].strip().lower() in ("total", "sum")
    ]


def find_axis(leading: list[list[str]]) -> Axis | None:
    """Return the best axis among the `leading` columns of a table."""
    found = [axis for column, cells in enumerate(leading) if (axis := _axis(column, cells))]
    return max(found, key=lambda axis: axis.certain, default=None)


def _axis(column: int, cells: list[str]) -> Axis | None:
    numbered, named = _numbered_axis(column, cells), _named_axis(column, cells)
    if named is None or (numbered and numbered.wavelength is not None):
        return numbered
    return named if numbered is None or len(named.rows) >= len(numbered.rows) else numbered


def _named_axis(column: int, cells: list[str]) -> Axis | None:
    """Find bands that go by name. Two colours may well be materials, so it takes three."""
    rows = [row for row, cell in enumerate(cells) if is_band_name(cell)]
    names = [cells[row].strip() for row in rows]
    are_numbered = all(map(band_number, names))
    if len(rows) < 3 - are_numbered or len(set(names)) < len(names):
        return None
    roles = {role_of(heading) for heading in cells[: rows[0]]}
    return Axis(column, rows, None, None, 2 if are_numbered or "band" in roles else 1.75, names)


def _numbered_axis(column: int, cells: list[str]) -> Axis | None:
    numbers = [_position(cell) for cell in cells]
    rows = [row for row, number in enumerate(numbers) if number is not None]
    if len(rows) < 2:
        return None
    series = np.array([numbers[row] for row in rows], np.float64)
    headings = cells[: rows[0]]
    roles = {role_of(heading) for heading in headings}
    if column and len(headings) == 1 and roles & PROPERTIES.keys():
        return None
    first = cells[rows[0]].strip().lower()
    is_whole = bool((series == np.round(series)).all())
    counts = is_whole and series[0] in (0, 1) and bool((np.diff(series) == 1).all())
    named_bands = "band" in roles or first.startswith(("b", "ch"))
    if counts or (named_bands and is_whole and series.min() < 200):
        return Axis(column, rows, None, None, 1 + named_bands)
    named, plausible = "wavelength" in roles, _like_wavelengths(series)
    # Further in, a column that merely rises steadily is a spectrum.
    if not named and not (plausible and (column == 0 or series.min() >= 200)):
        return None
    units = unit_in([*headings, first], ("nm", "µm", "cm-1"))
    return Axis(column, rows, series, units, 3 + named + 2 * plausible - ("name" in roles))


def _position(cell: str) -> float | None:
    """Return the number in a label such as "400", "400.5 nm", "X400" or "Band 3"."""
    found = _POSITION.fullmatch(cell.strip()[:40].lower())
    number = to_number(found[2] if found else cell)
    return number if number is not None and abs(number) < 1e30 else None


def _like_wavelengths(series: NDArray[np.float64]) -> bool:
    """Tell wavelengths from a spectrum: they run one way in even steps, but for a few overlaps."""
    steps = np.diff(series) * np.sign(series[-1] - series[0])
    low, high, usual = series.min(), series.max(), np.median(steps)
    is_light = (low >= 0.18 and 0.7 <= high <= 30) or (low >= 180 and high <= 30_000)
    even = (steps > usual / 10) & (steps < usual * 10)
    return bool(is_light and usual > 0 and even.mean() >= 0.9)
