"""A result's maps, computed once and kept without their zeros, for reading in any order.

Abundances are about 3% non-zero, so one pass over the dense arrays leaves a small temporary file
from which statistics, raster tiles and pictures are all cut. A lazy result is thus solved once.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from unmix.outputs._source.blocks import block_edges, for_each_block

Packed = dict[str, tuple[NDArray[Any], ...]]

_IN_MEMORY = 8 << 20  # bytes; a larger spool moves to disk


class Pixels(NamedTuple):
    """Some pixels of a result, flattened and grouped by the block that holds them."""

    shape: tuple[int, ...]
    groups: list[tuple[int, NDArray[np.intp], NDArray[np.intp]]]  # block, place asked, place in it


class Spool:
    """Planes (y, x) come back as arrays, and stacks (y, x, layer) as sparse pixel-by-layer rows."""

    def __init__(self, result: xr.Dataset, file: IO[bytes]) -> None:
        self.row_edges, self.column_edges = block_edges(result)
        self.n_blocks = (len(self.row_edges) - 1) * (len(self.column_edges) - 1)
        self._shapes = {str(name): array.shape for name, array in result.data_vars.items()}
        self._file, self._lock = file, threading.Lock()
        self._index: dict[tuple[int, str], list[tuple[int, str, tuple[int, ...]]]] = {}

    def store(self, block: int, packed: Packed) -> None:
        """Append the arrays of one block."""
        with self._lock:
            self._file.seek(0, 2)
            for name, arrays in packed.items():
                places = self._index[block, name] = []
                for array in arrays:
                    places.append((self._file.tell(), array.dtype.str, array.shape))
                    self._file.write(array.tobytes())

    def window(self, block: int) -> tuple[slice, slice]:
        """Return the rows and columns that `block` covers."""
        down, across = divmod(block, len(self.column_edges) - 1)
        rows, columns = self.row_edges[down : down + 2], self.column_edges[across : across + 2]
        return slice(*rows), slice(*columns)

    def block_plane(self, block: int, name: str) -> NDArray[Any]:
        """Return one block of a plane, with its pixels flattened."""
        return self.load(block, name)[0]

    def block_stack(self, block: int, name: str) -> sparse.csr_array:
        """Return one block of a stack."""
        values, layers, starts = self.load(block, name)
        shape = (len(starts) - 1, self._shapes[name][2])
        return sparse.csr_array((values, layers.astype(np.int32), starts), shape=shape)

    def locate(self, rows: NDArray[np.integer], columns: NDArray[np.integer]) -> Pixels:
        """Prepare to read the pixels at `rows` and `columns`; a negative row is an empty cell."""
        down = np.searchsorted(self.row_edges, rows, "right") - 1
        across = np.searchsorted(self.column_edges, columns, "right") - 1
        inside = (rows - self.row_edges[down]) * np.diff(self.column_edges)[across]
        inside = (inside + (columns - self.column_edges[across])).ravel()
        blocks = np.where(rows < 0, -1, down * (len(self.column_edges) - 1) + across)
        order = np.argsort(blocks.ravel(), kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(blocks.ravel()[order])) + 1)
        groups = [(int(blocks.flat[part[0]]), part, inside[part]) for part in parts if len(part)]
        return Pixels(blocks.shape, [group for group in groups if group[0] >= 0])

    def plane(self, name: str, pixels: Pixels, empty: float) -> NDArray[Any]:
        """Return the values of a plane at `pixels`, and `empty` in empty cells."""
        _, dtype, shape = self._index[0, name][0]
        values = np.full((np.prod(pixels.shape), *shape[1:]), empty, dtype)
        for block, asked, inside in pixels.groups:
            values[asked] = self.block_plane(block, name)[inside]
        return values.reshape(pixels.shape + shape[1:])

    def stack(self, name: str, pixels: Pixels) -> sparse.csr_array:
        """Return a row for each of `pixels`; it is empty where a pixel is unsolved."""
        parts = [sparse.csr_array((1, self._shapes[name][2]), dtype=np.float32)]
        source, filled = np.zeros(np.prod(pixels.shape), np.int32), 1
        for block, asked, inside in pixels.groups:
            parts.append(self.block_stack(block, name)[inside])
            source[asked] = np.arange(filled, filled + len(asked))
            filled += len(asked)
        return sparse.vstack(parts, format="csr")[source]

    def holds(self, block: int, name: str) -> bool:
        """Tell whether anything is stored under `name` for `block`."""
        return (block, name) in self._index

    def load(self, block: int, name: str) -> list[NDArray[Any]]:
        """Return the arrays that were stored under `name` for `block`."""
        arrays = []
        with self._lock:
            for offset, dtype, shape in self._index[block, name]:
                self._file.seek(offset)
                data = self._file.read(np.dtype(dtype).itemsize * int(np.prod(shape)))
                arrays.append(np.frombuffer(data, dtype).reshape(shape))
        return arrays


@contextmanager
def open_spool(
    maps: xr.Dataset,
    pack: Callable[[str, NDArray[Any], tuple[slice, slice]], Packed],
    folder: Path | None,
) -> Iterator[Spool]:
    """Compute `maps`, and keep in `folder` what `pack` makes of each name, block and window."""
    with SpooledTemporaryFile(_IN_MEMORY, dir=os.fspath(folder) if folder else None) as file:
        spool = Spool(maps, file)
        windows = [spool.window(block) for block in range(spool.n_blocks)]
        for_each_block(maps, windows, pack, spool.store)
        yield spool


def pack_plane(block: NDArray[Any]) -> tuple[NDArray[Any]]:
    """Flatten the pixels of a block."""
    return (block.reshape(-1, *block.shape[2:]),)


def pack_stack(
    block: NDArray[np.floating], only: NDArray[np.intp] | None = None
) -> tuple[NDArray[Any], ...]:
    """Return the values, layers and row starts of a block's positive entries.

    With `only`, increasing flat pixel numbers, the rows of all other pixels stay empty.
    """
    height, width, depth = block.shape
    rows = block.reshape(-1, depth) if only is None else block[np.divmod(only, width)]
    found = np.flatnonzero(rows > 0)  # NaN is not positive, so unsolved pixels drop out too
    pixels = found // depth
    layers = (found - pixels * depth).astype(np.min_scalar_type(depth))
    starts = np.zeros(height * width + 1, np.int32)
    counts = np.bincount(pixels if only is None else only[pixels], minlength=height * width)
    np.cumsum(counts, out=starts[1:])
    return rows.take(found).astype(np.float32, copy=False), layers, starts
