"""Shortest-path trees, LANES at a time: one a vector lane.

The search is label-correcting, with a bucket queue. A vertex is scanned in order of the least lane
that has improved, and passes on all its lanes at once. Lanes with nearby roots, or nearly equal
costs, so settle in about one scan between them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.intrinsics import float_bits
from fastroute.native.jit import inlined, kernel
from fastroute.native.lanes import LANES
from fastroute.native.records import aligned_table, record

# Buckets grow with the cost, as floats do, so that no overload or price can outrun them.
_FINENESS = 5  # bits: a bucket is about 2% wide
_OCTAVES = (3, 29)  # below and above the typical cost of an edge
_BUCKETS = sum(_OCTAVES) << _FINENESS
_IDLE = _BUCKETS  # the bucket of a vertex that is not queued
_PLACE = record(before=np.uint32, after=np.uint32, bucket=np.uint32)


class Weights(NamedTuple):
    """Each edge's cost. With a time axis, a lane is a slice later than the one before."""

    table: Floats  # (edges, 1), or (edges, steps + 2 * LANES) with the end steps repeated
    lowest: int  # the float bits of the first bucket


class Forest(NamedTuple):
    to_go: Floats  # (vertices, LANES); infinite where there is no route
    radius: Floats  # (1, LANES): a cost-to-go is exact below this, and else no less than this
    unreached: Ints  # per lane, the first of its sources that may still be
    next_edge: Ints  # (vertices, LANES); meaningless at a root and where there is no route
    queue: Array  # _PLACE: the vertices, then each bucket's head, in circular lists


