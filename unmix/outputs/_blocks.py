"""One pass over the blocks of a result, on local threads or on the active dask cluster."""

from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import dask.threaded
import numpy as np
import xarray as xr
from dask.base import get_scheduler
from dask.system import CPU_COUNT
from numpy.typing import NDArray

_BLOCK = 128


def thread_count() -> int:
    """Return the number of threads that the user allows."""
    return dask.config.get("num_workers", None) or CPU_COUNT


def block_edges(maps: xr.Dataset) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return where blocks begin and end along y and x: as the deepest map is chunked, if it is."""
    deepest = max(maps.data_vars.values(), key=lambda array: array.size)
    edges = []
    for dimension in ("y", "x"):
        size, chunks = maps.sizes[dimension], deepest.chunksizes.get(dimension, ())
        if chunks and max(chunks) <= 2 * _BLOCK:
            edges.append(np.unique(np.cumsum([0, *chunks])))
        else:
            edges.append(np.append(np.arange(0, size, _BLOCK), size))
    return edges[0], edges[1]


def for_each_block(
    maps: xr.Dataset,
    windows: list[tuple[slice, slice]],
    reduce: Callable[[str, NDArray[Any], tuple[slice, slice]], Any],
    consume: Callable[[int, Any], None],
) -> None:
    """Call `reduce` where each block of each map is computed, and `consume` in this process.

    All maps share one graph, so whatever they have in common is computed once.
    """
    chunks = tuple(tuple(np.diff(edges).tolist()) for edges in block_edges(maps))
    blocks = [
        (number, (name, block, windows[number]))
        for name, array in maps.data_vars.items()
        for number, block in enumerate(_delayed_blocks(array.data, chunks))
    ]
    client = getattr(get_scheduler(), "__self__", None)
    if client is None:
        sink = dask.delayed(lambda number, *block: consume(number, reduce(*block)))
        sinks = [sink(number, *block) for number, block in blocks]
        dask.compute(*sinks, scheduler=dask.threaded.get, num_workers=thread_count())
        return

    from distributed import as_completed

    tasks = [dask.delayed(reduce)(*block) for _, block in blocks]
    numbers = {task.key: number for task, (number, _) in zip(tasks, blocks, strict=True)}
    for future in as_completed(client.compute(tasks), loop=client.loop):
        consume(numbers[future.key], future.result())
        future.release()


def _delayed_blocks(data: Any, chunks: tuple[tuple[int, ...], ...]) -> list[Any]:
    whole = chunks + (-1,) * (data.ndim - 2)
    if isinstance(data, da.Array):
        # Optimising each map alone would fuse a solve of its own into every one of them.
        return list(data.rechunk(whole).to_delayed(optimize_graph=False).flat)
    down, across = (np.cumsum(sizes)[:-1] for sizes in chunks)
    views = [part for strip in np.split(data, down) for part in np.split(strip, across, axis=1)]
    return [dask.delayed(view, traverse=False) for view in views]
