"""Compile kernels with numba, once per machine, and give them short vectors and quick loops.

Two of numba's switches help in debugging. NUMBA_BOUNDSCHECK=1 makes an index out of bounds raise,
in the vectors and loops too. NUMBA_DISABLE_JIT=1 runs the kernels as plain Python.
"""

from unmix._jit.interpreted import STRIP
from unmix._jit.kernels import inline_kernel, kernel
from unmix._jit.loops import add_outer, dot, sum_rows
from unmix._jit.vectors import (
    LANES_32,
    LANES_64,
    aligned_empty,
    aligned_zeros,
    keep_peaks,
    lane_bits,
    largest,
    list_lanes,
    load,
    padded,
    place_of,
    save,
    strip,
    total,
    where,
    zeros_like,
)

__all__ = [
    "LANES_32",
    "LANES_64",
    "STRIP",
    "add_outer",
    "aligned_empty",
    "aligned_zeros",
    "dot",
    "inline_kernel",
    "keep_peaks",
    "kernel",
    "lane_bits",
    "largest",
    "list_lanes",
    "load",
    "padded",
    "place_of",
    "save",
    "strip",
    "sum_rows",
    "total",
    "where",
    "zeros_like",
]
