"""The files of field spectrometers, each of which holds one spectrum.

ASD (FieldSpec, TerraSpec, LabSpec) writes binary files, in versions 1 to 8. Spectra Vista (`.sig`)
and Spectral Evolution (`.sed`) write text. All have up to three detectors, which overlap or meet
in a step at their splices, and are joined here.
"""

import re
import struct
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from unmix._notes import Note
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import (
    BRIGHTEST,
    ends_early,
    file_size,
    limits,
    parse_lines,
    read_start,
    read_text,
)
from unmix.spectra._contents import Contents, Spectra

_ASD_HEADER = 484  # bytes
# The quantity, the first wavelength, the step, the data type and the number of channels.
_ASD_BANDS_AT, _ASD_BANDS = 186, struct.Struct("<B4xffB4xH")
_ASD_SPLICES_AT, _ASD_SPLICES = 444, struct.Struct("<ff")
# Whether a white reference was taken, two times, and the length of its description.
_ASD_REFERENCE = struct.Struct("<H16xH")
_ASD_TYPES = {0: "<f4", 1: "<i4", 2: "<f8"}
_ASD_REFLECTANCE = (1, 8)
_ASD_OTHER_QUANTITIES = {4: "irradiance", 5: "a quality index", 6: "transmittance"}

_SED_HEADING = re.compile(r"(?im)^[ \t]*data[ \t]*:\s*^[ \t]*((?:wvl|chan)[^\n]*)")
_SIG_HEADING = re.compile(r"(?im)^[ \t]*data[ \t]*=[ \t]*$")

_EDGE = 6  # channels on each side from which the level at a splice is estimated
_SIGNIFICANT = 4.0  # the least step that is corrected, in standard deviations of those channels
_LARGEST_STEP = 1.5  # as a ratio; more is a bad measurement, which a correction would hide
# The outer detectors drift most toward the splices, so the correction fades within these nm.
_FADE_BELOW, _FADE_ABOVE = 275.0, 150.0


def is_asd(start: bytes) -> bool:
    return re.match(rb"ASD|as[2-9d]", start) is not None and b"\0" in start[:_ASD_HEADER]


def read_asd(path: Path) -> Contents:
    size = file_size(path)
    limits.check_bytes(size, limits.SPECTRUM_BYTES, source=path, what="an ASD spectrum")
    raw = read_start(path, size)
    if size < _ASD_HEADER:
        raise ends_early(path)
    quantity, first, step, code, count = _ASD_BANDS.unpack_from(raw, _ASD_BANDS_AT)
    if code not in _ASD_TYPES or count < 2 or not (100 <= first <= 5000 and 0.01 <= step <= 100):
        raise InputError(f"The header of {path} is damaged. Copy the file again.")
    if quantity in _ASD_OTHER_QUANTITIES:
        raise InputError(
            f"{path} holds {_ASD_OTHER_QUANTITIES[quantity]}, not reflectance. Leave it out."
        )
    dtype = np.dtype(_ASD_TYPES[code])
    values = _asd_values(raw, _ASD_HEADER, dtype, count, path)
    # Early versions, and processed files, store the ratio itself.
    if quantity not in _ASD_REFLECTANCE or np.mean(values > BRIGHTEST) > 0.5:
        values = _ratio(values, _asd_reference(raw, dtype, count, path))
    wavelength = np.round(first + step * np.arange(count), 4)
    return _join_detectors(path, wavelength, values, _ASD_SPLICES.unpack_from(raw, _ASD_SPLICES_AT))


def _asd_reference(raw: bytes, dtype: np.dtype, count: int, path: Path) -> Floats:
    start = _ASD_HEADER + count * dtype.itemsize
    if raw[2:3].isdigit():
        if len(raw) < start + _ASD_REFERENCE.size:
            raise ends_early(path)
        was_taken, length = _ASD_REFERENCE.unpack_from(raw, start)
        if was_taken:
            return _asd_values(raw, start + _ASD_REFERENCE.size + length, dtype, count, path)
    raise InputError(
        f"{path} holds counts or radiance and no white reference, so it gives no reflectance. "
        "Divide it by a measurement of the panel, and save the result as a table."
    )


