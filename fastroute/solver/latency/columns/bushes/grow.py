"""Exact best responses on links: each commodity's excess, and the detours for its bush."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.graph.forest import Forest, ForestQuery, empty_forest, grow_forest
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
    add_detours,
    clear,
    empty_bush,
    head_of,
    put_in_order,
)
from fastroute.solver.latency.columns.tasks import Task
from fastroute.solver.latency.columns.working_sets import FULL, TIE, WorkingSets

_LABEL = record(least=np.float64, mean=np.float64)  # costs-to-go, as at a bush's vertex


class BushWorkspace(NamedTuple):
    """One thread's memory."""

    forest: Forest
    roots: Ints  # per lane
    first_source: Ints
    bush: Bush
    astar: AStar
    labels: Array  # per vertex, of a pool that may be settled
    forks: Ints  # the vertices at which the tree leaves the bush for a cheaper route
    sums: Floats  # of the last task: its flows' cost at the margin, and their travel cost


class BushTerms(NamedTuple):
    """What one class pays, when it passes each link, and the round's rules for growing bushes."""

    graph: Graph
    lags: Ints
    negligible: float
    lagging: bool
    settles: bool  # whether a pool that could gain only a negligible amount is left as it is
    costs: Costs
    weights: Floats  # the shared costs again, laid out for the trees


def empty_workspace(graph: Graph) -> BushWorkspace:
    lanes = np.empty(LANES, np.int64), np.empty(LANES + 1, np.int64)
    forks = np.empty(graph.vertices + 1, np.uint32)
    bush, forest = empty_bush(graph), empty_forest(graph)
    astar, labels = empty_astar(graph, bush.path), np.empty(graph.vertices, _LABEL)
    return BushWorkspace(forest, *lanes, bush, astar, labels, forks, np.empty(2))


@inlined
def grow_trees(terms: Any, task: Task, batch: int, space: BushWorkspace) -> None:
    """Overwrite `space.forest` with a batch's shortest-path trees at the costs of `terms`."""
    first, last = task.first[batch], task.first[batch + 1]
    space.roots[:], space.first_source[:] = -1, task.supplies.start[first]
    for member in range(first, last):
        commodity = task.commodities[member]
        space.roots[commodity.lane] = commodity.goal
        space.first_source[commodity.lane + 1 :] = task.supplies.start[member + 1]
    query = ForestQuery(space.roots, space.first_source, task.supplies.node)
    lag = terms.lags[lag_row(task, batch)]
    grow_forest(terms.graph, terms.weights, query, _arrival(task, batch), lag, space.forest)


@inlined
def _arrival(task: Task, batch: int) -> int:
    """Return the arrival slice of a batch's lane 0. Lane k arrives k slices later."""
    leader = task.commodities[task.first[batch]]
    return signed(leader.arrival - leader.lane)


@inlined
def lag_row(task: Task, batch: int) -> int:
    """Return the row of the timetable that holds for a batch's destination."""
    return task.commodities[task.first[batch]].lags


@kernel
def respond(
    terms: BushTerms,
    task: Task,
    sets: WorkingSets,
    space: BushWorkspace,
    excess: Floats,
    out: WorkingSets,
) -> int:
    """Find a task's best responses, and overwrite `out` with its bushes and their new detours.

    It also overwrites each supply's `excess`, and `space`, whose `sums` get the task's totals.
    Returns the number of entries, or FULL.
    """
    supplies, size, marginal, travel = task.supplies, 0, 0.0, 0.0
    for batch in range(task.first.size - 1):
        grow_trees(terms, task, batch, space)
        lag = terms.lags[lag_row(task, batch)]
        for member in range(task.first[batch], task.first[batch + 1]):
            commodity = task.commodities[member]
            held = sets.entries[sets.start[member] : sets.start[member + 1]]
            if member == task.first[batch] or commodity.lane != task.commodities[member - 1].lane:
                space.astar.marks[1] += 1
            begin, end = supplies.start[member], supplies.start[member + 1]
            origins = _Origins(
                supplies.node[begin:end], supplies.vehicles[begin:end], excess[begin:end]
            )
            spent = paid = np.nan  # they stay NaN unless a short cut spares growing the bush
            if not _has_own_terms(terms.costs, commodity):
                if terms.settles:
                    spent, paid = _costs_if_settled(terms, commodity, held, origins, space)
            elif end - begin == 1:
                spent, paid = _costs_if_on_best_route(terms, commodity, held, space)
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
    space.sums[0], space.sums[1] = marginal, travel
    return size


class _Origins(NamedTuple):
    """One commodity's supplies."""

    node: Ints
    vehicles: Floats
    excess: Floats


@inlined
def _has_own_terms(costs: Costs, commodity: Any) -> bool:
    """Return whether a commodity's marginal costs differ from the shared costs of its class."""
    return commodity.share > 0 or costs.local.present


@inlined
def _costs_if_on_best_route(
    terms: BushTerms, commodity: Any, held: Array, space: BushWorkspace
) -> tuple[float, float]:
    """Return `(F + price) . x` and the travel cost of a player that is all on its best route.

    That is proven if `held` follows the tree, and from no vertex costs more, own terms included,
    than the bound of `second_best`. Most players are such, and need no bush. For any other, both
    results are NaN. It overwrites only that bound's cache in `space.astar`.
    """
    graph, costs, to_go, travel = terms.graph, terms.costs, 0.0, 0.0
    for position in range(held.size - 1, -1, -1):
        entry, lane = held[position], commodity.lane
        tail = graph.tail[entry.edge]
        linear, own_term = own_terms(costs, commodity, entry)
        to_go += costs.shared[entry.step, entry.edge] + (linear + own_term)
        travel += travel_cost(costs, entry)
        other = second_best(graph, costs, space.forest, lane, entry.step, tail, space.astar)
        if other < to_go or entry.edge != space.forest.next_edge[tail, lane]:
            return np.nan, np.nan
    return to_go * commodity.vehicles, travel


