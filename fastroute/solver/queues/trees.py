"""Who leaves when, and on which routes.

A *departure* is the vehicles of a class that leave one vertex evenly over a span of time. Those of
them that share a destination are a *trip*. A departure's routes are held as a prefix tree.
"""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, sums
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.problem.lowered import Lowered
from fastroute.solver.queues.grid import Grid
from fastroute.solver.queues.links import Links


class Departures(NamedTuple):
    """The first five are per departure, and the last two per trip."""

    vertex: Ints
    vehicle_class: Ints
    start: Floats  # in cells
    end: Floats
    first_trip: Ints  # offsets into the rest
    goal: Ints  # a vertex
    vehicles: Floats


_NO_INTS, _NO_FLOATS = np.empty(0, np.int64), np.empty(0)
NOBODY = Departures(
    _NO_INTS, _NO_INTS, _NO_FLOATS, _NO_FLOATS, np.zeros(1, np.int64), _NO_INTS, _NO_FLOATS
)


class RouteTrees(NamedTuple):
    """A node is an edge of some routes. A departure's first node is its root, and has no edge."""

    first_node: Ints  # per departure, offsets into the next two
    parent: Ints  # uint32: an earlier node; a root's is itself
    edge: Ints  # uint32
    first_route: Ints  # per trip, offsets into the rest
    leaf: Ints  # uint32: a route's last node
    vehicles: Floats


def departures_of(lowered: Lowered, grid: Grid) -> tuple[Departures, Ints]:
    """Return a departure for each class, origin and slice, and the trip of each supply."""
    who, supplies = lowered.populations, lowered.populations.supplies
    owner = owners(supplies.start)
    shape = (len(lowered.classes), lowered.nodes, int(supplies.step.max()) + 1)
    key = np.ravel_multi_index((who.vehicle_class[owner], supplies.node, supplies.step), shape)
    goal = lowered.graph.entry[who.destination[owner]]
    keys, first_trip, goal, trip = group_trips(key, goal, lowered.graph.vertices)
    vehicle_class, origin, step = map(np.ascontiguousarray, np.unravel_index(keys, shape))
    start, vehicles = (step * grid.cells).astype(np.float64), sums(trip, supplies.vehicles)
    end = np.minimum(start + grid.cells, grid.last_departure)
    return Departures(origin, vehicle_class, start, end, first_trip, goal, vehicles), trip


