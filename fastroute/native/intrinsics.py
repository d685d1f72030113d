"""Machine operations that Numba does not offer: vectors of LANES floats, and atomic counters.

Callers pass C-contiguous arrays. Annotations are Numba's types, hence `Any`.
"""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import models, register_model

LANES = 8  # one cache line of float64

intrinsic: Any = numba_intrinsic
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _Lanes()


def _address(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    """A pointer to item `args[1]` of array `args[0]`, whose items are `width` numbers wide."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    item = data.type.pointee if width == 1 else ir.VectorType(data.type.pointee, width)
    return builder.gep(builder.bitcast(data, item.as_pointer()), [args[1]]), item


@intrinsic
def load_lanes(_: Any, table: Any, row: Any) -> Any:
    """Row `row` of a float32 or float64 table with LANES columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, item = _address(context, builder, signature, args, LANES)
        vector = builder.load(pointer, align=4)
        return vector if item == _VECTOR else builder.fpext(vector, _VECTOR)

    return _lanes(table, types.int64), emit


@intrinsic
def store_lanes(_: Any, table: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, LANES)[0], align=8)

    return types.void(table, types.int64, _lanes), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """`value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), emit


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fadd(*args)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def any_negative(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", args[0], _VECTOR(None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_lanes), emit


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest bit that is set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@intrinsic
def fetch_add(_: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to an int64 counter atomically, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _address(context, builder, signature, args, 1)[0]
        return builder.atomic_rmw("add", pointer, args[2], "acq_rel")

    return types.int64(counters, types.int64, types.int64), emit


@intrinsic
def fetch(_: Any, counters: Any, index: Any) -> Any:
    """Read an int64 counter, and see what was written before it was added to."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, args, 1)[0], "acquire", 8)

    return types.int64(counters, types.int64), emit


@intrinsic
def yield_core(_: Any) -> Any:
    """Let another thread run, if one is waiting for this core."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        call = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, call, name), [])

    return types.void(), emit
