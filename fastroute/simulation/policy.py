"""What one population does: where it is, where it turns, and the routes that this amounts to."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.graph.dijkstra import empty_tree, grow_tree
from fastroute.model.network import Network
from fastroute.native.arrays import Floats, Ints
from fastroute.result import Result
from fastroute.simulation.vehicles import solved_flows
from fastroute.solution.assignment import Assignment
from fastroute.solution.chain import some_populations
from fastroute.solution.routes import route_table
from fastroute.solver.latency.paper.matrices import Matrices, position, sparse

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

    def __init__(
        self, network: Network, solution: Assignment, population: int, links: Ints | None = None
    ) -> None:
        """`links` are those that have a column in `M`; by default all of the network's."""
        lowered, population = solution.lowered, position(solution.lowered, population)
        self._network, self._held, self._population = network, solution, population
        self._matrices = Matrices(lowered)
        flows = some_populations(solution, np.array([population])).flows
        flows = flows.where(flows.link < lowered.links)
        row = flows.step.astype(np.int64) if lowered.timetable is None else flows.population
        self.omega = self._matrices.from_rows(population, row, flows.link, flows.vehicles)
        self._by_edge, rho = self._matrices.split(self.omega)
        if links is not None:
            edges = np.append(links, lowered.links + np.arange(lowered.nodes))
            self.omega = np.append(self._by_edge[:, edges], rho)
        self.M: Floats = self.omega[: -rho.size].reshape(len(self._by_edge), -1)
        self.rho: Floats = self.omega[-rho.size :].reshape(rho.shape)

    @cached_property
    def Pi(self) -> list["csr_array"]:
        """A column-stochastic matrix a row of `M`: `Pi[t][b, a]` is the chance to go from a to b.

        At a node where nobody is, it takes the next link of the shortest path. In clock time, b may
        be several steps away.
        """
        lowered = self._held.lowered
        if lowered.width > lowered.links:
            why = "the next link depends on the last"
            raise InputError(f"Pi does not apply with turns: {why}. Use M or routes")
        tail, head, size = self._matrices.tail, self._matrices.head, self.rho.shape[1]
        cost = lowered.edge_costs(lowered.populations.vehicle_class[self._population])
        cost = cost.max(axis=0, keepdims=True) if lowered.time.by_routes else cost
        fallbacks, policies = [self._shortest_path(row) for row in cost], []
        for t, M in enumerate(self._by_edge):
            leaving = np.bincount(tail, M, size)
            used, idle = np.flatnonzero(M), np.flatnonzero(leaving == 0)
            edges = np.concatenate([used, fallbacks[min(t, len(cost) - 1)][idle]])
            chance = np.concatenate([M[used] / leaving[tail[used]], np.ones(idle.size)])
            policies.append(sparse(chance, head[edges], tail[edges], (size, size)))
        return policies

    @cached_property
    def routes(self) -> list[Route]:
        """Routes that add up to `M`, the likeliest first."""
        network, table = self._network, route_table(self._held, np.array([self._population]))
        routes, vehicles = [], self._held.lowered.populations.vehicles[self._population]
        for route in np.argsort(-table.vehicles, kind="stable"):
            arcs = slice(*table.start[route : route + 2])
            nodes = network.nodes[np.append(table.origin[route], network.head[table.link[arcs]])]
            columns = (nodes, network.links[table.link[arcs]], table.step[arcs])
            probability = float(table.vehicles[route] / vehicles)
            routes.append(Route(probability, *(tuple(column.tolist()) for column in columns)))
        return routes

    def _shortest_path(self, cost: Floats) -> Ints:
        """Each node's next edge; the wait at the destination and where no route leads there."""
        lowered, graph = self._held.lowered, self._held.lowered.graph
        goal, tree = lowered.populations.destination[self._population], empty_tree(graph)
        grow_tree(graph, np.ascontiguousarray(cost), int(graph.entry[goal]), tree)
        tree.next_edge[goal] = -1
        onward, wait = tree.next_edge[: lowered.nodes], lowered.links + np.arange(lowered.nodes)
        return np.where(onward < 0, wait, graph.link[onward])


def policy(result: Result, population: int) -> Policy:
    """The `rho`, `Pi` and routes of the population at this position, from 0."""
    solution = solved_flows(result, "policy")
    return Policy(result.game.network, solution, population)
