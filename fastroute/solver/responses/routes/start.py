"""The first bushes: vehicles split as a guide says, and else take the fastest route."""

from typing import Any

import numpy as np

from fastroute.model.flows import Flows
from fastroute.model.graph import Graph
from fastroute.model.trees import Weights
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.solver.responses.parcels import Parcel
from fastroute.solver.responses.protocol import Guide
from fastroute.solver.responses.routes.bush import (
    add_way,
    clear,
    head_of,
    put_in_order,
    slice_at,
)
from fastroute.solver.responses.routes.respond import Grove, plant
from fastroute.solver.responses.working_sets import FULL, NO_WAY, WorkingSets, append_entry, send_on
from fastroute.solver.traffic import at_step


@kernel
def first_bushes(
    graph: Graph,
    free_cost: Floats,
    cost: Weights,
    lags: Ints,
    parcel: Parcel,
    guide: Guide,
    space: Grove,
    out: WorkingSets,
) -> int:
    """Overwrite `out`. Returns the number of entries, FULL, or NO_WAY less a supply."""
    bush, supplies, size = space.bush, parcel.supplies, 0
    for bundle in range(parcel.first.size - 1):
        first, last = parcel.first[bundle], parcel.first[bundle + 1]
        lag = lags[parcel.streams[first].lags]
        plant(graph, cost, lag, parcel, bundle, space)
        for member in range(first, last):
            stream = parcel.streams[member]
            begin, end = supplies.start[member], supplies.start[member + 1]
            for supply in range(begin, end):
                if space.forest.to_go[supplies.node[supply], stream.lane] == np.inf:
                    return NO_WAY - supply
            if size + graph.link.size > out.entries.size:
                return FULL
            nodes, advice = supplies.node[begin:end], guide.of[stream.number]
            if advice < 0 and nodes.size == 1:
                size = _fastest(
                    graph, stream, lag, nodes[0], space.forest.next_edge, out.entries, size
                )
            else:
                hints = (guide.flows, advice, free_cost)
                ordered = bush.ordered[_lay_out(graph, stream, lag, nodes, hints, space) :]
                sources = (nodes, supplies.vehicles[begin:end])
                size = _load(graph, stream, sources, ordered, bush.vertices, out.entries, size)
            out.start[member + 1] = size
    return size


@inlined
def _fastest(
    graph: Graph, stream: Any, lag: Ints, origin: int, next_edge: Ints, entries: Array, size: int
) -> int:
    """Append a single route."""
    vertex = np.uint32(origin)
    while vertex != stream.goal:
        edge = next_edge[vertex, stream.lane]
        size = append_entry(entries, size, slice_at(stream, lag, vertex), edge, stream.vehicles)
        vertex = head_of(graph, edge, stream.goal)
    return size


@inlined
def _lay_out(
    graph: Graph,
    stream: Any,
    lag: Ints,
    nodes: Ints,
    hints: tuple[Flows, int, Floats],
    space: Grove,
) -> int:
    """Write a bush with weights for flows to `bush.ordered`. Returns where it begins."""
    (flows, advice, free_cost), bush, ways = hints, space.bush, 0
    clear(bush, stream.goal)
    for hint in range(flows.start[advice], flows.start[advice + 1] if advice >= 0 else 0):
        edge = graph.edge[flows.link[hint]]
        tail = graph.tail[edge]
        is_open = at_step(free_cost, slice_at(stream, lag, tail), edge) < np.inf
        if is_open and flows.vehicles[hint] > 0 and tail != stream.goal:
            ways = add_way(graph, bush, stream, lag, edge, flows.vehicles[hint], ways)
    guided = put_in_order(bush, nodes)

    # What the guide cannot deliver is forgotten, and the rest is laid out again.
    mark, ways = clear(bush, stream.goal), 0
    for entry in bush.ordered[guided:]:
        ways = add_way(graph, bush, stream, lag, entry.edge, entry.vehicles, ways)
    for node in nodes:
        vertex = np.uint32(node)
        while bush.vertices[vertex].mark < mark:
            edge = space.forest.next_edge[vertex, stream.lane]
            ways = add_way(graph, bush, stream, lag, edge, 1.0, ways)
            vertex = head_of(graph, edge, stream.goal)
    return put_in_order(bush, nodes)


@inlined
def _load(
    graph: Graph,
    stream: Any,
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
        size = send_on(ordered[first:last], vertices[tail].mean, stream.quantum, entries, size)
        for entry in entries[before:size]:
            vertices[head_of(graph, entry.edge, stream.goal)].mean += entry.vehicles
    return size
