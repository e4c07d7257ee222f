"""The spool: a result's maps, computed once and kept in a temporary file without their zeros.

Fractions are about 3% non-zero. One pass over the dense arrays therefore leaves a small file, from
which the statistics, the rasters and the figures are all read, and a lazy result is solved only
once. scripts/benchmark_export.py times this against reading result.zarr for each of them.

A *stack* is a map of fractions (y, x, label), which is kept as a sparse pixel-by-label matrix for
each block. A *plane* is any other map, which is kept dense.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple
from uuid import uuid4

import dask
import dask.array as da
import dask.threaded
import numpy as np
import xarray as xr
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray
from scipy import sparse

from unmix._grid import BLOCK_SIDE
from unmix._sparse import BlockReader, in_rows

Window = tuple[slice, slice]  # rows and columns
Packed = dict[str, tuple[NDArray[Any], ...]]  # the arrays to keep of one block, by name
Pack = Callable[[str, NDArray[Any], Window], Packed]  # takes a map's name, a block and its window

_IN_MEMORY = 8 << 20  # bytes; a larger spool moves to disk
_FETCHED_AT_ONCE = 32  # results from a cluster, to share a round trip
_MAPPED_AT_ONCE = 64  # blocks, whose results may wait in memory
_MOST_THREADS = 8  # each holds a dense block or tile, of some tens of megabytes


class BlockPixels(NamedTuple):
    """Those pixels of a selection that lie in one block."""

    block: int
    asked: NDArray[np.intp]  # their positions in the flattened selection
    inside: NDArray[np.intp]  # their positions in the flattened block


class Pixels(NamedTuple):
    """A selection of pixels, grouped so that each block is read once."""

    shape: tuple[int, ...]
    groups: list[BlockPixels]
    order: NDArray[np.intp]
    """Each pixel's position when the groups are laid end to end, from 1; 0 for an empty cell."""


