"""Where compiled kernels are kept."""

import hashlib
import inspect
import os
import platform
import re
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features
from numba.core.runtime import rtsys

from unmix._paths import cache_folder

_IMPORT = re.compile(r"^(?:import (unmix\S*)|from (unmix\S*) import (\([^)]*\)|.*))", re.M)
_CONFIGURING = threading.Lock()


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it can compile, which takes longer than the loading.
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def keep_on_disk(dispatcher: Any, sources: str) -> None:
    """Let numba's `dispatcher` save what it compiles from `sources`, if a folder can be written."""
    root = cache_root()
    if root is None:
        return
    with _CONFIGURING:
        config: Any = numba.config
        previous = config.CACHE_DIR
        config.CACHE_DIR = str(root / _processor() / sources)
        try:
            dispatcher._cache = _Cache(dispatcher.py_func)
        finally:
            config.CACHE_DIR = previous


@cache
def cache_root() -> Path | None:
    """Return the first folder for compiled code that can be written, if there is one."""
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder())
    for folder in (chosen, Path(__file__).parents[1] / "__pycache__"):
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
def fingerprint(module_name: str) -> str:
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
