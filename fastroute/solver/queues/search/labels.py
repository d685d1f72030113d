"""Time-dependent best routes from one vertex, for WIDE times of departure at once.

The search is label-correcting, with one label a vertex and lane. Most links have no queue, so
passing one is a single addition. Without money it is exact, since nobody overtakes. With lengths or
tolls a later arrival may be the cheaper, and only the search in pareto.py is.

No processor can predict which edges improve a label. So a whole bucket's edges are listed first,
and then relaxed without a branch.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.buckets import (
    BUCKETS,
    bucket_of,
    dequeue,
    empty_queue,
    enqueue,
    has_any,
    lowest_bucket,
)
from fastroute.graph.expansion import USUAL_DEGREE, Graph, list_range
from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, subkernel
from fastroute.native.lanes import WIDE
from fastroute.native.records import aligned_table, record
from fastroute.solver.queues.delays import Delays, lags_at, values_at
from fastroute.solver.queues.links import Links

NONE = np.uint32(2**32 - 1)
# `free` is infinite if the class is barred, and `row` is 0 if the edge delays nobody.
_EDGE = record(free=np.float64, head=np.uint32, row=np.uint32)


class SearchGraph(NamedTuple):
    """All that a search reads of the network."""

    graph: Graph
    edges: Array  # _EDGE, by class and edge
    row: Ints  # per edge, as in `edges`
    leads_on: Array  # per edge, 1 if its head has a way on other than back
    money: Floats  # by class and edge
    toll_weight: Floats  # per class
    lag: Floats
    toll: Floats  # it has no rows unless a toll changes
    kinks: bool  # see `lag_at`
    has_money: bool
    lowest: int  # see `lowest_bucket`


class Goals(NamedTuple):
    """The vertices to which a search must find routes, and what it has found."""

    slot: Ints  # per vertex, its row in the rest, or NONE
    vertex: Ints
    cost: Floats  # (slots, WIDE): the time of arrival plus the money
    label: Ints  # (slots, WIDE): where the route ends


class Labels(NamedTuple):
    """One thread's labels, by vertex and lane. A label goes by the number of its vertex."""

    cost: Floats  # the time of arrival plus the money
    time: Floats  # only where money counts
    edge: Ints  # the last on the way
    queue: Array
    pending: Ints  # the edges out of a bucket's vertices
    improved: Ints  # their heads


def search_graph(graph: Graph, links: Links, delays: Delays, priced: Ints) -> SearchGraph:
    """Return the graph with these delays. The edges `priced` keep their rows without a lag."""
    delaying = delays.lag.max(axis=1) > 0
    delaying[1 : 1 + links.timed.size] = delaying[delays.row[priced]] = True
    free = np.where(links.money < np.inf, links.free, np.inf)
    return without_money(
        graph, free, np.where(delaying[delays.row], delays.row, 0), delays.lag
    )._replace(
        money=links.money,
        toll_weight=links.toll_weight,
        toll=delays.toll if links.has_timed_tolls else delays.toll[:0],
        kinks=links.grid.is_fine,
        has_money=links.has_money,
    )


def without_money(graph: Graph, free: Floats, row: Ints, lag: Floats) -> SearchGraph:
    """Return a graph whose edges take these times by class, plus the lags of their rows."""
    edges, head = np.empty(free.shape, _EDGE), graph.head.astype(np.int64)
    edges["free"], edges["head"], edges["row"] = free, head, row
    ways_out = np.diff(graph.first_out)[head]
    only_way = graph.head[graph.first_out[head].clip(max=head.size - 1)]
    leads_on = ((ways_out > 1) | ((ways_out == 1) & (only_way != graph.tail))).view(np.uint8)
    no_money = np.empty((0, 0)), np.empty(0), lag, np.empty((0, 0)), False, False
    return SearchGraph(graph, edges, row, leads_on, *no_money, lowest_bucket(free[0]))


def empty_goals(vertices: int) -> Goals:
    tables = aligned_table(vertices, WIDE), np.empty((vertices, WIDE), np.uint32)
    return Goals(np.full(vertices, NONE), np.empty(vertices, np.uint32), *tables)


def empty_labels(graph: Graph) -> Labels:
    vertices, lists = graph.vertices, np.empty((2, graph.head.size + USUAL_DEGREE), np.uint32)
    tables = aligned_table(vertices, WIDE), aligned_table(vertices, WIDE)
    return Labels(*tables, np.empty((vertices, WIDE), np.uint32), empty_queue(vertices), *lists)


