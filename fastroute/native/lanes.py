"""Vectors of LANES floats, which Numba does not offer. Tables are C-contiguous."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from fastroute.native.intrinsics import address_of, intrinsic

LANES = 8  # one cache line of float64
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


class _WholeStore(ir.StoreInstr):
    """A store instruction marked volatile, so that it writes every lane.

    LLVM would store only the lanes that change, which takes AMD's cores several times longer.
    """

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)


def _store(builder: Any, vector: Any, pointer: Any, align: int) -> None:
    builder.store(vector, pointer, align=align).__class__ = _WholeStore


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    """Return row `row` of a float32 or float64 table with LANES columns, as a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, item = address_of(context, builder, signature, args, LANES)
        vector = builder.load(pointer, align=4, typ=item)
        return vector if item == _VECTOR else builder.fpext(vector, _VECTOR)

    return _lanes(table, types.int64), emit


@intrinsic
def load_window(_: Any, table: Any, first: Any) -> Any:
    """Return LANES numbers of a flattened float64 table, from item `first` on, as a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = address_of(context, builder, signature, args, 1)[0]
        return builder.load(builder.bitcast(pointer, _VECTOR.as_pointer()), align=8, typ=_VECTOR)

    return _lanes(table, types.int64), emit


@intrinsic
def store(_: Any, table: Any, row: Any, vector: Any) -> Any:
    """Overwrite row `row` of a float64 table that has LANES columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _store(builder, args[2], address_of(context, builder, signature, args, LANES)[0], 8)

    return types.void(table, types.int64, _lanes), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector with `value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _splat(builder, args[0])

    return _lanes(types.float64), emit


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """Return `a + b`, lane by lane."""
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fadd(*args)


@intrinsic
def multiply(_: Any, a: Any, b: Any) -> Any:
    """Return `a * b`, lane by lane."""
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Return the lesser of `a` and `b`, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    """Return whether `a` is below `b` in any lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_lanes, _lanes), emit


@intrinsic
def least_improved(_: Any, a: Any, b: Any) -> Any:
    """Return the least value of `a` in the lanes where it is below `b`, or infinity if none."""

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
        pointer, item = address_of(context, builder, signature, args, LANES)
        less, marks = builder.fcmp_ordered("<", *args[2:4]), _splat(builder, args[4])
        before = builder.load(pointer, align=4, typ=item)
        _store(builder, builder.select(less, marks, before), pointer, 4)

    return types.void(table, types.int64, _lanes, _lanes, types.uint32), emit
