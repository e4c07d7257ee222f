"""The three loops in which the solvers spend their time, written out for LLVM.

Each is one function that all its callers share, so it is compiled once. A matrix is crossed in
strips up to four vectors wide, whose running sums stay in registers. The columns are rounded up to
whole vectors, so rows must be padded.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from unmix._jit.vectors import (
    CHECKS_BOUNDS,
    LANES_32,
    LANES_64,
    check_span,
    operation,
    reduced,
    repeated,
    vector_at,
)

_WIDEST = 4  # vectors
_INDEX = ir.IntType(64)
_FUSED = ["contract"]


@operation
def dot(_: Any, left: types.Array, right: types.Array) -> Any:
    """Return the inner product of two rows of float64, over the length of `left`."""
    if not all(row.layout == "C" and row.dtype == types.float64 for row in (left, right)):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [context.make_array(left)(context, builder, value) for value in values]
        length = builder.extract_value(rows[0].shape, 0)
        check_span(context, builder, rows[1], _INDEX(0), length)
        return _call(builder, _dot, ir.DoubleType(), rows[0].data, rows[1].data, length)

    return types.float64(left, right), emit


@operation
def sum_rows(
    _: Any, out: Any, base: Any, weights: Any, matrix: Any, rows: Any, n: Any, start: Any, stop: Any
) -> Any:
    """Set `out` to `base` + Σ `weights[i]` · `matrix[rows[i]]` over i < `n`, in some columns.

    `base` may be None for zero, and `rows` None for the first rows. The weights are float64.
    """
    arrays = (out, base, weights, matrix, rows)
    signature = types.none(*arrays, types.int64, types.int64, types.int64)
    return signature, _emitter(_sum_rows, _check_sum_rows)


@operation
def add_outer(_: Any, matrix: Any, vector: Any, weight: Any, size: Any) -> Any:
    """Add `weight` · `vector` `vector`ᵀ to the first `size` rows and columns of `matrix`."""
    signature = types.none(matrix, vector, types.float64, types.int64)
    return signature, _emitter(_add_outer, _check_add_outer)


def _dot(builder: Any, left: Any, right: Any, length: Any) -> Any:
    def pair(start: Any, lanes: int) -> list[Any]:
        return [_load(builder, row, start, lanes) for row in (left, right)]

    def summed(start: Any, stop: Any, lanes: int, first: Any) -> Any:
        sums = cgutils.alloca_once_value(builder, first)
        with cgutils.for_range_slice(builder, start, stop, _INDEX(lanes)) as (place, _):
            _add_product(builder, sums, *pair(place, lanes))
        return builder.load(sums)

    double, lanes = ir.DoubleType(), 2 * LANES_64
    whole, zeros = builder.and_(length, _INDEX(-lanes)), ir.VectorType(double, lanes)(None)
    with builder.if_then(builder.icmp_signed("==", whole, _INDEX(0))):
        sums = summed(whole, length, 1, ir.VectorType(double, 1)(None))
        builder.ret(builder.extract_element(sums, _INDEX(0)))
    # What is left over comes from a last vector that overlaps the one before.
    places = ir.VectorType(_INDEX, lanes)(list(range(-lanes, 0)))
    left_over = builder.icmp_signed(
        ">=", places, repeated(builder, builder.sub(whole, length), lanes)
    )
    last = builder.fmul(*pair(builder.sub(length, _INDEX(lanes)), lanes))
    sums = summed(_INDEX(0), whole, lanes, builder.select(left_over, last, zeros))
    return reduced(builder, "fadd", double(-0.0), sums)


def _sum_rows(builder: Any, out: Any, base: Any, weights: Any, matrix: Any, *numbers: Any) -> None:
    (data, stride), (rows, count, *columns), element = matrix, numbers, out.type.pointee

    def strip(starts: list[Any], lanes: int) -> None:
        zeros = ir.VectorType(element, lanes)(None)
        firsts = [zeros if base is None else _load(builder, base, at, lanes) for at in starts]
        totals = [cgutils.alloca_once_value(builder, first) for first in firsts]
        with cgutils.for_range(builder, count) as loop:
            index = loop.index if rows is None else builder.load(builder.gep(rows, [loop.index]))
            row = builder.gep(data, [builder.mul(index, stride)])
            weight = builder.load(builder.gep(weights, [loop.index]))
            weight = repeated(builder, builder.fptrunc(weight, element), lanes)
            for total, start in zip(totals, starts, strict=True):
                _add_product(builder, total, weight, _load(builder, row, start, lanes))
        for total, start in zip(totals, starts, strict=True):
            builder.store(builder.load(total), vector_at(builder, out, start, lanes), align=1)

    _in_strips(builder, columns, LANES_64 if element == ir.DoubleType() else LANES_32, strip)


def _add_outer(builder: Any, matrix: Any, vector: Any, weight: Any, size: Any) -> None:
    data, stride = matrix

    def strip(starts: list[Any], lanes: int) -> None:
        weights = repeated(builder, weight, lanes)
        scaled = [builder.fmul(weights, _load(builder, vector, start, lanes)) for start in starts]
        with cgutils.for_range(builder, size) as loop:
            row = builder.gep(data, [builder.mul(loop.index, stride)])
            entry = repeated(builder, builder.load(builder.gep(vector, [loop.index])), lanes)
            for part, start in zip(scaled, starts, strict=True):
                _add_product(builder, vector_at(builder, row, start, lanes), entry, part)

    _in_strips(builder, [_INDEX(0), size], LANES_64, strip)


def _check_sum_rows(context: Any, builder: Any, *arguments: Any) -> None:
    out, base, weights, matrix, rows, count, start, stop = arguments
    lanes = LANES_64 if out.data.type.pointee == ir.DoubleType() else LANES_32
    width = _rounded_up(builder, builder.sub(stop, start), lanes)
    for array, axis in ((out, 0), (base, 0), (matrix, 1)):
        if array is not None:
            check_span(context, builder, array, start, width, axis)
    for array in (weights, matrix if rows is None else rows):
        check_span(context, builder, array, _INDEX(0), count)
    if rows is not None:
        with cgutils.for_range(builder, count) as loop:
            check_span(
                context, builder, matrix, builder.load(builder.gep(rows.data, [loop.index])), 1
            )


def _check_add_outer(context: Any, builder: Any, *arguments: Any) -> None:
    matrix, vector, _, size = arguments
    width = _rounded_up(builder, size, LANES_64)
    for array, count, axis in ((matrix, size, 0), (matrix, width, 1), (vector, width, 0)):
        check_span(context, builder, array, _INDEX(0), count, axis)


def _rounded_up(builder: Any, count: Any, lanes: int) -> Any:
    return builder.and_(builder.add(count, _INDEX(lanes - 1)), _INDEX(-lanes))


def _in_strips(builder: Any, columns: Any, lanes: int, strip: Callable[..., None]) -> None:
    """Emit `strip(starts, lanes)` for each width, and the choice among them."""
    (start, stop), step = columns, _INDEX(_WIDEST * lanes)
    with cgutils.for_range_slice(builder, start, stop, step) as (at, _):
        further = builder.udiv(builder.sub(builder.sub(stop, at), _INDEX(1)), _INDEX(lanes))
        blocks = [builder.append_basic_block() for _ in range(_WIDEST + 1)]
        choice = builder.switch(further, blocks[_WIDEST - 1])
        for last in range(_WIDEST):
            choice.add_case(_INDEX(last), blocks[last])
            builder.position_at_end(blocks[last])
            strip([builder.add(at, _INDEX(i * lanes)) for i in range(last + 1)], lanes)
            builder.branch(blocks[-1])
        builder.position_at_end(blocks[-1])


def _load(builder: Any, data: Any, start: Any, lanes: int) -> Any:
    return builder.load(vector_at(builder, data, start, lanes), align=1)


def _add_product(builder: Any, address: Any, left: Any, right: Any) -> None:
    product = builder.fmul(left, right, flags=_FUSED)
    builder.store(builder.fadd(builder.load(address, align=1), product, flags=_FUSED), address, 1)


def _emitter(body: Callable[..., None], check: Callable[..., None]) -> Callable[..., None]:
    """Pass `body` a row as its address, and a matrix as its address and the length of its rows.

    `check` emits the bounds checks, in the caller, since the shared function cannot raise.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def opened(kind: Any, value: Any) -> Any:
            if not isinstance(kind, types.Array):
                return None if kind == types.none else value
            assert kind.layout == "C"
            return context.make_array(kind)(context, builder, value)

        def bare(kind: Any, value: Any) -> Any:
            if not isinstance(kind, types.Array):
                return value
            if kind.ndim == 1:
                return value.data
            return cgutils.make_anonymous_struct(
                builder, [value.data, builder.extract_value(value.shape, 1)]
            )

        arguments = list(map(opened, signature.args, values))
        if CHECKS_BOUNDS:
            check(context, builder, *arguments)
        _call(builder, body, ir.VoidType(), *map(bare, signature.args, arguments))

    return emit


def _call(builder: Any, body: Callable[..., Any], result: Any, *arguments: Any) -> Any:
    """Emit a call of the function that `body` writes, and that function if it is not there yet."""
    given = [argument for argument in arguments if argument is not None]
    kinds = ["none" if argument is None else str(argument.type) for argument in arguments]
    name = f"unmix{body.__name__}_" + "".join(filter(str.isalnum, "".join(kinds)))
    kind = ir.FunctionType(result, [argument.type for argument in given])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        for attribute in ("noinline", "nounwind", "optsize"):  # the last forbids unrolling
            function.attributes.add(attribute)
        inner, passed = ir.IRBuilder(function.append_basic_block()), iter(function.args)
        values = [None if argument is None else next(passed) for argument in arguments]
        answer = body(inner, *(_unpacked(inner, value) for value in values))
        inner.ret_void() if answer is None else inner.ret(answer)
    return builder.call(function, given)


def _unpacked(builder: Any, value: Any) -> Any:
    if value is not None and isinstance(value.type, ir.LiteralStructType):
        return cgutils.unpack_tuple(builder, value)
    return value
