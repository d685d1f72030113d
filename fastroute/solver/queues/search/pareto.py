"""The exact best routes where money counts, by Hansen's bicriterion label setting.

A label is a path, with its money and a time of arrival for each lane. Labels are settled in the
order of their money, so one is beaten unless it is the earliest so far at its vertex in some lane.
Where a toll changes, money differs by lane, and each lane is searched alone.

Where a toll falls, a label that is beaten may still win by coming to the toll late enough. Finding
the best such route without loops is NP-hard, so each vertex keeps only some of these *detours*.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.dijkstra import pop, push
from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.intrinsics import signed, unsigned
from fastroute.native.jit import inlined, subkernel
from fastroute.native.lanes import WIDE
from fastroute.native.records import aligned_table, record
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.search.labels import (
    NONE,
    Goals,
    SearchGraph,
    arrival,
    money_for,
    offer_to,
)

_MOST_DETOURS = 20
_TIE_BREAK = 1e-12  # the weight of the times in the order: among equal money, the earlier is first
_LABEL = record(money=np.float64, vertex=np.uint32, edge=np.uint32, parent=np.uint32)


class Detours(NamedTuple):
    most: int  # at a vertex
    saving: float  # the most money that one can save


class Paths(NamedTuple):
    """One thread's labels, with its heap."""

    labels: Array  # _LABEL
    time: Floats  # (labels, WIDE)
    heap_cost: Floats
    heap_vertex: Ints  # a label
    earliest: Floats  # (vertices, WIDE), of the labels settled there, or the deadline
    money: Floats  # per vertex, that of the last label that was the earliest
    detours: Ints  # per vertex, how many more it may settle


def detours_for(links: Links) -> Detours:
    """Return the detours to try. As with pieces, smaller games can afford more."""
    grid, saving = links.grid, links.toll_falls * float(links.toll_weight.max())
    return Detours(min(grid.pieces // 4, _MOST_DETOURS) if grid.is_fine and saving else 0, saving)


def empty_paths(vertices: int, room: int) -> Paths:
    labels = np.empty(room, _LABEL), aligned_table(room, WIDE)
    heap = np.empty(room + 2), np.empty(room + 2, np.uint32)
    by_vertex = aligned_table(vertices, WIDE), np.empty(vertices), np.empty(vertices, np.uint8)
    return Paths._make((*labels, *heap, *by_vertex))


@subkernel
def find_paths(
    net: SearchGraph,
    vehicle_class: int,
    origin: int,
    leave: Any,
    bound: Any,
    deadline: Floats,
    detours: Detours,
    out: Paths,
    goals: Goals,
) -> bool:
    """Overwrite `out`, and lower the costs in `goals`. Return False if there is no room.

    Label 0 is at the origin. No label is extended that costs its lane's `bound` or more, or
    that misses its vertex's `deadline`.
    """
    root = out.labels[0]
    root.money, root.vertex, root.parent = 0.0, origin, 0
    lanes.store(out.time, 0, leave)
    if not len(net.toll):
        return _settle(net, vehicle_class, 0, bound, deadline, detours, 1, out, goals) > 0
    size = 1
    for lane in range(WIDE):
        only = lanes.put(lanes.splat_wide(-np.inf), lanes.get(bound, lane), lane)
        size = _settle(net, vehicle_class, lane, only, deadline, detours, size, out, goals)
        if size < 0:
            return False
    return True


@subkernel
def _settle(
    net: SearchGraph,
    vehicle_class: int,
    lane: int,
    bound: Any,
    deadline: Floats,
    detours: Detours,
    size: int,
    out: Paths,
    goals: Goals,
) -> int:
    """Add the paths from label 0 to the first `size` labels. Return how many, or -1 if too many.

    All pay what those in `lane` do. A lane whose `bound` is minus infinity takes no part.
    """
    graph, edges, never = net.graph, net.edges[vehicle_class], lanes.splat_wide(np.inf)
    for vertex in range(out.money.size):
        lanes.store(out.earliest, vertex, lanes.load_wide(deadline, vertex))
        out.detours[vertex] = detours.most
    queued = push(out, 0, 0.0, 0)
    while queued:
        current, queued = signed(out.heap_vertex[0]), pop(out, queued)
        here, time = out.labels[unsigned(current)], lanes.load_wide(out.time, current)
        if _is_earliest(out, here.vertex, time, here.money, bound):
            earliest = lanes.minimum(time, lanes.load_wide(out.earliest, here.vertex))
            lanes.store(out.earliest, here.vertex, earliest)
            out.money[here.vertex] = here.money
        elif out.detours[here.vertex]:
            out.detours[here.vertex] -= 1
        else:
            continue
        slot = goals.slot[graph.arrival[here.vertex]]
        if slot != NONE:
            cost = lanes.add(time, here.money)
            offer_to(goals, slot, lanes.where_less(cost, bound, cost, never), current)
        for number in range(
            graph.first_out[here.vertex], graph.first_out[here.vertex + np.uint32(1)]
        ):
            edge = edges[unsigned(number)]
            later = arrival(net, edge, time)
            money = here.money + lanes.get(money_for(net, vehicle_class, number, time), lane)
            if not _is_earliest(out, edge.head, later, money, bound):
                is_cheap = lanes.any_less(lanes.add(later, money), bound)
                if not (is_cheap and _is_detour(out, detours, current, edge.head, money)):
                    continue
            if size == out.labels.size:
                return -1
            label = out.labels[unsigned(size)]
            label.money, label.vertex, label.edge, label.parent = money, edge.head, number, current
            lanes.store(out.time, size, later)
            queued = push(out, queued, money + _TIE_BREAK * lanes.get(later, lane), size)
            size += 1
    return size


@inlined
def _is_earliest(out: Paths, vertex: Index, time: Any, money: float, bound: Any) -> bool:
    """Return whether a label is before all that are settled, in a lane where it is within bound."""
    latest = lanes.minimum(lanes.load_wide(out.earliest, vertex), lanes.subtract(bound, money))
    return lanes.any_less(time, latest)


@inlined
def _is_detour(out: Paths, detours: Detours, parent: int, vertex: Index, money: float) -> bool:
    """Return whether a beaten label could gain from a toll's fall, and is at its vertex anew."""
    if not (out.detours[vertex] and money < out.money[vertex] + detours.saving):
        return False
    while parent and out.labels[parent].vertex != vertex:
        parent = signed(out.labels[parent].parent)
    return out.labels[parent].vertex != vertex
