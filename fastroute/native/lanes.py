"""Vectors of floats, which Numba does not offer. Tables are C-contiguous.

A vector has LANES or WIDE lanes. Where a function takes two, the second may be a float, which then
stands in every lane.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from fastroute.native.intrinsics import address_of, intrinsic

LANES = 8  # one cache line of float64
WIDE = 12  # an hour in slices of five minutes
_REGISTER = 4  # lanes; both widths are multiples of it
_FLOAT, _INDEX = ir.DoubleType(), ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"lanes{width}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.width))


class _WholeStore(ir.StoreInstr):
    """A store instruction marked volatile, so that it writes every lane.

    LLVM would store only the lanes that change, which takes AMD's cores several times longer.
    """

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)


def _store(builder: Any, vector: Any, pointer: Any, align: int) -> None:
    builder.store(vector, pointer, align=align).__class__ = _WholeStore


def _splat(builder: Any, value: Any, width: int) -> Any:
    """Return a vector as it is, and a number in every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, width)(None), value, _INDEX(0))
    return _pick(builder, first, [0] * width)


def _pick(builder: Any, vector: Any, places: list[int], other: Any = None) -> Any:
    """Return these lanes of a vector, counting on into `other`."""
    indices = ir.VectorType(_INDEX, len(places))(places)
    return builder.shuffle_vector(vector, vector if other is None else other, indices)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduce(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Return the one number that `combine` makes of all lanes."""
    starts = range(0, vector.type.count, _REGISTER)
    total, *rest = (_pick(builder, vector, [*range(k, k + _REGISTER)]) for k in starts)
    for part in rest:
        total = combine(total, part)
    for swap in ([2, 3, 0, 1], [1, 0, 3, 2]):
        total = combine(total, _pick(builder, total, swap))
    return builder.extract_element(total, _INDEX(0))


def _operation(result: Any, operands: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    """Return the signature and the code of `build(builder, *vectors)`."""
    kinds = [kind if isinstance(kind, _Lanes) else types.float64 for kind in operands]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, *(_splat(builder, arg, operands[0].width) for arg in args))

    return result(*kinds), emit


def _load(table: Any, width: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, item = address_of(context, builder, signature, args, width)
        vector = builder.load(pointer, align=4, typ=item)
        if item.element == _FLOAT:
            return vector
        return builder.fpext(vector, ir.VectorType(_FLOAT, width))

    return _Lanes(width)(table, types.int64), emit


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    """Return row `row` of a float32 or float64 table with LANES columns, as a vector."""
    return _load(table, LANES)


@intrinsic
def load_wide(_: Any, table: Any, row: Any) -> Any:
    """Return row `row` of a table with WIDE columns, as a vector."""
    return _load(table, WIDE)


@intrinsic
def load_window(_: Any, table: Any, first: Any) -> Any:
    """Return LANES numbers of a flattened float64 table, from item `first` on, as a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = address_of(context, builder, signature, args, 1)[0]
        vector = ir.VectorType(_FLOAT, LANES)
        return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=8, typ=vector)

    return _Lanes(LANES)(table, types.int64), emit


@intrinsic
def store(_: Any, table: Any, row: Any, vector: Any) -> Any:
    """Overwrite row `row` of a float64 table that has a column for each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _store(builder, args[2], address_of(context, builder, signature, args, vector.width)[0], 8)

    return types.void(table, types.int64, vector), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector with `value` in each of LANES lanes."""
    return _Lanes(LANES)(types.float64), lambda _, builder, __, args: _splat(
        builder, args[0], LANES
    )


@intrinsic
def splat_wide(_: Any, value: Any) -> Any:
    """Return a vector with `value` in each of WIDE lanes."""
    return _Lanes(WIDE)(types.float64), lambda _, builder, __, args: _splat(builder, args[0], WIDE)


@intrinsic
def get(_: Any, vector: Any, lane: Any) -> Any:
    """Return the number in one lane."""
    signature = types.float64(vector, types.int64)
    return signature, lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def put(_: Any, vector: Any, value: Any, lane: Any) -> Any:
    """Return the vector with `value` in one lane."""
    signature = vector(vector, types.float64, types.int64)
    return signature, lambda _, builder, __, args: builder.insert_element(*args)


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """Return `a + b`, lane by lane."""
    return _operation(a, (a, b), ir.IRBuilder.fadd)


