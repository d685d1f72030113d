"""Route trees from parts of other routes: for a warm start, and for vehicles that re-plan."""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints, offsets, sums
from fastroute.native.intrinsics import signed
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.trees import Departures, RouteTrees, no_routes

# What an old node became in the `tree`, on the way from the old node `after`; -1 if it is not open.
_COPY = record(tree=np.int32, after=np.int64, node=np.int64)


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
    sharing = no_routes(departures).first_departure
    leaf, first_node = np.full(order.size, -1), np.zeros(sharing.size, np.int64)
    room, path = 2 * old.parent.size + first_node.size, np.empty(old.largest, np.int64)
    while True:
        nodes = _GrowingTrees(*np.empty((4, room), np.uint32))
        copies = np.full(old.parent.size, -1, _COPY)
        work = (sharing, old, suffixes, first, path, copies, nodes, first_node, leaf)
        if (size := _transfer(graph, links.money, departures, *work)) >= 0:
            break
        room *= 2
    kept = (leaf >= 0) & (suffixes.vehicles > 0)
    keys, route = np.unique(suffixes.trip[kept] * size + leaf[kept], return_inverse=True)
    (trip, leaf), vehicles = np.divmod(keys, size), sums(route, suffixes.vehicles[kept])
    vehicles *= departures.vehicles[trip] / sums(trip, vehicles)[trip]
    first_route = offsets(np.bincount(trip, minlength=departures.goal.size))
    tree = nodes.parent[:size].copy(), nodes.edge[:size].copy()
    return RouteTrees(sharing, first_node, *tree, first_route, leaf.astype(np.uint32), vehicles)


def open_routes(links: Links, departures: Departures, trees: RouteTrees) -> RouteTrees:
    """Return trees of the same trips, with the vehicles of each spread over its open routes.

    A route that is barred keeps its place without vehicles, until a search drops it.
    """
    before, trees = trees.vehicles, trees._replace(vehicles=np.empty_like(trees.vehicles))
    _spread_over_open(links.money, departures, before, np.empty(trees.largest, np.bool_), trees)
    return trees


@kernel
def _spread_over_open(
    money: Floats, departures: Departures, before: Floats, is_open: Array, trees: RouteTrees
) -> None:
    """Overwrite the routes' vehicles, in proportion to those `before`. `is_open` is scratch."""
    for tree, first in enumerate(trees.first_departure[:-1]):
        root, own_money = trees.first_node[tree], money[departures.vehicle_class[first]]
        is_open[0] = True
        for node in range(root + 1, trees.first_node[tree + 1]):
            may_enter = own_money[trees.edge[node]] < np.inf
            is_open[node - root] = is_open[trees.parent[node] - root] & may_enter
        last = trees.first_departure[tree + 1]
        for trip in range(departures.first_trip[first], departures.first_trip[last]):
            routes, total = range(trees.first_route[trip], trees.first_route[trip + 1]), 0.0
            for route in routes:
                trees.vehicles[route] = before[route] if is_open[trees.leaf[route] - root] else 0.0
                total += trees.vehicles[route]
            for route in routes:
                trees.vehicles[route] *= departures.vehicles[trip] / total if total else 0.0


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
    first_departure: Ints,
    old: RouteTrees,
    suffixes: Suffixes,
    first: Ints,
    path: Ints,
    copies: Array,
    nodes: _GrowingTrees,
    first_node: Ints,
    leaf: Ints,
) -> int:
    """Overwrite `nodes`, `first_node` and `leaf`. Return the number of nodes, or -1 if too many.

    A suffix that is no open route to its trip's goal gets a leaf of -1.
    """
    size = 0
    for tree, departure in enumerate(first_departure[:-1]):
        trips = departures.first_trip[departure], departures.first_trip[first_departure[tree + 1]]
        if size == nodes.parent.size:
            return -1
        root, size, origin = size, size + 1, departures.vertex[departure]
        nodes.parent[root], nodes.edge[root], nodes.child[root] = root, 0, 0
        own_money = money[departures.vehicle_class[departure]]
        for row in range(first[trips[0]], first[trips[1]]):
            after, length, node = suffixes.after[row], 0, signed(suffixes.leaf[row])
            copies[after].tree, copies[after].after, copies[after].node = tree, after, root
            while (copies[node].tree, copies[node].after) != (tree, after):
                path[length], length, node = node, length + 1, signed(old.parent[node])
            if size + 2 * length >= nodes.parent.size:
                return -1
            node = copies[node].node
            for place in range(length - 1, -1, -1):
                wanted, edge = signed(old.edge[path[place]]), -1
                while node >= 0 and edge != wanted and wanted < graph.head.size:
                    vertex = origin if node == root else signed(graph.head[nodes.edge[node]])
                    edge = _next_edge(graph, vertex, wanted)
                    if edge < 0 or own_money[edge] == np.inf:
                        node = -1
                    else:
                        node, size = _child(nodes, node, edge, size)
                copy = copies[path[place]]
                copy.tree, copy.after, copy.node = tree, after, node
            goal = departures.goal[suffixes.trip[row]]
            arrives = node > root and graph.arrival[graph.head[nodes.edge[node]]] == goal
            leaf[row] = node if arrives else -1
        first_node[tree + 1] = size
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
