"""Kernels: functions that are compiled on first use, and that Python or other kernels call."""

import logging
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from unmix._jit.cache import cache_root, fingerprint, keep_on_disk
from unmix._jit.steps import FAST_MATH, step_type

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use, to run without the GIL, and keep the result on disk.

    A kernel cannot allocate or return arrays: its caller passes the work space in. That spares it
    numba's reference counting, whose atomic operations would dominate these short loops.
    """
    return cast(Function, _Kernel(function, inline=False))


def inline_kernel(function: Function) -> Function:
    """As `kernel`, for a step so short that passing its arguments would take as long."""
    return cast(Function, _Kernel(function, inline=True))


class _Kernel:
    """Python calls its `dispatcher`. To numba, compiling another kernel, it is a step of that."""

    def __init__(self, function: Callable[..., Any], *, inline: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self._inline = function, inline
        # Now, as the files may have changed by the first call.
        self._sources = fingerprint(function.__module__)

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    @cached_property
    def dispatcher(self) -> Any:
        options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
        dispatcher = numba.njit(nogil=True, fastmath=FAST_MATH, **options)(self.py_func)
        keep_on_disk(dispatcher, self._sources)
        return dispatcher

    @cached_property
    def _numba_type_(self) -> Any:
        return step_type(self.py_func, inline=self._inline)


class _CompilationNotice(event.Listener):
    """Explains the pause when the first kernel is not found on disk."""

    given = False
    callback: Callable[[], None] | None = None

    def on_start(self, event: event.Event) -> None:
        if self.given or not event.data["dispatcher"].py_func.__module__.startswith("unmix."):
            return
        self.given = True
        how_often = (
            "this takes some seconds, once per machine and method"
            if cache_root()
            else "no cache folder is writable, so set UNMIX_CACHE_DIR to do this only once"
        )
        logging.getLogger("unmix").info("Compiling the solver; %s.", how_often)
        if self.callback and cache_root():
            self.callback()

    def on_end(self, event: event.Event) -> None:
        pass


_NOTICE = _CompilationNotice()
event.register("numba:compile", _NOTICE)


def when_compiling_starts(callback: Callable[[], None]) -> None:
    """Call `callback` when the first kernel is not found on disk, if what is compiled is kept."""
    _NOTICE.callback = callback
