"""Part of an array that lies unpacked in a file, on a disk or on a server.

The file is read and not mapped, since a mapped file that is cut short kills the process.
"""

import os
import threading
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.parsing import limits

# What is read at a time, and the gap that is cheaper to read than to skip.
_BUFFER_BYTES, _GAP_BYTES = limits.MIB // 2, 8192
_REMOTE_BUFFER_BYTES, _REMOTE_GAP_BYTES = 32 * limits.MIB, 65536
_seeking = threading.Lock()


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


def _read_pieces(file: Any, starts: list[int], size: int) -> bytes:
    if hasattr(file, "expect"):
        file.expect((start, size) for start in starts)
    elif hasattr(os, "pread"):
        data = b"".join(map(os.pread, repeat(file.fileno()), repeat(size), starts))
        if len(data) == len(starts) * size:
            return data
    pieces = []
    with _seeking:  # threads share the file that gzip was unpacked into
        for start in starts:
            file.seek(start)
            pieces.append(file.read(size))
            if len(pieces[-1]) < size:
                raise EOFError(f"it has fewer than {start + size:,} bytes")
    return b"".join(pieces)
