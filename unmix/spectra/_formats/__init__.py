"""Which reader a path needs."""

import os
from collections.abc import Callable
from pathlib import Path

from unmix._paths import user_path
from unmix.errors import InputError, suggestion
from unmix.parsing import decode, find_header, name_some, read_header, read_start, unreadable
from unmix.spectra._formats.ecostress import is_ecostress, read_ecostress
from unmix.spectra._formats.envi import read_envi
from unmix.spectra._formats.matlab import read_matlab
from unmix.spectra._formats.splib import (
    belongs_to_release,
    holds_splib,
    is_splib,
    read_splib,
    read_splib_zip,
)
from unmix.spectra._formats.table import read_spectra_table
from unmix.spectra._reading import Reading

Reader = Callable[[Path], Reading]

_BY_SUFFIX: dict[str, Reader] = {
    ".hdr": read_envi,
    ".sli": read_envi,
    ".mat": read_matlab,
    ".xlsx": read_spectra_table,
    ".xlsm": read_spectra_table,
    ".zip": read_splib_zip,
}
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".tab")


def read_path(source: str | os.PathLike[str]) -> Reading:
    path = user_path(source)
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


def _reader_for(path: Path) -> Reader:
    start, suffix = read_start(path, 4096), path.suffix.lower()
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if suffix not in _TEXT_SUFFIXES and (header := find_header(path)):
        is_envi = suffix != ".dat" or read_header(header).is_library
        return read_envi if is_envi else read_spectra_table
    text = decode(start)
    if "\0" in text or start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            f"{path} is not a spectral library in a known format. Save it as CSV, xlsx, MATLAB "
            "or an ENVI library (.sli with its .hdr)."
        )
    if is_splib(text):
        return read_splib
    return read_ecostress if is_ecostress(text) else read_spectra_table


def _read_folder(folder: Path) -> Reading:
    """Read every library file in a folder and below it."""
    files = sorted(
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts)
    )
    suffixes = {*_TEXT_SUFFIXES, *_BY_SUFFIX} - {".hdr"}
    whole = Reading([])
    if holds_splib(files):
        whole, files = read_splib(folder), [f for f in files if not belongs_to_release(f)]
    refusals = {}
    for path in files:
        if path.suffix.lower() not in suffixes or path.name.lower().endswith(".ancillary.txt"):
            continue
        try:
            reading = _reader_for(path)(path)
        except InputError as error:
            refusals[path.name] = error
            continue
        whole.parts.extend(reading.parts)
        whole.files.extend(reading.files)
        whole.assumptions.extend(reading.assumptions)
    if not whole.parts:
        reason = next(iter(refusals.values()), "Name a library file, or a folder of them.")
        raise InputError(f"The folder {folder} holds no spectral library. {reason}")
    if refusals:
        whole.assumptions.append(
            f"Files in {folder} that cannot be read as spectra are left out (name one with "
            f"--library to see why): {name_some(list(refusals))}."
        )
    return whole
