"""Short vectors held in registers, for loops that the compiler does not vectorise well itself.

The active set's matrices have about twenty rows. On loops that short, LLVM's own vectoriser spends
more time on overlap checks and remainders than on arithmetic. These operations take a fixed number
of lanes and check nothing, so arrays must be contiguous and padded to whole vectors. LLVM
maps a vector onto whatever registers the processor has.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

LANES_64 = 8  # of float64
LANES_32 = 64  # of float32


# Typed loosely, because a caller leaves out the first argument and passes values for the types.
_operation: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


class _Vector(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        self.lanes = LANES_32 if element == types.float32 else LANES_64
        super().__init__(f"unmix.Vector({element}, {self.lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


@_operation
def load(_: Any, array: types.Array, start: types.Integer) -> Any:
    """Return the lanes of a 1-D `array` from `start` on."""
    vector = _Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values)
        return builder.load(address, align=1, typ=context.get_value_type(vector))

    return vector(array, types.intp), emit


@_operation
def save(_: Any, array: types.Array, start: types.Integer, vector: _Vector) -> Any:
    """Write `vector` into a 1-D `array` from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.none(array, types.intp, _Vector(array.dtype)), emit


@_operation
def times(_: Any, factor: types.Float, vector: _Vector) -> Any:
    """Return `factor` × `vector`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(values[1], values[0], ir.IntType(32)(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None)
        repeated = builder.shuffle_vector(first, first, everywhere)
        return builder.fmul(repeated, values[1], flags=["contract"])

    return vector(vector.element, vector), emit


@_operation
def plus(_: Any, left: _Vector, right: _Vector) -> Any:
    """Return `left` + `right`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*values, flags=["contract"])

    return left(left, left), emit


@_operation
def peak_lane(_: Any, vector: _Vector) -> Any:
    """Return the lane of the largest positive float32, to 17 bits; any lane if none is positive.

    Positive floats order as their bits do. With the lane's number in place of the lowest bits, one
    integer maximum finds it.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integer = ir.IntType(32)
        integers = ir.VectorType(integer, LANES_32)
        bits = builder.and_(builder.bitcast(values[0], integers), integers([-LANES_32] * LANES_32))
        maximum = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(integer, [integers]),
            f"llvm.vector.reduce.smax.v{LANES_32}i32",
        )
        peak = builder.call(maximum, [builder.or_(bits, integers(list(range(LANES_32))))])
        return builder.and_(peak, integer(LANES_32 - 1))

    return types.int32(_Vector(types.float32)), emit


def _address(context: Any, builder: Any, array: types.Array, value: Any, start: Any) -> Any:
    data = context.make_array(array)(context, builder, value).data
    lanes = context.get_value_type(_Vector(array.dtype))
    return builder.bitcast(builder.gep(data, [start]), lanes.as_pointer())
