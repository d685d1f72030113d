"""The game in the paper's variables, as sparse matrices. The solver itself never builds them.

The paper's edges are the network's links and then one free wait loop a node. A population's
`omega` is `[M_0, ..., M_{T-1}, rho_0, ..., rho_T]` in probabilities: each `M_t` runs over the edges
and each `rho_t` over the nodes.
"""

from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastroute.model.errors import InputError
from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.model.lowered import Lowered
from fastroute.model.lowering import require_paper_variables
from fastroute.native.arrays import Array, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Constraints(NamedTuple):
    """Omega_i: `equality @ omega == supply` and `lower <= omega <= upper`."""

    equality: "csr_array"
    supply: Floats
    lower: Floats
    upper: Floats


class Matrices:
    """A_i, b, B, P and Omega_i, each built when asked for. Populations count from 0.

    `tail` and `head` give each edge's nodes, `size` is the length of `omega`, and `weight` is each
    population's vehicles over the mean: 1 in the paper.
    """

    def __init__(self, game: Lowered) -> None:
        graph, nodes, links = game.graph, np.arange(game.nodes), game.graph.edge[: game.links]
        self._game, self._links, self._nodes = game, game.links, game.nodes
        self.tail = np.concatenate([graph.node[graph.tail[links]], nodes])
        self.head = np.concatenate([graph.node[graph.head[links]], nodes])
        # The step at which each edge ends, for each step at which it is entered.
        self.ends = np.arange(game.horizon)[:, None] + np.append(game.duration, np.ones_like(nodes))
        self._arcs = game.horizon * self.tail.size
        self.size = self._arcs + (game.horizon + 1) * nodes.size

    @cached_property
    def weight(self) -> Floats:
        return self._game.populations.vehicles / self._game.populations.vehicles.mean()

    @cached_property
    def B(self) -> "csr_array":
        """Sums a value per edge into the node that the edge enters."""
        return sparse(1.0, self.head, np.arange(self.head.size), (self._nodes, self.head.size))

    @cached_property
    def P(self) -> "csr_array":
        """Sums a value per edge into the node that the edge leaves."""
        return sparse(1.0, self.tail, np.arange(self.tail.size), (self._nodes, self.tail.size))

    @cached_property
    def b(self) -> Floats:
        """The limits, as `sum of A(i) @ omega_i <= b`. Infinite where there is none."""
        game, limit = self._game, np.full(self.ends.shape, np.inf)
        limit[:, : self._links] = game.by_arc(game.roads.limit)
        return limit.ravel() / game.populations.vehicles.mean()

    def A(self, population: int) -> "csr_array":
        """Picks `M` out of `omega`, times the population's weight."""
        arcs, weight = np.arange(self._arcs), self.weight[position(self._game, population)]
        return sparse(weight, arcs, arcs, (self._arcs, self.size))

    def constraints(self, population: int) -> Constraints:
        """Omega_i. The rows say `rho_t - arrivals = supply` and then `P M_t - rho_t = 0`."""
        game, graph = self._game, self._game.graph
        goal = game.populations.destination[position(game, population)]
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        lower[: self._arcs] = 0.0
        self.split(lower)[1][-1, goal] = 1 - game.epsilon
        tail, head = self.tail[: self._links], self.head[: self._links]
        is_zone = graph.entry != np.arange(self._nodes)
        closed = (is_zone[head] & (head != tail) & (head != goal)) | (
            is_zone[goal] & (tail == goal)
        )
        closed = np.concatenate([closed, ~self._may_wait(population)]) | (self.ends > game.horizon)
        terms = game.classes[game.populations.vehicle_class[population]]
        closed[:, : self._links] |= game.by_arc(terms.barred)
        self.split(upper)[0][closed] = 0.0
        supply = np.append(self._supply(population), np.zeros(game.horizon * self._nodes))
        return Constraints(self._equality, supply, lower, upper)

    def omega(self, flows: Flows, population: int) -> Floats:
        """A population's flows as `omega`. Those who take no link wait, where they may."""
        game, links, omega = self._game, self._links, np.zeros(self.size)
        mine = flows.take(np.array([position(game, population)]))
        step, share = (
            mine.step.astype(np.int64),
            mine.vehicles / game.populations.vehicles[population],
        )
        M, rho = self.split(omega)
        M[step, mine.link] = share
        rho += self._supply(population)
        np.add.at(rho, (step + game.duration[mine.link], self.head[mine.link]), share)
        np.add.at(M, (step, links + self.tail[mine.link]), -share)
        may_wait = self._may_wait(population)
        for t, waiting in enumerate(M[:, links:]):
            waiting += rho[t]
            # What rounding leaves behind at a node is no wait.
            waiting[~may_wait | (waiting <= 1e-13 * rho[t])] = 0.0
            rho[t + 1] += waiting
        return omega

    def split(self, omega: ArrayLike) -> tuple[Floats, Floats]:
        """Views of `omega`: `M` with shape (steps, edges) and `rho` with (steps + 1, nodes)."""
        omega = np.asarray(omega, np.float64)
        if omega.shape != (self.size,):
            raise InputError(f"omega has shape {omega.shape}, not ({self.size},)")
        M, rho = np.split(omega, [self._arcs])
        return M.reshape(-1, self.tail.size), rho.reshape(-1, self._nodes)

    @cached_property
    def _equality(self) -> "csr_array":
        horizon, nodes, ends = self._game.horizon, self._nodes, self.ends
        states, arcs = np.arange((horizon + 1) * nodes), np.arange(self._arcs)
        in_time = (ends <= horizon).ravel()
        departures = states.size + np.arange(horizon)[:, None] * nodes + self.tail
        blocks: tuple[tuple[float, Array, Array], ...] = (
            (1.0, states, self._arcs + states),
            (-1.0, (ends * nodes + self.head).ravel()[in_time], arcs[in_time]),
            (1.0, departures.ravel(), arcs),
            (-1.0, states.size + states[:-nodes], self._arcs + states[:-nodes]),
        )
        signs, rows, columns = zip(*blocks, strict=True)
        values = np.repeat(signs, [block.size for block in rows])
        shape = (2 * states.size - nodes, self.size)
        return sparse(values, np.concatenate(rows), np.concatenate(columns), shape)

    def _may_wait(self, population: int) -> Array:
        at_goal = np.arange(self._nodes) == self._game.populations.destination[population]
        return at_goal | self._game.waits

    def _supply(self, population: int) -> Floats:
        game = self._game
        mine = game.populations.supplies.take(np.array([population]))
        supply = np.zeros((game.horizon + 1, self._nodes))
        supply[mine.step, mine.node] = mine.vehicles / game.populations.vehicles[population]
        return supply


def matrices(game: Game) -> Matrices:
    """The game's A_i, b, B, P and Omega_i as scipy sparse matrices, in the paper's order."""
    require_paper_variables(game.lowered, "matrices")
    return Matrices(game.lowered)


def position(game: Lowered, population: int) -> int:
    """`population`, if the game has one at that position."""
    size = game.populations.vehicles.size
    if not (isinstance(population, Integral) and 0 <= population < size):
        raise InputError(
            f"population is {population!r}; it must be a position from 0 to {size - 1}"
        )
    return int(population)


def sparse(values: ArrayLike, rows: Ints, columns: Ints, shape: tuple[int, int]) -> "csr_array":
    """A matrix from its entries. Those that coincide add up."""
    from scipy.sparse import csr_array

    return csr_array((np.full(rows.size, values), (rows, columns)), shape=shape)
