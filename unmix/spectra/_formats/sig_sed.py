"""The text files of Spectra Vista (`.sig`) and Spectral Evolution (`.sed`) spectrometers."""

import re
from pathlib import Path

import numpy as np

from unmix._notes import Note
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import limits, read_text
from unmix.spectra._formats.detectors import field_reading, ratio
from unmix.spectra._formats.number_lines import parse_lines
from unmix.spectra._reading import Reading

_SED_HEADING = re.compile(r"(?im)^[ \t]*data[ \t]*:\s*^[ \t]*((?:wvl|chan)[^\n]*)")
_SIG_HEADING = re.compile(r"(?im)^[ \t]*data[ \t]*=[ \t]*$")


def is_sig(start: str) -> bool:
    return re.search(r"/\*+ *(Spectra Vista|GER) SIG", start[:200], re.I) is not None


def is_sed(start: str) -> bool:
    return _SED_HEADING.search(start) is not None


def read_sig(path: Path) -> Reading:
    """Read columns of wavelength, reference, target and reflectance in percent."""
    head, _, table = _read(path, _SIG_HEADING, "'data='")
    if table.shape[1] not in (3, 4):
        raise InputError(
            f"{path} has {table.shape[1]} columns, not those of a .sig file: wavelength, "
            "reference, target and reflectance. Export it again."
        )
    values = table[:, 3] / 100 if table.shape[1] == 4 else ratio(table[:, 2], table[:, 1])
    # The vendor's software may have cut the overlaps, and says where.
    cut = re.search(r"(?i)overlap: *remove *@ *(\d{3,4}) *, *(\d{3,4})", head)
    return _reading(path, table[:, 0], values, [float(nm) for nm in cut.groups()] if cut else [])


def read_sed(path: Path) -> Reading:
    """Read the column of reflectance, or else divide the target by the reference."""
    head, heading, table = _read(path, _SED_HEADING, "'Data:' above its headings")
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
        values = ratio(target, reference)
        notes.append(Note("Reflectance is taken as target over reference in {}.", path.name))
    if wavelength is None or values is None:
        raise InputError(
            f"{path} holds no reflectance, nor a target with its white reference. Export it "
            "again with the column 'Reflect. %'."
        )
    reading = _reading(path, wavelength, values, [])
    reading.assumptions.extend(notes)
    return reading


def _read(path: Path, mark: re.Pattern[str], what: str) -> tuple[str, re.Match[str], Floats]:
    text = read_text(path, limit=limits.SPECTRUM_BYTES, what="a field spectrum")
    if not (found := mark.search(text)):
        raise InputError(f"{path} has no line {what}. It may be an incomplete copy.")
    head, lines = text[: found.end()], text[found.end() :].split("\n")
    return head, found, parse_lines(list(enumerate(lines, head.count("\n") + 1)), path)


def _reading(path: Path, wavelength: Floats, values: Floats, joints: list[float]) -> Reading:
    if not np.all((wavelength >= 100) & (wavelength <= 30_000)):
        raise InputError(f"{path} lists wavelengths that are not in nm. Export it again.")
    return field_reading(path, wavelength, values, joints)
