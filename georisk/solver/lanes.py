"""Sixteen float32 cells as one value in numba.

LLVM vectorises a plain loop only when it can prove that the arrays do not overlap, and finishes each row
with scalar code. Kernels written on `Lanes` are vector code by construction, on any processor: LLVM splits
the sixteen into whatever registers there are. Arithmetic and comparisons take lanes or plain numbers.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
Lanes: TypeAlias = Any
Mask: TypeAlias = Any

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class VectorType(types.Type):
    pass


_lanes, _mask = VectorType("Lanes"), VectorType("Mask")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, _FLOATS if vector.name == "Lanes" else _BITS)


def _repeat(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(_INTEGERS, [0] * WIDTH))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _lower(result: Any, operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """An intrinsic's signature and code. Plain numbers among the operands are repeated across the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value
            if isinstance(kind, VectorType)
            else _repeat(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return result(*operands), generate


def _unary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: _lower(result, (a,), emit))


def _binary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: _lower(result, (a, b), emit))


def _define(symbol: Any, result: Any, emit: Callable[..., Any]) -> None:
    operation = _binary(result, emit)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures, annotations too
        if isinstance(a, VectorType) or isinstance(b, VectorType):
            return lambda a, b: operation(a, b)
        return None

    overload(symbol, jit_options={"forceinline": True})(choose)


# Fused multiply-add is the only liberty taken, so compensated sums survive and results repeat exactly.
_define(operator.add, _lanes, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, _lanes, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, _lanes, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, _lanes, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.gt, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define(operator.lt, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.and_, _mask, lambda builder, a, b: builder.and_(a, b))


def _guess_inverse_cube_root(builder: Any, a: Any) -> Any:
    """Within 3.5 %: a float's bits are close to its logarithm, so a third of them is the cube root's."""
    logarithm = builder.sitofp(builder.bitcast(a, _INTEGERS), _FLOATS)
    third = builder.fptosi(builder.fmul(logarithm, ir.Constant(_FLOATS, [1 / 3] * WIDTH)), _INTEGERS)
    return builder.bitcast(builder.sub(ir.Constant(_INTEGERS, [0x54A2_3000] * WIDTH), third), _FLOATS)


def _largest(builder: Any, a: Any) -> Any:
    """For lanes of 0 or more, which sort as their bits do. The float reduction is scalar code."""
    name = f"llvm.vector.reduce.smax.v{WIDTH}i32"
    return builder.bitcast(
        _call(builder, name, ir.IntType(32), builder.bitcast(a, _INTEGERS)), ir.FloatType()
    )


# Where `a` is NaN these two return `b`, which keeps a table index in range whatever happens.
maximum = _binary(_lanes, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _binary(_lanes, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
repeat = _unary(_lanes, lambda builder, a: a)
root = _unary(_lanes, lambda builder, a: _call(builder, f"llvm.sqrt.v{WIDTH}f32", _FLOATS, a))
magnitude = _unary(_lanes, lambda builder, a: _call(builder, f"llvm.fabs.v{WIDTH}f32", _FLOATS, a))
truncate = _unary(_lanes, lambda builder, a: builder.sitofp(builder.fptosi(a, _INTEGERS), _FLOATS))
guess_inverse_cube_root = _unary(_lanes, _guess_inverse_cube_root)
largest = _unary(types.float32, _largest)
# A mask as an integer with one bit for each lane, the first lane lowest.
bits = _unary(
    types.int64, lambda builder, a: builder.zext(builder.bitcast(a, ir.IntType(WIDTH)), ir.IntType(64))
)
where = intrinsic(lambda _, mask, a, b: _lower(_lanes, (mask, a, b), lambda builder, *v: builder.select(*v)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    index = [context.cast(builder, values[n], signature.args[n], types.intp) for n in (1, 2, 3)]
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, index), _FLOATS.as_pointer()
    )


def _load(_: Any, state: Any, row: Any, field: Any, column: Any) -> Any:
    """`state[row, field, column : column + 16]`, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4, typ=_FLOATS)

    return _lanes(state, row, field, column), generate


def _store(_: Any, state: Any, row: Any, field: Any, column: Any, value: Any) -> Any:
    """`state[row, field, column : column + 16] = value`, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[4], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(state, row, field, column, _lanes), generate


def _prefetch(_: Any, state: Any, row: Any, field: Any, column: Any) -> Any:
    """Ask for a block of the state to be brought into the cache. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values), ir.IntType(8).as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(ir.IntType(32), (0, 2, 1)))
        return context.get_dummy_value()

    return types.none(state, row, field, column), generate


def _gather(_: Any, table: Any, row: Any, column: Any, entry: Any) -> Any:
    """`table[row, column + lane, entry[lane]]` for each lane, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        index = [context.cast(builder, values[n], signature.args[n], types.intp) for n in (1, 2)]
        first = cgutils.get_item_pointer(context, builder, table, array, [*index, index[0].type(0)])
        length = _repeat(builder, builder.trunc(builder.extract_value(array.shape, 2), ir.IntType(32)))
        starts = builder.mul(length, ir.Constant(_INTEGERS, list(range(WIDTH))))
        offsets = builder.add(starts, builder.fptosi(values[3], _INTEGERS))
        result = ir.Constant(_FLOATS, ir.Undefined)
        for lane in map(ir.IntType(32), range(WIDTH)):
            value = builder.load(builder.gep(first, [builder.extract_element(offsets, lane)]))
            result = builder.insert_element(result, value, lane)
        return result

    return _lanes(table, row, column, _lanes), generate


load, store, prefetch, gather = map(intrinsic, (_load, _store, _prefetch, _gather))
