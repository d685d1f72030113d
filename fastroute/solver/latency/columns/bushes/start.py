"""The first bushes: vehicles split as a warm start says, and else take the fastest route."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.graph.forest import Weights
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.problem.cost import at_step
from fastroute.solver.latency.columns.bushes.bush import (
    Bush,
    add_way,
    clear,
    head_of,
    put_in_order,
    slice_at,
)
from fastroute.solver.latency.columns.bushes.grow import Tight, Workspace, grow_trees, lag_row
from fastroute.solver.latency.columns.protocol import WarmFlows
from fastroute.solver.latency.columns.tasks import Task
from fastroute.solver.latency.columns.working_sets import (
    FULL,
    NO_WAY,
    WorkingSets,
    append_entry,
    send_on,
)


class FreeFlow(NamedTuple):
    """What one class pays on empty roads or paid in the last solve, and when it passes a link."""

    graph: Graph
    cost: Floats  # (1 or slices, edges); infinite where closed
    weights: Weights
    lags: Ints


@kernel
def first_bushes(
    free: FreeFlow, task: Task, warm: WarmFlows, earlier: Tight, space: Workspace, out: WorkingSets
) -> int:
    """Overwrite `out`. Returns the number of entries, FULL, or NO_WAY less a supply."""
    graph, supplies, size = free.graph, task.supplies, 0
    for batch in range(task.first.size - 1):
        grow_trees(free, task, batch, space, earlier)
        lag = free.lags[lag_row(task, batch)]
        for member in range(task.first[batch], task.first[batch + 1]):
            commodity, room = task.commodities[member], out.entries[size:]
            supply = _stranded(task, member, space)
            if supply >= 0:
                return NO_WAY - supply
            if room.size < graph.link.size:
                return FULL
            origins = supplies.node[supplies.start[member] : supplies.start[member + 1]]
            if warm.of[commodity.number] < 0 and origins.size == 1:
                size += _fastest(graph, commodity, lag, origins[0], space.forest.next_edge, room)
            else:
                _lay_out_warm(free, commodity, lag, warm, space.bush)
                size += _reload(graph, task, member, lag, space, room)
            out.start[member + 1] = size
    return size


class Stale(NamedTuple):
    """A task's bushes from an earlier solve."""

    sets: WorkingSets
    members: Array  # which of them hold a closed link, or have other supplies now
    tight: Tight


@kernel
def mended_bushes(
    free: FreeFlow, task: Task, stale: Stale, space: Workspace, out: WorkingSets
) -> int:
    """As `first_bushes`, but only the stale ones start again, and from their own splits."""
    graph, sets, size = free.graph, stale.sets, 0
    for batch in range(task.first.size - 1):
        first, last, lag = task.first[batch], task.first[batch + 1], free.lags[lag_row(task, batch)]
        if stale.members[first:last].any():
            grow_trees(free, task, batch, space, stale.tight)
        for member in range(first, last):
            commodity, room = task.commodities[member], out.entries[size:]
            held = sets.entries[sets.start[member] : sets.start[member + 1]]
            if room.size < graph.link.size:
                return FULL
            if not stale.members[member]:
                for position, entry in enumerate(held):
                    room[position] = entry
                size += held.size
            else:
                supply, ways = _stranded(task, member, space), 0
                if supply >= 0:
                    return NO_WAY - supply
                clear(space.bush, commodity.goal)
                for entry in held:
                    ways = _hold(free, commodity, lag, entry.edge, entry.vehicles, space.bush, ways)
                size += _reload(graph, task, member, lag, space, room)
            out.start[member + 1] = size
    return size


@inlined
def _stranded(task: Task, member: int, space: Workspace) -> int:
    """A supply of this commodity that has no route, or -1."""
    for supply in range(task.supplies.start[member], task.supplies.start[member + 1]):
        if space.forest.to_go[task.supplies.node[supply], task.commodities[member].lane] == np.inf:
            return supply
    return -1


@inlined
def _fastest(graph: Graph, commodity: Any, lag: Ints, origin: int, tree: Ints, out: Array) -> int:
    """Write a single route. Returns its length."""
    vertex, size = np.uint32(origin), 0
    while vertex != commodity.goal:
        edge = tree[vertex, commodity.lane]
        size = append_entry(out, size, slice_at(commodity, lag, vertex), edge, commodity.vehicles)
        vertex = head_of(graph, edge, commodity.goal)
    return size


@inlined
def _lay_out_warm(free: FreeFlow, commodity: Any, lag: Ints, warm: WarmFlows, bush: Bush) -> None:
    flows, mine, ways = warm.flows, warm.of[commodity.number], 0
    clear(bush, commodity.goal)
    if mine >= 0:
        for item in range(flows.start[mine], flows.start[mine + 1]):
            edge = free.graph.edge[flows.link[item]]
            ways = _hold(free, commodity, lag, edge, flows.vehicles[item], bush, ways)


@inlined
def _hold(
    free: FreeFlow, commodity: Any, lag: Ints, edge: int, vehicles: float, bush: Bush, ways: int
) -> int:
    """Add an earlier flow to the bush, if it is one and its edge is open. Returns the ways."""
    tail = free.graph.tail[edge]
    is_open = at_step(free.cost, slice_at(commodity, lag, tail), edge) < np.inf
    if is_open and vehicles > 0 and tail != commodity.goal:
        return add_way(free.graph, bush, commodity, lag, edge, vehicles, ways)
    return ways


@subkernel
def _reload(graph: Graph, task: Task, member: int, lag: Ints, space: Workspace, out: Array) -> int:
    """Write flows that split as the bush's do, where these reach the goal. Returns their size."""
    commodity, supplies, bush = task.commodities[member], task.supplies, space.bush
    begin, end = supplies.start[member], supplies.start[member + 1]
    origins = supplies.node[begin:end]
    kept = put_in_order(bush, origins)
    ordered = bush.ordered[_complete(graph, commodity, lag, origins, kept, space) :]
    for entry in ordered:
        bush.stock[graph.tail[entry.edge]] = 0.0
    for supply in range(begin, end):
        bush.stock[supplies.node[supply]] = supplies.vehicles[supply]
    return _load(graph, commodity, ordered, bush.stock, out)


@inlined
def _complete(
    graph: Graph, commodity: Any, lag: Ints, origins: Ints, kept: int, space: Workspace
) -> int:
    """Order the ways from `kept` on, with the fastest to them from every other origin.

    Returns where they begin in `bush.ordered`.
    """
    bush = space.bush
    mark, ways = clear(bush, commodity.goal), 0
    for entry in bush.ordered[kept:]:
        ways = add_way(graph, bush, commodity, lag, entry.edge, entry.vehicles, ways)
    for origin in origins:
        vertex = np.uint32(origin)
        while bush.vertices[vertex].mark < mark:
            edge = space.forest.next_edge[vertex, commodity.lane]
            ways = add_way(graph, bush, commodity, lag, edge, 1.0, ways)
            vertex = head_of(graph, edge, commodity.goal)
    return put_in_order(bush, origins)


@inlined
def _load(graph: Graph, commodity: Any, ordered: Array, stock: Floats, out: Array) -> int:
    """Write the flows that split each vertex's `stock` as `ordered` does. Returns how many."""
    last = size = 0
    while last < ordered.size:
        first, tail = last, graph.tail[ordered[last].edge]
        while last < ordered.size and graph.tail[ordered[last].edge] == tail:
            last += 1
        before, size = size, send_on(ordered[first:last], stock[tail], commodity.quantum, out, size)
        for entry in out[before:size]:
            stock[head_of(graph, entry.edge, commodity.goal)] += entry.vehicles
    return size
