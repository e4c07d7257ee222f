"""Which reader a path needs."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from unmix._notes import Code, Note, name_some
from unmix.errors import InputError, suggestion
from unmix.parsing import (
    decode,
    find_header,
    natural_key,
    read_header,
    read_start,
    to_number,
    unreadable,
)
from unmix.remote import input_path
from unmix.spectra._contents import FILE, Contents
from unmix.spectra._formats.ecostress import is_ecostress, read_ecostress
from unmix.spectra._formats.enmapbox import is_geojson, read_geojson, read_geopackage
from unmix.spectra._formats.envi import read_envi
from unmix.spectra._formats.envi_roi import (
    is_roi_pixels,
    is_roi_statistics,
    read_roi_pixels,
    read_roi_statistics,
)
from unmix.spectra._formats.matlab import read_matlab
from unmix.spectra._formats.spectrometers import (
    is_asd,
    is_sed,
    is_sig,
    read_asd,
    read_sed,
    read_sig,
)
from unmix.spectra._formats.table import read_spectra_table
from unmix.spectra._formats.tsg import read_tsg_library, tsg_files
from unmix.spectra._formats.usgs import (
    belongs_to_release,
    holds_splib,
    is_splib,
    read_splib,
    read_splib_zip,
)

ReadFile = Callable[[Path], Contents]

_BY_SUFFIX: dict[str, ReadFile] = {
    ".hdr": read_envi,
    ".sli": read_envi,
    ".mat": read_matlab,
    ".xlsx": read_spectra_table,
    ".xlsm": read_spectra_table,
    ".zip": read_splib_zip,
    ".sig": read_sig,
    ".sed": read_sed,
    ".geojson": read_geojson,
    ".gpkg": read_geopackage,
}
_BY_CONTENT: list[tuple[Callable[[str], bool], ReadFile]] = [
    (is_splib, read_splib),
    (is_ecostress, read_ecostress),
    (is_sig, read_sig),
    (is_sed, read_sed),
    (is_roi_pixels, read_roi_pixels),
    (is_roi_statistics, read_roi_statistics),
    (is_geojson, read_geojson),
]
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".tab")


def read_path(source: str | os.PathLike[str]) -> Contents:
    path = input_path(source)
    if not os.fspath(source):
        raise InputError("--library is empty. Give 'usgs', 'usgs7' or a path.")
    try:
        if path.is_dir():
            return _read_folder(path)
        if not path.exists() and (hint := suggestion(str(path), ("usgs", "usgs7"))):
            raise InputError(f"The library {path} does not exist.{hint}")
        return _reader_for(path)(path)
    except OSError as error:
        raise unreadable(path, error) from error


def _reader_for(path: Path) -> ReadFile:
    start, suffix = read_start(path, 4096), path.suffix.lower()
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if suffix in (".tsg", ".bip") and tsg_files(path):
        return read_tsg_library
    if is_asd(start):
        return read_asd
    if suffix not in (*_TEXT_SUFFIXES, ".json") and (header := find_header(path)):
        is_envi = suffix != ".dat" or read_header(header).is_library
        return read_envi if is_envi else read_spectra_table
    text = decode(start)
    if "\0" in text or start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            f"{path} is not a spectral library in a known format. Save it as CSV, xlsx, MATLAB "
            "or an ENVI library (.sli with its .hdr)."
        )
    return next((read for fits, read in _BY_CONTENT if fits(text)), read_spectra_table)


def _may_hold_spectra(path: Path) -> bool:
    suffix = path.suffix.lower()
    if re.fullmatch(r"\.(\d{3}|ref)", suffix):  # as older ASD software numbers its files
        return is_asd(read_start(path, 512))
    is_known = suffix in (*_TEXT_SUFFIXES, *_BY_SUFFIX, ".asd") and suffix != ".hdr"
    return is_known and not path.name.lower().endswith(".ancillary.txt")


def _descriptive_tables(files: list[Path], contents_of: dict[Path, Contents]) -> list[Path]:
    """Find the tables that list the other files, or that have no wavelengths when those have."""
    names = {name.casefold() for path in files for name in (path.name, path.stem)}
    placed = {
        p for p, each in contents_of.items() if any(s.wavelength is not None for s in each.parts)
    }

    def lists_files(path: Path) -> bool:
        if path.suffix.lower() not in _TEXT_SUFFIXES:
            return False
        lines = decode(read_start(path, 4096)).casefold().split("\n")[1:20]
        others = (names & {c.strip('" ') for c in re.split(r"[,;\t]", line)} for line in lines)
        return sum(any(to_number(name) is None for name in found) for found in others) > 1

    return [
        path
        for path in files
        if len(placed) > (path in placed)
        and path.suffix.lower() in (*_TEXT_SUFFIXES, ".xlsx", ".xlsm")
        and ((path in contents_of and path not in placed) or lists_files(path))
    ]


def _read_folder(folder: Path) -> Contents:
    """Read every library file in a folder and below it."""
    files = [
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts)
    ]
    files.sort(key=lambda path: [(natural_key(part), part) for part in path.parts])
    whole = Contents([])
    if holds_splib(files):
        whole, files = read_splib(folder), [f for f in files if not belongs_to_release(f)]
    contents_of, refused = {}, {}
    for path in filter(_may_hold_spectra, files):
        try:
            contents_of[path] = _reader_for(path)(path)
        except InputError as error:
            refused[path] = error.args[0]
    # A class table belongs to its library, which the EnMAP-Box also saves in its own formats.
    taken = {file for path, each in contents_of.items() for file in each.files if file != path}
    for path in contents_of:
        if path.suffix.lower() == ".sli":
            taken |= {path.with_suffix(".gpkg"), path.with_suffix(".geojson")}
    tables = _descriptive_tables([p for p in files if p not in taken], contents_of)
    if tables:
        template = "Tables that hold no spectra are left out (--metadata joins one to samples): {}."
        names = (path.name for path in tables)
        whole.notes.append(Note(template, *names, code=Code.DESCRIPTIVE_TABLES))
    taken.update(tables)
    refusals = {path.name: error for path, error in refused.items() if path not in taken}
    for path, contents in ((path, each) for path, each in contents_of.items() if path not in taken):
        for part in contents.parts:
            file = {FILE: ["/".join(path.relative_to(folder).parts)] * len(part.names)}
            whole.parts.append(replace(part, fields=(part.fields or {}) | file))
        whole.files.extend(contents.files)
        whole.notes.extend(contents.notes)
    if not whole.parts:
        reason = next(iter(refusals.values()), "Name a library file, or a folder of them.")
        raise InputError(f"The folder {folder} holds no spectral library. {reason}")
    if refusals:
        whole.notes.append(
            f"Files in {folder} that cannot be read as spectra are left out (name one with "
            f"--library to see why): {name_some(list(refusals))}."
        )
    return whole