@intrinsic
def subtract(_: Any, a: Any, b: Any) -> Any:
    """Return `a - b`, lane by lane."""
    return _operation(a, (a, b), ir.IRBuilder.fsub)


@intrinsic
def multiply(_: Any, a: Any, b: Any) -> Any:
    """Return `a * b`, lane by lane."""
    return _operation(a, (a, b), ir.IRBuilder.fmul)


@intrinsic
def divide(_: Any, a: Any, b: Any) -> Any:
    """Return `a / b`, lane by lane."""
    return _operation(a, (a, b), ir.IRBuilder.fdiv)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the greater of `a` and `b`, lane by lane."""
    return _operation(a, (a, b), _greater)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Return the lesser of `a` and `b`, lane by lane."""
    return _operation(a, (a, b), _lesser)


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` in the lanes in which `a` is below `b`, and `otherwise` in the rest."""

    def build(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _operation(a, (a, b, then, otherwise), build)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of all lanes."""
    return _operation(
        types.float64, (vector,), lambda builder, a: _reduce(builder, a, builder.fadd)
    )


def _bits_less(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(a.type.count))
    return builder.zext(bits, ir.IntType(64))


@intrinsic
def which_less(_: Any, a: Any, b: Any) -> Any:
    """Return an integer whose bit k is set if `a` is below `b` in lane k."""
    return _operation(types.int64, (a, b), _bits_less)


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    """Return whether `a` is below `b` in any lane."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = _bits_less(builder, a, b)
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _operation(types.boolean, (a, b), build)


@intrinsic
def one_if_any_less(_: Any, a: Any, b: Any) -> Any:
    """Return `any_less` as the integer 1 or 0, in a form that LLVM does not turn into a branch."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = _bits_less(builder, a, b)
        carried = builder.add(bits, bits.type(2**a.type.count - 1))
        return builder.lshr(carried, bits.type(a.type.count))

    return _operation(types.uint64, (a, b), build)


@intrinsic
def sum_of_logarithms(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes' leading float bits, which rise about as their logarithms do.

    No lane may be negative. Billions of such sums add up without overflow.
    """

    def build(builder: Any, a: Any) -> Any:
        bits = builder.bitcast(a, ir.VectorType(ir.IntType(64), a.type.count))
        return _reduce(builder, builder.lshr(bits, bits.type([36] * a.type.count)), builder.add)

    return _operation(types.int64, (vector,), build)


@intrinsic
def mark_less(_: Any, table: Any, row: Any, a: Any, b: Any, value: Any) -> Any:
    """Write `value` to a row of a uint32 table, in the lanes in which `a` is below `b`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, item = address_of(context, builder, signature, args, a.width)
        less, marks = builder.fcmp_ordered("<", *args[2:4]), _splat(builder, args[4], a.width)
        before = builder.load(pointer, align=4, typ=item)
        _store(builder, builder.select(less, marks, before), pointer, 4)

    return types.void(table, types.int64, a, a, types.uint32), emit


@intrinsic
def interpolate(_: Any, table: Any, first: Any, places: Any) -> Any:
    """Return a flattened float64 table, linearly interpolated at `first + places`.

    The places must not be negative, and the item after each must exist. Neighbours are loaded in
    pairs, which is several times faster than two gathers.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, pair = address_of(context, builder, signature, args, 1)[0], ir.VectorType(_FLOAT, 2)
        whole = builder.fptosi(args[2], ir.VectorType(_INDEX, places.width))
        lower = upper = args[2]
        for lane in map(_INDEX, range(places.width)):
            index = builder.zext(builder.extract_element(whole, lane), ir.IntType(64))
            pointer = builder.gep(start, [index], source_etype=_FLOAT)
            both = builder.load(builder.bitcast(pointer, pair.as_pointer()), align=8, typ=pair)
            lower = builder.insert_element(lower, builder.extract_element(both, _INDEX(0)), lane)
            upper = builder.insert_element(upper, builder.extract_element(both, _INDEX(1)), lane)
        part = builder.fsub(args[2], builder.sitofp(whole, args[2].type))
        return builder.fadd(lower, builder.fmul(part, builder.fsub(upper, lower)))

    return places(table, types.int64, places), emit
