"""Shortest-path trees, LANES at a time: one a vector lane.

The search is label-correcting, and a scan of a vertex passes on all its lanes at once. As in
Davidson's near-far method, each phase scans the nearer part of the frontier, whose edges are first
listed and then relaxed without a branch. Nearness is the geometric mean of a vertex's labels. So it
waits for its last lane and is scanned little more than once, and no overload or price distorts it.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import USUAL_DEGREE, Graph, list_range
from fastroute.native import lanes
from fastroute.native.arrays import Floats, Index, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.lanes import LANES
from fastroute.native.records import aligned_table
from fastroute.native.threads import PerThread

NO_LAG = np.zeros(0, np.int16)
_NEAR = 0.8  # a phase goes this share of the way from the frontier's nearest vertex to its mean


class Forest(NamedTuple):
    """One shortest-path tree a lane, and the lists that grow them."""

    to_go: Floats  # (vertices, LANES); infinite where there is no route
    radius: Floats  # (1, LANES): a cost-to-go is exact below this, and else no less than this
    unreached: Ints  # per lane, the first of its sources that may not have been reached yet
    next_edge: Ints  # (vertices, LANES); meaningless at a root and where there is no route
    frontier: Ints  # the vertices whose labels have improved since their last scan
    may_join: Ints  # per vertex, 1 unless it is in the frontier or has no way in
    nearness: Ints  # per place in the frontier
    near: Ints  # the vertices that a phase scans
    pending: Ints  # their edges in, as positions in `graph.incoming`


def weights(cost: Floats) -> Floats:
    """Return costs of shape (steps, edges) in the layout that `grow_forest` reads.

    That is (edges, 1), or (edges, steps + 2 * LANES) with the end steps repeated.
    """
    steps = len(cost)
    table = cost.T if steps == 1 else cost.T[:, np.arange(-LANES, steps + LANES).clip(0, steps - 1)]
    return np.ascontiguousarray(table)


def empty_forest(graph: Graph) -> Forest:
    vertices = graph.vertices
    frontier, near = np.empty((2, vertices + 1), np.uint32)
    return Forest(
        to_go=aligned_table(vertices, LANES),
        radius=aligned_table(1, LANES),
        unreached=np.empty(LANES, np.int64),
        next_edge=np.zeros((vertices, LANES), np.uint32),
        frontier=frontier,
        may_join=np.empty(vertices, np.uint8),
        nearness=np.empty(vertices, np.int64),
        near=near,
        pending=np.empty(graph.head.size + USUAL_DEGREE, np.uint32),
    )


class ForestQuery(NamedTuple):
    """The roots and the wanted vertices of one search, for each lane."""

    roots: Ints  # per lane, a vertex; -1 if the lane is not used
    first: Ints  # per lane, offsets into `sources`; a lane without any covers the whole graph
    sources: Ints  # the vertices whose costs are wanted


@kernel
def grow_forest(
    graph: Graph, cost: Floats, query: ForestQuery, arrival: int, lag: Ints, forest: Forest
) -> None:
    """Overwrite `forest` with the cheapest routes to each lane's root, at the `weights` `cost`.

    With a time axis, lane k pays for an edge in the slice `arrival + k - lag[its tail]`.
    """
    size = _plant(graph, query, forest)
    while size:
        _narrow(query, forest)
        size, near = _split_frontier(size, forest)
        edges = unsigned(0)
        for vertex in forest.near[:near]:
            forest.may_join[vertex] = 1
            edges = list_range(graph.first_in, vertex, forest.pending, edges)
        radius = lanes.load(forest.radius, 0)
        for position in forest.pending[:edges]:
            edge = graph.incoming[position]
            tail, onward = graph.tail[edge], lanes.load(forest.to_go, graph.head[edge])
            known = lanes.load(forest.to_go, tail)
            through = lanes.add(onward, _weight(cost, edge, tail, arrival, lag))
            lanes.store(forest.to_go, tail, lanes.minimum(through, known))
            lanes.mark_less(forest.next_edge, tail, through, known, edge)
            improved = lanes.one_if_any_less(through, lanes.minimum(known, radius))
            size = _join(tail, improved, size, forest)


@inlined
def _join(vertex: Index, wanted: Any, size: Any, forest: Forest) -> Any:
    """Add a vertex to the frontier if `wanted` is 1 and it may join. Return the frontier's size."""
    joins = unsigned(wanted) & forest.may_join[vertex]
    forest.may_join[vertex] -= joins
    forest.frontier[size] = vertex  # branch-free: the next overwrites it unless it joins
    return size + joins


