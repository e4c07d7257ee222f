"""Refuse a library that this machine cannot solve with."""

import math
import sys

from unmix.errors import InputError

# Bytes for each pair of spectra, in the Gram matrices of the options that need them whole.
_SEARCHING, _SELECTING = 16, 8
_SURELY_THERE = 1e9  # bytes; asking the system takes a slow import
_BESIDES = 0.8e9  # for the program and a block


def check_memory(spectra: int, *, selecting: bool) -> None:
    """Raise InputError if even one thread would run out of memory in --select, or else in l0."""
    per_pair, option = (_SELECTING, "--select") if selecting else (_SEARCHING, "--method l0")
    need = per_pair * spectra**2 + _BESIDES
    if need > _SURELY_THERE and need > (limit := memory_limit()):
        most = 100 * math.isqrt(int(max(limit - _BESIDES, 0) / per_pair) // 100**2)
        raise InputError(
            f"With {option}, a library of {spectra:,} spectra needs about {need / 1e9:,.1f} GB, as "
            f"memory grows with the square of their number, and there are {limit / 1e9:.1f} GB. "
            f"Leave out {option}, or bring the library under {most:,} spectra: --prune-angle 2 "
            "leaves out near twins, and --include or --exclude choose by name."
        )


def memory_limit() -> int:
    """Return the bytes that the machine, the container and the shell allow."""
    from distributed.system import memory_limit as of_container

    if sys.platform == "win32":
        return of_container()
    import resource

    of_shell = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(of_container(), of_shell) if of_shell > 0 else of_container()
