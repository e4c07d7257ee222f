"""All that unmix takes from numba's private interface, which saves time and nothing else.

Any of it may fail on a later numba. It is therefore imported where it is used, and `kernels` falls
back on the public interface.
"""

import pickle
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite
import numba
from numba import types

from unmix._jit.cache import announce_compiling, read_entry, warn_not_kept, write_entry
from unmix._jit.vectors import CHECKS_BOUNDS

# Lets sums vectorise, and still honours NaN and infinity.
FAST_MATH = {"reassoc", "contract", "nsz"}


def cached_dispatcher(function: Callable[..., Any], sources: str) -> Any:
    """Return `function` as Python calls it: without reference counting, and kept on disk.

    `sources` is the fingerprint of all the code that goes into it.
    """
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    dispatcher: Any = numba.njit(nogil=True, fastmath=FAST_MATH, **options)(function)
    if not hasattr(dispatcher, "_cache"):
        raise AttributeError("numba's dispatcher has no _cache")
    dispatcher._cache = _DispatcherCache(function, sources)
    return dispatcher


class _DispatcherCache:
    """Stands in for numba's cache, which cannot be read-only and checks neither owner nor content.

    Before it loads anything, numba's also imports all that numba can compile. That takes longer
    than the loading.
    """

    cache_path = None  # numba asks for it, for its statistics

    def __init__(self, function: Callable[..., Any], sources: str) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._version = sources, function.__code__.co_firstlineno

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            if entry := read_entry(self._name, self._key(signature, context)):
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(entry))
        except Exception as error:
            warn_not_kept(f"numba {numba.__version__} cannot load it ({error!r})")
        announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if not compiled.library.has_dynamic_globals:  # addresses in this process
                key = self._key(signature, compiled.target_context)
                write_entry(self._name, key, pickle.dumps(compiled._reduce()))
        except Exception as error:
            warn_not_kept(f"numba {numba.__version__} cannot save it ({error!r})")

    def _key(self, signature: Any, context: Any) -> str:
        """Spell out all that the machine code depends on."""
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        processor = context.codegen().magic_tuple()
        return repr((self._name, self._version, signature, tools, processor, CHECKS_BOUNDS))


def callee_type(function: Callable[..., Any], *, inline: bool) -> types.Function:
    """Return the type by which numba knows `function` when another kernel calls it.

    numba would optimise each callee, make machine code and a Python wrapper for it, and then do the
    first two again within every caller. That is two thirds of the time of compiling. Here a callee
    only becomes LLVM code, which is linked into its caller.
    """
    from numba.core import compiler
    from numba.core.codegen import JITCodeLibrary
    from numba.core.cpu_options import FastMathOptions
    from numba.core.registry import cpu_target
    from numba.core.typing.templates import AbstractTemplate

    typing, target = cpu_target.typing_context, cpu_target.target_context

    class UnoptimisedLibrary(JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    @cache
    def signature_for(arguments: tuple[types.Type, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
        flags.fastmath = FastMathOptions(FAST_MATH)
        code = UnoptimisedLibrary(target.codegen(), function.__name__)
        callee = compiler.compile_extra(typing, target, function, arguments, None, flags, {}, code)
        target.insert_func_defn([(_call_emitter(callee), function, arguments)])
        return callee.signature

    class CalleeTemplate(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[types.Type, ...], keywords: Any) -> Any:
            # A literal argument would otherwise have the callee compiled once more.
            return None if keywords else signature_for(tuple(map(types.unliteral, arguments)))

    return types.Function(CalleeTemplate)


def _call_emitter(callee: Any) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.add_linking_libs([callee.library])
        if CHECKS_BOUNDS:
            return context.call_internal(builder, callee.fndesc, signature, values)
        # Only a bounds check raises, so there is no exception to pass on.
        return context.call_internal_no_propagate(builder, callee.fndesc, signature, values)[1]

    return emit
