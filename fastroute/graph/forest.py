"""Shortest-path trees, LANES at a time: one a vector lane.

The search is label-correcting, with a bucket queue. A vertex is scanned in order of the least lane
that has improved, and passes on all its lanes at once. Lanes with nearby roots, or nearly equal
costs, so settle in about one scan between them.

Where costs have changed little since an earlier search, its trees are repaired. Its tight and
nearly tight edges are relaxed again in the same order, without the queue. Then every edge is
checked, and only those that still improve a label are followed up. No label is kept, so the answer
is exact whether costs have risen or fallen.
"""

from collections.abc import Iterator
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
from fastroute.graph.expansion import Graph
from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.lanes import LANES
from fastroute.native.records import aligned_table, record

EDGE = record(edge=np.uint32, tail=np.uint32, head=np.uint32)
_NEARLY = 1.002, 1e-300  # the way by a nearly tight edge costs below `a * its tail's label + b`


class Weights(NamedTuple):
    """Each edge's cost. With a time axis, a lane is a slice later than the one before."""

    table: Floats  # (edges, 1), or (edges, steps + 2 * LANES) with the end steps repeated
    lowest: int  # the float bits of the first bucket


class Forest(NamedTuple):
    """One shortest-path tree a lane, and the queue that grows them."""

    to_go: Floats  # (vertices, LANES); infinite where there is no route
    radius: Floats  # (1, LANES): a cost-to-go is exact below this, and else no less than this
    unreached: Ints  # per lane, the first of its sources that may not have been reached yet
    next_edge: Ints  # (vertices, LANES); meaningless at a root and where there is no route
    queue: Array  # of buckets
    scans: Ints  # the vertices that the last search took from the queue, as far as there is room


def weights(cost: Floats) -> Weights:
    """Return costs of shape (steps, edges) in the layout that `grow_forest` reads."""
    steps = len(cost)
    table = cost.T if steps == 1 else cost.T[:, np.arange(-LANES, steps + LANES).clip(0, steps - 1)]
    return Weights(np.ascontiguousarray(table), lowest_bucket(cost[0]))


def empty_forest(graph: Graph) -> Forest:
    vertices = graph.vertices
    tables = aligned_table(vertices, LANES), aligned_table(1, LANES)
    unreached, next_edge = np.empty(LANES, np.int64), np.zeros((vertices, LANES), np.uint32)
    scans = np.empty(LANES * vertices, np.uint32)
    return Forest(*tables, unreached, next_edge, empty_queue(vertices), scans)


class ForestQuery(NamedTuple):
    """The roots and the wanted vertices of one search, for each lane."""

    roots: Ints  # per lane, a vertex; -1 if the lane is not used
    first: Ints  # per lane, offsets into `sources`; a lane without any covers the whole graph
    sources: Ints  # the vertices whose costs are wanted
    earlier: Array  # the `tight_edges` of a search to repair, or none. Any would give right trees


@kernel
def grow_forest(
    graph: Graph, cost: Weights, query: ForestQuery, arrival: int, lag: Ints, forest: Forest
) -> int:
    """Overwrite `forest` with the cheapest routes to each lane's root.

    It returns how many vertex scans it recorded in `forest.scans`. With a time axis, lane k pays
    for an edge in the slice `arrival + k - lag[its tail]`.
    """
    to_go, queue, scans = forest.to_go, forest.queue, 0
    _plant(graph, query, forest)
    if query.earlier.size:
        _repair(graph, cost, query, arrival, lag, forest)
    for bucket in range(BUCKETS):
        if has_any(queue, bucket):
            _narrow(query, forest)
        radius = lanes.load(forest.radius, 0)
        while has_any(queue, bucket):
            here = forest.scans[scans] = dequeue(queue, bucket)
            onward, scans = lanes.load(to_go, here), min(scans + 1, forest.scans.size - 1)
            for position in range(graph.first_in[here], graph.first_in[here + np.uint32(1)]):
                edge = graph.incoming[position]
                through = lanes.add(onward, _weight(cost, edge, graph.tail[edge], arrival, lag))
                _relax(graph, cost, edge, through, radius, bucket, forest)
    return scans


@inlined
def _relax(
    graph: Graph, cost: Weights, edge: Index, through: Any, radius: Any, bucket: int, forest: Forest
) -> None:
    """Take the way by `edge` where it is cheaper, and queue its tail in `bucket` or later."""
    tail = graph.tail[edge]
    known = lanes.load(forest.to_go, tail)
    if lanes.any_less(through, lanes.minimum(known, radius)):
        lanes.store(forest.to_go, tail, lanes.minimum(through, known))
        lanes.mark_less(forest.next_edge, tail, through, known, edge)
        # A vertex with no way in leads nowhere further back.
        if graph.first_in[tail] < graph.first_in[tail + np.uint32(1)]:
            least = lanes.least_improved(through, known)
            enqueue(forest.queue, tail, bucket_of(least, cost.lowest, bucket))


