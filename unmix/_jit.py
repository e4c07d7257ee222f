"""Compile kernels with numba, once per machine."""

import hashlib
import inspect
import logging
import os
import platform
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.codegen import get_host_cpu_features

from unmix._paths import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets sums vectorise, and still honours NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_IMPORT = re.compile(r"^(?:import (unmix\S*)|from (unmix\S*) import (\([^)]*\)|.*))", re.M)
_CONFIGURING = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile `function` on first use, to run without the GIL, and keep the result on disk.

    A kernel cannot allocate or return arrays: its caller passes the work space in. That spares it
    numba's reference counting, whose atomic operations would dominate these short loops.
    """
    return _compiled(function)


def inline_kernel(function: Function) -> Function:
    """As `kernel`, for a step so short that passing its arguments would take as long."""
    return _compiled(function, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    compiled = numba.njit(fastmath=_FAST_MATH, **options)(function)
    root = _cache_root()
    if root is not None:
        with _CONFIGURING:
            config: Any = numba.config
            previous = config.CACHE_DIR
            config.CACHE_DIR = str(root / _processor() / _fingerprint(function.__module__))
            try:
                compiled.enable_caching()
            finally:
                config.CACHE_DIR = previous
    return cast(Function, compiled)


@cache
def _cache_root() -> Path | None:
    """Return the first folder for compiled code that can be written, if there is one."""
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder())
    for folder in (chosen, Path(__file__).parent / "__pycache__"):
        try:
            (folder / "kernels").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder / "kernels").close()
        except OSError:
            continue
        return folder / "kernels"
    return None


@cache
def _processor() -> str:
    """Name the processor that kernels are compiled for.

    numba's index tells processors apart, but two that write at once can take the same file name.
    """
    config: Any = numba.config
    name = config.CPU_NAME or llvm.get_host_cpu_name()
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return hashlib.sha256(f"{platform.machine()} {name} {features}".encode()).hexdigest()[:8]


@cache
def _fingerprint(module_name: str) -> str:
    """Hash a module with all the modules of ours that it imports, directly or not.

    numba notices a change in a kernel's own file only, not in the kernels that it calls or in the
    constants that it imports.
    """
    sources: dict[str, bytes] = {}
    waiting = [module_name]
    while waiting:
        name = waiting.pop()
        if name not in sources and name in sys.modules:
            sources[name] = _source(name)
            waiting += _imports(sources[name])
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:16]


@cache
def _source(module_name: str) -> bytes:
    return Path(inspect.getfile(sys.modules[module_name])).read_bytes()


@cache
def _imports(source: bytes) -> list[str]:
    """Name whatever may be a module in the imports at the top level. Parsing would take longer."""
    found = []
    for plain, origin, names in _IMPORT.findall(source.decode()):
        found += [plain or origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))]
    return found


class _CompilationNotice(event.Listener):
    """Explains the pause when the first kernel is not found on disk."""

    given = False

    def on_start(self, event: event.Event) -> None:
        if self.given or not event.data["dispatcher"].py_func.__module__.startswith("unmix."):
            return
        self.given = True
        how_often = (
            "this takes some seconds, once per machine and method"
            if _cache_root()
            else "no cache folder is writable, so set UNMIX_CACHE_DIR to do this only once"
        )
        logging.getLogger("unmix").info("Compiling the solver; %s.", how_often)

    def on_end(self, event: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
