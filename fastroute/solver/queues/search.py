"""Every trip's best route: the gap, the next route trees, and the choices for the step."""

import math
from typing import NamedTuple

import numpy as np

from fastroute.base.memory import require_memory
from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints, offsets
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import copied, overwrite
from fastroute.native.threads import PerThread, Team
from fastroute.solver.queues.choices import ARC, CHOICE, Choices, choice_between
from fastroute.solver.queues.labels import NONE, Labels, edge_table, empty_labels, find_labels
from fastroute.solver.queues.links import Delays, Links
from fastroute.solver.queues.trees import Departures, RouteTrees

_TASK = 48  # departures
_TIE = 1e-13  # of a cost: a route must save more to count as another


class Found(NamedTuple):
    """Costs are in cells. Each trip's best route is its first, and may have no vehicles yet."""

    trees: RouteTrees
    excess: Floats  # per trip
    spent: Floats  # per departure, if all paid what the vehicle in question does
    latest: float  # the last arrival, if all took their best routes
    choice: Ints  # per route; -1 for a trip's best
    choices: Array  # CHOICE
    arcs: Array  # ARC, choice by choice

    @property
    def relative_gap(self) -> float:
        return float(self.excess.sum()) / (math.fsum(self.spent) or 1.0)


class _Query(NamedTuple):
    graph: Graph
    links: Links
    delays: Delays
    edges: Array
    departures: Departures
    trees: RouteTrees
    place: float  # of the vehicle in its departure: 1 is the last
    pareto: bool


class _Part(NamedTuple):
    """The nodes and routes that a task has found."""

    parent: Ints
    edge: Ints
    leaf: Ints
    vehicles: Floats
    choice: Ints


class _Sums(NamedTuple):
    nodes: Ints  # per departure
    spent: Floats
    latest: Floats
    routes: Ints  # per trip
    excess: Floats


class Search:
    def __init__(self, graph: Graph, links: Links, departures: Departures, team: Team) -> None:
        self.graph, self.links, self.departures, self.team = graph, links, departures, team
        self._spaces = PerThread(lambda: _space(graph, team, 4 * graph.vertices))

    def run(
        self, trees: RouteTrees, delays: Delays, *, place: float = 1.0, exact: bool = True
    ) -> Found:
        """For the vehicle at this place in each departure. A trip without routes gets its best."""
        graph, links, departures = self.graph, self.links, self.departures
        edges, pareto = edge_table(graph, links, delays), exact and links.has_money
        query = _Query(graph, links, delays, edges, departures, trees, place, pareto)
        size, trips = departures.vertex.size, departures.goal.size
        by_departure = np.zeros(size, np.int64), np.zeros(size), np.zeros(size)
        sums = _Sums(*by_departure, np.zeros(trips, np.int64), np.zeros(trips))

        def search(first: int, thread: int) -> list[Array]:
            while True:
                labels, part, choices = self._spaces[thread]
                last = min(first + _TASK, size)
                nodes, routes = _search(query, first, last, labels, part, choices, sums)
                if nodes >= 0:
                    sizes = (nodes, nodes, routes, routes, routes, *choices.sizes)
                    return [copied(a[:n]) for a, n in zip((*part, *choices), sizes, strict=False)]
                self._spaces[thread] = _space(graph, self.team, 2 * labels.labels.size)

        parts = self.team.map(search, range(0, max(size, 1), _TASK))
        parent, edge, leaf, vehicles, choice, choices, arcs = _joined(parts, self.team)
        found = RouteTrees(offsets(sums.nodes), parent, edge, offsets(sums.routes), leaf, vehicles)
        latest = sums.latest.max(initial=0)
        return Found(found, sums.excess, sums.spent, latest, choice, choices, arcs)