def _asd_values(raw: bytes, start: int, dtype: np.dtype, count: int, path: Path) -> Floats:
    if len(raw) < start + count * dtype.itemsize:
        raise ends_early(path)
    with np.errstate(invalid="ignore"):
        return np.frombuffer(raw, dtype, count, start).astype(np.float64)


def is_sig(start: str) -> bool:
    return re.search(r"/\*+ *(Spectra Vista|GER) SIG", start[:200], re.I) is not None


def is_sed(start: str) -> bool:
    return _SED_HEADING.search(start) is not None


def read_sig(path: Path) -> Contents:
    """Read columns of wavelength, reference, target and reflectance in percent."""
    head, _, table = _read_columns(path, _SIG_HEADING, "'data='")
    if table.shape[1] not in (3, 4):
        raise InputError(
            f"{path} has {table.shape[1]} columns, not those of a .sig file: wavelength, "
            "reference, target and reflectance. Export it again."
        )
    values = table[:, 3] / 100 if table.shape[1] == 4 else _ratio(table[:, 2], table[:, 1])
    # The vendor's software may have cut the overlaps, and says where.
    cut = re.search(r"(?i)overlap: *remove *@ *(\d{3,4}) *, *(\d{3,4})", head)
    return _checked_spectrum(
        path, table[:, 0], values, [float(nm) for nm in cut.groups()] if cut else []
    )


def read_sed(path: Path) -> Contents:
    """Read the column of reflectance, or else divide the target by the reference."""
    head, heading, table = _read_columns(path, _SED_HEADING, "'Data:' above its headings")
    headings = re.split(r"\s*\t\s*| {2,}| *; *", heading[1].strip().lower())
    if len(headings) != table.shape[1]:
        raise InputError(
            f"{path} has {len(headings)} headings for {table.shape[1]} columns. Export it again."
        )
    declared = re.search(r"(?im)^[ \t]*channels *:[ \t]*(\d{1,9})", head)
    if declared and len(table) < int(declared[1]):
        raise InputError(
            f"{path} holds {len(table):,} of its {declared[1]} channels. It is probably an "
            "incomplete copy."
        )

    def column(form: str) -> Floats | None:
        return next((table[:, i] for i, h in enumerate(headings) if re.search(form, h)), None)

    wavelength, values = column("^wvl"), column(r"^(reflect|tgt\W*ref).*%")
    values = column(r"^(reflect|tgt\W*ref)") if values is None else values / 100
    target, reference = column(r"\(target\)|^tgt\. "), column(r"\(ref\.?\)|^ref\. ")
    is_direct = re.search(r"(?im)^[ \t]*measurement *:[ \t]*direct", head)
    notes = []
    if values is None and target is not None and reference is not None and not is_direct:
        values = _ratio(target, reference)
        notes.append(Note("Reflectance is taken as target over reference in {}.", path.name))
    if wavelength is None or values is None:
        raise InputError(
            f"{path} holds no reflectance, nor a target with its white reference. Export it "
            "again with the column 'Reflect. %'."
        )
    contents = _checked_spectrum(path, wavelength, values, [])
    contents.notes.extend(notes)
    return contents


def _read_columns(
    path: Path, mark: re.Pattern[str], what: str
) -> tuple[str, re.Match[str], Floats]:
    text = read_text(path, limit=limits.SPECTRUM_BYTES, what="a field spectrum")
    if not (found := mark.search(text)):
        raise InputError(f"{path} has no line {what}. It may be an incomplete copy.")
    head, lines = text[: found.end()], text[found.end() :].split("\n")
    return head, found, parse_lines(list(enumerate(lines, head.count("\n") + 1)), path)


