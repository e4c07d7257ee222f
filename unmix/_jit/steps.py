"""Compile a kernel that another kernel calls only as far as its caller needs.

numba would optimise each such step, make machine code and a Python wrapper for it, and then do the
first two again within every caller. That took two thirds of the time of compiling.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate

# Lets sums vectorise, and still honours NaN and infinity.
FAST_MATH = {"reassoc", "contract", "nsz"}


class _Unfinished(JITCodeLibrary):
    """LLVM code that is only ever linked into other code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def step_type(function: Callable[..., Any], *, inline: bool) -> types.Function:
    """Return the type by which numba knows `function` within a kernel."""
    typing, target = cpu_target.typing_context, cpu_target.target_context

    @cache
    def signature_for(arguments: tuple[types.Type, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
        flags.fastmath = FastMathOptions(FAST_MATH)
        code = _Unfinished(target.codegen(), function.__name__)
        step = compiler.compile_extra(typing, target, function, arguments, None, flags, {}, code)
        target.insert_func_defn([(_caller_of(step), function, arguments)])
        return step.signature

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[types.Type, ...], keywords: Any) -> Any:
            # A literal argument would otherwise have the step compiled once more.
            return None if keywords else signature_for(tuple(map(types.unliteral, arguments)))

    return types.Function(Template)


def _caller_of(step: Any) -> Callable[..., Any]:
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.add_linking_libs([step.library])
        # No step raises, so there is no status to pass on.
        return context.call_internal_no_propagate(builder, step.fndesc, signature, values)[1]

    return call