class Spool:
    """Reads planes back as arrays, and stacks as sparse matrices with a row for each pixel."""

    def __init__(self, maps: xr.Dataset, file: IO[bytes]) -> None:
        self.row_edges, self.column_edges = _block_edges(maps)
        self.chunks = tuple(tuple(np.diff(e).tolist()) for e in (self.row_edges, self.column_edges))
        self.n_blocks = len(self.chunks[0]) * len(self.chunks[1])
        self._shapes = {str(name): array.shape for name, array in maps.data_vars.items()}
        self._file, self._lock = file, threading.Lock()
        # The offset, dtype and shape of each array, by block and name. The dtype is kept as text:
        # with the object that zarr returns, `np.maximum.at` is forty times slower.
        self._index: dict[tuple[int, str], list[tuple[int, str, tuple[int, ...]]]] = {}

    def store(self, block: int, packed: Packed) -> None:
        """Append arrays of one block. They replace any earlier ones of the same name."""
        with self._lock:
            self._file.seek(0, os.SEEK_END)
            for name, arrays in packed.items():
                entries = self._index[block, name] = []
                for array in arrays:
                    entries.append((self._file.tell(), array.dtype.str, array.shape))
                    self._file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def holds(self, block: int, name: str) -> bool:
        """Tell whether anything is stored under `name` for `block`."""
        return (block, name) in self._index

    def load(self, block: int, name: str) -> list[NDArray[Any]]:
        """Return the arrays that were stored under `name` for `block`."""
        arrays = []
        with self._lock:
            for offset, dtype, shape in self._index[block, name]:
                self._file.seek(offset)
                data = self._file.read(np.dtype(dtype).itemsize * prod(shape))
                arrays.append(np.frombuffer(data, dtype).reshape(shape))
        return arrays

    def map_blocks(self, work: Callable[[int], Any]) -> Iterator[Any]:
        """Yield what `work` makes of each block, in their order, on all the export's threads."""
        with ThreadPoolExecutor(thread_count()) as pool:
            for first in range(0, self.n_blocks, _MAPPED_AT_ONCE):
                yield from pool.map(work, range(self.n_blocks)[first : first + _MAPPED_AT_ONCE])

    def window(self, block: int) -> Window:
        """Return the rows and columns that `block` covers. Blocks are numbered row by row."""
        down, across = divmod(block, len(self.column_edges) - 1)
        rows, columns = self.row_edges[down : down + 2], self.column_edges[across : across + 2]
        return slice(*rows), slice(*columns)

    def block_plane(self, block: int, name: str) -> NDArray[Any]:
        """Return one block of a plane, with its pixels flattened."""
        return self.load(block, name)[0]

    def block_stack(self, block: int, name: str) -> sparse.csr_array:
        """Return one block of a stack."""
        data, indices, indptr = self.load(block, name)
        shape = (len(indptr) - 1, self._shapes[name][2])
        return sparse.csr_array((data, indices.astype(np.int32), indptr), shape=shape)

    def locate(self, rows: NDArray[np.integer], columns: NDArray[np.integer]) -> Pixels:
        """Select the pixels at `rows` and `columns`. A negative row stands for an empty cell."""
        down = np.searchsorted(self.row_edges, rows, "right") - 1
        across = np.searchsorted(self.column_edges, columns, "right") - 1
        inside = (rows - self.row_edges[down]) * np.diff(self.column_edges)[across]
        inside = (inside + (columns - self.column_edges[across])).ravel()
        blocks = np.where(rows < 0, -1, down * (len(self.column_edges) - 1) + across)
        shape, blocks = blocks.shape, blocks.ravel()
        filled = np.argsort(blocks, kind="stable")[np.count_nonzero(blocks < 0) :]
        order = np.zeros(len(blocks), np.intp)
        order[filled] = np.arange(1, len(filled) + 1)
        runs = np.split(filled, np.flatnonzero(np.diff(blocks[filled])) + 1)
        groups = [BlockPixels(int(blocks[run[0]]), run, inside[run]) for run in runs if len(run)]
        return Pixels(shape, groups, order)

    def plane(self, name: str, pixels: Pixels, empty: float) -> NDArray[Any]:
        """Return the values of a plane at `pixels`, and `empty` in empty cells."""
        _, dtype, (_, *depth) = self._index[0, name][0]
        rows = [np.full((1, *depth), empty, dtype)]
        rows += [self.block_plane(g.block, name).take(g.inside, axis=0) for g in pixels.groups]
        return np.concatenate(rows).take(pixels.order, axis=0).reshape(*pixels.shape, *depth)

    def stack(self, name: str, pixels: Pixels) -> sparse.csr_array:
        """Return a row for each of `pixels`. It is empty where a pixel is unsolved."""
        rows = [sparse.csr_array((1, self._shapes[name][2]), dtype=np.float32)]
        rows += [self.block_stack(g.block, name)[g.inside] for g in pixels.groups]
        return sparse.vstack(rows, format="csr")[pixels.order]


def pack_plane(name: str, block: NDArray[Any], window: Window) -> Packed:
    """Keep a block whole, with its pixels flattened."""
    return {name: (block.reshape(-1, *block.shape[2:]),)}


def csr_arrays(block: Any, only: NDArray[np.intp] | None = None) -> tuple[NDArray[Any], ...]:
    """Return the `data`, `indices` and `indptr` of the positive entries of a stack's block.

    With `only`, which holds increasing flat pixel numbers, the rows of all other pixels are empty.
    """
    if sparse.issparse(block):
        block = block if only is None else in_rows(block[only], only, block.shape[0])
        indices = block.indices.astype(np.min_scalar_type(block.shape[1]))
        return block.data, indices, block.indptr.astype(np.int32)
    height, width, depth = block.shape
    rows = block.reshape(-1, depth) if only is None else block[np.divmod(only, width)]
    found = np.flatnonzero(rows > 0)  # NaN is not positive, so unsolved pixels drop out too
    pixels = found // depth
    indices = (found - pixels * depth).astype(np.min_scalar_type(depth))
    indptr = np.zeros(height * width + 1, np.int32)
    counts = np.bincount(pixels if only is None else only[pixels], minlength=height * width)
    np.cumsum(counts, out=indptr[1:])
    return rows.take(found).astype(np.float32, copy=False), indices, indptr


