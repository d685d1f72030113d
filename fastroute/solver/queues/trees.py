"""Who leaves when, and on which routes.

A *departure* is the vehicles of a class that leave one vertex evenly over a span of time. Those of
them that share a destination are a *trip*. Routes are held as prefix trees. Up to WIDE departures
of one class and vertex share a tree, and kernels treat them together, one in each lane of a vector.
"""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph, edge_values
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, sums
from fastroute.native.jit import kernel
from fastroute.native.lanes import WIDE
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.solution.protocol import Turning
from fastroute.solver.queues.grid import Grid
from fastroute.solver.queues.links import Links


class Departures(NamedTuple):
    """The first six are per departure, and the last two per trip."""

    vertex: Ints
    vehicle_class: Ints
    start: Floats  # in cells
    end: Floats
    uninformed: Array  # whether they have not heard the news, and so keep their routes
    first_trip: Ints  # offsets into the rest
    goal: Ints  # a vertex
    vehicles: Floats


_NO_INTS, _NO_FLOATS = np.empty(0, np.int64), np.empty(0)
NOBODY = Departures(
    _NO_INTS,
    _NO_INTS,
    _NO_FLOATS,
    _NO_FLOATS,
    np.empty(0, np.bool_),
    np.zeros(1, np.int64),
    _NO_INTS,
    _NO_FLOATS,
)


