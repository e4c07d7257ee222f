"""Where the graph runs: on local threads, or on a dask.distributed cluster."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import dask
import dask.threaded
import zarr
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from unmix._checks import check_count
from unmix.errors import InputError

_FAN_IN = 4
_ONE_RUN_AT_A_TIME = threading.RLock()

_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_users = 0

_blas_controller = cache(ThreadpoolController)


class Engine(Protocol):
    """Runs the tasks that solve and store blocks."""

    def threads(self) -> int:
        """Return how many tasks run at once."""

    def check_access(self, inputs: Sequence[str], output: Path) -> None:
        """Raise InputError unless every worker can read `inputs` and write in `output`."""

    def run(self, tasks: Sequence[Delayed], finished: Callable[[], None]) -> None:
        """Compute `tasks`, calling `finished` after each."""

    def call(self, task: Callable[[], Any]) -> Any:
        """Have one worker run `task`, such as the modelling of a scene, and return its result."""


@contextmanager
def open_engine(workers: int | None, scheduler: Any) -> Iterator[Engine]:
    """Make the chosen engine dask's default within the block.

    That default belongs to the whole process, so runs from several threads take turns.
    """
    with _ONE_RUN_AT_A_TIME, _engine(workers, scheduler) as engine:
        yield engine


@contextmanager
def _engine(workers: int | None, scheduler: Any) -> Iterator[Engine]:
    client = None if workers is not None or scheduler is not None else _active_client()
    if scheduler is not None or client is not None:
        if workers is not None:
            raise InputError(
                "--workers counts local threads, and with --scheduler the cluster's workers "
                "solve. Leave one of them out."
            )
        from unmix.pipeline._cluster import open_cluster  # `distributed` is slow to import

        with open_cluster(client or scheduler) as cluster:
            yield cluster
        return
    count = CPU_COUNT if workers is None else check_count("--workers", workers)
    pool = ThreadPoolExecutor(count, thread_name_prefix="unmix")
    try:
        with (
            # Naming the scheduler instead would make dask import all of `distributed`.
            dask.config.set(scheduler=dask.threaded.get, pool=pool, num_workers=count),
            # Each of zarr's threads keeps freed chunks in a memory pool of its own.
            zarr.config.set({"threading.max_workers": count}),
            one_blas_thread(),
        ):
            yield _Threads(count)
    finally:
        pool.shutdown(wait=sys.exc_info()[0] is not KeyboardInterrupt, cancel_futures=True)


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_client()
    except ValueError:
        return None


class _Threads:
    def __init__(self, count: int) -> None:
        self._count = count

    def threads(self) -> int:
        return self._count

    def check_access(self, inputs: Sequence[str], output: Path) -> None:
        """Threads see what this process sees."""

    def call(self, task: Callable[[], Any]) -> Any:
        return task()

    def run(self, tasks: Sequence[Delayed], finished: Callable[[], None]) -> None:
        keys = {task.key for task in tasks}

        def after_task(key: Any, *_: Any) -> None:
            if key in keys:
                finished()

        callbacks = [(None, None, None, after_task, None)]
        dask.compute(*tasks, callbacks=callbacks, optimize_graph=False)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, a setting of the whole process, until the last thread has left this block."""
    global _blas_users
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit.enter_context(_blas_controller().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.close()


def merge_as_tree(parts: list[Delayed], merge: Callable[..., Any]) -> Any:
    """Compute `parts` and merge them a few at a time, so that few wait in memory."""
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [dask.delayed(merge)(*parts[start : start + _FAN_IN]) for start in starts]
    return parts[0].compute()
