"""The game in the paper's variables, as sparse matrices. Column generation never builds them.

The paper's edges are the network's links and then one free wait loop a node. A population's
`omega` is `[M_0, ..., M_{T-1}, rho_0, ..., rho_T]` in probabilities: each `M_t` runs over the edges
and each `rho_t` over the nodes.

Along routes there is a row of `M` and of `rho` for each player of the population, in place of each
step: one in steady state, and in slices one for each departure slice and origin. `rho` is then the
chance to pass a node, and the destination's loop is where trips end.
"""

from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.errors import InputError
from fastroute.base.memory import refusing_when_out_of_memory
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.solution.flows import Flows
from fastroute.solver.latency.paper.layout import OmegaLayout, sparse

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Constraints(NamedTuple):
    """A population's feasible set Omega_i: a named tuple, from `PaperGame.constraints`.

    It is all `omega` with `equality @ omega == supply` and `lower <= omega <= upper`.

    Attributes
    ----------
    equality : scipy.sparse.csr_array
        Its rows say `rho_t - arrivals = supply`, and then `P M_t - rho_t = 0`.
    supply : ndarray
        The share of the population that sets out at each step and node, and then zeros.
    lower : ndarray, shape (size,)
        It is 0 on `M`, and `1 - epsilon` on the destination's last `rho`.
    upper : ndarray, shape (size,)
        It is 0 on the waits, links and last nodes that the rules, the class or a change forbid,
        and infinite elsewhere.

    Examples
    --------
    >>> game = fr.read("data/bridges")
    >>> paper = fr.matrices(game)
    >>> equality, supply, lower, upper = paper.constraints(0)
    >>> np.allclose(equality @ paper.omega(fr.solve(game).flows, 0), supply)
    True
    """

    equality: "csr_array"
    supply: Floats
    lower: Floats
    upper: Floats


