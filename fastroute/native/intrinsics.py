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
signed: Any = types.int64  # a cast, so that a callee is compiled for one kind of index only
unsigned: Any = types.uint64  # such an index spares Numba's test for a negative one
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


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


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


@intrinsic
def load_lanes(_: Any, table: Any, row: Any) -> Any:
    """Row `row` of a float32 or float64 table with LANES columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, item = _address(context, builder, signature, args, LANES)
        vector = builder.load(pointer, align=4)
        return vector if item == _VECTOR else builder.fpext(vector, _VECTOR)

    return _lanes(table, types.int64), emit


@intrinsic
def load_window(_: Any, table: Any, first: Any) -> Any:
    """LANES numbers of a float64 table, from its item `first` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _address(context, builder, signature, args, 1)[0]
        return builder.load(builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)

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
        return _splat(builder, args[0])

    return _lanes(types.float64), emit


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fadd(*args)


@intrinsic
def multiply(_: Any, a: Any, b: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_lanes, _lanes), emit


@intrinsic
def least_improved(_: Any, a: Any, b: Any) -> Any:
    """The least lane of `a` among those in which it is below `b`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        never = _VECTOR([float("inf")] * LANES)
        least, half = builder.select(builder.fcmp_ordered("<", *args), args[0], never), LANES
        while half := half // 2:
            swap = _INDICES([lane ^ half for lane in range(LANES)])
            other = builder.shuffle_vector(least, least, swap)
            least = builder.select(builder.fcmp_ordered("<", least, other), least, other)
        return builder.extract_element(least, ir.IntType(32)(0))

    return types.float64(_lanes, _lanes), emit


@intrinsic
def mark_less(_: Any, table: Any, row: Any, a: Any, b: Any, value: Any) -> Any:
    """Write `value` to a row of a uint32 table, in the lanes in which `a` is below `b`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _address(context, builder, signature, args, LANES)[0]
        less, marks = builder.fcmp_ordered("<", *args[2:4]), _splat(builder, args[4])
        builder.store(builder.select(less, marks, builder.load(pointer, align=4)), pointer, align=4)

    return types.void(table, types.int64, _lanes, _lanes, types.uint32), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of an item of the flattened array. It may be out of bounds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(
            _address(context, builder, signature, args, 1)[0], cgutils.voidptr_t
        )
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # to read, to keep, and data
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, *(flag.type for flag in flags)])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [pointer, *flags])

    return types.void(array, types.int64), emit


@intrinsic
def float_bits(_: Any, value: Any) -> Any:
    """A float's bits, which rise with it if it is not negative."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), emit


@intrinsic
def call_function(_: Any, address: Any, x: Any, order: Any) -> Any:
    """Call the C function `double f(double, int64_t)` at `address`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), ir.IntType(64)])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.float64(types.int64, types.float64, types.int64), emit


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
