"""Which column of a table tells the bands, and which are worked out from the spectra."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unmix.parsing import is_text, role_of, to_number, unit_in
from unmix.spectra._band_names import band_number, is_band_name
from unmix.spectra._fields import PROPERTIES

ABOUT_BANDS = ("wavelength", "band", "fwhm", "good")  # roles of headings
_ERROR = re.compile(r"(?:(.*?)[ _.-]+)?(std|std?[ _]?dev|sd|error|uncertainty)", re.I)
_MEAN = r"mean|average|avg|median"
_SPREAD = (
    r"min(?:imum)?|max(?:imum)?|variance"
    r"|(?:mean ?)?(?:[-+−±] ?[123]? ?)?(?:std?[ _.]{0,2}dev|std|sd|σ)(?: ?[-+−](?!\w))?"
)
# What a GIS or a database adds to a table of samples.
BOOKKEEPING = re.compile(
    r"(?i)\W*(f?id|object_?id|(system:)?index|cat|[xy]|(map|file|point)[ _]?[xy]|[xy]_?coord|"
    r"lat(itude)?|lon(g|gitude)?|easting|northing|row|col(umn)?|cell|geo(m|metry)?|wkt|area|count|"
    r"(.*[ _])?(date|time)|year|random|.*[ _](id|no|number|code)|unnamed: 0)\W*"
)
_POSITION = re.compile(
    r"(?:(band|b|ch|x|r|w|wl|wvl|nm|refl?|wavelength)[ _.]?|_)?(\.?\d.*?) ?(nm|[uµμ]m)?"
)


@dataclass(frozen=True, eq=False)
class Axis:
    """A column that tells the band of each of `rows`. Of two, the more `certain` one wins."""

    column: int
    rows: list[int]
    wavelength: NDArray[np.float64] | None  # None if the column only counts the bands
    units: str | None
    certain: float
    names: list[str] | None = None
    scattered: bool = False  # whether other labels may stand between the bands


def derived_columns(headings: list[str], *, in_rows: bool) -> list[int]:
    """Return the columns that are worked out from spectra: "Total", "Soil std" beside "Soil"."""
    stems = [_ERROR.fullmatch(heading[:80].strip()) for heading in headings]
    others = [heading for heading, stem in zip(headings, stems, strict=True) if not stem]
    spreads = [_subject(_SPREAD, heading) for heading in headings]
    means = {
        _subject(_MEAN, h) for h, spread in zip(headings, spreads, strict=True) if spread is None
    }
    subjects = (means - {None}) | {heading.strip() for heading in headings if heading}
    has_mean = any(re.match(r"(?i)\W*(mean|average|refl)", heading) for heading in headings)
    # Among the samples of a laboratory, "STD" is a standard.
    if in_rows and not has_mean and len(others) > 2:
        stems = [None if stem and stem[0] == "STD" else stem for stem in stems]
    return [
        column
        for column, (heading, stem) in enumerate(zip(headings, stems, strict=True))
        if (stem and any(other.startswith(stem[1] or "") for other in others))
        or spreads[column] in subjects
        or (has_mean and (spreads[column] == "" or re.match(r"(?i)\s*standard dev", heading)))
        or heading.strip().lower() in ("total", "sum")
    ]


def without_mean(names: list[str], headings: list[str]) -> list[str]:
    """Return "Dry" for ENVI's "Mean: Dry", and for "Dry mean" beside "Dry max"."""
    ranged = {_subject(_SPREAD, h) for h in headings if re.search("(?i)min|max", h)} - {None, ""}
    subjects = [_subject(_MEAN, name) for name in names]
    return [
        region_name(subject)
        if subject and (subject in ranged or name.startswith("Mean:"))
        else name
        for name, subject in zip(names, subjects, strict=True)
    ]


def region_name(text: str) -> str:
    """Return the name in ENVI's "Dry [Red] 120 points"."""
    return re.sub(r"\[\w+\] \d+ points$", "", text[:300].strip(" \t,;")).strip()


def _subject(statistic: str, heading: str) -> str | None:
    """Return what `heading` is that statistic of, which may be ""; None if it is not one."""
    text = heading[:300].strip()
    found = re.fullmatch(
        rf"(?i)(?:{statistic})(?:[ _.:]+(.*))?|(.*?)[ _.:(-]+(?:{statistic})\)?", text
    )
    return found and (found[1] or found[2] or "")


def find_axis(leading: Sequence[Sequence[str]]) -> Axis | None:
    """Return the best axis among the `leading` columns of a table."""
    found = [axis for column, cells in enumerate(leading) if (axis := _axis(column, cells))]
    return max(found, key=lambda axis: axis.certain, default=None)


def axis_beside_classes(cells: Sequence[Sequence[str]]) -> Axis | None:
    """Find bands of any name in the headings, if a column of classes marks rows as samples."""
    headings, columns = cells[0], list(zip(*cells[1:201], strict=True))
    if not columns or not is_text(headings):
        return None
    worded = [is_text(list(column)) for column in columns]
    roles = [role_of(heading) for heading in headings]
    if not any(
        role == "material" or (text and role in ("name", "category"))
        for role, text in zip(roles, worded, strict=True)
    ):
        return None
    places = [
        place
        for place, heading in enumerate(headings)
        if heading and not (worded[place] or roles[place] or BOOKKEEPING.fullmatch(heading[:80]))
    ]
    # SAMPLE_1, SAMPLE_2... are the bands, whatever other numbers stand beside them.
    stems = [re.sub(r"\d+$", "#", headings[place].strip()) for place in places]
    stem, times = next(iter(Counter(stems).most_common(1)), ("", 0))
    if times > 2:
        places = [place for place, own in zip(places, stems, strict=True) if own == stem]
        places.sort(key=lambda place: (len(headings[place]), headings[place]))
    has_classes = any(text and role for role, text in zip(roles, worded, strict=True))
    if len(places) < 2 or not (has_classes or times > 2):
        return None
    return Axis(0, places, None, None, 1.6, [headings[place].strip() for place in places])


def _axis(column: int, cells: Sequence[str]) -> Axis | None:
    numbered, named = _numbered_axis(column, cells), _named_axis(column, cells)
    if named is None or (numbered and numbered.wavelength is not None):
        return numbered
    return named if numbered is None or len(named.rows) >= len(numbered.rows) else numbered


def _named_axis(column: int, cells: Sequence[str]) -> Axis | None:
    """Find bands that go by name. Two colours may well be materials."""
    rows = [row for row, cell in enumerate(cells) if is_band_name(cell)]
    names = [cells[row].strip() for row in rows]
    are_numbered = all(map(band_number, names))
    if len(rows) < 3 - are_numbered or len(set(names)) < len(names):
        return None
    roles = {role_of(heading) for heading in cells[: rows[0]]}
    if not (are_numbered or "band" in roles or re.search("(?i)ir|edge", "".join(names))):
        return None  # red, green and blue may be paints
    return Axis(column, rows, None, None, 2 if are_numbered or "band" in roles else 1.75, names)


def _numbered_axis(column: int, cells: Sequence[str]) -> Axis | None:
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
    usual = np.median(steps)
    even = (steps > usual / 10) & (steps < usual * 10)
    return bool(is_light(series) and usual > 0 and even.mean() >= 0.9)


def is_light(series: NDArray[np.float64]) -> bool:
    """Tell whether all of `series` could be wavelengths, in µm or in nm."""
    low, high = series.min(), series.max()
    return bool((low >= 0.18 and 0.7 <= high <= 30) or (low >= 180 and high <= 30_000))
