"""The operations of `vectors` and `loops` in NumPy, which document them, under the same names.

They run in their place under NUMBA_DISABLE_JIT=1, and the tests hold the compiled ones to them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

VECTOR_BYTES = 64  # a cache line
STRIP = 32  # lanes


def _lanes(array: Array) -> int:
    return VECTOR_BYTES // array.itemsize


def _rounded_up(count: int, array: Array) -> int:
    return count + -count % _lanes(array)


def load(array: Array, start: int) -> Array:
    return array[start + np.arange(_lanes(array))]


def strip(array: Array, start: int) -> Array:
    return array[start + np.arange(STRIP)]


def save(array: Array, start: int, vector: Array) -> None:
    array[start + np.arange(len(vector))] = vector


def zeros_like(array: Array) -> Array:
    return np.zeros(_lanes(array), array.dtype)


def where(condition: Array, chosen: Array, otherwise: Any) -> Array:
    return np.where(condition, chosen, otherwise).astype(chosen.dtype)


def largest(vector: Array) -> Any:
    return vector.max()


def total(vector: Array) -> Any:
    return vector.sum()


def lane_bits(condition: Array) -> int:
    return int((1 << np.flatnonzero(condition)).sum())


def list_lanes(condition: Array, start: int, places: Array, count: int) -> int:
    found = start + np.flatnonzero(condition)
    places[count + np.arange(len(found))] = found
    return count + len(found)


def keep_peaks(peaks: Array, vector: Array, start: int, places: int) -> Array:
    vector = vector.astype(peaks.dtype)
    bits = vector.view(f"i{vector.itemsize}")
    marked = bits & -places | (start + np.arange(len(bits))).astype(bits.dtype)
    return np.where(vector > peaks, marked.view(vector.dtype), peaks)


def place_of(peak: Any, places: int) -> int:
    return int(peak.view(f"i{peak.itemsize}")) & (places - 1)


def dot(left: Array, right: Array) -> Any:
    return left @ right[: len(left)]


def sum_rows(
    out: Array,
    base: Array | None,
    weights: Array,
    matrix: Array,
    rows: Array | None,
    n: int,
    start: int,
    stop: int,
) -> None:
    columns = start + np.arange(_rounded_up(stop - start, out))
    chosen = matrix[:n] if rows is None else matrix[rows[:n]]
    sums = weights[:n].astype(out.dtype) @ chosen[:, columns]
    out[columns] = sums if base is None else base[columns] + sums


def add_outer(matrix: Array, vector: Array, weight: float, size: int) -> None:
    columns = np.arange(_rounded_up(size, matrix))
    matrix[:size, columns] += np.outer(vector[:size], weight * vector[columns])
