"""One pass over the blocks of a result, on local threads or on the active dask cluster."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import dask.threaded
import numpy as np
import xarray as xr
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph
from dask.local import get_sync
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from unmix._grid import BLOCK_SIDE

_FETCHED_AT_ONCE = 32  # results from a cluster, to share a round trip


def thread_count() -> int:
    """Return the number of threads that the user allows."""
    return 1 if _on_a_worker() else dask.config.get("num_workers", None) or CPU_COUNT


def _on_a_worker() -> bool:
    """Tell whether this is a task of a cluster, which has one thread and must not wait for more."""
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


def with_labels_loaded(result: xr.Dataset) -> xr.Dataset:
    """On a worker, read all but the maps now, as any thread that read them later would wait."""
    if not _on_a_worker():
        return result
    labels = [name for name, array in result.data_vars.items() if "y" not in array.dims]
    return result.assign(result[labels].compute(scheduler=get_sync).data_vars)


def block_edges(maps: xr.Dataset) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return where blocks begin and end along y and x: as the deepest map is chunked, if it is."""
    deepest = max(maps.data_vars.values(), key=lambda array: array.size)
    edges = []
    for dimension in ("y", "x"):
        size, chunks = maps.sizes[dimension], deepest.chunksizes.get(dimension, ())
        if chunks and max(chunks) <= 2 * BLOCK_SIDE:
            edges.append(np.unique(np.cumsum([0, *chunks])))
        else:
            edges.append(np.append(np.arange(0, size, BLOCK_SIDE), size))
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
    client = None if _on_a_worker() else getattr(get_scheduler(), "__self__", None)
    label, lazy = f"reduce-{uuid4().hex}", []
    tasks: dict[Any, Task] = {}

    def reduce_here(number: int, *block: Any) -> None:
        consume(number, reduce(*block))

    # One layer for all blocks: with a Delayed for each, the time would grow with their square.
    for name, array in maps.data_vars.items():
        data = array.data
        if isinstance(data, da.Array):
            lazy.append(data := data.rechunk(chunks + (-1,) * (data.ndim - 2)))
        for number, window in enumerate(windows):
            work = partial(reduce_here, number) if client is None else reduce
            key = (label, str(name), number)
            tasks[key] = Task(key, work, name, _block_of(data, number, window), window)
    graph = HighLevelGraph.from_collections(label, tasks, lazy).cull(set(tasks))
    if client is None:
        dask.threaded.get(graph, list(tasks), num_workers=thread_count())
        return

    from distributed import as_completed

    futures = client.get(graph, list(tasks), sync=False)
    for ready in as_completed(futures, loop=client.loop).batches():
        for first in range(0, len(ready), _FETCHED_AT_ONCE):
            some = ready[first : first + _FETCHED_AT_ONCE]
            for future, reduced in zip(some, client.gather(some), strict=True):
                consume(future.key[-1], reduced)
                future.release()


def _block_of(data: Any, number: int, window: tuple[slice, slice]) -> Any:
    if not isinstance(data, da.Array):
        return data[window]
    return TaskRef((data.name, *divmod(number, data.numblocks[1]), *[0] * (data.ndim - 2)))
