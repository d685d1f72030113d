"""Who turns where, at every junction."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastroute.analysis.run import Run, blocks
from fastroute.graph.expansion import TurnEdges
from fastroute.native.arrays import Array, Floats, Ints, owners, sums
from fastroute.problem.game import Game
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows

_Turning = tuple[Ints, Ints, Ints, Floats]  # class, link in, link out, vehicles


def penalties(game: Game, into: Ints, out: Ints) -> Floats:
    """What each of these turns costs: infinite if it is banned."""
    if game.turns is None or not game.turns.penalty.size:
        return np.zeros(into.size)
    return TurnEdges(*game.turns.locate(game.network), game.turns.penalty).penalty_of(into, out)


def turn_volumes(run: Run) -> tuple[Ints, Ints, Floats]:
    """The two links of each turn that is taken or has a rule, and each class's vehicles on it."""
    links, classes = run.lowered.links, len(run.lowered.classes)
    keys, vehicles = np.empty(0, np.int64), np.empty(0)
    if run.game.turns is not None:
        into, out = run.game.turns.locate(run.network)
        keys, vehicles = (into * links + out) * classes, np.zeros(into.size)
    pooled = run.lowered.time.by_routes and not run.queues
    parts = _in_commodities(run.solution) if pooled else _on_routes(run)
    for own, into, out, more in parts:
        new = (into.astype(np.int64) * links + out) * classes + own
        keys, place = np.unique(np.append(keys, new), return_inverse=True)
        vehicles = sums(place, np.append(vehicles, more))
    turns, place = np.unique(keys // classes, return_inverse=True)
    by_class = np.zeros((classes, turns.size))
    by_class[keys % classes, place] = vehicles
    return turns // links, turns % links, by_class


def _on_routes(run: Run) -> Iterator[_Turning]:
    for routes in (part.below(run.lowered.links) for part in run.routes()):
        route, into, out = owners(routes.start), routes.link[:-1], routes.link[1:]
        meet = run.network.head[into] == run.network.tail[out]  # an observed route may have gaps
        turns = np.flatnonzero((route[1:] == route[:-1]) & meet)
        own = run.lowered.populations.vehicle_class[routes.population[route[turns]]]
        yield own, into[turns], out[turns], routes.vehicles[route[turns]]


def _class_blocks(solution: Assignment) -> Iterator[tuple[Ints, Flows]]:
    for own_class, flows in solution.by_class():
        for commodities in blocks(flows.start):
            yield own_class[commodities], flows.take(commodities)


def _in_commodities(solution: Assignment) -> Iterator[_Turning]:
    """Whoever reaches a vertex splits there as their whole commodity does. No pool is split."""
    from scipy.sparse import csr_array

    lowered, graph = solution.lowered, solution.lowered.graph

    def matrix(rows: Array, values: Floats, row: Ints, column: Ints, shape: tuple[int, int]) -> Any:
        return csr_array((values[rows], (row[rows], column[rows])), shape=shape)

    for own_class, flows in _class_blocks(solution):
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
        source = own_class[commodity] * lowered.links + link
        sources = len(lowered.classes) * lowered.links
        arrive = matrix(is_link, flows.vehicles, source, head, (sources, size))
        turn = matrix(~is_link, share, tail, head, (size, size))
        leave = matrix(is_link, share, tail, link, (size, lowered.links))
        found = ((arrive + arrive @ turn) @ leave).tocoo()
        yield found.row // lowered.links, found.row % lowered.links, found.col, found.data
