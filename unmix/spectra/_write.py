"""Write a library as a CSV table or an ENVI spectral library."""

import csv
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from unmix._escape import csv_text
from unmix._paths import replacing, user_path
from unmix.errors import InputError
from unmix.parsing import encode_header, is_band_name, read_header
from unmix.spectra._fields import PROPERTIES
from unmix.spectra._open import open_library

_DELETED = -1.23e34  # as the USGS marks a deleted channel, which ENVI's users expect


def write_library(library: Any, path: str | os.PathLike[str]) -> list[Path]:
    """Write `library` to a `.csv` or `.sli` file that `open_library` reads, and return the files.

    A file that is already there is replaced, but only once the new one is whole.
    """
    path = user_path(path)
    write = {".csv": _write_csv, ".sli": _write_envi}.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path} must end in .csv (a table) or .sli (an ENVI spectral library).")
    library = open_library(library)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # In the order of the file that the bands came from, on which matching by position relies.
        return write(library.sortby("band"), path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another place."
        ) from error


def _write_csv(library: xr.DataArray, path: Path) -> list[Path]:
    """Write one spectrum a column, under rows for its name, material, category and properties."""
    headings = {"wavelength": "wavelength (nm)", "fwhm": "fwhm (nm)"}
    keys = [key for key in headings if key in library.coords] or ["band"]
    values = np.where(library["good"].values, library.values, np.nan)
    table = np.column_stack([*(library[key].values for key in keys), values.T])
    names = library["band_name"].values.tolist() if "band_name" in library.coords else []
    are_named = keys == ["band"] and len(set(names)) > 2 and all(map(is_band_name, names))
    # The byte-order mark makes Excel read accents as UTF-8.
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding="utf-8-sig", newline="") as file,
    ):
        writer = csv.writer(file)
        for key in ("spectrum", "material", "category"):
            start = [headings.get(k, k) for k in keys] if key == "spectrum" else [key, ""]
            writer.writerow([*start[: len(keys)], *map(csv_text, library[key].values)])
        for key, heading in PROPERTIES.items():
            if key in library.coords:
                writer.writerow([*[heading, ""][: len(keys)], *_cells(library[key].values)])
        for place, row in enumerate(table):
            cells = _cells(row)
            if are_named:
                cells[0] = csv_text(names[place])
            writer.writerow(cells)
    return [path]


def _cells(numbers: np.ndarray) -> list[str]:
    return ["" if math.isnan(number) else f"{number:.10g}" for number in numbers.tolist()]


def _write_envi(library: xr.DataArray, path: Path) -> list[Path]:
    header = path.with_suffix(".hdr")
    # Never take the header of a cube with the same stem; this longer name is looked for first.
    longer = path.with_name(f"{path.name}.hdr")
    if longer.exists() or (header.exists() and not (path.exists() and _describes_library(header))):
        header = longer
    fields: dict[str, object] = {
        "samples": library.sizes["band"],
        "lines": library.sizes["spectrum"],
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Spectral Library",
        "data type": 4,
        "interleave": "bsq",
        "byte order": 0,
        "reflectance scale factor": 1,
        "data ignore value": _DELETED,
        "wavelength units": "Nanometers" if "wavelength" in library.coords else "Unknown",
    }
    labels = {"spectrum": "names", "material": "materials", "category": "categories"}
    for key, plural in labels.items():
        fields[f"spectra {plural}"] = list(library[key].values)
    for key, field in {"wavelength": "wavelength", "fwhm": "fwhm", "good": "bbl"}.items():
        if key in library.coords:
            numbers = np.nan_to_num(library[key].values.astype(np.float64))
            fields[field] = [f"{number:.10g}" for number in numbers]
    for key in PROPERTIES:
        if key in library.coords:
            fields[key.replace("_", " ")] = [f"{number:.10g}" for number in library[key].values]
    if "band_name" in library.coords:
        # Not "band names": to ENVI, a library is an image of one band.
        fields["channel names"] = list(library["band_name"].values)
    with replacing(header) as new_header, replacing(path) as new_data:
        new_data.write_bytes(np.nan_to_num(library.values, nan=_DELETED).astype("<f4").tobytes())
        new_header.write_bytes(encode_header(fields))
    return [path, header]


def _describes_library(header: Path) -> bool:
    try:
        return read_header(header).is_library
    except InputError:
        return False