@inlined
def _costs_if_settled(
    terms: BushTerms, commodity: Any, held: Array, origins: _Origins, space: BushWorkspace
) -> tuple[float, float]:
    """Return `(F + price) . x` and the travel cost of a pool whose bush need not grow.

    The pool's gain is the sum over its supplies of
    `vehicles * (least cost within the bush - least cost on any route)`. If that is above
    `terms.negligible`, or the last round made no progress, both results are NaN. It overwrites
    `origins.excess` and `space.labels`.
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
    terms: BushTerms, traveller: Traveller, held: Array, origins: _Origins, space: BushWorkspace
) -> tuple[Array, float, float]:
    """Add a commodity's best responses to its bush `held`, and overwrite `origins.excess`.

    A supply's excess is `vehicles * (mean cost in the bush - least cost on any route)`. The least
    is the tree's for a pool, and is found by A* for a player. Returns the grown bush's entries,
    which last until `space` is overwritten by the next call, `(F + price) . x` and the travel cost.
    """
    (commodity, lag, to_go, _), graph, costs = traveller, terms.graph, terms.costs
    bush, ways, is_player = space.bush, held.size, _has_own_terms(costs, commodity)
    forks, branches, travel = _label(graph, costs, commodity, held, is_player, space)
    if not is_player:  # then the tree is its best response
        for vertex in space.forks[:forks]:
            edge = space.forest.next_edge[vertex, commodity.lane]
            ways = _add_tree_detour(graph, traveller, edge, ways, space)
    spent = 0.0
    for supply, node in enumerate(origins.node):
        origin = bush.vertices[node]
        cheapest = origin.least if is_player else to_go[node, commodity.lane]
        to_beat = cheapest * (1 - TIE)
        if is_player and origin.floor < to_beat:
            route_cost, length = cheaper_route(graph, costs, traveller, node, to_beat, space.astar)
            if length and (origin.mean - route_cost) * commodity.vehicles > terms.negligible:
                ways = add_detours(graph, bush, commodity, lag, length, ways)
            cheapest = route_cost if length else cheapest
        origins.excess[supply] = max(origin.mean - cheapest, 0.0) * origins.vehicles[supply]
        spent += origins.vehicles[supply] * origin.mean
    if terms.lagging:
        ways = _add_shortcuts(terms, traveller, held, ways, space)
    if is_player:
        for entry in held:
            space.astar.own[entry.edge] = 0.0
    # Ordered afresh unless there is only one order, so that a resumed run has the same.
    if branches or ways > held.size or origins.node.size > 1:
        return bush.ordered[put_in_order(bush, origins.node) :], spent, travel
    return held, spent, travel


@inlined
def _label(
    graph: Graph, costs: Costs, commodity: Any, held: Array, is_player: bool, space: BushWorkspace
) -> tuple[int, bool, float]:
    """Overwrite `space.bush` with `held`, and label its vertices in one pass back from the goal.

    A player's own terms go to `space.astar.own`. The vertices from which the tree leaves the bush
    by a cheaper route go to `space.forks`. Returns the number of those, whether any vertex has
    several ways out, and the travel cost of the flows.
    """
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
        space.forks[forks] = tail  # branch-free: it counts only if the tree is cheaper from here
        forks += (not on_tree) & (cheapest < least * (1 - TIE))
    return forks, branches, travel


@inlined
def _add_shortcuts(
    terms: BushTerms, traveller: Traveller, held: Array, ways: int, space: BushWorkspace
) -> int:
    """Add to `space.bush` a detour by each edge that may begin a cheaper route (Algorithm B).

    Best responses alone add one route a round, and a commodity may need a thousand. Returns the new
    number of ways.
    """
    (commodity, _, to_go, _), graph, costs, last = traveller, terms.graph, terms.costs, -1
    for entry in held:
        tail = signed(graph.tail[entry.edge])
        if tail == last:
            continue
        last, to_beat = tail, space.bush.vertices[tail].least * (1 - TIE)
        for edge in range(graph.first_out[tail], graph.first_out[tail + 1]):
            if costs.shared[entry.step, edge] + to_go[graph.head[edge], commodity.lane] < to_beat:
                ways = _add_tree_detour(graph, traveller, edge, ways, space)
    return ways


@inlined
def _add_tree_detour(
    graph: Graph, traveller: Traveller, edge: int, ways: int, space: BushWorkspace
) -> int:
    """Add `edge` to `space.bush` with the tree's path back into it, if that keeps it acyclic.

    Returns the new number of ways.
    """
    commodity, bush, length = traveller.commodity, space.bush, 1
    bush.path[0], vertex = edge, head_of(graph, edge, commodity.goal)
    while bush.vertices[vertex].mark < bush.marks[0]:
        bush.path[length] = space.forest.next_edge[vertex, commodity.lane]
        vertex, length = head_of(graph, bush.path[length], commodity.goal), length + 1
    return add_detours(graph, bush, commodity, traveller.lag, length, ways)


@kernel
def cheapest_routes(
    terms: BushTerms, task: Task, sets: WorkingSets, space: BushWorkspace, out: Floats
) -> None:
    """Overwrite `out` with the marginal cost of each supply's cheapest route, for one vehicle.

    `sets` give the own terms, and their entries may be in any order. `space` is overwritten too.
    """
    graph, costs, supplies, search = terms.graph, terms.costs, task.supplies, space.astar
    for batch in range(task.first.size - 1):
        grow_trees(terms, task, batch, space)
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
