"""An array that is mapped from disk is read from its file, so no task has to carry its values."""

import mmap
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unmix.cubes._reading.raw import RawReader
from unmix.errors import InputError
from unmix.parsing import Layout


@dataclass(frozen=True)
class MappedReader(RawReader):
    modified: int  # so that dask tells the file's contents apart


def mapped_reader(array: Any) -> MappedReader | None:
    """Return a reader of the file that `array` (y, x, band) is a view of, if it is one."""
    whole = array
    while isinstance(getattr(whole, "base", None), np.ndarray):
        whole = whole.base
    if type(array) is not np.ndarray or not array.size or array.dtype.kind not in "biuf":
        return None
    if not isinstance(whole, np.memmap) or not isinstance(whole.base, mmap.mmap):
        return None
    # An axis of one value may have any stride, so it goes first, where that does not matter.
    axes = sorted(range(3), key=lambda axis: (array.shape[axis] > 1, -array.strides[axis]))
    strides = tuple(array.strides[axis] for axis in axes)
    if whole.mode == "c" or not whole.filename or min(strides) < 0 or 0 in strides[1:]:
        return None  # with "c", changes are in memory alone
    if whole.mode != "r":
        whole.flush()
    path, order = Path(whole.filename).absolute(), "".join("yxb"[axis] for axis in axes)
    offset = whole.offset + array.ctypes.data - whole.ctypes.data
    rows, columns, bands = array.shape
    layout = Layout(path, rows, columns, bands, array.dtype, order, offset, strides=strides)
    # A map outlives its file, which may have been deleted or replaced since.
    with suppress(OSError, InputError):
        reader = MappedReader(layout, path.stat().st_mtime_ns)
        middle = slice(rows // 2, rows // 2 + 1, 1), slice(columns // 2, columns // 2 + 1, 1)
        if reader.read(*middle).tobytes() == array[middle].tobytes():
            return reader
    return None