@contextmanager
def open_spool(
    maps: xr.Dataset, pack: Pack, folder: Path | None, blocks: BlockReader | None = None
) -> Iterator[Spool]:
    """Compute `maps`, and keep what `pack` makes of each block, in `folder` if that is much.

    `blocks` may give each chunk of all the maps at less cost.
    """
    with SpooledTemporaryFile(_IN_MEMORY, dir=os.fspath(folder) if folder else None) as file:
        spool = Spool(maps, file)
        if blocks and spool.chunks == (maps.chunksizes["y"], maps.chunksizes["x"]):
            _copy(spool, list(map(str, maps)), pack, blocks)
        else:
            _fill(spool, maps, pack)
        yield spool


def thread_count() -> int:
    """Return the number of threads for an export. A task of a cluster has only its own."""
    if _on_a_worker():
        return 1
    return min(dask.config.get("num_workers", None) or CPU_COUNT, _MOST_THREADS)


def active_client() -> Any:
    """Return the client of the cluster that dask is set to use, or None.

    A task of a cluster gets None, since it could wait for ever for tasks that need its thread.
    """
    # Without the first test, dask would import distributed, which takes a third of a second.
    if "distributed" not in sys.modules or _on_a_worker():
        return None
    return getattr(get_scheduler(), "__self__", None)


def run_on_threads(graph: Any, keys: Any) -> Any:
    """Compute a graph here. It may solve a lazy result, so `thread_count` is no limit to it."""
    return dask.threaded.get(graph, keys, num_workers=1 if _on_a_worker() else None)


def _on_a_worker() -> bool:
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


def _block_edges(maps: xr.Dataset) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Follow the chunks of the largest map along y and x, unless it has none or huge ones."""
    largest = max(maps.data_vars.values(), key=lambda array: array.size)
    edges = []
    for dimension in ("y", "x"):
        size, chunks = maps.sizes[dimension], largest.chunksizes.get(dimension, ())
        if chunks and max(chunks) <= 2 * BLOCK_SIDE:
            edges.append(np.unique(np.cumsum([0, *chunks])))
        else:
            edges.append(np.append(np.arange(0, size, BLOCK_SIDE), size))
    return edges[0], edges[1]


def _copy(spool: Spool, names: list[str], pack: Pack, blocks: BlockReader) -> None:
    def copy_block(block: int) -> None:
        maps = blocks(divmod(block, len(spool.chunks[1])))
        for name in names:
            spool.store(block, pack(name, maps[name], spool.window(block)))

    list(spool.map_blocks(copy_block))


def _fill(spool: Spool, maps: xr.Dataset, pack: Pack) -> None:
    """Pack each block where it is computed, on a thread or a worker, and store it here.

    All maps share one dask graph, so the solving that they have in common is done once.
    """
    client, label, lazy = active_client(), f"spool-{uuid4().hex}", []
    tasks: dict[Any, Task] = {}

    def pack_and_store(block: int, name: str, values: NDArray[Any], window: Window) -> None:
        spool.store(block, pack(name, values, window))

    # The tasks form one graph layer. With a Delayed for each, the time would grow quadratically.
    for name, array in maps.data_vars.items():
        data = array.data
        if isinstance(data, da.Array):
            data = data.rechunk(spool.chunks + (-1,) * (data.ndim - 2))
            lazy.append(data)
        for block in range(spool.n_blocks):
            work = partial(pack_and_store, block) if client is None else pack
            key, window = (label, str(name), block), spool.window(block)
            tasks[key] = Task(key, work, name, _block_of(data, block, window), window)
    graph = HighLevelGraph.from_collections(label, tasks, lazy).cull(set(tasks))
    if client is None:
        run_on_threads(graph, list(tasks))
        return

    from distributed import as_completed

    futures = client.get(graph, list(tasks), sync=False)
    for ready in as_completed(futures, loop=client.loop).batches():
        for first in range(0, len(ready), _FETCHED_AT_ONCE):
            some = ready[first : first + _FETCHED_AT_ONCE]
            for future, packed in zip(some, client.gather(some), strict=True):
                spool.store(future.key[-1], packed)
                future.release()


def _block_of(data: Any, block: int, window: Window) -> Any:
    if not isinstance(data, da.Array):
        return data[window]
    return TaskRef((data.name, *divmod(block, data.numblocks[1]), *[0] * (data.ndim - 2)))
