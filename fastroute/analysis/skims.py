"""What a trip costs between every two zones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastroute.analysis.tables import blocks
from fastroute.model.graph import Graph, build_graph, empty_tree, grow_tree
from fastroute.model.memory import require_memory
from fastroute.native.arrays import Array, Floats, Ints, owners
from fastroute.native.jit import kernel
from fastroute.result import Result, assignment
from fastroute.simulation.routes import route_table
from fastroute.store.export import Block


class Skims(NamedTuple):
    """Square matrices with origins as rows. Costs are NaN where there is no route."""

    zones: Array  # ids
    matrices: dict[str, Floats]

    def rows(self) -> Iterator[Block]:
        """The pairs of different zones that have a route."""
        size = self.zones.size
        for origins in blocks(np.arange(size + 1) * size):
            routed = np.isfinite(self.matrices["cost"][origins])
            row, destination = np.nonzero(routed & (origins[:, None] != np.arange(size)))
            pair = {"origin": self.zones[origins[row]], "destination": self.zones[destination]}
            yield pair | {name: m[origins[row], destination] for name, m in self.matrices.items()}


def skims(result: Result) -> Skims:
    """The mean cost of the trips made; where none is, what one more vehicle would pay at least."""
    game, supplies = result.game, result.game.lowered.populations.supplies
    ends = [np.flatnonzero(game.network.is_zone), supplies.node, game.destination]
    zones = np.unique(np.concatenate(ends))
    what = f"a skim of {zones.size:,} zones"
    require_memory(40.0 * zones.size**2, what, "export the routes instead")

    def pairs(origin: Ints, population: Ints) -> tuple[Ints, Ints]:
        return np.searchsorted(zones, origin), np.searchsorted(zones, game.destination[population])

    vehicles, paid = np.zeros((2, zones.size, zones.size))
    np.add.at(vehicles, pairs(supplies.node, owners(supplies.start)), supplies.vehicles)
    # Routes tell apart the origins of a population that has several.
    for populations in blocks(result.flows.start):
        routes = route_table(assignment(result), populations)
        bill = routes.vehicles * routes.total(result.cost)
        np.add.at(paid, pairs(routes.origin, routes.population), bill)
    cost, free_cost = _cheapest(result, zones)
    np.divide(paid, vehicles, out=cost, where=vehicles > 0)
    for matrix in (cost, free_cost):
        matrix[np.isinf(matrix)] = np.nan
        np.fill_diagonal(matrix, 0.0)
    matrices = {"vehicles": vehicles, "cost": cost, "free_cost": free_cost}
    return Skims(game.network.nodes[zones], matrices)


def _cheapest(result: Result, zones: Ints) -> tuple[Floats, Floats]:
    """The least cost without waiting: in traffic, leaving when the demand does, and at no load."""
    game = result.game
    graph = build_graph(game.network, game.duration, waits=False)[0]
    leaving = np.bincount(
        game.lowered.populations.supplies.step, game.lowered.populations.supplies.vehicles
    )
    busy = max(leaving.size, int(result.flows.step.max(initial=0)) + 1)
    arc_cost = np.ascontiguousarray(result.cost[:busy, graph.link])
    tree, weight = empty_tree(graph), game.lowered.roads.free_cost[graph.link]
    to_go = np.empty((len(arc_cost) + 1, tree.cost.size))
    steps = np.flatnonzero(leaving)
    share = leaving[steps] / leaving.sum()
    cost, free_cost = np.empty((2, zones.size, zones.size))
    for column, root in enumerate(graph.entry[zones].tolist()):
        grow_tree(graph, weight, root, tree)
        to_go[-1] = tree.cost  # by then the roads are empty
        _fill_to_go(graph, arc_cost, root, to_go)
        cost[:, column] = share @ to_go[np.ix_(steps.clip(max=len(arc_cost)), zones)]
        free_cost[:, column] = tree.cost[zones]
    return cost, free_cost


@kernel
def _fill_to_go(graph: Graph, cost: Floats, root: int, to_go: Floats) -> None:
    """Overwrite all but the last step of `to_go` with the least cost from a vertex to `root`."""
    steps = cost.shape[0]
    for step in range(steps - 1, -1, -1):
        to_go[step, :] = np.inf
        for edge in range(graph.tail.size):
            onward = to_go[min(step + np.int64(graph.duration[edge]), steps), graph.head[edge]]
            tail = graph.tail[edge]
            to_go[step, tail] = min(to_go[step, tail], cost[step, edge] + onward)
        to_go[step, root] = 0.0
