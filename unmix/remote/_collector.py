"""Keep the garbage collector out of the thread that fetches, while h5py waits for that thread.

h5py reads under a lock that it also takes to free an object. A collection that began in the
fetching thread and met such an object would wait for the reader, and the reader for it.
"""

import asyncio
import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fsspec.asyn import get_loop, sync

_counting = threading.Lock()
_readers, _was_enabled = 0, False


@contextmanager
def collector_paused() -> Iterator[None]:
    """Collect only at the end of the block, and in this thread."""
    global _readers, _was_enabled
    with _counting:
        _was_enabled = _was_enabled if _readers else gc.isenabled()
        _readers += 1
        gc.disable()
    try:
        sync(get_loop(), asyncio.sleep, 0)  # lets a collection end that had begun there
        yield
    finally:
        if _was_enabled:
            gc.collect(1)  # the readers of a run may overlap from its start to its end
        with _counting:
            _readers -= 1
            if _was_enabled and not _readers:
                gc.enable()
