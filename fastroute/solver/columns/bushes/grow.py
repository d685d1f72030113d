"""Exact best responses on links: the certificate, and the edges to add."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.graph.forest import Forest, Quest, Weights, empty_forest, grow_forest
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import LANES, signed
from fastroute.native.jit import inlined, kernel
from fastroute.solver.columns.bushes.astar import Detours, cheaper_route, empty_detours, second_best
from fastroute.solver.columns.bushes.bush import (
    HELD,
    Bush,
    clear,
    empty_bush,
    graft,
    head_of,
    put_in_order,
)
from fastroute.solver.columns.tasks import Task
from fastroute.solver.columns.working_sets import FULL, TIE, WorkingSets, own_terms
from fastroute.solver.traffic import Costs, at_step


class Grove(NamedTuple):
    """One thread's memory."""

    forest: Forest
    roots: Ints  # per lane
    first_source: Ints
    bush: Bush
    detours: Detours
    forks: Ints  # the vertices at which the tree leaves the bush for a cheaper route


def empty_grove(graph: Graph) -> Grove:
    lanes = np.empty(LANES, np.int64), np.empty(LANES + 1, np.int64)
    forks = np.empty(graph.vertices + 1, np.uint32)
    return Grove(empty_forest(graph), *lanes, empty_bush(graph), empty_detours(graph), forks)


@inlined
def plant(graph: Graph, cost: Weights, lag: Ints, task: Task, batch: int, space: Grove) -> None:
    """Grow the trees of one batch."""
    first, last = task.first[batch], task.first[batch + 1]
    space.roots[:], space.first_source[:] = -1, task.supplies.start[first]
    for member in range(first, last):
        commodity = task.commodities[member]
        space.roots[commodity.lane] = commodity.goal
        space.first_source[commodity.lane + 1 :] = task.supplies.start[member + 1]
    quest = Quest(space.roots, space.first_source, task.supplies.node)
    arrival = signed(task.commodities[first].arrival - task.commodities[first].lane)
    grow_forest(graph, cost, quest, arrival, lag, space.forest)


@kernel
def respond(
    graph: Graph,
    costs: Costs,
    cost: Weights,
    lags: Ints,
    task: Task,
    sets: WorkingSets,
    space: Grove,
    out: WorkingSets,
    excess: Floats,
    negligible: float,
) -> tuple[int, float, float]:
    """Overwrite `out` and each supply's `excess`.

    Returns the number of entries or FULL, and what the flows cost at the margin and in travel.
    """
    supplies = task.supplies
    size, marginal, travel, out.start[0] = 0, 0.0, 0.0, 0
    for batch in range(task.first.size - 1):
        first, last = task.first[batch], task.first[batch + 1]
        lag = lags[task.commodities[first].lags]
        plant(graph, cost, lag, task, batch, space)
        for member in range(first, last):
            commodity = task.commodities[member]
            held = sets.entries[sets.start[member] : sets.start[member + 1]]
            if member == first or commodity.lane != task.commodities[member - 1].lane:
                space.detours.marks[1] += 1
            alone = commodity.share > 0 or costs.local.present
            begin, end = supplies.start[member], supplies.start[member + 1]
            cost_each = paid = np.nan
            if alone and end - begin == 1:
                cost_each, paid = _content(graph, costs, commodity, held, space)
            if np.isnan(cost_each):
                sources = (
                    supplies.node[begin:end],
                    supplies.vehicles[begin:end],
                    excess[begin:end],
                )
                first_held, spent, paid = _improve(
                    graph, costs, (commodity, lag, alone, negligible), held, sources, space
                )
                held = held if first_held < 0 else space.bush.ordered[first_held:]
            else:
                spent, excess[begin] = cost_each * commodity.vehicles, 0.0
            marginal, travel = marginal + spent, travel + paid
            if size + held.size > out.entries.size:
                return FULL, marginal, travel
            for entry in held:
                out.entries[size] = entry
                size += 1
            out.start[member + 1] = size
    return size, marginal, travel


@inlined
def _content(
    graph: Graph, costs: Costs, commodity: Any, held: Array, space: Grove
) -> tuple[float, float]:
    """The marginal cost and the travel cost of a player whose one route is plainly its best.

    Most players are such, and need no bush. For any other, NaN.
    """
    to_go = travel = 0.0
    for position in range(held.size - 1, -1, -1):
        entry = held[position]
        tail = graph.tail[entry.edge]
        linear, own = own_terms(costs, commodity, entry)
        to_go += costs.shared[entry.step, entry.edge] + (linear + own)
        travel += _travel(costs, entry)
        other = second_best(
            graph, costs, space.forest, commodity.lane, entry.step, tail, space.detours
        )
        if other < to_go or entry.edge != space.forest.next_edge[tail, commodity.lane]:
            return np.nan, np.nan
    return to_go, travel


@inlined
def _travel(costs: Costs, entry: Any) -> float:
    cost = costs.latency[entry.step, entry.edge].time
    if costs.surcharge.size:
        cost += at_step(costs.surcharge, entry.step, entry.edge)
    return entry.vehicles * cost


