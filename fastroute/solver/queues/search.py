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
from fastroute.solver.halting import NEVER, Halt, Halted
from fastroute.solver.queues.choices import ARC, CHOICE, Choices, choice_between
from fastroute.solver.queues.delays import Delays
from fastroute.solver.queues.labels import (
    NONE,
    Labels,
    SearchRules,
    edge_table,
    empty_labels,
    find_labels,
)
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.trees import Departures, RouteTrees

_TASK = 48  # departures
_MOST_DETOURS = 20
_TIE = 1e-13  # of a cost: a route must save more to count as another


class BestResponses(NamedTuple):
    """What a search found, for one vehicle of each departure.

    Each trip's best route is its first in `trees`, and may have no vehicles yet.
    """

    trees: RouteTrees
    excess: Floats  # per trip: the sum over its routes of vehicles * (cost - least cost)
    spent: Floats  # per departure: the sum over its routes of vehicles * cost
    latest: float  # the last arrival, if all took their best routes
    choice: Ints  # per route; -1 for a trip's best
    choices: Array  # CHOICE
    arcs: Array  # ARC, choice by choice

    @property
    def relative_gap(self) -> float:
        return float(self.excess.sum()) / (math.fsum(self.spent) or 1.0)


class _SearchInput(NamedTuple):
    graph: Graph
    links: Links
    delays: Delays
    edges: Array
    departures: Departures
    trees: RouteTrees
    place: Floats  # per departure, that of the vehicle that is followed: 1 is the last
    rules: SearchRules


class _TaskRoutes(NamedTuple):
    """The nodes and routes that a task has found."""

    parent: Ints
    edge: Ints
    leaf: Ints
    vehicles: Floats
    choice: Ints


class _Sums(NamedTuple):
    """What all tasks write to, each for its own departures and trips."""

    nodes: Ints  # per departure
    spent: Floats
    latest: Floats
    routes: Ints  # per trip
    excess: Floats


class RouteSearch:
    """Finds the best routes of these departures, and keeps each thread's memory between calls."""

    def __init__(self, graph: Graph, links: Links, departures: Departures, team: Team) -> None:
        self.graph, self.links, self.departures, self.team = graph, links, departures, team
        self._spaces = PerThread(lambda: _space(graph, team, 4 * graph.vertices))

    def run(
        self,
        trees: RouteTrees,
        delays: Delays,
        *,
        place: float | Floats = 1.0,
        exact: bool = True,
        halt: Halt = NEVER,
    ) -> BestResponses:
        """Search for the vehicle at this place in each departure.

        A trip without routes gets its best. Unless `exact`, a vertex keeps one label even where
        money counts.
        """
        graph, links, departures = self.graph, self.links, self.departures
        size, trips = departures.vertex.size, departures.goal.size
        edges, place = edge_table(graph, links, delays), np.full(size, place, np.float64)
        query = _SearchInput(
            graph, links, delays, edges, departures, trees, place, _rules(links, exact)
        )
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

        parts = self.team.map(search, range(0, max(size, 1), _TASK), halt)
        if any(part is None for part in parts):
            raise Halted
        parent, edge, leaf, vehicles, choice, choices, arcs = _joined(parts, self.team)
        new = RouteTrees(offsets(sums.nodes), parent, edge, offsets(sums.routes), leaf, vehicles)
        latest = sums.latest.max(initial=0)
        return BestResponses(new, sums.excess, sums.spent, latest, choice, choices, arcs)


def best_responses(
    graph: Graph, plan: Plan, team: Team, place: float | Floats = 1.0, halt: Halt = NEVER
) -> BestResponses:
    """Search a plan once, for the vehicle at this place in each departure."""
    search = RouteSearch(graph, plan.links, plan.departures, team)
    return search.run(plan.trees, plan.delays, place=place, halt=halt)


