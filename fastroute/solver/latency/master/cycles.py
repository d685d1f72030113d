"""A PAS's step, by shifting flow around cycles as in Dial's Algorithm B.

The step minimises `gradient . (y - flow) + sum((y - flow)**2 / weight) / 2` over conserved y >= 0,
as the exact projection does. Here that is coordinate descent: each shift takes flow off a dear
segment and the busiest way on from it, and puts it on the cheapest way, up to where the two meet.
A few passes gain most of what the projection would, in time that is linear in the PAS's size.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, subkernel
from fastroute.native.records import record
from fastroute.solver.latency.master.projection import Projection
from fastroute.solver.tuning import StepTuning

# A place is `2 * node + side`. Side 0 follows the cheapest ways, and side 1 the busiest.
_WAY = record(segment=np.uint32, onward=np.uint32)  # out of a place, and the place it leads to
_BUSIEST = _ONE = unsigned(1)


class Cycles(NamedTuple):
    """One thread's memory."""

    cost: Floats  # per segment, at the flows so far
    metric: Floats
    most: Floats  # per node, the flow on its busiest way out
    ways: Array  # per place
    dear: Ints  # the segments to take flow off
    cycle: Ints  # `2 * segment + side`


def empty_cycles(segments: int) -> Cycles:
    """Return room for a PAS of that size."""
    (cost, metric, most), (dear, cycle) = (
        np.empty((3, segments + 1)),
        np.empty((2, segments + 1), np.uint32),
    )
    return Cycles(cost, metric, most, np.empty(2 * segments + 2, _WAY), dear, cycle)


@subkernel
def shift_flows(
    pas: Any, segments: Array, space: Projection, cycles: Cycles, tuning: StepTuning
) -> None:
    """Overwrite `space.flow` with the flows after the step, and `space.potential` and `cycles`."""
    for position, segment in enumerate(segments):
        cycles.cost[position], space.flow[position] = space.gradient[position], segment.flow
        cycles.metric[position] = 1 / space.weight[position]
    for _ in range(tuning.passes):
        _find_ways(segments, pas.nodes, space, cycles)
        dear, excess = _list_dear(
            segments, tuning.worthwhile * pas.excess / segments.size, space, cycles
        )
        if not tuning.shift_slack * pas.excess < excess < np.inf:
            return
        for position in cycles.dear[:dear]:
            size = _close_cycle(segments[position], position, cycles)
            _shift(pas, cycles.cycle[:size], space.flow, cycles)


@inlined
def _find_ways(segments: Array, nodes: int, space: Projection, cycles: Cycles) -> None:
    """Overwrite each node's cost-to-go in `space.potential`, and its two `cycles.ways` out."""
    to_go, ways = space.potential, cycles.ways
    to_go[:nodes], to_go[nodes], cycles.most[:nodes] = np.inf, 0.0, -1.0
    spare = unsigned(2 * nodes)  # the sink's place, which nobody leaves
    for back in range(segments.size):  # branch-free: a way that is no better goes to `spare`
        position = unsigned(segments.size - 1 - back)
        tail, head = unsigned(segments[position].tail), unsigned(segments[position].head)
        through, flow = cycles.cost[position] + to_go[head], space.flow[position]
        cheap = ways[tail + tail if through < to_go[tail] else spare]
        busy = ways[tail + tail + _BUSIEST if flow > cycles.most[tail] else spare]
        cheap.segment, cheap.onward = position, head + head
        busy.segment, busy.onward = position, head + head + _BUSIEST
        to_go[tail], cycles.most[tail] = min(to_go[tail], through), max(cycles.most[tail], flow)


@inlined
def _list_dear(
    segments: Array, least: float, space: Projection, cycles: Cycles
) -> tuple[Any, float]:
    """List in `cycles.dear` the segments whose `flow * reduced cost` is above `least`, last first.

    Returns their number, and the sum of that excess over all segments.
    """
    to_go, size, total = space.potential, unsigned(0), 0.0
    for back in range(segments.size):
        position = unsigned(segments.size - 1 - back)
        segment = segments[position]
        reduced = cycles.cost[position] + to_go[segment.head] - to_go[segment.tail]
        excess, cycles.dear[size] = space.flow[position] * reduced, position
        size, total = size + unsigned(excess > least), total + excess
    return size, total


@inlined
def _close_cycle(dear: Any, position: Any, cycles: Cycles) -> Any:
    """Overwrite `cycles.cycle` with the two ways on from a dear segment's tail; return its size."""
    one, other = unsigned(2 * dear.tail), unsigned(2 * dear.head) + _BUSIEST
    cycles.cycle[0], size = 2 * position + 1, _ONE
    while one >> _ONE != other >> _ONE:  # until they meet, the side that is behind goes on
        behind, other = min(one, other), max(one, other)
        way = cycles.ways[behind]
        cycles.cycle[size] = unsigned(2 * way.segment) + (behind & _ONE)
        one, size = unsigned(way.onward), size + _ONE
    return size


@inlined
def _shift(pas: Any, cycle: Ints, flow: Floats, cycles: Cycles) -> None:
    """Shift whole quanta of `flow` until both sides of a cycle cost the same, or one is empty."""
    saving, slope, room = 0.0, 0.0, np.inf
    for item in cycle:
        position, loses = unsigned(item) >> _ONE, np.float64(item & 1)  # 1 on the dear side, else 0
        saving += (2 * loses - 1) * cycles.cost[position]
        slope += cycles.metric[position]
        room = min(room, flow[position] + (1 - loses) * pas.vehicles)
    move = min(np.rint(saving / slope / pas.quantum) * pas.quantum, room)
    if move > 0:
        for item in cycle:
            position, change = unsigned(item) >> _ONE, (1 - 2 * np.float64(item & 1)) * move
            flow[position] += change
            cycles.cost[position] += change * cycles.metric[position]
