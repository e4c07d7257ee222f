"""Settings of the whole process, which a command may make and a library must not."""

import atexit
import ctypes
import gc
import os
import sys

# From glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    """Suit the interpreter, BLAS and the allocator to a run. Call it before importing numpy."""
    # The imports make a million lasting objects, not worth searching for garbage now or at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A solving thread needs the interpreter for moments, and should not wait 5 ms for each.
    sys.setswitchinterval(1e-3)
    # Dask owns the threads, so those of BLAS would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Keep one block's small arrays for the next, instead of having the system clear them again.
    # The large ones go back to it, or they would leave holes that add a tenth to the memory.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_ARENA_MAX, 1)
        mallopt(_MMAP_THRESHOLD, 2**23)
        mallopt(_TRIM_THRESHOLD, 2**30)
