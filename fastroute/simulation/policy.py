"""What one population does: where it is, where it turns, and the routes that this amounts to."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.model.graph import edge_values, empty_tree, grow_tree
from fastroute.model.matrices import matrices, position, sparse
from fastroute.native.arrays import Ints
from fastroute.result import Result
from fastroute.simulation.routes import route_table

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Route(NamedTuple):
    """`nodes` and `links` are ids, and `steps` says when each link is entered."""

    probability: float
    nodes: tuple[Any, ...]
    links: tuple[Any, ...]
    steps: tuple[int, ...]


class Policy:
    """A population's strategy in the paper's variables, in the order of `fastroute.matrices`.

    `M` has shape (steps, edges) and `rho` (steps + 1, nodes). Both are views of `omega`.
    """

    def __init__(self, game: Game, flows: Flows, population: int) -> None:
        self._game, self._flows, self._population = game, flows, position(game.lowered, population)
        self._matrices = matrices(game)
        self.omega = self._matrices.omega(flows, population)
        self.M, self.rho = self._matrices.split(self.omega)

    @cached_property
    def Pi(self) -> list["csr_array"]:
        """One column-stochastic matrix a step: `Pi[t][b, a]` is the chance to go from a to b.

        At a node where nobody is, it takes the next link of the shortest path.
        """
        tail, head, size = self._matrices.tail, self._matrices.head, self.rho.shape[1]
        fallback, policies = self._shortest_path(), []
        for M in self.M:
            leaving = np.bincount(tail, M, size)
            used, idle = np.flatnonzero(M), np.flatnonzero(leaving == 0)
            edges = np.concatenate([used, fallback[idle]])
            chance = np.concatenate([M[used] / leaving[tail[used]], np.ones(idle.size)])
            policies.append(sparse(chance, head[edges], tail[edges], (size, size)))
        return policies

    @cached_property
    def routes(self) -> list[Route]:
        """Routes that add up to `M`, the likeliest first."""
        game, network = self._game, self._game.network
        table = route_table(game, self._flows, np.array([self._population]))
        routes = []
        for route in np.argsort(-table.vehicles, kind="stable"):
            arcs = slice(*table.start[route : route + 2])
            nodes = network.nodes[np.append(table.origin[route], network.head[table.link[arcs]])]
            columns = (nodes, network.links[table.link[arcs]], table.step[arcs])
            probability = float(table.vehicles[route] / game.vehicles[self._population])
            routes.append(Route(probability, *(tuple(column.tolist()) for column in columns)))
        return routes

    def _shortest_path(self) -> Ints:
        """Each node's next edge; the wait at the destination and where no route leads there."""
        game, graph, size = self._game, self._game.lowered.graph, self._game.network.nodes.size
        goal, tree = game.destination[self._population], empty_tree(graph)
        grow_tree(
            graph, edge_values(graph, game.lowered.roads.free_cost), int(graph.entry[goal]), tree
        )
        tree.next_edge[goal] = -1
        onward, wait = tree.next_edge[:size], game.network.links.size + np.arange(size)
        return np.where(onward < 0, wait, graph.link[onward])


def policy(result: Result, population: int) -> Policy:
    """The `rho`, `Pi` and routes of the population at this position, from 0."""
    return Policy(result.game, result.flows, population)
