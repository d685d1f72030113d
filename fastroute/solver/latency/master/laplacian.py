"""Solves a PAS's weighted graph Laplacian, grounded at the sink, by the frontal method.

Nodes are eliminated in order. The front is the sink and the nodes that are coupled to an
eliminated one. Each has a slot in a small dense triangle, whose rows are updated by vectors.
Pivots are sums of couplings, never differences, so extreme weights cancel nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined
from fastroute.native.lanes import LANES
from fastroute.native.records import aligned_table, record

_LEAST = 1e-300  # so that no node is cut off from the sink
# An eliminated node passes this part of its supply to the one in `slot`.
_FACTOR = record(part=np.float64, slot=np.uint64)


class Elimination(NamedTuple):
    """One thread's memory."""

    slot: Ints  # per node; the sink's is 0
    vacant: Ints  # a stack of slots, from item 1
    first: Ints  # per node, offsets into `factor`
    factor: Array
    front: Floats  # a square of couplings, of which the part below the diagonal counts
    row: Floats  # per slot: its coupling to the node being eliminated
    carried: Floats  # per slot: the supply that was passed to it
    solved: Floats  # per slot: its potential


def empty_elimination(nodes: int, fill: int) -> Elimination:
    """Return room for a PAS of so many `nodes`, whose fronts' sizes sum to at most `fill`.

    A front of f nodes adds f * f / 2 to that sum before it is empty, which bounds f.
    """
    slots = -(-(min(nodes, math.isqrt(2 * fill)) + 3) // LANES) * LANES
    slot, vacant, first = np.empty((3, nodes + 2), np.uint64)
    factor, front = np.empty(fill + 1, _FACTOR), aligned_table(slots, slots).ravel()
    return Elimination(slot, vacant, first, factor, front, *np.zeros((3, slots)))


@inlined
def solve_laplacian(
    segments: Array, coupling: Floats, supply: Floats, potential: Floats, space: Elimination
) -> None:
    """Overwrite `potential` with the solution of `L potential = supply` that is 0 at the sink.

    L is the Laplacian in which each segment joins its ends with the weight `coupling`. `space` is
    overwritten too.
    """
    if supply.size == 1:  # as most are
        pivot = _LEAST
        for position in range(segments.size):
            pivot += coupling[position]
        potential[0], potential[1] = supply[0] / pivot, 0.0
        return
    slot, _, first, factor, front, row, carried, solved = space
    slots = _assign_slots(segments, supply.size, space)
    vectors = _vectors(slots)
    width, position, size = vectors * unsigned(LANES), 0, unsigned(0)
    front[: slots * width] = carried[:slots] = 0.0
    slots = unsigned(0)  # those in use so far
    for node in range(supply.size):
        pivot_slot, first[node] = slot[node], size
        slots = max(slots, pivot_slot + unsigned(1))
        while position < segments.size and segments[position].tail == node:
            other = slot[segments[position].head]
            front[max(pivot_slot, other) * width + min(pivot_slot, other)] += max(
                coupling[position], _LEAST
            )
            position, slots = position + 1, max(slots, other + unsigned(1))
        pivot = front[pivot_slot * width + pivot_slot] = 0.0
        for other in range(slots):
            place = max(pivot_slot, other) * width + min(pivot_slot, other)
            row[other], front[place] = front[place], 0.0
            pivot += row[other]
        inverse, sent = 1 / pivot, supply[node] + carried[pivot_slot]
        potential[node], carried[pivot_slot] = sent * inverse, 0.0
        for other in range(unsigned(1), slots):  # branch-free: only coupled slots count
            factor[size].part, factor[size].slot = row[other] * inverse, other
            size += unsigned(row[other] > 0)
        for near in factor[first[node] : size]:
            carried[near.slot] += near.part * sent
            part, begin = lanes.splat(near.part), near.slot * vectors
            for vector in range(_vectors(near.slot)):
                more = lanes.multiply(part, lanes.load(row, vector))
                before = lanes.load(front, begin + vector)
                lanes.store(front, begin + vector, lanes.add(before, more))

    potential[supply.size] = 0.0
    for node in range(supply.size - 1, -1, -1):
        total = potential[node]
        for near in factor[first[node] : size]:
            total += near.part * solved[near.slot]
        potential[node] = solved[slot[node]] = total
        size = first[node]


@inlined
def _vectors(items: Any) -> Any:
    """Return how many vectors of LANES numbers it takes to hold so many `items`."""
    return (items + unsigned(LANES - 1)) // unsigned(LANES)


@inlined
def _assign_slots(segments: Array, nodes: int, space: Elimination) -> Any:
    """Overwrite `space.slot` with each node's slot in the front, and return how many are needed.

    The slot of an eliminated node goes to `space.vacant`, and is used again.
    """
    slot, vacant, unassigned = space.slot, space.vacant, unsigned(nodes + 1)
    slot[:nodes] = unassigned
    slot[0], slot[nodes] = 1, 0
    slots, free, tail = unsigned(2), 0, np.uint32(0)
    for segment in segments:  # without a branch, since none here could be predicted
        vacant[free + 1] = slot[tail]
        free, tail = free + (segment.tail != tail), segment.tail
        for node in (tail, segment.head):
            new, offer = slot[node] == unassigned, vacant[free] if free else slots
            slot[node] = offer if new else slot[node]
            slots, free = slots + unsigned(new & (free == 0)), free - (new & (free > 0))
    return slots