def weights(cost: Floats) -> Weights:
    """From a cost of shape (steps, edges)."""
    steps = len(cost)
    table = cost.T if steps == 1 else cost.T[:, np.arange(-LANES, steps + LANES).clip(0, steps - 1)]
    sample = cost[0, :: 1 + cost.shape[1] // 64]
    sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
    first = (sample[sample.size // 2] if sample.size else 1.0) / 2 ** _OCTAVES[0]
    return Weights(np.ascontiguousarray(table), int(np.float64(first).view(np.int64)))


def empty_forest(graph: Graph) -> Forest:
    vertices = graph.vertices
    queue = np.full(vertices + _BUCKETS, _IDLE, _PLACE)
    queue["before"] = queue["after"] = np.arange(queue.size)
    tables = aligned_table(vertices, LANES), aligned_table(1, LANES)
    return Forest(*tables, np.empty(LANES, np.int64), np.zeros((vertices, LANES), np.uint32), queue)


class Query(NamedTuple):
    """What the lanes are to find."""

    roots: Ints  # per lane, a vertex; -1 if the lane is not used
    first: Ints  # per lane, offsets into `sources`; a lane without any covers the whole graph
    sources: Ints  # the vertices whose costs are wanted


@kernel
def grow_forest(
    graph: Graph, cost: Weights, query: Query, arrival: int, lag: Ints, forest: Forest
) -> None:
    """Overwrite `forest` with the cheapest routes to each lane's root.

    With a time axis, lane k pays for an edge in the slice `arrival + k - lag[its tail]`.
    """
    roots = query.roots
    to_go, queue, vertices = forest.to_go, forest.queue, graph.first_out.size - 1
    table, width = cost.table, cost.table.shape[1]
    for vertex in range(vertices):
        lanes.store(to_go, vertex, lanes.splat(np.inf))
    for lane, root in enumerate(roots):
        forest.radius[0, lane], forest.unreached[lane] = np.inf, query.first[lane]
        if root >= 0:
            to_go[root, lane] = 0.0
            _enqueue(queue, vertices, root, 0)
    for vertex in range(graph.entry.size, vertices):
        if graph.arrival[vertex] == vertex:  # it is no approach
            continue
        for lane, root in enumerate(roots):
            if root == graph.arrival[vertex]:
                to_go[vertex, lane] = 0.0
                _enqueue(queue, vertices, vertex, 0)

    for bucket in range(_BUCKETS):
        head = np.uint32(vertices + bucket)
        if queue[head].after != head:
            _narrow(query, forest)
        radius = lanes.load(forest.radius, 0)
        while queue[head].after != head:
            here = queue[head].after
            _unlink(queue, here)
            queue[here].bucket = _IDLE
            onward = lanes.load(to_go, here)
            for position in range(graph.first_in[here], graph.first_in[here + np.uint32(1)]):
                edge = graph.incoming[position]
                tail = graph.tail[edge]
                if width == 1:
                    through = lanes.add(onward, lanes.splat(table[edge, 0]))
                else:
                    first = max(arrival - lag[tail], -LANES) + LANES
                    window = lanes.load_window(table, np.int64(edge) * width + first)
                    through = lanes.add(onward, window)
                known = lanes.load(to_go, tail)
                if lanes.any_less(through, lanes.minimum(known, radius)):
                    lanes.store(to_go, tail, lanes.minimum(through, known))
                    lanes.mark_less(forest.next_edge, tail, through, known, edge)
                    # A vertex with no way in leads nowhere further back.
                    if graph.first_in[tail] < graph.first_in[tail + np.uint32(1)]:
                        rank = float_bits(lanes.least_improved(through, known)) - cost.lowest
                        rank = min(max(rank >> (52 - _FINENESS), bucket), _BUCKETS - 1)
                        _enqueue(queue, vertices, tail, rank)


@inlined
def _narrow(query: Query, forest: Forest) -> None:
    """Give each lane that has just reached all its sources a radius."""
    for lane in range(LANES):
        source, last = forest.unreached[lane], query.first[lane + 1]
        if source == last:
            continue
        while source < last and forest.to_go[query.sources[source], lane] < np.inf:
            source += 1
        forest.unreached[lane], farthest = source, 0.0
        if source == last:
            for vertex in query.sources[query.first[lane] : last]:
                farthest = max(farthest, forest.to_go[vertex, lane])
            forest.radius[0, lane] = farthest


@inlined
def _enqueue(queue: Array, vertices: int, vertex: Index, bucket: int) -> None:
    place = queue[vertex]
    if bucket < place.bucket:
        if place.bucket != _IDLE:
            _unlink(queue, vertex)
        head = np.uint32(vertices + bucket)
        place.before, place.after, place.bucket = queue[head].before, head, bucket
        queue[place.before].after = queue[head].before = vertex


@inlined
def _unlink(queue: Array, vertex: Index) -> None:
    place = queue[vertex]
    queue[place.before].after, queue[place.after].before = place.after, place.before


def costs_to(graph: Graph, weight: Floats, nodes: Ints) -> Iterator[tuple[slice, Floats]]:
    """For a few of `nodes` at a time, the least cost from each vertex: shape (vertices, few)."""
    cost, forest, no_lag = weights(weight[None]), empty_forest(graph), np.zeros(0, np.int16)
    query = Query(np.empty(LANES, np.int64), np.zeros(LANES + 1, np.int64), np.empty(0, np.int64))
    for first in range(0, nodes.size, LANES):
        few = graph.entry[nodes[first : first + LANES]]
        query.roots[:], query.roots[: few.size] = -1, few
        grow_forest(graph, cost, query, 0, no_lag, forest)
        yield slice(first, first + few.size), forest.to_go[:, : few.size]


def least_costs(graph: Graph, weight: Floats, origin: Ints, destination: Ints) -> Floats:
    """The cost of the cheapest route for each pair of nodes; infinite if there is none."""
    counts = np.bincount(destination)
    nodes, cost = np.flatnonzero(counts), np.empty(origin.size)
    order, ends = np.argsort(destination, kind="stable"), np.append(0, counts[nodes].cumsum())
    for few, to_go in costs_to(graph, weight, nodes):
        rows = order[ends[few.start] : ends[few.stop]]
        cost[rows] = to_go[origin[rows], np.searchsorted(nodes[few], destination[rows])]
    return cost