def _space(graph: Graph, team: Team, labels: int) -> tuple[Labels, _Part, Choices]:
    """One thread's memory. Most of it is never touched."""
    require_memory(1000.0 * labels * team.size, "the search", "use fewer threads")
    room, sizes = _TASK * labels // 2, np.zeros(2, np.int64)
    part = _Part._make(np.empty(room, kind) for kind in ("u4", "u4", "u4", "f8", "i4"))
    marks = np.empty(labels, np.int64), np.zeros(graph.tail.size, np.uint8)
    choices = Choices(np.empty(room // 4, CHOICE), np.empty(2 * room, ARC), sizes, *marks)
    return empty_labels(graph.vertices, labels), part, choices


def _joined(parts: list[list[Array]], team: Team) -> list[Array]:
    """The tasks' arrays end to end, with their nodes and choices numbered throughout."""
    starts = [offsets([array.size for array in column]) for column in zip(*parts, strict=True)]
    whole = [np.empty(start[-1], like.dtype) for start, like in zip(starts, parts[0], strict=True)]

    def copy(number: int, _: int) -> None:
        arrays, parts[number] = parts[number], []
        part, node = _Part._make(arrays[:5]), np.uint32(starts[0][number])
        part.parent[:] += node
        part.leaf[:] += node
        part.choice[part.choice >= 0] += starts[5][number]
        for array, start, own in zip(whole, starts, arrays, strict=True):
            overwrite(array[start[number] : start[number + 1]], own)

    team.map(copy, range(len(parts)))
    return whole


@kernel
def _search(
    query: _Query, first: int, last: int, space: Labels, out: _Part, choices: Choices, sums: _Sums
) -> tuple[int, int]:
    """Search these departures. Returns how many nodes and routes `out` holds, or -1 if too many."""
    graph, links, delays, edges, departures, trees, place, pareto = query
    nodes = routes = choices.sizes[0] = choices.sizes[1] = 0
    space.hints[0] = NONE
    for departure in range(first, last):
        own_class, trips = departures.vehicle_class[departure], departures.first_trip[departure:]
        own = edges[own_class]
        labels = find_labels(graph, own, delays, departures, trees, departure, place, pareto, space)
        most = trees.first_route[trips[1]] - trees.first_route[trips[0]] + trips[1] - trips[0]
        if labels < 0 or nodes + labels > out.parent.size or routes + most > out.leaf.size:
            return -1, -1
        for label in range(labels):
            choices.last[label] = -1
        sums.spent[departure], begin = 0.0, routes
        for trip in range(trips[0], trips[1]):
            best, routes = routes, _list_routes(query, departure, trip, space, out, routes, sums)
            for route in range(best + 1, routes):
                ends = out.leaf[route], out.leaf[best]
                number = choice_between(links, delays, space.labels, ends[0], ends[1], choices)
                if number < 0:
                    return -1, -1
                out.choice[route], choice = number, choices.choices[number]
                choice.span = departures.end[departure] - departures.start[departure]
                choice.pce, choice.forth = links.pce[own_class], choice.forth + out.vehicles[route]
                choice.back += out.vehicles[best] / (routes - best - 1)
        sums.nodes[departure] = _keep(space.labels[:labels], out.leaf[begin:routes], out, nodes)
        nodes += sums.nodes[departure]
    return nodes, routes


@inlined
def _list_routes(
    query: _Query, departure: int, trip: int, space: Labels, out: _Part, first: int, sums: _Sums
) -> int:
    """List a trip's best route and those in use, by their labels. Returns where the list ends."""
    trees, labels, goal = query.trees, space.labels, query.departures.goal[trip]
    best, least, size, excess = space.cheapest[goal], space.cost[goal], first, 0.0
    if best != NONE:
        sums.latest[departure] = max(sums.latest[departure], labels[best].time)
    for route in range(trees.first_route[trip], trees.first_route[trip + 1]):
        leaf, vehicles = trees.leaf[route] - trees.first_node[departure], trees.vehicles[route]
        cost = labels[unsigned(leaf)].time + labels[unsigned(leaf)].money
        if vehicles > 0:
            excess += vehicles * (cost - least)
            sums.spent[departure] += vehicles * (cost - labels[0].time)
            out.leaf[size], out.vehicles[size], out.choice[size] = leaf, vehicles, -1
            if cost <= least * (1 + _TIE) and best != NONE:
                _swap(out, first, size)
                best = NONE
            size += 1
    if best != NONE:
        vehicles = query.departures.vehicles[trip] if size == first else 0.0
        out.leaf[size], out.vehicles[size], out.choice[size] = best, vehicles, -1
        _swap(out, first, size)
        size += 1
    sums.routes[trip], sums.excess[trip] = size - first, excess
    return size


@inlined
def _swap(out: _Part, one: int, other: int) -> None:
    out.leaf[one], out.leaf[other] = out.leaf[other], out.leaf[one]
    out.vehicles[one], out.vehicles[other] = out.vehicles[other], out.vehicles[one]


@inlined
def _keep(labels: Array, leaves: Ints, out: _Part, first: int) -> int:
    """Make a tree of the labels on the ways to `leaves`, which become nodes. Returns its size."""
    labels[0].node, size = 0, first
    for leaf in leaves:
        labels[leaf].node = 0
    for number in range(labels.size - 1, 0, -1):
        label = labels[unsigned(number)]
        labels[label.parent].node &= label.node
    for label in labels:  # without a branch, which no processor could predict
        kept, label.node = label.node != NONE, size
        out.parent[unsigned(size)], out.edge[unsigned(size)] = labels[label.parent].node, label.edge
        size += kept
    for route, leaf in enumerate(leaves):
        leaves[route] = labels[leaf].node
    return size - first
