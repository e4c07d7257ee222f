"""Flat binary files without an ENVI header: early AVIRIS classic scenes, and NumPy's .npy."""

import math
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from unmix.cubes._raw import RawReader
from unmix.cubes._source import Hints, Source, cube_shape, guess_order
from unmix.cubes._wavelengths import read_band_table
from unmix.errors import InputError
from unmix.parsing import RawLayout, ends_early, file_size, read_start, reading

_AVIRIS_SAMPLES, _AVIRIS_BANDS = 614, 224
_AVIRIS_LINE_BYTES = _AVIRIS_SAMPLES * _AVIRIS_BANDS * 2


def is_aviris(path: Path) -> bool:
    is_whole_lines = file_size(path) % _AVIRIS_LINE_BYTES == 0
    return is_whole_lines and (path.suffix.lower() == ".rfl" or bool(_companion(path, ".spc")))


def read_aviris(path: Path, hints: Hints) -> Source:
    lines = file_size(path) // _AVIRIS_LINE_BYTES
    layout = RawLayout(
        path.absolute(), lines, _AVIRIS_SAMPLES, _AVIRIS_BANDS, np.dtype(">i2"), "bip"
    )
    source = Source(str(path), "AVIRIS classic", RawReader(layout), [path], scale=10_000)
    source.notes.append(
        f"{path.name} has no header: read as AVIRIS classic, {_AVIRIS_SAMPLES} samples x "
        f"{_AVIRIS_BANDS} bands, BIP, big-endian int16, reflectance x 10000 "
        "(an ENVI header overrides)."
    )
    if hints.band_count is None and (spc := _companion(path, ".spc")):
        source.bands = read_band_table(spc)
        source.files.append(spc)
    # A flight's radiance and reflectance may share a folder, and only reflectance is named .rfl.
    if path.suffix.lower() != ".rfl" and (gain := _companion(path, ".gain")):
        source.why_radiance = f"it comes with the gains {gain.name}"
    return source


def _companion(path: Path, suffix: str) -> Path | None:
    """Return the file with `suffix` whose name begins most like that of `path`."""
    name = path.name.lower()

    def shared_start(other: Path) -> int:
        pairs = enumerate(zip(name, other.name.lower(), strict=False))
        return next((place for place, (a, b) in pairs if a != b), len(name))

    found = [other for other in sorted(path.parent.glob("*")) if other.suffix.lower() == suffix]
    best = max(found, key=shared_start, default=None)
    # Scenes of one flight line share its first 13 characters, such as f970619t01p02.
    return best if best and shared_start(best) >= min(13, len(path.stem), len(best.stem)) else None


def is_npy(path: Path) -> bool:
    return read_start(path, 6) == npy_format.MAGIC_PREFIX


def read_npy(path: Path, hints: Hints) -> Source:
    """Parse only the header, so that nothing is unpickled."""
    with reading(path, "a NumPy array"), path.open("rb") as file:
        is_first_version = npy_format.read_magic(file) == (1, 0)
        parse = (
            npy_format.read_array_header_1_0
            if is_first_version
            else npy_format.read_array_header_2_0
        )
        shape, is_fortran, dtype = parse(file)
        offset = file.tell()
    if len(shape) not in (2, 3) or min(shape) < 1 or dtype.kind not in "biuf":
        raise InputError(f"{path} holds {dtype} of shape {shape}, not numbers as (y, x, band).")
    if file_size(path) < offset + math.prod(shape) * dtype.itemsize:
        raise ends_early(path)
    shape = shape if len(shape) == 3 else (shape[0], 1, shape[1])
    order, notes = guess_order(shape, hints.band_count)
    lines, samples, bands = cube_shape(shape, order)
    stored = order[::-1] if is_fortran else order
    layout = RawLayout(path.absolute(), lines, samples, bands, dtype, stored, offset)
    return Source(str(path), f"NumPy ({dtype.name})", RawReader(layout), [path], notes=notes)