@inlined
def _plant(graph: Graph, query: ForestQuery, forest: Forest) -> None:
    """Reset all labels, and queue each lane's root and its approaches at a cost of 0."""
    to_go, queue, vertices = forest.to_go, forest.queue, graph.first_out.size - 1
    for vertex in range(vertices):
        lanes.store(to_go, vertex, lanes.splat(np.inf))
    for lane, root in enumerate(query.roots):
        forest.radius[0, lane], forest.unreached[lane] = np.inf, query.first[lane]
        if root >= 0:
            to_go[root, lane] = 0.0
            enqueue(queue, root, 0)
    for approach in range(graph.entry.size, graph.stops):
        for lane, root in enumerate(query.roots):
            if root == graph.arrival[approach]:
                to_go[approach, lane] = 0.0
                enqueue(queue, approach, 0)


@inlined
def _repair(
    graph: Graph, cost: Weights, query: ForestQuery, arrival: int, lag: Ints, forest: Forest
) -> None:
    """Relax the earlier edges again, and then any edge that still improves a label."""
    to_go = forest.to_go
    for way in query.earlier:
        edge, tail = way.edge, way.tail
        through = lanes.add(lanes.load(to_go, way.head), _weight(cost, edge, tail, arrival, lag))
        known = lanes.load(to_go, tail)
        lanes.store(to_go, tail, lanes.minimum(through, known))
        lanes.mark_less(forest.next_edge, tail, through, known, edge)
    _narrow(query, forest)
    radius = lanes.load(forest.radius, 0)
    for edge, head in enumerate(graph.head):
        weight = _weight(cost, edge, graph.tail[edge], arrival, lag)
        _relax(graph, cost, edge, lanes.add(lanes.load(to_go, head), weight), radius, 0, forest)


@subkernel
def tight_edges(
    graph: Graph, cost: Weights, arrival: int, lag: Ints, forest: Forest, scans: int, out: Array
) -> int:
    """Write to `out` the edges that the last search found on or near a cheapest route, in order.

    Returns how many were written, which is no more than `out` has room for.
    """
    size, radius = 0, lanes.load(forest.radius, 0)
    for here in forest.scans[:scans]:
        onward = lanes.load(forest.to_go, here)
        for edge in graph.incoming[graph.first_in[here] : graph.first_in[here + np.uint32(1)]]:
            tail = graph.tail[edge]
            label = lanes.minimum(lanes.load(forest.to_go, tail), radius)
            bound = lanes.add(
                lanes.multiply(label, lanes.splat(_NEARLY[0])), lanes.splat(_NEARLY[1])
            )
            through = lanes.add(onward, _weight(cost, edge, tail, arrival, lag))
            if size < out.size and lanes.any_less(through, bound):
                out[size].edge, out[size].tail, out[size].head = edge, tail, here
                size += 1
    return size


@inlined
def _weight(cost: Weights, edge: Index, tail: Index, arrival: int, lag: Ints) -> Any:
    """Return an edge's cost in each lane, as a vector."""
    width = cost.table.shape[1]
    if width == 1:
        return lanes.splat(cost.table[edge, 0])
    first = max(arrival - lag[tail], -LANES) + LANES
    return lanes.load_window(cost.table, np.int64(edge) * width + first)


@inlined
def _narrow(query: ForestQuery, forest: Forest) -> None:
    """Set the radius of each lane that has just reached all its sources to their largest cost."""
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


def costs_to(graph: Graph, weight: Floats, nodes: Ints) -> Iterator[tuple[slice, Floats]]:
    """Yield the least cost from every vertex to each of `nodes`, for a few nodes at a time.

    Each item is a slice of `nodes`, and the costs with shape (vertices, nodes in the slice). The
    next item overwrites those costs.
    """
    cost, forest, no_lag = weights(weight[None]), empty_forest(graph), np.zeros(0, np.int16)
    query = ForestQuery(
        np.empty(LANES, np.int64),
        np.zeros(LANES + 1, np.int64),
        np.empty(0, np.int64),
        np.empty(0, EDGE),
    )
    for first in range(0, nodes.size, LANES):
        few = graph.entry[nodes[first : first + LANES]]
        query.roots[:], query.roots[: few.size] = -1, few
        grow_forest(graph, cost, query, 0, no_lag, forest)
        yield slice(first, first + few.size), forest.to_go[:, : few.size]


def least_costs(graph: Graph, weight: Floats, origin: Ints, destination: Ints) -> Floats:
    """Return the cost of the cheapest route for each pair of nodes; infinite if there is none."""
    counts = np.bincount(destination)
    nodes, cost = np.flatnonzero(counts), np.empty(origin.size)
    order, ends = np.argsort(destination, kind="stable"), np.append(0, counts[nodes].cumsum())
    for few, to_go in costs_to(graph, weight, nodes):
        rows = order[ends[few.start] : ends[few.stop]]
        cost[rows] = to_go[origin[rows], np.searchsorted(nodes[few], destination[rows])]
    return cost