class RouteTrees(NamedTuple):
    """A node is an edge of some routes. A tree's first node is its root, and has no edge."""

    first_departure: Ints  # per tree, offsets into the departures
    first_node: Ints  # per tree, offsets into the next two
    parent: Ints  # uint32: an earlier node; a root's is itself
    edge: Ints  # uint32
    first_route: Ints  # per trip, offsets into the rest
    leaf: Ints  # uint32: a route's last node
    vehicles: Floats

    @property
    def size(self) -> int:
        """The number of trees."""
        return self.first_node.size - 1

    @property
    def largest(self) -> int:
        """The most nodes in one tree."""
        return int(np.diff(self.first_node).max(initial=0))

    def tasks(self, work: int, grain: int) -> list[range]:
        """Return ranges of trees that each have about `grain` of this much work."""
        trees, each = range(self.size), max(self.size * grain // max(work, 1), 1)
        return [trees[first : first + each] for first in trees[::each]] or [trees]


def departures_of(lowered: Lowered, grid: Grid) -> tuple[Departures, Ints]:
    """Return a departure for each class, origin and slice, and the trip of each supply."""
    who, supplies = lowered.populations, lowered.populations.supplies
    shape = (len(lowered.classes), lowered.nodes, int(supplies.step.max()) + 1)
    goal = lowered.graph.entry[who.destination].astype(np.int64)
    given = supplies, who.vehicle_class, goal, np.argsort(goal, kind="stable")
    trip, counts = np.empty(supplies.step.size, np.int64), np.zeros(shape, np.int64)
    _number_trips(*given, np.zeros(shape, np.int64), counts, trip)
    vehicle_class, origin, step = map(np.ascontiguousarray, np.nonzero(counts))
    first_trip = offsets(counts[vehicle_class, origin, step])
    counts[vehicle_class, origin, step] = first_trip[:-1]
    trips = np.empty(first_trip[-1], np.int64), np.zeros(first_trip[-1])
    _fill_trips(*given[:3], counts, trip, *trips)
    start = (step * grid.cells).astype(np.float64)
    end = np.minimum(start + grid.cells, grid.last_departure)
    uninformed = np.zeros(start.size, np.bool_)
    return Departures(origin, vehicle_class, start, end, uninformed, first_trip, *trips), trip


@kernel
def _number_trips(
    supplies: Supplies,
    classes: Ints,
    goal: Ints,
    by_goal: Ints,
    last: Ints,
    counts: Ints,
    trip: Ints,
) -> None:
    """Overwrite `trip` with each supply's trip within its departure, and count those in `counts`.

    `classes`, `goal` and the order `by_goal` are per population. `last` is scratch, and zero.
    """
    for population in by_goal:
        for supply in range(supplies.start[population], supplies.start[population + 1]):
            departure = classes[population], supplies.node[supply], supplies.step[supply]
            if last[departure] != goal[population] + 1:
                last[departure], counts[departure] = goal[population] + 1, counts[departure] + 1
            trip[supply] = counts[departure] - 1


@kernel
def _fill_trips(
    supplies: Supplies,
    classes: Ints,
    goal: Ints,
    first: Ints,
    trip: Ints,
    goals: Ints,
    vehicles: Floats,
) -> None:
    """Make `trip` count from each departure's `first`, and fill in goals and vehicles by trip."""
    for population, vehicle_class in enumerate(classes):
        for supply in range(supplies.start[population], supplies.start[population + 1]):
            trip[supply] += first[vehicle_class, supplies.node[supply], supplies.step[supply]]
            goals[trip[supply]] = goal[population]
            vehicles[trip[supply]] += supplies.vehicles[supply]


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
    """Return trees that are only their roots, as few as the order of the departures allows."""
    first = np.append(np.flatnonzero(_is_new_source(departures)), departures.vertex.size)
    counts = np.diff(first)
    start = offsets(-(-counts // WIDE))  # per source, offsets into its trees
    source = owners(start)
    before = (np.arange(source.size) - start[source]) * counts[source] // np.diff(start)[source]
    first_departure = np.append(first[source] + before, first[-1])
    roots, none = np.arange(source.size, dtype=np.uint32), np.empty(0, np.uint32)
    routes = np.zeros(departures.goal.size + 1, np.int64), none, np.empty(0)
    return RouteTrees(first_departure, np.arange(roots.size + 1), roots, 0 * roots, *routes)


def _is_new_source(departures: Departures) -> Array:
    """Return for each departure whether it cannot share a tree with the one before."""
    source = [departures.vehicle_class, departures.vertex, departures.uninformed]
    return abs(np.diff(source, prepend=-1)).sum(axis=0) > 0


def unrouted(departures: Departures, trees: RouteTrees) -> Array:
    """Return for each tree whether one of its trips has no vehicles on any route."""
    _find_unrouted(departures, trees, lacking := np.zeros(trees.size, np.bool_))
    return lacking


@kernel
def _find_unrouted(departures: Departures, trees: RouteTrees, lacking: Array) -> None:
    """Overwrite `lacking` as `unrouted` describes. It is false at first."""
    for tree in range(lacking.size):
        first, last = trees.first_departure[tree], trees.first_departure[tree + 1]
        for trip in range(departures.first_trip[first], departures.first_trip[last]):
            if not trees.vehicles[trees.first_route[trip] : trees.first_route[trip + 1]].sum():
                lacking[tree] = True
                break


def are_routes(graph: Graph, links: Links, departures: Departures, trees: RouteTrees) -> bool:
    """Return whether the trees lead each trip to its goal, on edges that are open to it."""
    if not _in_range(departures, trees, graph.link.size):
        return False
    roots, first = trees.first_node[:-1], trees.first_departure[:-1]
    sharing = np.diff(trees.first_departure)
    if not ((sharing > 0).all() and (sharing <= WIDE).all() and np.diff(trees.first_node).all()):
        return False
    if np.delete(_is_new_source(departures), first).any():  # a tree has two classes or origins
        return False
    return bool((trees.parent[roots] == roots).all()) and _are_walks(
        graph, links.money, departures, trees
    )


@kernel
def _are_walks(graph: Graph, money: Floats, departures: Departures, trees: RouteTrees) -> bool:
    """Return whether each node's edge is open and follows its parent's, and each route arrives."""
    for tree, first in enumerate(trees.first_departure[:-1]):
        root = trees.first_node[tree]
        end = trees.first_node[tree + 1]
        origin = departures.vertex[first]
        for node in range(root + 1, end):
            parent, edge = trees.parent[node], trees.edge[node]
            vertex = origin if parent == root else graph.head[trees.edge[parent]]
            is_open = money[departures.vehicle_class[first], edge] < np.inf
            if not (root <= parent < node and vertex == graph.tail[edge] and is_open):
                return False
        last = trees.first_departure[tree + 1]
        for trip in range(departures.first_trip[first], departures.first_trip[last]):
            for route in range(trees.first_route[trip], trees.first_route[trip + 1]):
                leaf = trees.leaf[route]
                vertex = origin if leaf == root else graph.head[trees.edge[leaf]]
                arrives = root <= leaf < end and graph.arrival[vertex] == departures.goal[trip]
                if not (arrives and 0 <= trees.vehicles[route] <= 2 * departures.vehicles[trip]):
                    return False
    return True


def _in_range(departures: Departures, trees: RouteTrees, edges: int) -> bool:
    """Return whether the arrays' lengths agree, and every offset and index points into them."""
    nodes, routes, trips = trees.parent.size, trees.leaf.size, departures.goal.size
    sizes = trees.first_departure.size, trees.edge.size, trees.first_route.size, trees.vehicles.size
    lists = (
        (trees.first_departure, departures.vertex.size),
        (trees.first_node, nodes),
        (trees.first_route, routes),
    )
    indices = (trees.parent, nodes), (trees.leaf, nodes), (trees.edge, edges)
    return (
        sizes == (max(trees.first_node.size, 1), nodes, trips + 1, routes)
        and all(
            s.size and (s[0], s[-1]) == (0, end) and (s[1:] >= s[:-1]).all() for s, end in lists
        )
        and all((index < end).all() for index, end in indices)
    )


def conservation_error(departures: Departures, trees: RouteTrees) -> float:
    """Return the largest share of a trip's vehicles that its routes lack, or have too many."""
    routed = sums(owners(trees.first_route), trees.vehicles, departures.goal.size)
    return float(abs(routed / departures.vehicles - 1).max(initial=0))


def node_flows(trees: RouteTrees) -> Floats:
    """Return the vehicles through each node, of all the departures of its tree. A root has 0."""
    _add_up(trees.parent, flow := sums(trees.leaf, trees.vehicles, trees.parent.size))
    return flow


@kernel
def _add_up(parent: Ints, values: Floats) -> None:
    """Add to each node's value those of the nodes below it, and clear the roots'."""
    for node in range(parent.size - 1, -1, -1):
        values[parent[node]] += values[node]
        if parent[node] == node:
            values[node] = 0.0


def node_classes(departures: Departures, trees: RouteTrees) -> Ints:
    """Return for each node the class of its tree's vehicles."""
    return np.repeat(
        departures.vehicle_class[trees.first_departure[:-1]], np.diff(trees.first_node)
    )


def volumes(departures: Departures, trees: RouteTrees, links: Links) -> Floats:
    """Return the vehicles by class and edge, over the whole run."""
    place = node_classes(departures, trees) * links.free.size + trees.edge
    return sums(place, node_flows(trees), links.money.size).reshape(links.money.shape)


def turns_taken(
    lowered: Lowered,
    departures: Departures,
    trees: RouteTrees,
    onto: Array | None = None,
    *,
    with_starts: bool = False,
) -> Turning:
    """Return the class, the link in, the link out and the vehicles of each node after a link.

    `onto` marks the links out to list, if not all. `with_starts`, a route's first link counts too,
    as following itself.
    """
    link, flow = lowered.graph.link, node_flows(trees)
    is_listed = edge_values(lowered.graph, np.ones(lowered.links) if onto is None else onto) > 0
    node = np.flatnonzero(is_listed[trees.edge] & (flow > 0))
    before = trees.parent[node]
    is_turn = link[trees.edge[before]] >= lowered.links
    before = np.where(is_turn, trees.parent[before], before)
    is_first = trees.parent[before] == before
    before = np.where(is_first, node, before)
    if not with_starts:
        node, before = node[~is_first], before[~is_first]
    tree = np.searchsorted(trees.first_node, node, side="right") - 1
    vehicle_class = departures.vehicle_class[trees.first_departure[tree]]
    return vehicle_class, link[trees.edge[before]], link[trees.edge[node]], flow[node]
