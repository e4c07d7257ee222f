"""Short vectors held in registers, for loops that the compiler does not vectorise well itself.

The active set's matrices have about twenty rows. On loops that short, LLVM's own vectoriser spends
more time on overlap checks and remainders than on arithmetic. These vectors fill one cache line and
have no remainder, so arrays must be contiguous and padded to whole vectors. They take + − × / < >,
also with a number on the right. LLVM maps them onto whatever registers the processor has.

`interpreted` states each operation in NumPy.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from unmix._jit import interpreted
from unmix._jit.interpreted import STRIP, VECTOR_BYTES

LANES_64, LANES_32 = VECTOR_BYTES // 8, VECTOR_BYTES // 4  # of float64 and of float32
CHECKS_BOUNDS = bool(getattr(numba.config, "BOUNDSCHECK", False))
IS_INTERPRETED = bool(getattr(numba.config, "DISABLE_JIT", False))


def operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Make an intrinsic of `definition`, which takes numba's context and the arguments' types."""
    return getattr(interpreted, definition.__name__) if IS_INTERPRETED else intrinsic(definition)


def check_span(
    context: Any, builder: Any, array: Any, start: Any, count: Any, axis: int = 0
) -> None:
    """If bounds are checked, emit a check that `array` has `count` entries from `start` on."""
    if CHECKS_BOUNDS:
        count = start.type(count) if isinstance(count, int) else count
        last = builder.sub(builder.add(start, count), start.type(1))
        with builder.if_then(builder.icmp_signed(">", count, start.type(0))):
            for index in (start, last):
                length = builder.extract_value(array.shape, axis)
                cgutils.do_boundscheck(context, builder, index, length)


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    return _aligned(np.zeros, shape, dtype)


def aligned_empty(shape: tuple[int, ...], dtype: type) -> NDArray[Any]:
    """As `aligned_zeros`, with any content."""
    return _aligned(np.empty, shape, dtype)


def _aligned(allocate: Any, shape: tuple[int, ...], dtype: type) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = allocate(size + VECTOR_BYTES, np.uint8)
    start = -memory.__array_interface__["data"][0] % VECTOR_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


