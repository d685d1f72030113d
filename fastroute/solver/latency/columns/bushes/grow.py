"""Exact best responses on links: each commodity's excess, and the detours for its bush."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.graph.forest import (
    EDGE,
    Forest,
    Query,
    Weights,
    empty_forest,
    grow_forest,
    tight_edges,
)
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import signed
from fastroute.native.jit import inlined, kernel
from fastroute.native.lanes import LANES
from fastroute.native.records import record
from fastroute.problem.cost import Costs, own_terms, travel_cost
from fastroute.solver.latency.columns.bushes.astar import (
    AStar,
    Traveller,
    cheaper_route,
    empty_astar,
    second_best,
)
from fastroute.solver.latency.columns.bushes.bush import (
    HELD,
    Bush,
    clear,
    empty_bush,
    graft,
    head_of,
    put_in_order,
)
from fastroute.solver.latency.columns.tasks import Task
from fastroute.solver.latency.columns.working_sets import FULL, TIE, WorkingSets

_LABEL = record(least=np.float64, mean=np.float64)  # as a bush's


class Workspace(NamedTuple):
    """One thread's memory."""

    forest: Forest
    roots: Ints  # per lane
    first_source: Ints
    bush: Bush
    astar: AStar
    labels: Array  # per vertex, of a pool that may be settled
    forks: Ints  # the vertices at which the tree leaves the bush for a cheaper route
    sums: Floats  # of the last task: its flows' cost at the margin, their travel cost, its scans


class Terms(NamedTuple):
    """What one class pays, and when it passes each link."""

    graph: Graph
    lags: Ints
    negligible: float
    lagging: bool
    settles: bool  # whether a pool that could gain only a negligible amount is left as it is
    costs: Costs
    weights: Weights  # the shared costs again, laid out for the trees


class Tight(NamedTuple):
    """The tight edges of a task's trees, from which they can be repaired."""

    first: Ints  # per batch, offsets into them
    edges: Array  # EDGE


def no_tight_edges(task: Task, room: int = 0) -> Tight:
    return Tight(np.zeros(task.first.size, np.int64), np.empty(room, EDGE))


def empty_workspace(graph: Graph) -> Workspace:
    lanes = np.empty(LANES, np.int64), np.empty(LANES + 1, np.int64)
    forks = np.empty(graph.vertices + 1, np.uint32)
    bush, forest = empty_bush(graph), empty_forest(graph)
    astar, labels = empty_astar(graph, bush.path), np.empty(graph.vertices, _LABEL)
    return Workspace(forest, *lanes, bush, astar, labels, forks, np.empty(3))


@inlined
def grow_trees(terms: Any, task: Task, batch: int, space: Workspace, earlier: Tight) -> int:
    """Grow the shortest-path trees of one batch, or repair `earlier` ones. Returns the scans."""
    first, last = task.first[batch], task.first[batch + 1]
    space.roots[:], space.first_source[:] = -1, task.supplies.start[first]
    for member in range(first, last):
        commodity = task.commodities[member]
        space.roots[commodity.lane] = commodity.goal
        space.first_source[commodity.lane + 1 :] = task.supplies.start[member + 1]
    tight = earlier.edges[earlier.first[batch] : earlier.first[batch + 1]]
    query = Query(space.roots, space.first_source, task.supplies.node, tight)
    lag = terms.lags[lag_row(task, batch)]
    return grow_forest(terms.graph, terms.weights, query, _arrival(task, batch), lag, space.forest)


@inlined
def _arrival(task: Task, batch: int) -> int:
    """The slice of a batch's first lane."""
    leader = task.commodities[task.first[batch]]
    return signed(leader.arrival - leader.lane)


@inlined
def lag_row(task: Task, batch: int) -> int:
    """A batch's row of the timetable."""
    return task.commodities[task.first[batch]].lags


class Findings(NamedTuple):
    """What `respond` finds beside the grown sets."""

    excess: Floats  # per supply
    tight: Tight  # if it has room


