"""Windows of a flat binary file, plain or gzipped."""

import functools
import gzip
import logging
import mmap
import shutil
import tempfile
import threading
import zlib
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._reading.axes import stored_index, to_cube
from unmix.errors import InputError
from unmix.parsing import Layout, limits, unreadable

# Mapped pages count as the process's memory, so only this much of a file is mapped at a time.
_MAPPED_BYTES = 32 * limits.MIB
_ORDERS = {"bsq": "byx", "bil": "ybx", "bip": "yxb"}
_unpacking = threading.Lock()


@dataclass(frozen=True)
class RawReader:
    """Reads a file by its `layout`: an absolute path, and an interleave or any order of axes."""

    layout: Layout

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.lines, self.layout.samples, self.layout.bands

    @property
    def dtype(self) -> np.dtype:
        return self.layout.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        path = self.layout.path
        try:
            if self.layout.gzipped:
                with _unpacking:
                    unpacked = _unpack(self.layout, path.stat().st_mtime_ns)
                return self._copy_window(unpacked, rows, columns)
            with path.open("rb") as file:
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
        outer, middle, inner = (range(size)[part] for size, part in zip(sizes, index, strict=True))
        window = np.empty((len(outer), len(middle), len(inner)), self.dtype)
        # A plane is one step along the slowest axis: a band of BSQ, a line of BIL or BIP.
        run = sizes[2] * self.dtype.itemsize
        plane = sizes[1] * run
        count = max(1, _MAPPED_BYTES // (plane * outer.step))
        for first in range(0, len(outer), count):
            planes = outer[first : first + count]
            start = self.layout.offset + planes[0] * plane
            skip = start % mmap.ALLOCATIONGRANULARITY
            span = planes[-1] - planes[0] + 1
            with mmap.mmap(
                file.fileno(), skip + span * plane, access=mmap.ACCESS_READ, offset=start - skip
            ) as mapped:
                if order[:2] == "by" and len(middle) == 1:
                    _prefetch(mapped, range(skip + middle[0] * run, len(mapped), plane), run)
                stored = np.ndarray((span, *sizes[1:]), self.dtype, mapped, skip)
                window[first : first + count] = stored[:: outer.step, index[1], index[2]]
                del stored
        return to_cube(window, order)


def _prefetch(mapped: mmap.mmap, starts: range, size: int) -> None:
    """Ask for one line of each band at once. Read-ahead would fetch much of a BSQ file instead."""
    if hasattr(mmap, "MADV_WILLNEED"):
        for start in starts:
            skip = start % mmap.PAGESIZE
            mapped.madvise(mmap.MADV_WILLNEED, start - skip, size + skip)


@functools.lru_cache(maxsize=2)
def _unpack(layout: Layout, modified: int) -> IO[bytes]:
    """Unpack into a nameless temporary file, once for each process: gzip cannot seek."""
    size, folder = layout.offset + layout.nbytes, tempfile.gettempdir()
    if size > shutil.disk_usage(folder).free:
        raise InputError(
            f"{layout.path} unpacks to {size:,} bytes, more than {folder} has free. "
            "Unpack it with gunzip, or point TMPDIR at a larger disk."
        )
    logging.getLogger("unmix").info("Unpacking %s", layout.path.name)
    unpacked = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the cache keeps it)
    with gzip.open(layout.path) as packed:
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
