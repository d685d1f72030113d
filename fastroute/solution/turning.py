"""The vehicles that pass from one link to the next, from routes or from flows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, owners, sums
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solution.protocol import Solution, Turning
from fastroute.solution.streaming import blocks


def on_routes(solution: Solution) -> Iterator[Turning]:
    """Yield the turns between consecutive links of the routes, a block of routes at a time.

    Each item has four columns: the class, the link in, the link out, and the vehicles.
    """
    lowered, network = solution.lowered, solution.game.network
    for routes in (part.below(lowered.links) for part in solution.routes()):
        route, into, out = owners(routes.start), routes.link[:-1], routes.link[1:]
        meet = network.head[into] == network.tail[out]  # an observed route may have gaps
        turns = np.flatnonzero((route[1:] == route[:-1]) & meet)
        vehicle_class = lowered.populations.vehicle_class[routes.population[route[turns]]]
        yield vehicle_class, into[turns], out[turns], routes.vehicles[route[turns]]


def _class_blocks(solution: Assignment) -> Iterator[tuple[Ints, Flows]]:
    for vehicle_class, flows in solution.by_class():
        for commodities in blocks(flows.start):
            yield vehicle_class[commodities], flows.take(commodities)


def in_commodities(solution: Assignment) -> Iterator[Turning]:
    """Yield the turns of flows on bushes, in which all of a commodity split alike at a vertex."""
    from scipy.sparse import csr_array

    lowered, graph = solution.lowered, solution.lowered.graph

    def matrix(rows: Array, values: Floats, row: Ints, column: Ints, shape: tuple[int, int]) -> Any:
        return csr_array((values[rows], (row[rows], column[rows])), shape=shape)

    for vehicle_class, flows in _class_blocks(solution):
        flows = flows.where(flows.vehicles > 0)
        commodity, edge = flows.population, graph.edge[flows.link]
        link = flows.link.astype(np.int64)
        ends = commodity * graph.vertices + np.array([graph.tail[edge], graph.head[edge]])
        states, numbers = np.unique(ends.ravel(), return_inverse=True)
        (tail, head), size = numbers.reshape(2, -1), states.size
        share, is_link = (
            flows.vehicles / sums(tail, flows.vehicles, size)[tail],
            link < lowered.links,
        )
        source = vehicle_class[commodity] * lowered.links + link
        sources = len(lowered.classes) * lowered.links
        arrive = matrix(is_link, flows.vehicles, source, head, (sources, size))
        turn = matrix(~is_link, share, tail, head, (size, size))
        leave = matrix(is_link, share, tail, link, (size, lowered.links))
        turns = ((arrive + arrive @ turn) @ leave).tocoo()
        yield turns.row // lowered.links, turns.row % lowered.links, turns.col, turns.data