@kernel
def respond(
    terms: Terms,
    task: Task,
    sets: WorkingSets,
    earlier: Tight,
    space: Workspace,
    findings: Findings,
    out: WorkingSets,
) -> int:
    """Overwrite `space.sums`, `findings` and `out`. Returns the size, or FULL."""
    (excess, tight), scanned = findings, 0
    supplies, size, marginal, travel = task.supplies, 0, 0.0, 0.0
    for batch in range(task.first.size - 1):
        scans = grow_trees(terms, task, batch, space, earlier)
        lag, scanned = terms.lags[lag_row(task, batch)], scanned + scans
        if tight.edges.size:
            search = terms.graph, terms.weights, _arrival(task, batch), lag, space.forest, scans
            found = tight_edges(*search, tight.edges[tight.first[batch] :])
            tight.first[batch + 1] = tight.first[batch] + found
        for member in range(task.first[batch], task.first[batch + 1]):
            commodity = task.commodities[member]
            held = sets.entries[sets.start[member] : sets.start[member + 1]]
            if member == task.first[batch] or commodity.lane != task.commodities[member - 1].lane:
                space.astar.marks[1] += 1
            begin, end = supplies.start[member], supplies.start[member + 1]
            origins = _Origins(
                supplies.node[begin:end], supplies.vehicles[begin:end], excess[begin:end]
            )
            spent = paid = np.nan
            if not _has_own_terms(terms.costs, commodity):
                if terms.settles:
                    spent, paid = _if_settled(terms, commodity, held, origins, space)
            elif end - begin == 1:
                spent, paid = _if_plainly_best(terms, commodity, held, space)
                excess[begin] = 0.0
            if np.isnan(spent):
                radius = space.forest.radius[0, commodity.lane]
                traveller = Traveller(commodity, lag, space.forest.to_go, radius)
                held, spent, paid = _grow(terms, traveller, held, origins, space)
            marginal, travel = marginal + spent, travel + paid
            if size + held.size > out.entries.size:
                return FULL
            for entry in held:
                out.entries[size] = entry
                size += 1
            out.start[member + 1] = size
    space.sums[0], space.sums[1], space.sums[2] = marginal, travel, scanned
    return size


class _Origins(NamedTuple):
    """One commodity's supplies."""

    node: Ints
    vehicles: Floats
    excess: Floats


@inlined
def _has_own_terms(costs: Costs, commodity: Any) -> bool:
    return commodity.share > 0 or costs.local.present


@inlined
def _if_plainly_best(
    terms: Terms, commodity: Any, held: Array, space: Workspace
) -> tuple[float, float]:
    """The marginal cost and the travel cost of a player whose one route is plainly its best.

    Most players are such, and need no bush. For any other, NaN.
    """
    graph, costs, to_go, travel = terms.graph, terms.costs, 0.0, 0.0
    for position in range(held.size - 1, -1, -1):
        entry, lane = held[position], commodity.lane
        tail = graph.tail[entry.edge]
        linear, own = own_terms(costs, commodity, entry)
        to_go += costs.shared[entry.step, entry.edge] + (linear + own)
        travel += travel_cost(costs, entry)
        other = second_best(graph, costs, space.forest, lane, entry.step, tail, space.astar)
        if other < to_go or entry.edge != space.forest.next_edge[tail, lane]:
            return np.nan, np.nan
    return to_go * commodity.vehicles, travel


