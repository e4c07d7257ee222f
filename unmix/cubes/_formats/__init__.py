"""The table of formats. Each module has `recognises(path)` and `read(path, hints)`."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from unmix._notes import name_some
from unmix._paths import is_url, without_secrets
from unmix.cubes._formats import (
    archive,
    arrays,
    aviris,
    band_files,
    emit,
    enmap,
    envi,
    folder,
    hdf5,
    labelled,
    matlab,
    neon,
    netcdf,
    npy,
    pace,
    pds,
    prisma,
    raster,
    spy,
    tanager,
)
from unmix.cubes._formats.band_tags import find_table_beside
from unmix.cubes._formats.screening import refuse_point_cloud, screen
from unmix.cubes._source import Hints, Source
from unmix.errors import InputError
from unmix.parsing import exists, find_header, limits, read_header, read_start
from unmix.remote import RemotePath, input_path

__all__ = ["is_cube", "open_source", "screen"]

# The first that recognises a path reads it, so products come before the containers that they use.
FORMATS = (
    enmap,
    matlab,
    emit,
    prisma,
    neon,
    tanager,
    pace,
    hdf5,
    netcdf,
    band_files,
    npy,
    pds,
    envi,
    aviris,
    raster,
)
_OF_FOLDERS = (enmap, netcdf, band_files)
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".zip", ".sli", ".tsg")
# Libraries, unless the header of an ENVI cube is beside them or GDAL finds a raster in them.
_SPECTRA_SUFFIX = re.compile(r"\.(asd|sig|sed|ref|\d{3}|xlsm|(geo)?json|gpkg)")


def open_source(given: Any, hints: Hints) -> Source:
    """Describe a path or an array, without judging its values."""
    if isinstance(given, str | os.PathLike):
        source = _open_path(given, hints)
    elif isinstance(given, list | tuple) and given and isinstance(given[0], str | os.PathLike):
        source = _open_listed([_path_of(name) for name in given], hints)
    elif isinstance(given, xr.DataArray | xr.Dataset):
        source = labelled.read(given, hints)
    elif spy.recognises(given):
        source = spy.read(given, hints)
    else:
        source = arrays.read(given, hints)
    bands, dtype = source.reader.shape[2], source.reader.dtype
    limits.check_at_most(bands, limits.CUBE_BANDS, source=source.name, what="bands")
    if dtype.kind not in "biuf":
        raise InputError(f"{source.name} holds values of type {dtype}, not real numbers.")
    if not bands:
        raise InputError(f"{source.name} has no bands.")
    source.files = list(dict.fromkeys(path.absolute() for path in source.files))
    return source


def is_cube(path: str | os.PathLike[str]) -> bool:
    """Tell whether a path is meant as a cube rather than a library, without opening it fully."""
    path = input_path(path)
    if path.is_dir():
        return any(form.recognises(path) for form in (*_OF_FOLDERS, folder))
    if archive.recognises(path):
        return True
    if path.suffix.lower() in _TABLE_SUFFIXES or not path.exists():
        return False
    if matlab.recognises(path):
        return matlab.holds_cube(path)
    header = find_header(path)
    if _SPECTRA_SUFFIX.fullmatch(path.suffix.lower()):
        return not read_header(header).is_library if header else raster.holds_raster(path)
    return not (header and envi.recognises(path) and read_header(header).is_library)


def _path_of(given: Any) -> Path:
    name = str(given) if not isinstance(given, os.PathLike) else os.fspath(given)
    if not is_url(name) and ("://" in name or name.startswith("/vsi")):
        raise InputError(
            f"{without_secrets(name.partition('?')[0])} is not a local file. Give its path, or "
            "a plain URL."
        )
    return input_path(name)


def _open_listed(paths: list[Path], hints: Hints) -> Source:
    """Join the cubes of a scene's spectrometers, or else stack files of one band each."""
    own = replace(hints, band_count=None)
    if paths[1:] and (first := _open_path(paths[0], own)).reader.shape[2] > 1:
        parts = [first, *(_open_path(path, own) for path in paths[1:])]
        if source := folder.join(name_some([str(path) for path in paths], 1), parts):
            return source
    return band_files.read_listed(paths, hints)


def _open_path(given: str | os.PathLike[str], hints: Hints) -> Source:
    path = _path_of(given)
    name = os.fspath(path if isinstance(path, RemotePath) else given)
    if not (exists(path) and path.is_dir() and is_cube(path)) and not read_start(path, 1):
        raise InputError(f"{name} is empty. It is probably an incomplete copy.")
    if archive.recognises(path):
        unpacked, note = archive.unpack(path)
        source = _open_path(unpacked, hints)
        source.files.append(path)
        source.assumptions.append(note)
    elif path.is_dir() and not any(form.recognises(path) for form in _OF_FOLDERS):
        # The files' own wavelengths tell them apart, even if --wavelengths replaces them.
        source = folder.read(path, lambda file: _open_path(file, replace(hints, band_count=None)))
    else:
        refuse_point_cloud(path)
        source = next(form for form in FORMATS if form.recognises(path)).read(path, hints)
        if source.bands is None and hints.band_count is None:
            find_table_beside(source, path)
    source.name = name
    return source
