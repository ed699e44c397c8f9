"""Sixteen float32 cells as one value in numba.

LLVM vectorises a plain loop only when it can prove that the arrays do not overlap, and finishes each row
with scalar code. Kernels written on `Lanes` are vector code by construction, on any processor: LLVM splits
the sixteen into whatever registers there are.

This module holds no physics. To read a kernel, take a `Lanes` for one cell's number and a `Mask` for one
cell's truth value. Every operation acts on each lane by itself, and accepts plain numbers too:

    + - * / < > &               as in numpy
    maximum, minimum, where     as in numpy, but see the note on NaN below
    sqrt, absolute, truncate    as numpy's sqrt, abs and trunc
    repeat(number)              the number in every lane
    load, store                 read and write one field of sixteen cells in a row
    gather                      read one entry from each of sixteen cells' tables

Two operations look across the lanes. `largest` gives the greatest of them, and `bits` turns a mask into an
integer, which is 0 if no lane is true.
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

# Writes an operation's LLVM instructions, given the builder and the operands as vectors.
_Emitter = Callable[..., Any]

_INT32 = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(_INT32, WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)

# The bits of a float32 near x^(-1/3) are this number less a third of the bits of x.
_INVERSE_CUBE_ROOT_OFFSET = 0x54A2_3000


class VectorType(types.Type):
    """The type by which numba knows a `Lanes` or a `Mask`."""


_LANES = VectorType("Lanes")
_MASK = VectorType("Mask")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, _FLOATS if vector.name == "Lanes" else _BITS)


def _broadcast(builder: Any, scalar: Any) -> Any:
    blank = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    in_first_lane = builder.insert_element(blank, scalar, _INT32(0))
    return builder.shuffle_vector(in_first_lane, blank, ir.Constant(_INTEGERS, [0] * WIDTH))


def _call_llvm(builder: Any, name: str, result_type: Any, *operands: Any) -> Any:
    function_type = ir.FunctionType(result_type, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, operands)


def _lower(result_type: Any, operand_types: tuple[Any, ...], emit: _Emitter) -> Any:
    """Return an intrinsic's signature and code. Plain numbers are repeated across the lanes, as float32."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        vectors = []
        for operand, operand_type in zip(operands, signature.args, strict=True):
            if isinstance(operand_type, VectorType):
                vectors.append(operand)
            else:
                single = context.cast(builder, operand, operand_type, types.float32)
                vectors.append(_broadcast(builder, single))
        return emit(builder, *vectors)

    return result_type(*operand_types), generate


def _unary(result_type: Any, emit: _Emitter) -> Any:
    return intrinsic(lambda _, a: _lower(result_type, (a,), emit))


def _binary(result_type: Any, emit: _Emitter) -> Any:
    return intrinsic(lambda _, a, b: _lower(result_type, (a, b), emit))


def _ternary(result_type: Any, emit: _Emitter) -> Any:
    return intrinsic(lambda _, a, b, c: _lower(result_type, (a, b, c), emit))


def _define_operator(symbol: Any, result_type: Any, emit: _Emitter) -> None:
    """Make one of Python's operators work where either operand is a vector."""
    operation = _binary(result_type, emit)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures, annotations too
        if isinstance(a, VectorType) or isinstance(b, VectorType):
            return lambda a, b: operation(a, b)
        return None

    overload(symbol, jit_options={"forceinline": True})(choose)


