"""The first bushes: vehicles split as a guide says, and else take the fastest route."""

from typing import Any

import numpy as np

from fastroute.flows.flows import Flows
from fastroute.graph.expansion import Graph
from fastroute.graph.forest import Weights
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.solver.columns.bushes.bush import add_way, clear, head_of, put_in_order, slice_at
from fastroute.solver.columns.bushes.grow import Grove, plant
from fastroute.solver.columns.protocol import Guide
from fastroute.solver.columns.tasks import Task
from fastroute.solver.columns.working_sets import FULL, NO_WAY, WorkingSets, append_entry, send_on
from fastroute.solver.traffic import at_step


@kernel
def first_bushes(
    graph: Graph,
    free_cost: Floats,
    cost: Weights,
    lags: Ints,
    task: Task,
    guide: Guide,
    space: Grove,
    out: WorkingSets,
) -> int:
    """Overwrite `out`. Returns the number of entries, FULL, or NO_WAY less a supply."""
    bush, supplies, size = space.bush, task.supplies, 0
    for batch in range(task.first.size - 1):
        first, last = task.first[batch], task.first[batch + 1]
        lag = lags[task.commodities[first].lags]
        plant(graph, cost, lag, task, batch, space)
        for member in range(first, last):
            commodity = task.commodities[member]
            begin, end = supplies.start[member], supplies.start[member + 1]
            for supply in range(begin, end):
                if space.forest.to_go[supplies.node[supply], commodity.lane] == np.inf:
                    return NO_WAY - supply
            if size + graph.link.size > out.entries.size:
                return FULL
            nodes, advice = supplies.node[begin:end], guide.of[commodity.number]
            if advice < 0 and nodes.size == 1:
                size = _fastest(
                    graph, commodity, lag, nodes[0], space.forest.next_edge, out.entries, size
                )
            else:
                hints = (guide.flows, advice, free_cost)
                ordered = bush.ordered[_lay_out(graph, commodity, lag, nodes, hints, space) :]
                sources = (nodes, supplies.vehicles[begin:end])
                size = _load(graph, commodity, sources, ordered, bush.vertices, out.entries, size)
            out.start[member + 1] = size
    return size


@inlined
def _fastest(
    graph: Graph, commodity: Any, lag: Ints, origin: int, next_edge: Ints, entries: Array, size: int
) -> int:
    """Append a single route."""
    vertex = np.uint32(origin)
    while vertex != commodity.goal:
        edge = next_edge[vertex, commodity.lane]
        size = append_entry(
            entries, size, slice_at(commodity, lag, vertex), edge, commodity.vehicles
        )
        vertex = head_of(graph, edge, commodity.goal)
    return size


@inlined
def _lay_out(
    graph: Graph,
    commodity: Any,
    lag: Ints,
    nodes: Ints,
    hints: tuple[Flows, int, Floats],
    space: Grove,
) -> int:
    """Write a bush with weights for flows to `bush.ordered`. Returns where it begins."""
    (flows, advice, free_cost), bush, ways = hints, space.bush, 0
    clear(bush, commodity.goal)
    for hint in range(flows.start[advice], flows.start[advice + 1] if advice >= 0 else 0):
        edge = graph.edge[flows.link[hint]]
        tail = graph.tail[edge]
        is_open = at_step(free_cost, slice_at(commodity, lag, tail), edge) < np.inf
        if is_open and flows.vehicles[hint] > 0 and tail != commodity.goal:
            ways = add_way(graph, bush, commodity, lag, edge, flows.vehicles[hint], ways)
    guided = put_in_order(bush, nodes)

    # What the guide cannot deliver is forgotten, and the rest is laid out again.
    mark, ways = clear(bush, commodity.goal), 0
    for entry in bush.ordered[guided:]:
        ways = add_way(graph, bush, commodity, lag, entry.edge, entry.vehicles, ways)
    for node in nodes:
        vertex = np.uint32(node)
        while bush.vertices[vertex].mark < mark:
            edge = space.forest.next_edge[vertex, commodity.lane]
            ways = add_way(graph, bush, commodity, lag, edge, 1.0, ways)
            vertex = head_of(graph, edge, commodity.goal)
    return put_in_order(bush, nodes)


@inlined
def _load(
    graph: Graph,
    commodity: Any,
    sources: tuple[Ints, Floats],
    ordered: Array,
    vertices: Array,
    entries: Array,
    size: int,
) -> int:
    """Append the flows that split as `ordered` does. Each vertex's `mean` serves as its stock."""
    for entry in ordered:
        vertices[graph.tail[entry.edge]].mean = 0.0
    for supply, node in enumerate(sources[0]):
        vertices[node].mean = sources[1][supply]
    last = 0
    while last < ordered.size:
        first, tail = last, graph.tail[ordered[last].edge]
        while last < ordered.size and graph.tail[ordered[last].edge] == tail:
            last += 1
        before = size
        size = send_on(ordered[first:last], vertices[tail].mean, commodity.quantum, entries, size)
        for entry in entries[before:size]:
            vertices[head_of(graph, entry.edge, commodity.goal)].mean += entry.vehicles
    return size
