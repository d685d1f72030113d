"""Machine operations that Numba does not offer: prefetching, bits and atomic counters.

Callers pass C-contiguous arrays. Annotations are Numba's types, hence `Any`. Every instruction
names the type that it reads, since llvmlite is giving up pointers that know it.
"""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic

intrinsic: Any = numba_intrinsic
signed: Any = types.int64  # a cast, so that a callee is compiled for one kind of index only
unsigned: Any = types.uint64  # such an index spares Numba's test for a negative one


def address_of(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    """Return a pointer to item `args[1]` of array `args[0]`, and the item's type.

    An item is one number, or a vector of `width` of them.
    """
    number = context.get_data_type(signature.args[0].dtype)
    item = number if width == 1 else ir.VectorType(number, width)
    # LLVM would pad a vector to a power of two, so the address is counted in numbers.
    data, place = _data(context, builder, signature.args[0], args[0]), args[1].type(width)
    address = builder.gep(data, [builder.mul(args[1], place)], source_etype=number)
    return builder.bitcast(address, item.as_pointer()), item


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


class _Callback(ir.CastInstr):
    """An opaque pointer to `double f(double, int64_t)`. A call asks its callee for that type."""

    function_type = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), ir.IntType(64)])


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of an item of the flattened array. It may be out of bounds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item = address_of(context, builder, signature, args, 1)[0]
        pointer = builder.bitcast(item, cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # to read, to keep, and data
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, *(flag.type for flag in flags)])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [pointer, *flags])

    return types.void(array, types.int64), emit


@intrinsic
def float_bits(_: Any, value: Any) -> Any:
    """Return a float's bits as an int64, which rises with the float if that is not negative."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), emit


@intrinsic
def call_function(_: Any, address: Any, x: Any, order: Any) -> Any:
    """Call the C function `double f(double, int64_t)` at `address`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        callee = builder.inttoptr(args[0], ir.PointerType())
        callee.__class__ = _Callback
        return builder.call(callee, args[1:])

    return types.float64(types.int64, types.float64, types.int64), emit


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """Return the position of the lowest bit that is set in `word`, which must not be 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """Return how many bits are set in `word`."""
    return types.int64(types.int64), lambda context, builder, signature, args: builder.ctpop(*args)


@intrinsic
def fetch_add(_: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to an int64 counter atomically, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = address_of(context, builder, signature, args, 1)[0]
        return builder.atomic_rmw("add", pointer, args[2], "acq_rel")

    return types.int64(counters, types.int64, types.int64), emit


@intrinsic
def fetch(_: Any, counters: Any, index: Any) -> Any:
    """Return an int64 counter, read atomically.

    The caller then sees all that other threads wrote before they added to it.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, item = address_of(context, builder, signature, args, 1)
        return builder.load_atomic(pointer, "acquire", 8, typ=item)

    return types.int64(counters, types.int64), emit


@intrinsic
def yield_core(_: Any) -> Any:
    """Let another thread run, if one is waiting for this core."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        call = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, call, name), [])

    return types.void(), emit