# Fused multiply-add is the only liberty taken, so compensated sums survive and results repeat exactly.
_define_operator(operator.add, _LANES, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define_operator(operator.sub, _LANES, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define_operator(operator.mul, _LANES, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define_operator(operator.truediv, _LANES, lambda builder, a, b: builder.fdiv(a, b))
_define_operator(operator.gt, _MASK, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define_operator(operator.lt, _MASK, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define_operator(operator.and_, _MASK, lambda builder, a, b: builder.and_(a, b))


def _guess_inverse_cube_root(builder: Any, a: Any) -> Any:
    """Guess a^(-1/3) within 3.5 %.

    A float's bits are close to its logarithm, so a third of them is close to the logarithm of its cube root.
    """
    logarithm = builder.sitofp(builder.bitcast(a, _INTEGERS), _FLOATS)
    third = builder.fmul(logarithm, ir.Constant(_FLOATS, [1 / 3] * WIDTH))
    offset = ir.Constant(_INTEGERS, [_INVERSE_CUBE_ROOT_OFFSET] * WIDTH)
    return builder.bitcast(builder.sub(offset, builder.fptosi(third, _INTEGERS)), _FLOATS)


def _largest(builder: Any, a: Any) -> Any:
    """Find the greatest of lanes that are all 0 or more.

    Such floats sort as their bits do. LLVM's reduction of integers is vector code, and that of floats is not.
    """
    name = f"llvm.vector.reduce.smax.v{WIDTH}i32"
    greatest = _call_llvm(builder, name, _INT32, builder.bitcast(a, _INTEGERS))
    return builder.bitcast(greatest, ir.FloatType())


def _bits(builder: Any, mask: Any) -> Any:
    """Pack a mask into an integer with one bit for each lane, the first lane lowest."""
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


# Where `a` is NaN these two return `b`, which keeps a table index in range whatever happens.
maximum = _binary(_LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _binary(_LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))

where = _ternary(_LANES, lambda builder, mask, a, b: builder.select(mask, a, b))
repeat = _unary(_LANES, lambda builder, a: a)
sqrt = _unary(_LANES, lambda builder, a: _call_llvm(builder, f"llvm.sqrt.v{WIDTH}f32", _FLOATS, a))
absolute = _unary(_LANES, lambda builder, a: _call_llvm(builder, f"llvm.fabs.v{WIDTH}f32", _FLOATS, a))
truncate = _unary(_LANES, lambda builder, a: builder.sitofp(builder.fptosi(a, _INTEGERS), _FLOATS))
guess_inverse_cube_root = _unary(_LANES, _guess_inverse_cube_root)
largest = _unary(types.float32, _largest)
bits = _unary(types.int64, _bits)


def _address(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    """Point at a vector in a 3D array. The first four operands are the array and the three indices."""
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, operands[0])
    index = [context.cast(builder, operands[n], signature.args[n], types.intp) for n in (1, 2, 3)]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _load(_: Any, state: Any, row: Any, field: Any, column: Any) -> Any:
    """Read `state[row, field, column : column + 16]`, with no check of the bounds."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.load(_address(context, builder, signature, operands), align=4, typ=_FLOATS)

    return _LANES(state, row, field, column), generate


def _store(_: Any, state: Any, row: Any, field: Any, column: Any, value: Any) -> Any:
    """Write `state[row, field, column : column + 16]`, with no check of the bounds."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        builder.store(operands[4], _address(context, builder, signature, operands), align=4)
        return context.get_dummy_value()

    return types.none(state, row, field, column, _LANES), generate


def _prefetch(_: Any, state: Any, row: Any, field: Any, column: Any) -> Any:
    """Ask for a block of the state to be brought into the cache. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        address = _address(context, builder, signature, operands)
        byte_address = builder.bitcast(address, ir.IntType(8).as_pointer())
        for_reading = _INT32(0)
        locality = _INT32(2)  # on LLVM's scale from 0, for data used once, to 3
        as_data = _INT32(1)
        _call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), byte_address, for_reading, locality, as_data)
        return context.get_dummy_value()

    return types.none(state, row, field, column), generate


def _gather(_: Any, table: Any, row: Any, column: Any, entry: Any) -> Any:
    """Read `table[row, column + lane, entry[lane]]` for each lane, with no check of the bounds."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        array = context.make_array(table)(context, builder, operands[0])
        index = [context.cast(builder, operands[n], signature.args[n], types.intp) for n in (1, 2)]
        first_table = cgutils.get_item_pointer(context, builder, table, array, [*index, index[0].type(0)])
        table_length = builder.trunc(builder.extract_value(array.shape, 2), _INT32)
        lane_numbers = ir.Constant(_INTEGERS, list(range(WIDTH)))
        table_starts = builder.mul(_broadcast(builder, table_length), lane_numbers)
        offsets = builder.add(table_starts, builder.fptosi(operands[3], _INTEGERS))
        result = ir.Constant(_FLOATS, ir.Undefined)
        for lane in map(_INT32, range(WIDTH)):
            address = builder.gep(first_table, [builder.extract_element(offsets, lane)])
            result = builder.insert_element(result, builder.load(address), lane)
        return result

    return _LANES(table, row, column, _LANES), generate


load = intrinsic(_load)
store = intrinsic(_store)
prefetch = intrinsic(_prefetch)
gather = intrinsic(_gather)
