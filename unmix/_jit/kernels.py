"""Kernels: functions that are compiled on first use, and that Python or other kernels call."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np

from unmix._jit.cache import fingerprint, warn_not_kept
from unmix._jit.internals import FAST_MATH, cached_dispatcher, callee_type
from unmix._jit.vectors import IS_INTERPRETED

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use, to run without the GIL, and keep the result on disk.

    A kernel cannot allocate or return arrays: its caller passes the work space in. That spares it
    numba's reference counting, whose atomic operations would dominate these short loops.
    """
    return cast(Function, _Kernel(function, inline=False))


def inline_kernel(function: Function) -> Function:
    """As `kernel`, for a function so short that passing its arguments would take as long."""
    return cast(Function, _Kernel(function, inline=True))


class _Kernel:
    """Python calls its `dispatcher`, and another kernel calls it by its `_numba_type_`.

    Both rely on numba's internals. If they fail, `_public_dispatcher` takes over.
    """

    def __init__(self, function: Callable[..., Any], *, inline: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self._inline, self._has_fallen_back = function, inline, False
        # Now, as the files may have changed by the first call.
        self._sources = fingerprint(function.__module__)

    def __call__(self, *arguments: Any) -> Any:
        if IS_INTERPRETED:
            with np.errstate(all="ignore"):  # as in compiled code
                return self.py_func(*arguments)
        if self._has_fallen_back:
            return self._public_dispatcher(*arguments)
        try:
            return self.dispatcher(*arguments)
        except Exception as error:
            if self._is_compiled_for(arguments):  # so the kernel itself raised
                raise
            cause = type(error).__name__
        # A mistake in the kernel or in its arguments fails here too, and is not blamed on numba.
        result = self._public_dispatcher(*arguments)
        self._has_fallen_back = True
        warn_not_kept(f"numba {numba.__version__} is not as unmix expects ({cause})")
        return result

    def _is_compiled_for(self, arguments: tuple[Any, ...]) -> bool:
        signatures = self.dispatcher.signatures if "dispatcher" in vars(self) else []
        return tuple(map(numba.typeof, arguments)) in signatures

    @cached_property
    def dispatcher(self) -> Any:
        return cached_dispatcher(self.py_func, self._sources)

    @cached_property
    def _numba_type_(self) -> Any:
        return callee_type(self.py_func, inline=self._inline)

    @cached_property
    def _public_dispatcher(self) -> Any:
        """A plain `njit` of a copy of the function, which calls the plain `njit` of its callees."""
        code, scope = self.py_func.__code__, dict(self.py_func.__globals__)
        for name in code.co_names:
            if isinstance(callee := scope.get(name), _Kernel) and callee is not self:
                scope[name] = callee._public_dispatcher
        copy = FunctionType(code, scope, argdefs=self.py_func.__defaults__)
        return numba.njit(nogil=True, fastmath=FAST_MATH, error_model="numpy")(copy)