class Matrices:
    """A_i, b, B, P and Omega_i, each built when asked for. Populations count from 0.

    `tail` and `head` give each edge's nodes, `size` is the length of `omega`, and `weight` is each
    population's vehicles over the mean: 1 in the paper. Turns have no part in any of them.
    """

    def __init__(self, lowered: Lowered) -> None:
        self._lowered, self._links, self._nodes = lowered, lowered.links, lowered.nodes
        self._layout = layout = OmegaLayout(lowered)
        self.tail, self.head = layout.tail, layout.head
        self.ends, self.size = layout.ends, layout.size

    @cached_property
    def weight(self) -> Floats:
        """Each population's vehicles over the mean of all populations. In the paper it is 1."""
        return self._lowered.populations.vehicles / self._lowered.populations.vehicles.mean()

    @cached_property
    def B(self) -> "csr_array":
        """The sparse matrix (nodes, edges) that sums a value per edge into the node it enters."""
        return sparse(1.0, self.head, np.arange(self.head.size), (self._nodes, self.head.size))

    @cached_property
    def P(self) -> "csr_array":
        """The sparse matrix (nodes, edges) that sums a value per edge into the node it leaves."""
        return sparse(1.0, self.tail, np.arange(self.tail.size), (self._nodes, self.tail.size))

    @cached_property
    def b(self) -> Floats:
        """Each step's limit on each edge over the mean population size, or infinity, as a vector.

        The limits are `sum of A(i) @ omega_i <= b`.
        """
        lowered, limit = self._lowered, np.full((self._lowered.horizon, self.tail.size), np.inf)
        limit[:, : self._links] = lowered.by_arc(lowered.roads.limit)
        return limit.ravel() / lowered.populations.vehicles.mean()

    @refusing_when_out_of_memory
    def A(self, population: int) -> "csr_array":
        """Return the matrix A_i, which gives a population's part of the loads that `b` limits.

        Parameters
        ----------
        population : int
            Its position, from 0.

        Returns
        -------
        scipy.sparse.csr_array, shape (steps * edges, size)
            It picks `M` out of `omega`, times the population's `weight` and car equivalent.
        """
        lowered, edges = self._lowered, self.tail.size
        pce = lowered.classes[lowered.populations.vehicle_class[position(lowered, population)]].pce
        arcs = (self._steps(population) * edges + np.arange(edges)).ravel()
        shape = (lowered.horizon * edges, self.size)
        return sparse(self.weight[population] * pce, arcs, np.arange(self._layout.arcs), shape)

    @refusing_when_out_of_memory
    def constraints(self, population: int) -> Constraints:
        """Return a population's feasible set Omega_i.

        Parameters
        ----------
        population : int
            Its position, from 0.

        Returns
        -------
        Constraints
            The equalities and bounds on its `omega`.
        """
        lowered, graph = self._lowered, self._lowered.graph
        goal = lowered.populations.destination[position(lowered, population)]
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        lower[: self._layout.arcs] = 0.0
        tail, head = self.tail[: self._links], self.head[: self._links]
        is_zone = graph.entry != np.arange(self._nodes)
        closed = is_zone[head] & (head != tail) & (head != goal)
        closed |= (is_zone[goal] | lowered.time.by_routes) & (tail == goal)
        closed = np.tile(np.append(closed, ~self._may_wait(population)), (len(self.ends), 1))
        supply = self._supply(population)
        if lowered.time.by_routes:
            closed[~supply.any(axis=1)] = True
        else:
            closed |= self.ends > lowered.horizon
            ending = lowered.terminal_costs(lowered.cost_rows()[[population]])[0, : self._nodes]
            forbidden = np.isinf(ending) & (np.arange(self._nodes) != goal)
            lower[-self._nodes :][forbidden] = upper[-self._nodes :][forbidden] = 0.0
            self.split(lower)[1][-1, goal] = 1 - lowered.epsilon
        roads = lowered.roads.of(self._steps(population)[:, : self._links], np.arange(self._links))
        terms = lowered.classes[lowered.populations.vehicle_class[population]]
        closed[:, : self._links] |= terms.barred[roads]
        self.split(upper)[0][closed] = 0.0
        supply = np.append(supply, np.zeros(len(self.ends) * self._nodes))
        return Constraints(self._equality, supply, lower, upper)

    @overload
    def omega(self, flows: Flows) -> "csr_array": ...
    @overload
    def omega(self, flows: Flows, population: int) -> Floats: ...
    @refusing_when_out_of_memory
    def omega(self, flows: Flows, population: int | None = None) -> "Floats | csr_array":
        """Return flows as `omega`. Those who take no link wait, where they may.

        Parameters
        ----------
        flows : Flows
            The flows of all populations, such as a result's.
        population : int, optional
            The position of the one population that is wanted, from 0.

        Returns
        -------
        scipy.sparse.csr_array of shape (populations, size), or ndarray of shape (size,)
            `M` and `rho`, as probabilities: a sparse row for each population, or one's dense row.

        Raises
        ------
        InputError
            In slices, if the flows hide who set out when. `fr.policy` has the `omega` then.
        """
        if population is None:
            return self._layout.of_everyone(flows)
        only = np.array([position(self._lowered, population)])
        return self._layout.of_flows(flows, only).toarray()[0]

    def from_rows(self, population: int, row: Ints, link: Ints, vehicles: Floats) -> Floats:
        """Return a population's `omega` from its vehicles on some entries of `M`.

        Parameters
        ----------
        population : int
            Its position, from 0.
        row, link : ndarray of int
            Each entry's row of `M`, and the position of its link. Waits are filled in.
        vehicles : ndarray
            The vehicles on each entry.

        Returns
        -------
        ndarray, shape (size,)
            Its `M` and `rho`, as probabilities.
        """
        only, owner = np.array([population]), np.zeros(link.size, np.int64)
        return self._layout.of_entries(only, owner, row, link, vehicles).toarray()[0]

    def split(self, omega: ArrayLike) -> tuple[Floats, Floats]:
        """Return the two parts of a population's `omega`, as views of it.

        Parameters
        ----------
        omega : array_like, shape (size,)
            The variables of one population.

        Returns
        -------
        M : ndarray, shape (steps, edges)
            The probability of taking each edge in each step.
        rho : ndarray, shape (steps + 1, nodes)
            The probability of being at each node. In steady state and slices, both have a row for
            each player instead.
        """
        omega = np.asarray(omega, np.float64)
        if omega.shape != (self.size,):
            raise InputError(f"omega has shape {omega.shape}, not ({self.size},)")
        M, rho = np.split(omega, [self._layout.arcs])
        return M.reshape(-1, self.tail.size), rho.reshape(-1, self._nodes)

    def _steps(self, population: int) -> Ints:
        """Return the step in which each entry of the population's `M` is driven."""
        row, edge = np.arange(len(self.ends))[:, None], np.arange(self.tail.size)
        steps = self._layout.step_of(np.array(population), row, edge)
        return np.broadcast_to(steps, self.ends.shape)

    @cached_property
    def _equality(self) -> "csr_array":
        nodes, ends = self._nodes, self.ends
        states, arcs = np.arange(self._layout.layers * nodes), np.arange(self._layout.arcs)
        in_time, left = (ends < self._layout.layers).ravel(), states[: len(ends) * nodes]
        departures = states.size + np.arange(len(ends))[:, None] * nodes + self.tail
        blocks: tuple[tuple[float, Array, Array], ...] = (
            (1.0, states, self._layout.arcs + states),
            (-1.0, (ends * nodes + self.head).ravel()[in_time], arcs[in_time]),
            (1.0, departures.ravel(), arcs),
            (-1.0, states.size + left, self._layout.arcs + left),
        )
        signs, rows, columns = zip(*blocks, strict=True)
        values = np.repeat(signs, [block.size for block in rows])
        shape = (states.size + left.size, self.size)
        return sparse(values, np.concatenate(rows), np.concatenate(columns), shape)

    def _may_wait(self, population: int) -> Array:
        at_goal = np.arange(self._nodes) == self._lowered.populations.destination[population]
        return at_goal | self._lowered.waits

    def _supplies(self, population: int) -> Supplies:
        return self._lowered.populations.supplies.between(population, population + 1)

    def _supply(self, population: int) -> Floats:
        """Return the share of the population that sets out at each entry of its `rho`."""
        lowered, mine = self._lowered, self._supplies(population)
        row = mine.step if lowered.timetable is None else np.arange(mine.step.size)
        supply = np.zeros((self._layout.layers, self._nodes))
        np.add.at(supply, (row, lowered.graph.node[mine.node]), mine.vehicles)
        return supply / lowered.populations.vehicles[population]


def position(lowered: Lowered, population: int) -> int:
    """Return `population` as an int, and refuse it unless it is a position in the game."""
    size = lowered.populations.vehicles.size
    if not (isinstance(population, Integral) and 0 <= population < size):
        raise InputError(
            f"population is {population!r}; it must be a position from 0 to {size - 1}"
        )
    return int(population)


def broadcast_at(table: Floats, *index: Ints) -> Floats:
    """Entries of a table in which an axis of length 1 holds for every index."""
    axes = zip(index, table.shape, strict=True)
    return table[tuple(i if size > 1 else np.zeros_like(i) for i, size in axes)]
