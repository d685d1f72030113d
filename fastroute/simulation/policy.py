"""What one population does: where it is, where it turns, and the routes that this amounts to."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.graph.dijkstra import empty_tree, grow_tree
from fastroute.model.network import Network
from fastroute.native.arrays import Floats, Ints
from fastroute.result import Result, assignment
from fastroute.solution.assignment import Assignment
from fastroute.solution.chain import some_populations
from fastroute.solution.routes import route_table
from fastroute.solver.latency.paper.matrices import Matrices, position, sparse

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Route(NamedTuple):
    """One route of a population: a named tuple, which `Policy.routes` lists.

    Attributes
    ----------
    probability : float
        The share of the population that takes it.
    nodes : tuple
        The ids of its nodes, from the origin on.
    links : tuple
        The ids of its links.
    steps : tuple of int
        The step in which each link is entered.

    Examples
    --------
    >>> route = fr.policy(fr.solve(fr.read("data/bridges")), 0).routes[0]
    >>> route.links, route.steps
    (('north_road', 'old_bridge', 'high_street'), (0, 1, 2))
    """

    probability: float
    nodes: tuple[Any, ...]
    links: tuple[Any, ...]
    steps: tuple[int, ...]


class Policy:
    """A population's strategy in the paper's variables, which `fr.policy` returns.

    Nodes are in the order of `network.nodes`. The edges are the links and then one wait loop a
    node. In steady state and slices there is a row for each player in place of each step; see
    docs/simulation.md#policies-and-routes.

    Attributes
    ----------
    M : ndarray, shape (steps, edges)
        The probability that a vehicle takes each edge in each step.
    rho : ndarray, shape (steps + 1, nodes)
        The probability that it is at each node.
    omega : ndarray
        Both in one vector, in the order of `fr.matrices`. `M` and `rho` are views of it.

    Examples
    --------
    >>> network = fr.Network(["a", "a"], ["b", "b"], [1, 2], capacity=10, b=[1, 0.5], power=1)
    >>> game = fr.Game(network, fr.Demand("a", "b", vehicles=10), horizon=1)
    >>> policy = fr.policy(fr.solve(game, gap=1e-9), 0)
    >>> policy.M.round(3)
    array([[0.75, 0.25, 0.  , 0.  ]])
    >>> np.allclose(policy.Pi[0] @ policy.rho[0], policy.rho[1])
    True
    """

    def __init__(
        self, network: Network, solution: Assignment, population: int, links: Ints | None = None
    ) -> None:
        """Build the matrices of one population from a solution's flows.

        `links` are those that have a column in `M`; by default all of the network's.
        """
        lowered, population = solution.lowered, position(solution.lowered, population)
        self._network, self._solution, self._population = network, solution, population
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
        """A sparse column-stochastic matrix a step: `Pi[t][b, a]` is the chance to go from a to b.

        At a node where nobody is, it takes the next link of the shortest path. In clock time, b may
        be several steps away. With turn rules the next link depends on the last, so reading it
        raises an `InputError`.
        """
        lowered = self._solution.lowered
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
        """A list of `Route` tuples that add up to `M`, the likeliest first."""
        network, table = self._network, route_table(self._solution, np.array([self._population]))
        routes, vehicles = [], self._solution.lowered.populations.vehicles[self._population]
        for route in np.argsort(-table.vehicles, kind="stable"):
            arcs = slice(*table.start[route : route + 2])
            nodes = network.nodes[np.append(table.origin[route], network.head[table.link[arcs]])]
            columns = (nodes, network.links[table.link[arcs]], table.step[arcs])
            probability = float(table.vehicles[route] / vehicles)
            routes.append(Route(probability, *(tuple(column.tolist()) for column in columns)))
        return routes

    def _shortest_path(self, cost: Floats) -> Ints:
        """Return each node's next edge on the cheapest path to the population's destination.

        At the destination, and where no route leads there, it is the node's waiting edge.
        """
        lowered, graph = self._solution.lowered, self._solution.lowered.graph
        goal, tree = lowered.populations.destination[self._population], empty_tree(graph)
        grow_tree(graph, np.ascontiguousarray(cost), int(graph.entry[goal]), tree)
        tree.next_edge[goal] = -1
        onward, wait = tree.next_edge[: lowered.nodes], lowered.links + np.arange(lowered.nodes)
        return np.where(onward < 0, wait, graph.link[onward])


def policy(result: Result, population: int) -> Policy:
    """Return one population's strategy: where its vehicles are, and where they turn.

    Parameters
    ----------
    result : Result
        A solve without queues. With queues, `Views.routes` lists the routes.
    population : int
        Its position, from 0.

    Returns
    -------
    Policy
        Its probabilities, transition matrices and routes.

    Raises
    ------
    InputError
        If the run has queues, or the game has no such population.

    Examples
    --------
    >>> result = fr.solve(fr.read("data/bridges"), gap=1e-9)
    >>> for route in fr.policy(result, 0).routes:
    ...     print(f"{route.probability:.0%}", *route.nodes)
    70% north west_bank east_bank centre
    30% north west_bank quay harbour centre
    """
    if not isinstance(result, Result):
        raise InputError("policy takes a Result, as solve returns")
    if result.game.options.time.has_queues:
        raise InputError("policy does not apply with queues; views(result).routes() lists routes")
    solution = assignment(result)
    return Policy(result.game.network, solution, population)
