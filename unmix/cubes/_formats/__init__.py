"""Find the format of a cube, and have its reader describe it as a `Source`."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from unmix._notes import name_some
from unmix._paths import is_url, without_secrets
from unmix.cubes._formats.archive import is_archive, unpack
from unmix.cubes._formats.arrays import is_spectral_image, read_array, read_spectral_image
from unmix.cubes._formats.enmap import is_enmap, read_enmap
from unmix.cubes._formats.envi import is_envi, read_envi
from unmix.cubes._formats.flat import is_aviris, is_npy, read_aviris, read_npy
from unmix.cubes._formats.hdf5 import is_hdf5, read_hdf5
from unmix.cubes._formats.hdf5_products import (
    is_emit,
    is_neon,
    is_pace,
    is_prisma,
    is_tanager,
    read_emit,
    read_neon,
    read_pace,
    read_prisma,
    read_tanager,
)
from unmix.cubes._formats.labelled import read_labelled
from unmix.cubes._formats.matlab import is_matlab, matlab_holds_cube, read_matlab
from unmix.cubes._formats.netcdf import is_netcdf, read_netcdf
from unmix.cubes._formats.pds import is_pds, read_pds
from unmix.cubes._formats.raster import holds_raster, read_raster
from unmix.cubes._formats.stacks import (
    holds_band_files,
    holds_cubes,
    join_cubes,
    read_band_files,
    read_folder,
    stack_listed,
)
from unmix.cubes._formats.tags import find_table_beside
from unmix.cubes._screening import refuse_point_cloud
from unmix.cubes._source import Hints, Source
from unmix.errors import InputError
from unmix.parsing import exists, find_header, limits, read_header, read_start
from unmix.remote import RemotePath, input_path

# Each format's test of a path, and its reader. The first that recognises a path reads it, so
# products come before the containers that they use. GDAL is tried on whatever is left.
FORMATS = (
    (is_enmap, read_enmap),
    (is_matlab, read_matlab),
    (is_emit, read_emit),
    (is_prisma, read_prisma),
    (is_neon, read_neon),
    (is_tanager, read_tanager),
    (is_pace, read_pace),
    (is_hdf5, read_hdf5),
    (is_netcdf, read_netcdf),
    (holds_band_files, read_band_files),
    (is_npy, read_npy),
    (is_pds, read_pds),
    (is_envi, read_envi),
    (is_aviris, read_aviris),
)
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
        source = read_labelled(given, hints)
    elif is_spectral_image(given):
        source = read_spectral_image(given, hints)
    else:
        source = read_array(given, hints)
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
        return _is_product_folder(path) or holds_cubes(path)
    if is_archive(path):
        return True
    if path.suffix.lower() in _TABLE_SUFFIXES or not path.exists():
        return False
    if is_matlab(path):
        return matlab_holds_cube(path)
    header = find_header(path)
    if _SPECTRA_SUFFIX.fullmatch(path.suffix.lower()):
        return not read_header(header).is_library if header else holds_raster(path)
    return not (header and is_envi(path) and read_header(header).is_library)


def _is_product_folder(path: Path) -> bool:
    return is_enmap(path) or is_netcdf(path) or holds_band_files(path)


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
        if source := join_cubes(name_some([str(path) for path in paths], 1), parts):
            return source
    return stack_listed(paths, hints)


def _open_path(given: str | os.PathLike[str], hints: Hints) -> Source:
    path = _path_of(given)
    name = os.fspath(path if isinstance(path, RemotePath) else given)
    if not (exists(path) and path.is_dir() and is_cube(path)) and not read_start(path, 1):
        raise InputError(f"{name} is empty. It is probably an incomplete copy.")
    if is_archive(path):
        unpacked, note = unpack(path)
        source = _open_path(unpacked, hints)
        source.files.append(path)
        source.notes.append(note)
    elif path.is_dir() and not _is_product_folder(path):
        # The files' own wavelengths tell them apart, even if --wavelengths replaces them.
        source = read_folder(path, lambda file: _open_path(file, replace(hints, band_count=None)))
    else:
        refuse_point_cloud(path)
        read = next((read for recognises, read in FORMATS if recognises(path)), read_raster)
        source = read(path, hints)
        if source.bands is None and hints.band_count is None:
            find_table_beside(source, path)
    source.name = name
    return source