def _checked_spectrum(
    path: Path, wavelength: Floats, values: Floats, splices: list[float]
) -> Contents:
    if not np.all((wavelength >= 100) & (wavelength <= 30_000)):
        raise InputError(f"{path} lists wavelengths that are not in nm. Export it again.")
    return _join_detectors(path, wavelength, values, splices)


def _join_detectors(
    path: Path, wavelength: Floats, reflectance: Floats, splices: Sequence[float] = ()
) -> Contents:
    """Return one spectrum under its file's name. `splices` are where detectors meet, in nm."""
    values, notes = np.where(abs(reflectance) < 1e30, reflectance, np.nan), list[str]()
    starts = (np.flatnonzero(np.diff(wavelength) < 0) + 1).tolist()
    if not starts:
        starts = sorted(set(np.searchsorted(wavelength, splices, "right").tolist()))
    starts = [start for start in starts if _EDGE <= start <= len(values) - _EDGE]
    detectors = [slice(*ends) for ends in pairwise([0, *starts, len(values)])]
    if len(detectors) <= 3 and all(part.stop - part.start >= _EDGE for part in detectors):
        for number, (below, above) in enumerate(pairwise(detectors)):
            lower, upper = (wavelength[below], values[below]), (wavelength[above], values[above])
            if _correct_splice(lower, upper, move_lower=number == 0):
                notes.append(Note("Steps between detectors are levelled in {}.", path.name))
            if _blend(lower, upper):
                notes.append(Note("Detectors that overlap are blended in {}.", path.name))
    name = path.name if path.suffix[1:].isdecimal() else path.stem
    spectra = Spectra(values[None], [name], wavelength=wavelength, units="nm", scale=1.0)
    return Contents([spectra], [path], notes)


def _correct_splice(
    lower: tuple[Floats, Floats], upper: tuple[Floats, Floats], *, move_lower: bool
) -> bool:
    """Scale an outer detector parabolically to meet the middle one, which is the most stable."""
    splice = (lower[0][-1] + upper[0][0]) / 2
    (low, low_scatter), (high, high_scatter) = _level_at(splice, *lower), _level_at(splice, *upper)
    is_step = abs(high - low) > _SIGNIFICANT * np.hypot(low_scatter, high_scatter) + 1e-4
    if not (is_step and min(low, high) > 0 and max(low, high) < _LARGEST_STEP * min(low, high)):
        return False
    if move_lower:
        (centre, values), ratio, fade = lower, high / low, -_FADE_BELOW
    else:
        (centre, values), ratio, fade = upper, low / high, _FADE_ABOVE
    values *= 1 + (ratio - 1) * np.clip(1 - (centre - splice) / fade, 0, 1) ** 2
    return True


def _level_at(splice: float, centre: Floats, values: Floats) -> tuple[float, float]:
    """Return the level at `splice` of the line through the nearest channels, and their scatter."""
    near = np.argsort(abs(centre - splice))[:_EDGE]
    if not np.isfinite(values[near]).all():
        return np.nan, np.nan
    design = np.column_stack([np.ones(_EDGE), centre[near] - splice])
    line = np.linalg.lstsq(design, values[near])[0]
    return float(line[0]), float(np.std(values[near] - design @ line, ddof=2))


def _blend(lower: tuple[Floats, Floats], upper: tuple[Floats, Floats]) -> bool:
    """Fade from one detector to the next, so that their interleaved channels do not zigzag."""
    start, end = upper[0][0], lower[0][-1]
    if start >= end:
        return False
    blended = []
    for centre, _ in (lower, upper):
        inside = (centre >= start) & (centre <= end)
        share = (centre[inside] - start) / (end - start)
        below, above = np.interp(centre[inside], *lower), np.interp(centre[inside], *upper)
        blended.append((inside, below + share * (above - below)))
    for (_, values), (inside, mixed) in zip((lower, upper), blended, strict=True):
        values[inside] = mixed
    return True


def _ratio(target: Floats, reference: Floats) -> Floats:
    """Return reflectance, with NaN where the white reference saw no light."""
    with np.errstate(all="ignore"):
        return np.where(reference > 0, target / reference, np.nan)