def padded(count: int, lanes: int) -> int:
    """Round `count` up to an odd number of vectors.

    Rows whose length is a power of two would all compete for the same sets of the cache.
    """
    return lanes * (-(-count // lanes) | 1)


class _Vector(types.Type):
    def __init__(self, element: Any, lanes: int = 0) -> None:
        self.element, self.lanes = element, lanes or 8 * VECTOR_BYTES // element.bitwidth
        super().__init__(f"unmix.Vector({element}, {self.lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def repeated(builder: Any, number: Any, lanes: int) -> Any:
    """Emit a vector with `number` in all its lanes."""
    vector = ir.VectorType(number.type, lanes)
    first = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


def vector_at(builder: Any, data: Any, start: Any, lanes: int) -> Any:
    """Emit the address of the vector that begins at `data[start]`."""
    vector = ir.VectorType(data.type.pointee, lanes)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def reduced(builder: Any, how: str, *operands: Any) -> Any:
    """Emit LLVM's reduction of the last of `operands` to one number."""
    vector = operands[-1].type
    name = f"llvm.vector.reduce.{how}.v{vector.count}{vector.element.intrinsic_name}"
    kind = ir.FunctionType(vector.element, [operand.type for operand in operands])
    reduction = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(reduction, operands, fastmath=("reassoc", "nnan", "nsz"))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, like: _Vector) -> Any:
    if isinstance(kind, _Vector):
        return value
    return repeated(builder, context.cast(builder, value, kind, like.element), like.lanes)


def _define(symbol: Any, instruction: str) -> None:
    compares = instruction in "<>"

    @type_callable(symbol)
    def result(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            if not isinstance(left, _Vector):
                return None
            return _Vector(types.boolean, left.lanes) if compares else left

        return typer

    @lower_builtin(symbol, _Vector, types.Any)
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        right = _as_vector(context, builder, values[1], signature.args[1], signature.args[0])
        if compares:
            return builder.fcmp_ordered(instruction, values[0], right)
        return getattr(builder, instruction)(values[0], right)


for _symbol, _instruction in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
    operator.lt: "<",
    operator.gt: ">",
}.items():
    _define(_symbol, _instruction)


def _loading(array: types.Array, vector: _Vector) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = context.make_array(array)(context, builder, values[0])
        check_span(context, builder, row, values[1], vector.lanes)
        return builder.load(vector_at(builder, row.data, values[1], vector.lanes), align=1)

    return vector(array, types.intp), emit


@operation
def load(_: Any, array: types.Array, start: types.Integer) -> Any:
    """Return the lanes of a 1-D `array` from `start` on."""
    return _loading(array, _Vector(array.dtype))


@operation
def strip(_: Any, array: types.Array, start: types.Integer) -> Any:
    """As `load`, for `STRIP` lanes: enough independent sums to hide the latency of adding."""
    return _loading(array, _Vector(array.dtype, STRIP))


@operation
def save(_: Any, array: types.Array, start: types.Integer, vector: _Vector) -> Any:
    """Write `vector` into a 1-D `array` from `start` on, rounded to its type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row = context.make_array(array)(context, builder, values[0])
        check_span(context, builder, row, values[1], vector.lanes)
        address = vector_at(builder, row.data, values[1], vector.lanes)
        builder.store(builder.fptrunc(values[2], address.type.pointee), address, align=1)

    return types.none(array, types.intp, vector), emit


@operation
def zeros_like(_: Any, array: types.Array) -> Any:
    """Return a vector of zeros of the type of `array`."""
    vector = _Vector(array.dtype)
    return vector(array), lambda context, *_: context.get_value_type(vector)(None)


@operation
def where(_: Any, condition: _Vector, chosen: _Vector, otherwise: Any) -> Any:
    """Return the lanes of `chosen` where `condition` holds, and elsewhere those of `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = _as_vector(context, builder, values[2], otherwise, chosen)
        return builder.select(values[0], values[1], rest)

    return chosen(condition, chosen, otherwise), emit


@operation
def largest(_: Any, vector: _Vector) -> Any:
    """Return the largest lane. None may be NaN."""
    return vector.element(vector), lambda _, builder, __, values: reduced(builder, "fmax", *values)


@operation
def total(_: Any, vector: _Vector) -> Any:
    """Return the sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return reduced(builder, "fadd", values[0].type.element(0.0), *values)

    return vector.element(vector), emit


@operation
def lane_bits(_: Any, condition: _Vector) -> Any:
    """Return a bit for each lane, the lowest first, that is set where `condition` holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(condition.lanes)), ir.IntType(64))

    return types.int64(condition), emit


@operation
def list_lanes(_: Any, condition: _Vector, start: Any, places: types.Array, count: Any) -> Any:
    """Write the lanes where `condition` holds, numbered from `start`, to `places[count:]`.

    Returns the new count.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, start, listed, count = values
        row, integer = context.make_array(places)(context, builder, listed), start.type
        bits = builder.zext(builder.bitcast(lanes, ir.IntType(condition.lanes)), integer)
        found, left = builder.ctpop(bits), cgutils.alloca_once_value(builder, bits)
        check_span(context, builder, row, count, found)
        with cgutils.for_range(builder, found) as loop:
            bits = builder.load(left)
            place = builder.add(start, builder.cttz(bits, cgutils.true_bit))
            builder.store(place, builder.gep(row.data, [builder.add(count, loop.index)]))
            builder.store(builder.and_(bits, builder.sub(bits, integer(1))), left)
        return builder.add(count, found)

    return types.int64(condition, types.int64, places, types.int64), emit


@operation
def keep_peaks(
    _: Any, peaks: _Vector, vector: _Vector, start: types.Integer, places: types.Integer
) -> Any:
    """Return the larger of each pair of lanes, with those of `vector` marked by their place.

    The place, counted from `start`, replaces a number's lowest bits, so that `largest` finds both
    at once; `place_of` reads it. `places` is a power of two above every place. NaN is passed over.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        old, new, start, places = values
        integer = ir.IntType(vector.element.bitwidth)
        integers = ir.VectorType(integer, vector.lanes)
        mask, first = (
            repeated(builder, builder.trunc(value, integer), vector.lanes)
            for value in (builder.neg(places), start)
        )
        place = builder.add(first, integers(list(range(vector.lanes))))
        marked = builder.or_(builder.and_(builder.bitcast(new, integers), mask), place)
        larger = builder.fcmp_ordered(">", new, old)
        return builder.select(larger, builder.bitcast(marked, new.type), old)

    return vector(vector, vector, types.int64, types.int64), emit


@operation
def place_of(_: Any, peak: Any, places: types.Integer) -> Any:
    """Return the place that `keep_peaks` marked in `peak`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.zext(builder.bitcast(values[0], ir.IntType(peak.bitwidth)), values[1].type)
        return builder.and_(bits, builder.sub(values[1], values[1].type(1)))

    return types.int64(peak, types.int64), emit
