"""Windows of a flat binary file, plain or gzipped."""

import functools
import gzip
import logging
import shutil
import tempfile
import threading
import zlib
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._reading.axes import stored_index, to_cube
from unmix.cubes._reading.strided import read_strided
from unmix.errors import InputError
from unmix.parsing import Layout, limits, open_binary, unreadable
from unmix.remote import RemotePath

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