@inlined
def _if_settled(
    terms: Terms, commodity: Any, held: Array, origins: _Origins, space: Workspace
) -> tuple[float, float]:
    """The same for a pool that would gain a negligible amount on arcs that it does not hold.

    It overwrites `origins.excess`.
    """
    graph, costs, labels, lane = terms.graph, terms.costs, space.labels, commodity.lane
    labels[commodity.goal].least = labels[commodity.goal].mean = 0.0
    last, least, flow, spent, travel = np.uint32(commodity.goal), 0.0, 0.0, 0.0, 0.0
    for entry in held[::-1]:
        tail, head = graph.tail[entry.edge], labels[head_of(graph, entry.edge, commodity.goal)]
        cost, vehicles = costs.shared[entry.step, entry.edge], entry.vehicles
        mean = cost + head.mean
        if tail == last:
            least, flow, spent = (
                min(least, cost + head.least),
                flow + vehicles,
                spent + vehicles * mean,
            )
            mean = spent / flow if flow > 0 else mean
        else:
            last, least, flow, spent = tail, cost + head.least, vehicles, vehicles * mean
        labels[tail].least, labels[tail].mean = least, mean
        travel += travel_cost(costs, entry)
    gain = spent = 0.0
    for supply, node in enumerate(origins.node):
        vehicles, cheapest = origins.vehicles[supply], space.forest.to_go[node, lane]
        origins.excess[supply] = vehicles * max(labels[node].mean - cheapest, 0.0)
        gain += vehicles * (labels[node].least - cheapest)
        spent += vehicles * labels[node].mean
    return (spent, travel) if gain <= terms.negligible and not terms.lagging else (np.nan, np.nan)


@inlined
def _grow(
    terms: Terms, traveller: Traveller, held: Array, origins: _Origins, space: Workspace
) -> tuple[Array, float, float]:
    """Grow one bush, and overwrite `origins.excess`.

    Returns its entries, their marginal cost and their travel cost.
    """
    (commodity, lag, to_go, _), graph, costs = traveller, terms.graph, terms.costs
    bush, ways, is_player = space.bush, held.size, _has_own_terms(costs, commodity)
    forks, branches, travel = _label(graph, costs, commodity, held, is_player, space)
    if not is_player:  # then the tree is its best response
        for vertex in space.forks[:forks]:
            edge = space.forest.next_edge[vertex, commodity.lane]
            ways = _graft_detour(graph, traveller, edge, ways, space)
    spent = 0.0
    for supply, node in enumerate(origins.node):
        origin = bush.vertices[node]
        cheapest = origin.least if is_player else to_go[node, commodity.lane]
        to_beat = cheapest * (1 - TIE)
        if is_player and origin.floor < to_beat:
            found, length = cheaper_route(graph, costs, traveller, node, to_beat, space.astar)
            if length and (origin.mean - found) * commodity.vehicles > terms.negligible:
                ways = graft(graph, bush, commodity, lag, length, ways)
            cheapest = found if length else cheapest
        origins.excess[supply] = max(origin.mean - cheapest, 0.0) * origins.vehicles[supply]
        spent += origins.vehicles[supply] * origin.mean
    if terms.lagging:
        ways = _graft_shortcuts(terms, traveller, held, ways, space)
    if is_player:
        for entry in held:
            space.astar.own[entry.edge] = 0.0
    # Ordered afresh unless there is only one order, so that a resumed run has the same.
    if branches or ways > held.size or origins.node.size > 1:
        return bush.ordered[put_in_order(bush, origins.node) :], spent, travel
    return held, spent, travel