def group_trips(keys: Ints, goal: Ints, vertices: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Group rows into departures by their key, and within those into trips by their goal.

    Return the departures' keys, their offsets into the trips, the trips' goals and the rows' trips.
    """
    pairs = keys * vertices + goal
    order = np.argsort(pairs, kind="stable")
    new, trip = np.diff(pairs[order], prepend=-1) > 0, np.empty(order.size, np.int64)
    trip[order] = np.cumsum(new) - 1
    keys, goal = np.divmod(pairs[order[new]], vertices)
    first = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[first], np.append(first, keys.size), goal, trip


def no_routes(departures: Departures) -> RouteTrees:
    """Return trees that are only their roots."""
    size, first_route = departures.vertex.size, np.zeros(departures.goal.size + 1, np.int64)
    roots, none = np.arange(size, dtype=np.uint32), np.empty(0, np.uint32)
    return RouteTrees(np.arange(size + 1), roots, 0 * roots, first_route, none, np.empty(0))


def are_routes(graph: Graph, links: Links, departures: Departures, trees: RouteTrees) -> bool:
    """Return whether the trees lead each trip to its goal, on edges that are open to it."""
    sizes = (trees.first_node.size, trees.first_route.size)
    if sizes != (departures.vertex.size + 1, departures.goal.size + 1):
        return False
    if not _in_range(trees, graph.link.size):
        return False
    roots, home = trees.first_node[:-1], owners(trees.first_node)
    if not (np.diff(trees.first_node).all() and np.array_equal(trees.parent[roots], roots)):
        return False
    vertex = graph.head[trees.edge]
    vertex[roots] = departures.vertex
    sound = (trees.parent < np.arange(home.size)) & (home[trees.parent] == home)
    sound &= vertex[trees.parent] == graph.tail[trees.edge]
    sound &= links.money[departures.vehicle_class[home], trees.edge] < np.inf
    sound[roots], trip = True, owners(trees.first_route)
    arrives = graph.arrival[vertex[trees.leaf]] == departures.goal[trip]
    at_home = home[trees.leaf] == owners(departures.first_trip)[trip]
    bounded = (trees.vehicles >= 0) & (trees.vehicles <= 2 * departures.vehicles[trip])
    return bool(sound.all() and (arrives & at_home & bounded).all())


def _in_range(trees: RouteTrees, edges: int) -> bool:
    """Return whether the arrays' lengths agree, and every offset and index points into them."""
    nodes, routes = trees.parent.size, trees.leaf.size
    lists = (trees.first_node, nodes), (trees.first_route, routes)
    indices = (trees.parent, nodes), (trees.leaf, nodes), (trees.edge, edges)
    return (
        (trees.edge.size, trees.vehicles.size) == (nodes, routes)
        and all(s[0] == 0 and s[-1] == end and (np.diff(s) >= 0).all() for s, end in lists)
        and all((index < end).all() for index, end in indices)
    )


def conservation_error(departures: Departures, trees: RouteTrees) -> float:
    """Return the largest share of a trip's vehicles that its routes lack, or have too many."""
    routed = sums(owners(trees.first_route), trees.vehicles, departures.goal.size)
    return float(abs(routed / departures.vehicles - 1).max(initial=0))


def paths(trees: RouteTrees, leaves: Ints, wanted: Array | None = None) -> tuple[Ints, Ints]:
    """Return offsets and the nodes on the way to each of these leaves. A leaf of -1 has none.

    They are all but the root, or those in the mask `wanted`.
    """
    leaves, counts = leaves.astype(np.int64), np.zeros(leaves.size, np.int64)
    wanted = np.empty(0, np.bool_) if wanted is None else wanted
    _climb(trees.parent, leaves, wanted, counts, np.empty(0, np.int64))
    start = offsets(counts)
    _climb(trees.parent, leaves, wanted, start[1:].copy(), nodes := np.empty(start[-1], np.int64))
    return start, nodes


@kernel
def _climb(parent: Ints, leaves: Ints, wanted: Array, ends: Ints, out: Ints) -> None:
    """Count each path's nodes into `ends` if `out` is empty; else write them back from there."""
    for route, node in enumerate(leaves):
        while node >= 0:
            is_root = parent[node] == node
            if wanted[node] if wanted.size else not is_root:
                ends[route] += -1 if out.size else 1
                if out.size:
                    out[ends[route]] = node
            node = -1 if is_root else np.int64(parent[node])


@inlined
def add_flows(departures: Departures, trees: RouteTrees, departure: int, flow: Floats) -> None:
    """Overwrite `flow` with the vehicles through each node, counted from the departure's root."""
    root, end = trees.first_node[departure], trees.first_node[departure + 1]
    trips = departures.first_trip[departure : departure + 2]
    for node in range(end - root):
        flow[node] = 0.0
    for route in range(trees.first_route[trips[0]], trees.first_route[trips[1]]):
        flow[unsigned(trees.leaf[route] - root)] += trees.vehicles[route]
    for node in range(end - 1, root, -1):
        flow[unsigned(trees.parent[unsigned(node)] - root)] += flow[unsigned(node - root)]


def volumes(departures: Departures, trees: RouteTrees, links: Links) -> Floats:
    """Return the vehicles by class and edge, over the whole run."""
    load, flow = np.zeros(links.money.shape), np.empty(np.diff(trees.first_node).max(initial=0))
    _add_volumes(departures, trees, flow, load)
    return load


@kernel
def _add_volumes(departures: Departures, trees: RouteTrees, flow: Floats, load: Floats) -> None:
    """Add the vehicles through each node to `load` at its edge. `flow` is scratch."""
    for departure, vehicle_class in enumerate(departures.vehicle_class):
        root, class_load = trees.first_node[departure], load[vehicle_class]
        add_flows(departures, trees, departure, flow)
        for number, edge in enumerate(trees.edge[root + 1 : trees.first_node[departure + 1]]):
            class_load[edge] += flow[unsigned(number + 1)]