@inlined
def _plant(graph: Graph, query: ForestQuery, forest: Forest) -> Any:
    """Reset all labels, and make a frontier of the roots and their approaches. Return its size."""
    size = unsigned(0)
    for vertex in range(forest.may_join.size):
        lanes.store(forest.to_go, vertex, lanes.splat(np.inf))
        forest.may_join[vertex] = graph.first_in[vertex] < graph.first_in[vertex + 1]
    for lane, root in enumerate(query.roots):
        forest.radius[0, lane], forest.unreached[lane] = np.inf, query.first[lane]
        if root >= 0:
            forest.to_go[root, lane] = 0.0
            size = _join(np.uint32(root), 1, size, forest)
    for approach in range(graph.entry.size, graph.stops):
        for lane, root in enumerate(query.roots):
            if root == graph.arrival[approach]:
                forest.to_go[approach, lane] = 0.0
                size = _join(np.uint32(approach), 1, size, forest)
    return size


@inlined
def _split_frontier(size: Any, forest: Forest) -> tuple[Any, Any]:
    """Move the nearer vertices of the frontier to `forest.near`. Return how many stay and move."""
    radius, least, total = lanes.load(forest.radius, 0), 2**62, 0
    for place in range(size):
        labels = lanes.minimum(lanes.load(forest.to_go, forest.frontier[place]), radius)
        nearness = forest.nearness[place] = lanes.sum_of_logarithms(labels)
        least, total = min(least, nearness), total + nearness
    limit = least + int(_NEAR * (total // np.int64(size) - least))
    far = near = unsigned(0)
    for place in range(size):  # branch-free: each vertex is written to both, and counts in one
        forest.frontier[far] = forest.near[near] = forest.frontier[place]
        is_near = forest.nearness[place] <= limit
        far, near = far + unsigned(not is_near), near + unsigned(is_near)
    return far, near


@inlined
def _weight(cost: Floats, edge: Index, tail: Index, arrival: int, lag: Ints) -> Any:
    """Return an edge's cost in each lane, as a vector."""
    width = cost.shape[1]
    if width == 1:
        return lanes.splat(cost[edge, 0])
    first = min(max(arrival - lag[tail] + LANES, 0), width - LANES)
    return lanes.load_window(cost, np.int64(edge) * width + first)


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


class Search:
    """Whole trees at costs of shape (steps, edges), in a forest for each thread."""

    def __init__(self, graph: Graph, cost: Floats) -> None:
        self._graph, self._cost = graph, weights(cost)
        self._forests = PerThread(partial(empty_forest, graph))

    def grow(self, nodes: Ints, thread: int = 0, arrival: int = 0, lag: Ints = NO_LAG) -> Forest:
        """Return the thread's forest, overwritten with the trees to up to LANES nodes."""
        roots, forest = np.full(LANES, -1), self._forests[thread]
        roots[: nodes.size] = self._graph.entry[nodes]
        query = ForestQuery(roots, np.zeros(LANES + 1, np.int64), np.empty(0, np.int64))
        grow_forest(self._graph, self._cost, query, arrival, lag, forest)
        return forest


def costs_to(graph: Graph, weight: Floats, nodes: Ints) -> Iterator[tuple[slice, Floats]]:
    """Yield the least cost from every vertex to each of `nodes`, for a few nodes at a time.

    Each item is a slice of `nodes`, and the costs with shape (vertices, nodes in the slice). The
    next item overwrites those costs.
    """
    search = Search(graph, weight[None])
    for first in range(0, nodes.size, LANES):
        few = nodes[first : first + LANES]
        yield slice(first, first + few.size), search.grow(few).to_go[:, : few.size]


def least_costs(graph: Graph, weight: Floats, origin: Ints, destination: Ints) -> Floats:
    """Return the cost of the cheapest route for each pair of nodes; infinite if there is none."""
    counts = np.bincount(destination)
    nodes, cost = np.flatnonzero(counts), np.empty(origin.size)
    order, ends = np.argsort(destination, kind="stable"), np.append(0, counts[nodes].cumsum())
    for few, to_go in costs_to(graph, weight, nodes):
        rows = order[ends[few.start] : ends[few.stop]]
        cost[rows] = to_go[origin[rows], np.searchsorted(nodes[few], destination[rows])]
    return cost
