"""Wavelengths that come apart from the cube: an array, a text table, a .spc file or a header."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from unmix.cubes._source import BandTable
from unmix.cubes._wavelength_table import parse_band_table
from unmix.errors import InputError
from unmix.parsing import Header, limits, read_header, read_text, unit_of
from unmix.remote import input_path

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_WITH_UNIT = re.compile(
    r"(?<![\d.])(\d{1,6}(?:\.\d*|,\d+)?)[ _]?"
    r"(nm|nanomet[a-z]+|[uµμ]m|micromet[a-z]+|microns?)(?![a-z\d])",
    re.IGNORECASE,
)
# As R, ACOLITE and NASA's ocean products write them: X450.5, rhos_443.
_WITHOUT_UNIT = re.compile(
    r"(x|wv?l|wavelength|r|rho[a-z]?|rrs|rfl|refl[a-z]*|sr|band|b|)[ _=:]*(\d{1,5}(?:\.\d+)?)",
    re.IGNORECASE,
)


def band_table(given: Any) -> BandTable:
    """Return the bands that the option `wavelengths` gives."""
    if isinstance(given, str) and re.fullmatch(rf"{_NUMBER}(, *{_NUMBER})+", given.strip()):
        given = given.split(",")
    if isinstance(given, str | os.PathLike):
        return read_band_table(input_path(given))
    coordinates = getattr(given, "coords", {})
    if "wavelength" in coordinates:  # another cube
        centre, fwhm = coordinates["wavelength"], coordinates.get("fwhm")
        order = np.argsort(given["band"].values) if "good" in coordinates else slice(None)
        widths = None if fwhm is None else fwhm.values[order]
        return BandTable(centre.values[order], widths, centre.attrs.get("units"))
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float).squeeze())
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim == 1 and values.size:
        return BandTable(values)
    if values.ndim == 2 and 2 in values.shape:
        centre, fwhm = values if len(values) == 2 else values.T
        return BandTable(centre, fwhm)
    raise InputError("wavelengths must be a file, band centres, or band centres and their FWHM.")


def read_band_table(path: Path) -> BandTable:
    """Read the bands from an ENVI header or a table of text."""
    if path.suffix.lower() == ".hdr":
        header = read_header(path)
        count = header.integer("samples" if header.is_library else "bands")
        if table := header_bands(header, count):
            return table
        raise InputError(f"{path} lists no wavelengths. Give --wavelengths another file.")
    return parse_band_table(read_text(path, limit=limits.HEADER_BYTES, what="wavelengths"), path)


def header_bands(header: Header, count: int | None) -> BandTable | None:
    """Return the bands that an ENVI header lists, under `wavelength` or in its band names."""
    key = "wavelength" if header.text("wavelength") else "wavelengths"
    centre, units = header.numbers(key, count), header.text("wavelength units")
    if centre is not None:
        return BandTable(centre, header.numbers("fwhm", len(centre)), units)
    names = header.strings("band names") or []
    if len(names) != count or not (named := bands_in_names(names)):
        return None
    return BandTable(
        named.centre, header.numbers("fwhm", count), named.units, None, named.assumptions
    )


def bands_in_names(names: list[str]) -> BandTable | None:
    """Return the wavelengths in band names such as "376.44 Nanometers", if every name has one."""
    assumption = ("The wavelengths are read from the names of the bands.",)
    matches = [match for name in names if (match := _WITH_UNIT.search(name[:500]))]
    if len(matches) == len(names) and len({unit_of(match[2]) for match in matches}) == 1:
        centre = [float(match[1].replace(",", ".")) for match in matches]
        return BandTable(centre, None, matches[0][2], None, assumption)
    if names and all(re.fullmatch(r"\d+\.\d+", name.strip()) for name in names):
        return BandTable([float(name) for name in names], None, None, None, assumption)
    bare = [match for name in names if (match := _WITHOUT_UNIT.fullmatch(name.strip()))]
    if len(bare) == len(names) > 1 and len({match[1] for match in bare}) == 1:
        centre = [float(match[2]) for match in bare]
        # "Band 351" to "Band 425" only count, and years and days go past the infrared or by ones.
        may_count = bare[0][1].lower() in ("band", "b", "x", "") and not np.any(np.mod(centre, 1))
        counts = may_count and (max(centre) < 700 or np.median(abs(np.diff(centre))) <= 1)
        if min(centre) >= 300 and max(centre) <= 15_000 and not counts:
            return BandTable(centre, None, "nm", None, assumption)
    return None