@inlined
def _label(
    graph: Graph, costs: Costs, commodity: Any, held: Array, is_player: bool, space: Workspace
) -> tuple[int, bool, float]:
    """Lay out and label the bush. Returns its forks, whether it branches, and its travel cost."""
    bush, forest, lane = space.bush, space.forest, commodity.lane
    mark, forks, branches, travel = clear(bush, commodity.goal), 0, False, 0.0
    position = held.size - 1
    while position >= 0:
        tail, after = graph.tail[held[position].edge], -1
        least, floor, on_tree = np.inf, np.inf, False
        height = flow = spent = mean = 0.0
        while position >= 0 and graph.tail[held[position].edge] == tail:
            entry, way = held[position], bush.ways[position]
            step, edge, vehicles = entry.step, entry.edge, entry.vehicles
            way.vehicles, way.edge, way.step, way.next = vehicles, edge, step, after
            way.head = head_of(graph, edge, commodity.goal)
            head, cost = bush.vertices[way.head], costs.shared[step, edge]
            travel += travel_cost(costs, entry)
            if is_player:
                linear, space.astar.own[edge] = own_terms(costs, commodity, entry)
                cost += linear + space.astar.own[edge]
                floor = min(floor, cost + head.floor)
            least, height = min(least, cost + head.least), max(height, head.height)
            mean, on_tree = cost + head.mean, on_tree | (edge == forest.next_edge[tail, lane])
            flow, spent = flow + vehicles, spent + vehicles * mean
            branches |= after >= 0
            after, position = position, position - 1
        vertex, cheapest = bush.vertices[tail], forest.to_go[tail, lane]
        vertex.mark, vertex.first = mark + HELD, after
        if is_player:
            other = second_best(graph, costs, forest, lane, step, tail, space.astar)
            vertex.floor = min(floor, other if on_tree else min(cheapest, forest.radius[0, lane]))
        vertex.least, vertex.height = least, max(height, least)
        vertex.mean = mean if bush.ways[after].next < 0 or flow == 0 else spent / flow
        space.forks[forks] = tail
        forks += (not on_tree) & (cheapest < least * (1 - TIE))
    return forks, branches, travel


@inlined
def _graft_shortcuts(
    terms: Terms, traveller: Traveller, held: Array, ways: int, space: Workspace
) -> int:
    """Take in every edge that may begin a cheaper route, as Algorithm B does. Returns the ways.

    Best responses alone add one route a round, and a commodity may need a thousand.
    """
    (commodity, _, to_go, _), graph, costs, last = traveller, terms.graph, terms.costs, -1
    for entry in held:
        tail = signed(graph.tail[entry.edge])
        if tail == last:
            continue
        last, to_beat = tail, space.bush.vertices[tail].least * (1 - TIE)
        for edge in range(graph.first_out[tail], graph.first_out[tail + 1]):
            if costs.shared[entry.step, edge] + to_go[graph.head[edge], commodity.lane] < to_beat:
                ways = _graft_detour(graph, traveller, edge, ways, space)
    return ways


@inlined
def _graft_detour(
    graph: Graph, traveller: Traveller, edge: int, ways: int, space: Workspace
) -> int:
    """Take in `edge`, and the tree's way from there back into the bush. Returns the ways."""
    commodity, bush, length = traveller.commodity, space.bush, 1
    bush.path[0], vertex = edge, head_of(graph, edge, commodity.goal)
    while bush.vertices[vertex].mark < bush.marks[0]:
        bush.path[length] = space.forest.next_edge[vertex, commodity.lane]
        vertex, length = head_of(graph, bush.path[length], commodity.goal), length + 1
    return graft(graph, bush, commodity, traveller.lag, length, ways)


@kernel
def cheapest_routes(
    terms: Terms, task: Task, sets: WorkingSets, earlier: Tight, space: Workspace, out: Floats
) -> None:
    """Overwrite `out` with each supply's cheapest route. `sets` may be in any order."""
    graph, costs, supplies, search = terms.graph, terms.costs, task.supplies, space.astar
    for batch in range(task.first.size - 1):
        grow_trees(terms, task, batch, space, earlier)
        lag = terms.lags[lag_row(task, batch)]
        for member in range(task.first[batch], task.first[batch + 1]):
            commodity, is_player = task.commodities[member], costs.local.present
            held = sets.entries[sets.start[member] : sets.start[member + 1]]
            for entry in held:
                search.own[entry.edge] += own_terms(costs, commodity, entry)[1]
                is_player |= search.own[entry.edge] > 0
            for supply in range(supplies.start[member], supplies.start[member + 1]):
                node, radius = supplies.node[supply], space.forest.radius[0, commodity.lane]
                traveller = Traveller(commodity, lag, space.forest.to_go, radius)
                out[supply] = space.forest.to_go[node, commodity.lane]
                if is_player:
                    out[supply] = cheaper_route(graph, costs, traveller, node, np.inf, search)[0]
            for entry in held:
                search.own[entry.edge] = 0.0
