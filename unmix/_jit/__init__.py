"""Compile kernels with numba, once per machine."""

from unmix._jit.kernels import inline_kernel, kernel

__all__ = ["inline_kernel", "kernel"]
