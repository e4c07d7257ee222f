"""Settings of the whole process, which a command may make and a library must not."""

import atexit
import ctypes
import gc
import os
import subprocess
import sys
import threading
from contextlib import suppress

# From glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8

# Held so that the pipe to each stays open for as long as this process lives.
_helpers: list["subprocess.Popen[bytes]"] = []


def tune_process() -> None:
    """Suit the interpreter, BLAS and the allocator to a run. Call it before importing numpy."""
    # The imports make a million lasting objects, not worth searching for garbage now or at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A solving thread needs the interpreter for moments, and should not wait 5 ms for each.
    sys.setswitchinterval(2e-4)
    # Dask owns the threads, so those of BLAS would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Keep one block's memory for the next, instead of having the system clear it again.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_ARENA_MAX, 1)
        mallopt(_MMAP_THRESHOLD, 2**28)
        mallopt(_TRIM_THRESHOLD, 2**30)


def compile_on_two_cores(workers: int | None) -> None:
    """On a first run, have another process compile the later kernels while this one does the first.

    numba compiles one function at a time, however many threads ask.
    """
    from dask.system import CPU_COUNT

    from unmix._jit import when_compiling_starts

    if CPU_COUNT > 1 and workers != 1:
        when_compiling_starts(_start_precompiling)


def _start_precompiling() -> None:
    program = f"import sys; sys.path[:] = {sys.path!a}; import {__name__} as p; p._precompile()"
    with suppress(OSError):  # this process then compiles them itself
        _helpers.append(
            subprocess.Popen(
                [sys.executable, "-c", program],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        )


def _precompile() -> None:
    """The work of the second process."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    tune_process()
    from unmix.solvers import precompile_solvers

    precompile_solvers()
    from unmix.pipeline import precompile_stages

    precompile_stages()


def _exit_with_parent() -> None:
    """Wait for the end of the input. The system closes that pipe however the parent ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)