@subkernel
def find_labels(
    net: SearchGraph,
    vehicle_class: int,
    origin: int,
    leave: Any,
    bound: Any,
    out: Labels,
    goals: Goals,
) -> None:
    """Overwrite `out` for those who leave at these times, and lower the costs in `goals`.

    No label is extended that costs its lane's `bound` or more.
    """
    plant(origin, leave, out)
    correct_labels(net, vehicle_class, lanes.total(leave), bound, out)
    for vertex, node in enumerate(net.graph.arrival):  # whoever is at an approach is at its node
        if goals.slot[node] != NONE:
            offer_to(goals, goals.slot[node], lanes.load_wide(out.cost, vertex), vertex)


@inlined
def plant(origin: int, leave: Any, out: Labels) -> None:
    """Reset all labels, and queue the origin at these times."""
    for vertex in range(len(out.cost)):
        lanes.store(out.cost, vertex, lanes.splat_wide(np.inf))
    lanes.store(out.cost, origin, leave)
    lanes.store(out.time, origin, leave)
    enqueue(out.queue, np.uint32(origin), 0)


@subkernel
def correct_labels(
    net: SearchGraph, vehicle_class: int, least: float, bound: Any, out: Labels
) -> None:
    """Scan the queued vertices until no label below `bound` improves.

    They go in the order of their costs' sum above `least`, so each is scanned about once.
    """
    for bucket in range(BUCKETS):
        while has_any(out.queue, bucket):
            edges = out.pending[: _list_edges(net.graph, bucket, out)]
            for vertex in out.improved[: _relax(net, vehicle_class, edges, bound, out)]:
                mean = (lanes.total(lanes.load_wide(out.cost, vertex)) - least) * (1 / WIDE)
                enqueue(out.queue, vertex, bucket_of(mean, net.lowest, bucket))


@inlined
def _list_edges(graph: Graph, bucket: int, out: Labels) -> int:
    """Empty a bucket, write its vertices' edges to `out.pending`, and return their number."""
    size = unsigned(0)
    while has_any(out.queue, bucket):
        size = list_range(graph.first_out, dequeue(out.queue, bucket), out.pending, size)
    return size


@inlined
def _relax(net: SearchGraph, vehicle_class: int, numbers: Ints, bound: Any, out: Labels) -> int:
    """Relax these edges. List the heads to scan anew in `out.improved`, and return how many."""
    edges, size = net.edges[vehicle_class], unsigned(0)
    for number in numbers:
        edge, tail = edges[number], net.graph.tail[number]
        cost, known = lanes.load_wide(out.cost, tail), lanes.load_wide(out.cost, edge.head)
        if net.has_money:
            time, before = lanes.load_wide(out.time, tail), lanes.load_wide(out.time, edge.head)
            later = arrival(net, edge, time)
            paid = lanes.add(
                lanes.subtract(cost, time), money_for(net, vehicle_class, number, time)
            )
            offer = lanes.maximum(lanes.add(later, paid), cost)  # or rounding could close a cycle
            lanes.store(out.time, edge.head, lanes.where_less(offer, known, later, before))
        else:
            offer = arrival(net, edge, cost)
        lanes.store(out.cost, edge.head, lanes.minimum(offer, known))
        lanes.mark_less(out.edge, edge.head, offer, known, number)
        out.improved[size] = edge.head
        size += lanes.one_if_any_less(offer, lanes.minimum(known, bound)) & net.leads_on[number]
    return size


@inlined
def arrival(net: SearchGraph, edge: Any, times: Any) -> Any:
    """Return when those who reach an edge's entrance at these times are at its end."""
    if edge.row:
        times = lanes.add(times, lags_at(net.lag, edge.row, times, net.kinks))
    return lanes.add(times, edge.free)


@inlined
def money_for(net: SearchGraph, vehicle_class: int, edge: int, times: Any) -> Any:
    """Return what those pay for an edge who reach its entrance at these times."""
    tolls = timed_tolls(net, vehicle_class, net.row[unsigned(edge)], times)
    return lanes.add(tolls, net.money[vehicle_class, unsigned(edge)])


@inlined
def timed_tolls(net: SearchGraph, vehicle_class: int, row: Index, times: Any) -> Any:
    """Return the toll above the least of a row's link at these times of arrival, as time."""
    if not 0 < row < len(net.toll):
        return lanes.splat_wide(0.0)
    return lanes.multiply(values_at(net.toll, row, times), net.toll_weight[vehicle_class])


@inlined
def offer_to(goals: Goals, slot: Index, cost: Any, label: int) -> None:
    """Make this label a goal's own in the lanes in which it costs less."""
    known = lanes.load_wide(goals.cost, slot)
    lanes.store(goals.cost, slot, lanes.minimum(cost, known))
    lanes.mark_less(goals.label, slot, cost, known, np.uint32(label))
