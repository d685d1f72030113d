"""Route trees from parts of other routes: for a warm start, and for vehicles that re-plan."""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Floats, Ints, offsets, sums
from fastroute.native.intrinsics import signed
from fastroute.native.jit import inlined, kernel
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.trees import Departures, RouteTrees


class Suffixes(NamedTuple):
    """Parts of the routes of other trees: what follows node `after`, up to node `leaf`."""

    trip: Ints  # that is to take it
    after: Ints
    leaf: Ints
    vehicles: Floats


def transfer_routes(
    graph: Graph, links: Links, departures: Departures, old: RouteTrees, suffixes: Suffixes
) -> RouteTrees:
    """Return trees of those suffixes that are open routes here, scaled to their trips' vehicles.

    `old.edge` has this graph's numbers; a higher one is skipped. Turns are filled in as needed.
    """
    order = np.argsort(suffixes.trip, kind="stable")
    suffixes = Suffixes._make(column[order] for column in suffixes)
    first = offsets(np.bincount(suffixes.trip, minlength=departures.goal.size))
    leaf, first_node = np.full(order.size, -1), np.zeros(departures.vertex.size + 1, np.int64)
    room = old.parent.size + first_node.size
    path = np.empty(np.diff(old.first_node).max(initial=0), np.int64)
    while True:
        nodes = _GrowingTrees(*np.empty((4, room), np.uint32))
        work = (old, suffixes, first, path, nodes, first_node, leaf)
        if (size := _transfer(graph, links.money, departures, *work)) >= 0:
            break
        room *= 2
    kept = (leaf >= 0) & (suffixes.vehicles > 0)
    keys, route = np.unique(suffixes.trip[kept] * size + leaf[kept], return_inverse=True)
    (trip, leaf), vehicles = np.divmod(keys, size), sums(route, suffixes.vehicles[kept])
    vehicles *= departures.vehicles[trip] / sums(trip, vehicles)[trip]
    first_route = offsets(np.bincount(trip, minlength=departures.goal.size))
    tree = nodes.parent[:size].copy(), nodes.edge[:size].copy()
    return RouteTrees(first_node, *tree, first_route, leaf.astype(np.uint32), vehicles)


class _GrowingTrees(NamedTuple):
    parent: Ints
    edge: Ints
    child: Ints  # 0 if there is none, since node 0 is a root
    sibling: Ints


@kernel
def _transfer(
    graph: Graph,
    money: Floats,
    departures: Departures,
    old: RouteTrees,
    suffixes: Suffixes,
    first: Ints,
    path: Ints,
    nodes: _GrowingTrees,
    first_node: Ints,
    leaf: Ints,
) -> int:
    """Overwrite `nodes`, `first_node` and `leaf`. Return the number of nodes, or -1 if too many.

    A suffix that is no open route to its trip's goal gets a leaf of -1.
    """
    size = 0
    for departure, vehicle_class in enumerate(departures.vehicle_class):
        trips = departures.first_trip[departure : departure + 2]
        if size == nodes.parent.size:
            return -1
        root, size = size, size + 1
        nodes.parent[root], nodes.edge[root], nodes.child[root] = root, 0, 0
        for row in range(first[trips[0]], first[trips[1]]):
            length, node = 0, signed(suffixes.leaf[row])
            while node != suffixes.after[row]:
                if old.edge[node] < graph.head.size:
                    path[length], length = old.edge[node], length + 1
                node = signed(old.parent[node])
            if size + 2 * length >= nodes.parent.size:
                return -1
            node, vertex = root, signed(departures.vertex[departure])
            while length:
                edge = _next_edge(graph, vertex, path[length - 1])
                if edge < 0 or money[vehicle_class, edge] == np.inf:
                    break
                length -= edge == path[length - 1]
                node, size = _child(nodes, node, edge, size)
                vertex = signed(graph.head[edge])
            arrives = graph.arrival[vertex] == departures.goal[suffixes.trip[row]]
            leaf[row] = node if arrives and node != root else -1
        first_node[departure + 1] = size
    return size


@inlined
def _next_edge(graph: Graph, vertex: int, wanted: int) -> int:
    """Return the edge `wanted` if it starts at this vertex, else the turn to it, else -1."""
    if graph.tail[wanted] == vertex:
        return wanted
    for edge in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
        if graph.head[edge] == graph.tail[wanted] and graph.tail[wanted] >= graph.stops:
            return signed(edge)
    return -1


@inlined
def _child(nodes: _GrowingTrees, parent: int, edge: int, size: int) -> tuple[int, int]:
    """Return the node after `parent` by this edge, made if need be, and the number of nodes."""
    node = signed(nodes.child[parent])
    while node and nodes.edge[node] != edge:
        node = signed(nodes.sibling[node])
    if node:
        return node, size
    nodes.parent[size], nodes.edge[size], nodes.child[size] = parent, edge, 0
    nodes.sibling[size], nodes.child[parent] = nodes.child[parent], size
    return size, size + 1
