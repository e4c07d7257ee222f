"""Windows of an array that lies flat in a binary file, plain or gzipped.

The file is read and never memory-mapped, since a mapped file that is cut short kills the process.
"""

import functools
import gzip
import logging
import mmap
import os
import shutil
import tempfile
import threading
import zlib
from contextlib import suppress
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._source import stored_index, to_cube
from unmix.errors import InputError
from unmix.parsing import RawLayout, limits, open_binary, unreadable
from unmix.remote import RemotePath, file_version

_ORDERS = {"bsq": "byx", "bil": "ybx", "bip": "yxb"}
_unpacking = threading.Lock()

# What is read at a time, and the gap that is cheaper to read than to skip.
_BUFFER_BYTES, _GAP_BYTES = 2 * limits.MIB, 8192
_REMOTE_BUFFER_BYTES, _REMOTE_GAP_BYTES = 32 * limits.MIB, 65536
_seeking = threading.Lock()


@dataclass(frozen=True)
class RawReader:
    """Reads a file by its `layout`: an absolute path, and an interleave or any order of axes."""

    layout: RawLayout

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.lines, self.layout.samples, self.layout.bands

    @property
    def dtype(self) -> np.dtype:
        return self.layout.dtype

    @property
    def has_short_runs(self) -> bool:
        """Whether the values of a block lie in runs so short that the gaps are read with them."""
        return self.layout.interleave in ("bsq", "bil")

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        path = self.layout.path
        try:
            if self.layout.gzipped:
                with _unpacking:
                    unpacked = _unpack(self.layout, file_version(path))
                return self._copy_window(unpacked, rows, columns)
            with path.open_raw() if isinstance(path, RemotePath) else path.open("rb") as file:
                return self._copy_window(file, rows, columns)
        except (EOFError, ValueError, zlib.error, gzip.BadGzipFile) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{path} is damaged or ends early ({error}). Copy it again.") from None
        except OSError as error:
            raise unreadable(path, error) from error

    def _copy_window(self, file: IO[bytes], rows: slice, columns: slice) -> NDArray[Any]:
        order = _ORDERS.get(self.layout.interleave, self.layout.interleave)
        sizes = [self.shape["yxb".index(axis)] for axis in order]
        index = stored_index(order, rows, columns)
        spans = [range(size)[part] for size, part in zip(sizes, index, strict=True)]
        strides = (sizes[1] * sizes[2], sizes[2], 1)
        in_bytes = self.layout.strides or tuple(stride * self.dtype.itemsize for stride in strides)
        return to_cube(read_strided(file, self.layout.offset, self.dtype, in_bytes, spans), order)


@dataclass(frozen=True)
class MappedReader(RawReader):
    modified: int  # the file's time, so that dask gives changed contents a new name


@functools.lru_cache(maxsize=2)
def _unpack(layout: RawLayout, version: object) -> IO[bytes]:
    """Unpack into a nameless temporary file, once for each process: gzip cannot seek."""
    size, folder = layout.offset + layout.nbytes, tempfile.gettempdir()
    if size > shutil.disk_usage(folder).free:
        raise InputError(
            f"{layout.path} unpacks to {size:,} bytes, more than {folder} has free. "
            "Unpack it with gunzip, or point TMPDIR at a larger disk."
        )
    logging.getLogger("unmix").info("Unpacking %s", layout.path.name)
    unpacked = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the cache keeps it)
    with open_binary(layout.path, gzipped=True) as packed:
        while chunk := packed.read(min(limits.MIB, size - unpacked.tell())):
            unpacked.write(chunk)
        held = unpacked.tell() + len(packed.read(min(layout.slack, 64 * limits.MIB)))
    if not size <= held < size + layout.slack:
        unpacked.close()
        raise InputError(
            f"{layout.path} unpacks to {'fewer' if held < size else 'more'} than the {size:,} "
            "bytes that its header describes. Copy it again, or correct the header."
        )
    unpacked.flush()
    return unpacked


def read_strided(
    file: Any, offset: int, dtype: np.dtype, strides: tuple[int, ...], index: list[range]
) -> NDArray[Any]:
    """Return the values at `index` of three axes, whose steps in the file are `strides` bytes."""
    is_remote = hasattr(file, "expect")
    most = _REMOTE_BUFFER_BYTES if is_remote else _BUFFER_BYTES
    outer, middle, inner = index
    window = np.empty((len(outer), len(middle), len(inner)), dtype)
    if not window.size:
        return window
    width = (inner[-1] - inner[0]) * strides[2] + dtype.itemsize
    pitch = middle.step * strides[1]
    joined = pitch - width <= (_REMOTE_GAP_BYTES if is_remote else _GAP_BYTES)
    pitch = pitch if joined else width
    height, steps = max(1, most // pitch), (pitch, inner.step * strides[2])
    for top in range(0, len(middle), height):
        lines = middle[top : top + height]
        size = (len(lines) - 1) * pitch + width
        within = np.array(lines[:1] if joined else lines) * strides[1] + inner[0] * strides[2]
        count = max(1, most // size)
        for first in range(0, len(outer), count):
            planes = np.array(outer[first : first + count])
            starts = np.add.outer(offset + planes * strides[0], within).ravel().tolist()
            buffer = _read_pieces(file, starts, size if joined else width)
            stored = np.ndarray(
                (len(planes), len(lines), len(inner)), dtype, buffer, 0, (size, *steps)
            )
            window[first : first + count, top : top + height] = stored
    return window


def _read_pieces(file: Any, starts: list[int], size: int) -> Any:
    if hasattr(file, "expect"):
        file.expect((start, size) for start in starts)
    elif hasattr(os, "preadv"):
        buffer = np.empty((len(starts), size), np.uint8)
        pieces: Any = zip(buffer)  # each as a sequence of one buffer
        if sum(map(os.preadv, repeat(file.fileno()), pieces, starts)) == buffer.size:
            return buffer
    pieces = []
    with _seeking:  # threads share the file that gzip was unpacked into
        for start in starts:
            file.seek(start)
            pieces.append(file.read(size))
            if len(pieces[-1]) < size:
                raise EOFError(f"it has fewer than {start + size:,} bytes")
    return b"".join(pieces)


def mapped_reader(array: Any) -> MappedReader | None:
    """Return a reader of the file behind a memory-mapped `array` (y, x, band), if it is one.

    Tasks then carry the file's name to the workers instead of the values.
    """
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
        return None  # mode "c" is copy-on-write: the file lacks the array's changes
    if whole.mode != "r":
        whole.flush()
    path, order = Path(whole.filename).absolute(), "".join("yxb"[axis] for axis in axes)
    offset = whole.offset + array.ctypes.data - whole.ctypes.data
    rows, columns, bands = array.shape
    layout = RawLayout(path, rows, columns, bands, array.dtype, order, offset, strides=strides)
    # The file may have been deleted or replaced since it was mapped, so compare one pixel.
    with suppress(OSError, InputError):
        reader = MappedReader(layout, path.stat().st_mtime_ns)
        middle = slice(rows // 2, rows // 2 + 1, 1), slice(columns // 2, columns // 2 + 1, 1)
        if reader.read(*middle).tobytes() == array[middle].tobytes():
            return reader
    return None