def _rules(links: Links, exact: bool) -> SearchRules:
    """Return the rules for these links. As with pieces, smaller games can afford more detours."""
    grid, falls = links.grid, links.toll_falls * float(links.toll_weight.max())
    detours = min(grid.pieces // 4, _MOST_DETOURS) if grid.is_fine and falls else 0
    return SearchRules(bool(exact and links.has_money), grid.is_fine, detours, falls)


def _space(graph: Graph, team: Team, labels: int) -> tuple[Labels, _TaskRoutes, Choices]:
    """Return one thread's memory, with room for so many labels. Most of it is never touched."""
    require_memory(1000.0 * labels * team.size, "the search", "use fewer threads")
    room, sizes = _TASK * labels // 2, np.zeros(2, np.int64)
    part = _TaskRoutes._make(np.empty(room, kind) for kind in ("u4", "u4", "u4", "f8", "i4"))
    marks = np.empty(labels, np.int64), np.zeros(graph.tail.size, np.uint8)
    choices = Choices(np.empty(room // 4, CHOICE), np.empty(2 * room, ARC), sizes, *marks)
    return empty_labels(graph.vertices, labels), part, choices


def _joined(parts: list[list[Array]], team: Team) -> list[Array]:
    """Return the tasks' arrays end to end, with their nodes and choices numbered throughout."""
    starts = [offsets([array.size for array in column]) for column in zip(*parts, strict=True)]
    whole = [np.empty(start[-1], like.dtype) for start, like in zip(starts, parts[0], strict=True)]

    def copy(number: int, _: int) -> None:
        arrays, parts[number] = parts[number], []
        part, node = _TaskRoutes._make(arrays[:5]), np.uint32(starts[0][number])
        part.parent[:] += node
        part.leaf[:] += node
        part.choice[part.choice >= 0] += starts[5][number]
        for array, start, piece in zip(whole, starts, arrays, strict=True):
            overwrite(array[start[number] : start[number + 1]], piece)

    team.map(copy, range(len(parts)))
    return whole


@kernel
def _search(
    query: _SearchInput,
    first: int,
    last: int,
    space: Labels,
    out: _TaskRoutes,
    choices: Choices,
    sums: _Sums,
) -> tuple[int, int]:
    """Search these departures. Return how many nodes and routes `out` has, or -1 if too many."""
    graph, links, delays, edges, departures, trees, places, rules = query
    nodes = routes = choices.sizes[0] = choices.sizes[1] = 0
    space.hints[0] = NONE
    for departure in range(first, last):
        vehicle_class, trips = (
            departures.vehicle_class[departure],
            departures.first_trip[departure:],
        )
        class_edges, place = edges[vehicle_class], places[departure]
        labels = find_labels(
            graph, class_edges, delays, departures, trees, departure, place, rules, space
        )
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
                choice.pce, choice.forth = (
                    links.pce[vehicle_class],
                    choice.forth + out.vehicles[route],
                )
                choice.back += out.vehicles[best] / (routes - best - 1)
        sums.nodes[departure] = _keep(space.labels[:labels], out.leaf[begin:routes], out, nodes)
        nodes += sums.nodes[departure]
    return nodes, routes


@inlined
def _list_routes(
    query: _SearchInput,
    departure: int,
    trip: int,
    space: Labels,
    out: _TaskRoutes,
    first: int,
    sums: _Sums,
) -> int:
    """Write a trip's best route and those in use to `out`, by their labels; return the end."""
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
def _swap(out: _TaskRoutes, one: int, other: int) -> None:
    """Exchange two routes of the list."""
    out.leaf[one], out.leaf[other] = out.leaf[other], out.leaf[one]
    out.vehicles[one], out.vehicles[other] = out.vehicles[other], out.vehicles[one]


@inlined
def _keep(labels: Array, leaves: Ints, out: _TaskRoutes, first: int) -> int:
    """Write the labels on the ways to `leaves` to `out` as a tree, and return its size.

    `leaves` is overwritten with their nodes.
    """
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
