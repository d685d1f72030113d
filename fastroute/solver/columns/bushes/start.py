"""The first bushes: vehicles split as a warm start says, and else take the fastest route."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.graph.forest import Weights
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.problem.cost import at_step
from fastroute.solver.columns.bushes.bush import add_way, clear, head_of, put_in_order, slice_at
from fastroute.solver.columns.bushes.grow import Workspace, grow_trees
from fastroute.solver.columns.protocol import WarmFlows
from fastroute.solver.columns.tasks import Task
from fastroute.solver.columns.working_sets import FULL, NO_WAY, WorkingSets, append_entry, send_on


class FreeFlow(NamedTuple):
    """What one class pays on empty roads, and when it passes each link."""

    graph: Graph
    cost: Floats  # (1 or slices, edges); infinite where closed
    weights: Weights
    lags: Ints


@kernel
def first_bushes(
    free: FreeFlow, task: Task, warm: WarmFlows, space: Workspace, out: WorkingSets
) -> int:
    """Overwrite `out`. Returns the number of entries, FULL, or NO_WAY less a supply."""
    graph, bush, supplies, size = free.graph, space.bush, task.supplies, 0
    for batch in range(task.first.size - 1):
        lag = free.lags[grow_trees(free, task, batch, space)]
        for member in range(task.first[batch], task.first[batch + 1]):
            commodity = task.commodities[member]
            begin, end = supplies.start[member], supplies.start[member + 1]
            for supply in range(begin, end):
                if space.forest.to_go[supplies.node[supply], commodity.lane] == np.inf:
                    return NO_WAY - supply
            if size + graph.link.size > out.entries.size:
                return FULL
            origins, room = supplies.node[begin:end], out.entries[size:]
            if warm.of[commodity.number] < 0 and origins.size == 1:
                size += _fastest(graph, commodity, lag, origins[0], space.forest.next_edge, room)
            else:
                kept = _order_warm(free, commodity, lag, origins, warm, space)
                ordered = bush.ordered[_complete(graph, commodity, lag, origins, kept, space) :]
                for entry in ordered:
                    bush.stock[graph.tail[entry.edge]] = 0.0
                for supply in range(begin, end):
                    bush.stock[supplies.node[supply]] = supplies.vehicles[supply]
                size += _load(graph, commodity, ordered, bush.stock, room)
            out.start[member + 1] = size
    return size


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
def _order_warm(
    free: FreeFlow, commodity: Any, lag: Ints, origins: Ints, warm: WarmFlows, space: Workspace
) -> int:
    """Order the warm start's flows that reach the goal on open links. Returns where they begin."""
    graph, bush, ways = free.graph, space.bush, 0
    flows, mine = warm.flows, warm.of[commodity.number]
    if mine < 0:
        return bush.ordered.size
    clear(bush, commodity.goal)
    for item in range(flows.start[mine], flows.start[mine + 1]):
        edge = graph.edge[flows.link[item]]
        tail = graph.tail[edge]
        is_open = at_step(free.cost, slice_at(commodity, lag, tail), edge) < np.inf
        if is_open and flows.vehicles[item] > 0 and tail != commodity.goal:
            ways = add_way(graph, bush, commodity, lag, edge, flows.vehicles[item], ways)
    return put_in_order(bush, origins)


@inlined
def _complete(
    graph: Graph, commodity: Any, lag: Ints, origins: Ints, kept: int, space: Workspace
) -> int:
    """Likewise for those from `kept` on, with the fastest way to them from every other origin."""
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
