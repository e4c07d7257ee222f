"""NumPy's .npy files. Only the header is parsed, so nothing is unpickled."""

import math
from pathlib import Path

from numpy.lib import format as npy_format

from unmix.cubes._reading.axes import cube_shape, guess_order
from unmix.cubes._reading.raw import RawReader
from unmix.cubes._reading.readers import reading
from unmix.cubes._source import Hints, Source
from unmix.errors import InputError
from unmix.parsing import Layout, file_size, read_start


def recognises(path: Path) -> bool:
    return read_start(path, 6) == npy_format.MAGIC_PREFIX


def read(path: Path, hints: Hints) -> Source:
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
        raise InputError(f"{path} ends early. It is probably an incomplete copy.")
    shape = shape if len(shape) == 3 else (shape[0], 1, shape[1])
    order, assumptions = guess_order(shape, hints.band_count)
    lines, samples, bands = cube_shape(shape, order)
    stored = order[::-1] if is_fortran else order
    layout = Layout(path.absolute(), lines, samples, bands, dtype, stored, offset)
    return Source(
        str(path), f"NumPy ({dtype.name})", RawReader(layout), [path], assumptions=assumptions
    )
