"""The first bushes: vehicles split as a guide says, and else take the fastest route."""

from typing import Any

import numpy as np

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
from fastroute.solver.responses.working_sets import FULL, NO_WAY, WorkingSets, send_on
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
    bush, supplies, flows, size = space.bush, parcel.supplies, guide.flows, 0
    for bundle in range(parcel.first.size - 1):
        first, last = parcel.first[bundle], parcel.first[bundle + 1]
        lag = lags[parcel.streams[first].lags]
        plant(graph, cost, lag, parcel, bundle, space)
        for member in range(first, last):
            stream, begin, end = (
                parcel.streams[member],
                supplies.start[member],
                supplies.start[member + 1],
            )
            mark, ways, advice = clear(bush, stream.goal), 0, guide.of[stream.number]
            for hint in range(flows.start[advice], flows.start[advice + 1] if advice >= 0 else 0):
                edge = graph.edge[flows.link[hint]]
                tail = graph.tail[edge]
                is_open = at_step(free_cost, slice_at(stream, lag, tail), edge) < np.inf
                if is_open and flows.vehicles[hint] > 0 and tail != stream.goal:
                    ways = add_way(graph, bush, stream, lag, edge, flows.vehicles[hint], ways)
            guided = put_in_order(bush, supplies.node[begin : end if ways else begin])

            # What the guide cannot deliver is forgotten, and the rest is laid out again.
            mark, ways = clear(bush, stream.goal), 0
            for entry in bush.ordered[guided:]:
                ways = add_way(graph, bush, stream, lag, entry.edge, entry.vehicles, ways)
            for supply in range(begin, end):
                vertex = np.uint32(supplies.node[supply])
                if space.forest.to_go[vertex, stream.lane] == np.inf:
                    return NO_WAY - supply
                while bush.vertices[vertex].mark < mark:
                    edge = space.forest.next_edge[vertex, stream.lane]
                    ways = add_way(graph, bush, stream, lag, edge, 1.0, ways)
                    vertex = head_of(graph, edge, stream.goal)
            ordered = bush.ordered[put_in_order(bush, supplies.node[begin:end]) :]
            if size + ordered.size > out.entries.size:
                return FULL
            sources = (supplies.node[begin:end], supplies.vehicles[begin:end])
            size = out.start[member + 1] = _load(
                graph, stream, sources, ordered, bush.vertices, out.entries, size
            )
    return size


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