@inlined
def _improve(
    graph: Graph,
    costs: Costs,
    who: tuple[Any, Ints, bool, float],
    held: Array,
    sources: tuple[Ints, Floats, Floats],
    space: Grove,
) -> tuple[int, float, float]:
    """Grow one commodity's bush, and overwrite its sources' excess.

    Returns where its entries begin in `bush.ordered`, or -1 if they are as before; and their
    marginal and travel cost.
    """
    (commodity, lag, alone, negligible), (nodes, vehicles, excess) = who, sources
    bush, to_go, ways, marginal = space.bush, space.forest.to_go, held.size, 0.0
    forks, branches, travel = _appraise(graph, costs, commodity, held, alone, space)
    for vertex in space.forks[: 0 if alone else forks]:
        ways = graft(graph, bush, commodity, lag, _branch(graph, commodity, vertex, space), ways)
    for supply, node in enumerate(nodes):
        origin = bush.vertices[node]
        cheapest = origin.least if alone else to_go[node, commodity.lane]
        if alone and origin.floor < cheapest * (1 - TIE):
            where = (commodity, lag, to_go, space.forest.radius[0, commodity.lane])
            found, length = cheaper_route(
                graph, costs, where, node, cheapest * (1 - TIE), space.detours, bush.path
            )
            if length and (origin.mean - found) * commodity.vehicles > negligible:
                ways = graft(graph, bush, commodity, lag, length, ways)
            cheapest = found if length else cheapest
        marginal += vehicles[supply] * origin.mean
        excess[supply] = vehicles[supply] * max(origin.mean - cheapest, 0.0)
    for entry in held[: held.size * alone]:
        space.detours.own[entry.edge] = 0.0
    # Ordered afresh unless there is only one order, so that a resumed run has the same.
    afresh = branches or ways > held.size or nodes.size > 1
    return put_in_order(bush, nodes) if afresh else -1, marginal, travel


@inlined
def _appraise(
    graph: Graph, costs: Costs, commodity: Any, held: Array, alone: bool, space: Grove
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
            travel += _travel(costs, entry)
            if alone:
                linear, space.detours.own[edge] = own_terms(costs, commodity, entry)
                cost += linear + space.detours.own[edge]
                floor = min(floor, cost + head.floor)
            least, height = min(least, cost + head.least), max(height, head.height)
            mean, on_tree = cost + head.mean, on_tree | (edge == forest.next_edge[tail, lane])
            flow, spent = flow + vehicles, spent + vehicles * mean
            branches |= after >= 0
            after, position = position, position - 1
        vertex, cheapest = bush.vertices[tail], forest.to_go[tail, lane]
        vertex.mark, vertex.first = mark + HELD, after
        if alone:
            other = second_best(graph, costs, forest, lane, step, tail, space.detours)
            vertex.floor = min(floor, other if on_tree else min(cheapest, forest.radius[0, lane]))
        vertex.least, vertex.height = least, max(height, least)
        vertex.mean = mean if bush.ways[after].next < 0 or flow == 0 else spent / flow
        space.forks[forks] = tail
        forks += (not on_tree) & (cheapest < least * (1 - TIE))
    return forks, branches, travel


@inlined
def _branch(graph: Graph, commodity: Any, vertex: int, space: Grove) -> int:
    """Write the tree's way from `vertex` back into the bush to its path. Returns the length."""
    bush, length = space.bush, 0
    while length == 0 or bush.vertices[vertex].mark < bush.marks[0]:
        bush.path[length] = space.forest.next_edge[vertex, commodity.lane]
        vertex, length = head_of(graph, bush.path[length], commodity.goal), length + 1
    return length


@kernel
def cheapest_routes(
    graph: Graph,
    costs: Costs,
    cost: Weights,
    lags: Ints,
    task: Task,
    sets: WorkingSets,
    space: Grove,
    out: Floats,
) -> None:
    """Overwrite `out` with each supply's cheapest route. `sets` may be in any order."""
    supplies, to_go, own = task.supplies, space.forest.to_go, space.detours.own
    for batch in range(task.first.size - 1):
        first, last = task.first[batch], task.first[batch + 1]
        lag = lags[task.commodities[first].lags]
        plant(graph, cost, lag, task, batch, space)
        for member in range(first, last):
            commodity = task.commodities[member]
            held = sets.entries[sets.start[member] : sets.start[member + 1]]
            alone = costs.local.present
            for entry in held:
                own[entry.edge] += own_terms(costs, commodity, entry)[1]
                alone |= own[entry.edge] > 0
            for supply in range(supplies.start[member], supplies.start[member + 1]):
                node = supplies.node[supply]
                where = (commodity, lag, to_go, space.forest.radius[0, commodity.lane])
                out[supply] = to_go[node, commodity.lane]
                if alone:
                    out[supply] = cheaper_route(
                        graph, costs, where, node, np.inf, space.detours, space.bush.path
                    )[0]
            for entry in held:
                own[entry.edge] = 0.0
