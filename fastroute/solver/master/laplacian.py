"""The potentials at which a choice's segments, taken as conductors, carry supplies to its sink.

Junctions are eliminated in order. The front is the sink and the junctions that are coupled to an
eliminated one. Each has a slot in a small dense triangle, whose rows are updated by vectors.
Pivots are sums of couplings, never differences, so extreme weights cancel nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import (
    LANES,
    add,
    load_lanes,
    multiply,
    splat,
    store_lanes,
    unsigned,
)
from fastroute.native.jit import inlined
from fastroute.native.records import aligned_table, record

_LEAST = 1e-300  # so that no junction is cut off from the sink
# An eliminated junction passes this part of its supply to the one in `slot`.
_FACTOR = record(part=np.float64, slot=np.uint64)


class Elimination(NamedTuple):
    """One thread's memory."""

    slot: Ints  # per junction; the sink's is 0
    vacant: Ints  # a stack of slots, from item 1
    first: Ints  # per junction, offsets into `factor`
    factor: Array
    front: Floats  # a square of couplings, of which the part below the diagonal counts
    row: Floats  # per slot: its coupling to the junction being eliminated
    carried: Floats  # per slot: the supply that was passed to it, and later its potential


def empty_elimination(junctions: int, span: int) -> Elimination:
    """`span` is the sum of the fronts' sizes. To empty one of f junctions takes f * f / 2 of it."""
    slots = -(-(min(junctions, math.isqrt(2 * span)) + 3) // LANES) * LANES
    slot, vacant, first = np.empty((3, junctions + 2), np.uint64)
    factor, front = np.empty(span + 1, _FACTOR), aligned_table(slots, slots).ravel()
    return Elimination(slot, vacant, first, factor, front, np.zeros(slots), np.empty(slots))


@inlined
def solve_laplacian(
    segments: Array, coupling: Floats, supply: Floats, potential: Floats, space: Elimination
) -> None:
    """Overwrite `potential`, which is 0 at the sink."""
    if supply.size == 1:  # as most are
        pivot = _LEAST
        for position in range(segments.size):
            pivot += coupling[position]
        potential[0], potential[1] = supply[0] / pivot, 0.0
        return
    slot, _, first, factor, front, row, carried = space
    slots = _seat(segments, supply.size, space)
    vectors = _vectors(slots)
    width, position, size = vectors * unsigned(LANES), 0, unsigned(0)
    front[: slots * width] = carried[:slots] = 0.0
    slots = unsigned(0)  # those in use so far
    for junction in range(supply.size):
        own, first[junction] = slot[junction], size
        slots = max(slots, own + unsigned(1))
        while position < segments.size and segments[position].tail == junction:
            other = slot[segments[position].head]
            front[max(own, other) * width + min(own, other)] += max(coupling[position], _LEAST)
            position, slots = position + 1, max(slots, other + unsigned(1))
        pivot = front[own * width + own] = 0.0
        for other in range(slots):
            place = max(own, other) * width + min(own, other)
            row[other], front[place] = front[place], 0.0
            pivot += row[other]
        inverse, sent = 1 / pivot, supply[junction] + carried[own]
        potential[junction], carried[own] = sent * inverse, 0.0
        for other in range(unsigned(1), slots):
            factor[size].part, factor[size].slot = row[other] * inverse, other
            size += unsigned(row[other] > 0)
        for near in factor[first[junction] : size]:
            carried[near.slot] += near.part * sent
            part, begin = splat(near.part), near.slot * vectors
            for vector in range(_vectors(near.slot)):
                fill = multiply(part, load_lanes(row, vector))
                store_lanes(front, begin + vector, add(load_lanes(front, begin + vector), fill))

    potential[supply.size] = 0.0
    for junction in range(supply.size - 1, -1, -1):
        total = potential[junction]
        for near in factor[first[junction] : size]:
            total += near.part * carried[near.slot]
        potential[junction] = carried[slot[junction]] = total
        size = first[junction]


@inlined
def _vectors(items: Any) -> Any:
    return (items + unsigned(LANES - 1)) // unsigned(LANES)


@inlined
def _seat(segments: Array, junctions: int, space: Elimination) -> Any:
    """Give each junction a slot for as long as it is in the front. Returns how many it takes."""
    slot, vacant, unseated = space.slot, space.vacant, unsigned(junctions + 1)
    slot[:junctions] = unseated
    slot[0], slot[junctions] = 1, 0
    slots, free, tail = unsigned(2), 0, np.uint32(0)
    for segment in segments:  # without a branch, since none here could be predicted
        vacant[free + 1] = slot[tail]
        free, tail = free + (segment.tail != tail), segment.tail
        for junction in (tail, segment.head):
            new, offer = slot[junction] == unseated, vacant[free] if free else slots
            slot[junction] = offer if new else slot[junction]
            slots, free = slots + unsigned(new & (free == 0)), free - (new & (free > 0))
    return slots
