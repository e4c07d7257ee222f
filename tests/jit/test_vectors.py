"""The compiled vectors and loops against their statement in NumPy, and their bounds checks."""

import os
from types import FunctionType

import numpy as np
import pytest

from unmix._jit import (
    add_outer,
    dot,
    inline_kernel,
    interpreted,
    keep_peaks,
    kernel,
    lane_bits,
    largest,
    list_lanes,
    load,
    place_of,
    save,
    strip,
    sum_rows,
    total,
    where,
    zeros_like,
)


@kernel
def use_vectors(values, out, places):
    vector = load(values, 3)
    save(out, 0, where(vector > 0.0, vector * vector - 1.0, 2.0) / load(values, 1) + vector)
    save(out, 16, strip(values, 5))
    count = list_lanes(vector < 0.0, 100, places, 2)
    peak = largest(keep_peaks(zeros_like(values), vector, 32, 64))
    return count, lane_bits(vector > 0.0), place_of(peak, 64), total(vector)


@kernel
def use_loops(matrix, rows, out, width):
    sum_rows(out[0], None, matrix[0], matrix, None, 3, 0, width)
    sum_rows(out[1], matrix[1], matrix[2], matrix, rows, len(rows), 8, width)
    add_outer(out[2:], matrix[3], 0.5, width)
    return dot(matrix[4, :width], matrix[5])


def assert_as_in_numpy(compiled, *arguments):
    copies = [np.copy(each) if isinstance(each, np.ndarray) else each for each in arguments]
    expected = FunctionType(compiled.py_func.__code__, dict(vars(interpreted)))(*copies)
    rounding = 1000 * np.finfo(arguments[0].dtype).eps
    for found, wanted in zip([compiled(*arguments), *arguments], [expected, *copies], strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=rounding)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_vectors(dtype):
    values = np.random.default_rng(0).normal(size=40).astype(dtype)
    assert_as_in_numpy(use_vectors, values, np.zeros(48, dtype), np.zeros(18, np.int64))


@pytest.mark.parametrize("width", [8, 9, 16, 17, 31, 33, 47])
def test_loops(width):
    matrix, out = np.random.default_rng(0).normal(size=(2, 50, 48))
    assert_as_in_numpy(use_loops, matrix, np.array([7, 2, 7]), out, width)


@inline_kernel
def reach(case, matrix, places, beyond):
    """Touch the last entry that an operation may, or one `beyond` it. The matrix is 8 by 32."""
    row = matrix[0]
    if case == 0:
        row[0] = row[31 + beyond]
    elif case == 1:
        row[0] = total(load(row, 24 + beyond))
    elif case == 2:
        row[0] = total(load(row, -beyond))
    elif case == 3:
        row[0] = total(strip(row, beyond))
    elif case == 4:
        save(row, 24 + beyond, zeros_like(row))
    elif case == 5:
        list_lanes(zeros_like(row) < 1.0, 0, places, beyond)
    elif case == 6:
        row[0] = dot(row, row[beyond:])
    elif case == 7:
        sum_rows(row, None, row, matrix, None, 8 + beyond, 0, 32)
    elif case == 8:
        sum_rows(row[beyond:], None, row, matrix, None, 8, 0, 25)
    elif case == 9:
        places[1] = 7 + beyond
        sum_rows(row, None, row, matrix, places, 2, 0, 32)
    else:
        add_outer(matrix, row, 1.0, 8 + beyond)


@kernel
def call_reach(case, matrix, places, beyond):
    reach(case, matrix, places, beyond)


@pytest.mark.skipif("NUMBA_BOUNDSCHECK" not in os.environ, reason="needs NUMBA_BOUNDSCHECK=1")
@pytest.mark.parametrize("case", range(11))
def test_an_overrun_within_a_callee_raises(case):
    matrix, places = np.zeros((10, 32))[1:9], np.zeros(9, np.int64)[:8]  # with room to overrun
    call_reach(case, matrix, places, 0)
    with pytest.raises(IndexError):
        call_reach(case, matrix, places, 1)
