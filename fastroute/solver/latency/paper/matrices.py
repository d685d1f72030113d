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
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.errors import InputError
from fastroute.base.memory import refusing_when_out_of_memory
from fastroute.native.arrays import Array, Floats, Ints, owners, select
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.solution.flows import Flows, checked_flows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STATES_AT_ONCE = 500_000  # populations x steps that are turned into omega together


class _Entries(NamedTuple):
    """Shares of some populations at nodes, by row of `M` or `rho`."""

    owner: Ints
    row: Ints
    node: Ints
    share: Floats


class OnLinks(NamedTuple):
    """The entries of `M` on links, in vehicles. In steps, `row` is the same as `step`."""

    population: Ints
    row: Ints
    step: Ints
    link: Ints
    vehicles: Floats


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
        graph, nodes = lowered.graph, np.arange(lowered.nodes)
        links = graph.edge[: lowered.links]
        self._lowered, self._links, self._nodes = lowered, lowered.links, lowered.nodes
        self.tail = np.concatenate([graph.node[graph.tail[links]], nodes])
        self.head = np.concatenate([graph.node[graph.head[links]], nodes])
        rows = lowered.horizon
        if lowered.timetable is not None:
            rows = int(np.diff(lowered.populations.supplies.start).max())
        # The row of `rho` at which each edge ends, for each row of `M`. Beyond the last, none.
        wait = np.full(nodes.size, rows if lowered.time.by_routes else 1)
        self.ends = np.arange(rows)[:, None] + np.append(lowered.duration[: lowered.links], wait)
        self._arcs, self._layers = self.ends.size, rows if lowered.time.by_routes else rows + 1
        self.size = self._arcs + self._layers * nodes.size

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
        return sparse(self.weight[population] * pce, arcs, np.arange(self._arcs), shape)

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
        lower[: self._arcs] = 0.0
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
        if population is not None:
            return self._omega(flows, np.array([position(self._lowered, population)])).toarray()[0]
        from scipy.sparse import vstack

        everyone = np.arange(self.weight.size)
        parts = np.array_split(everyone, 1 + everyone.size * self._layers // _STATES_AT_ONCE)
        return vstack([self._omega(flows, part) for part in parts if part.size], format="csr")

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
        return self._sparse_rows(only, owner, row, link, vehicles).toarray()[0]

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
        M, rho = np.split(omega, [self._arcs])
        return M.reshape(-1, self.tail.size), rho.reshape(-1, self._nodes)

    def _checked(self, omega: Any, name: str = "omega") -> "csr_array":
        """Return a dense or sparse table with a row for each population as CSR, or refuse it."""
        from scipy.sparse import csr_array

        shape = (self.weight.size, self.size)
        try:
            table = omega if is_sparse(omega) else np.asarray(omega, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be an array or a sparse matrix of numbers") from None
        if table.shape != shape:
            raise InputError(f"{name} has shape {table.shape}, not {shape}: a row a population")
        rows = csr_array(table, dtype=np.float64)
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        if not np.isfinite(rows.data).all():
            raise InputError(f"{name} must be finite")
        return rows

    def _on_links(self, omega: "csr_array") -> OnLinks:
        """Return the entries of a checked `omega` that are on links."""
        row, link = np.divmod(omega.indices, self.tail.size)
        at = np.flatnonzero((link < self._links) & (row < len(self.ends)))
        population, row, link = owners(omega.indptr)[at], row[at], link[at]
        vehicles = omega.data[at] * self._lowered.populations.vehicles[population]
        return OnLinks(population, row, self._step_of(population, row, link), link, vehicles)

    def _omega(self, flows: Flows, populations: Ints) -> "csr_array":
        """Return the rows of `omega` of these populations."""
        lowered = self._lowered
        if not isinstance(flows, Flows) or flows.start.size != self.weight.size + 1:
            raise InputError("omega takes the Flows of all of this game's populations")
        mine = checked_flows(
            flows.take(populations), populations.size, self._links, lowered.horizon
        )
        owner, row = mine.population, mine.step.astype(np.int64)
        if lowered.timetable is not None:  # the row is that of the one player who is due then
            start, players = select(lowered.populations.supplies.start, populations[owner])
            entry = owners(start)
            whose, rows = populations[owner[entry]], np.arange(players.size) - start[entry]
            fits = self._step_of(whose, rows, mine.link[entry]) == mine.step[entry]
            if (np.bincount(entry[fits], minlength=owner.size) != 1).any():
                raise InputError(
                    "flows by population do not say in which slice their vehicles set out; "
                    "fastroute.policy(result, population).omega does"
                )
            row = rows[fits]
        return self._sparse_rows(populations, owner, row, mine.link, mine.vehicles)

    def _sparse_rows(
        self, populations: Ints, owner: Ints, row: Ints, link: Ints, vehicles: Floats
    ) -> "csr_array":
        """Return these populations' rows of `omega`, from their vehicles on some entries of `M`.

        Each entry has its `owner` among `populations`, its `row` of `M`, and its `link`.
        """
        lowered, nodes, edges = self._lowered, self._nodes, self.tail.size
        size, supplies = lowered.populations.vehicles[populations], lowered.populations.supplies
        supplies, row, share = (
            supplies.take(populations),
            row.astype(np.int64),
            vehicles / size[owner],
        )
        source = owners(supplies.start)
        player = np.arange(source.size) - supplies.start[source]
        departure = supplies.step if lowered.timetable is None else player
        if (self.ends[row, link] >= self._layers).any():
            raise InputError("the flows enter a link that they cannot leave within the horizon")
        entering = _Entries(
            np.append(source, owner),
            np.append(departure, self.ends[row, link]),
            np.append(lowered.graph.node[supplies.node], self.head[link]),
            np.append(supplies.vehicles / size[source], share),
        )
        waits = self._waits(populations, entering, _Entries(owner, row, self.tail[link], share))
        parts = [
            (owner, row * edges + link, share),
            (waits.owner, waits.row * edges + self._links + waits.node, waits.share),
            (entering.owner, self._arcs + entering.row * nodes + entering.node, entering.share),
        ]
        if not lowered.time.by_routes:
            parts.append(
                (waits.owner, self._arcs + (waits.row + 1) * nodes + waits.node, waits.share)
            )
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse(values, rows, columns, (populations.size, self.size))

    def _waits(self, populations: Ints, entering: _Entries, leaving: _Entries) -> _Entries:
        """Return the shares that stay at a node where they may, given those that enter and leave."""
        lowered, goal = self._lowered, self._lowered.populations.destination[populations]
        moves = _Entries._make(map(np.append, entering, leaving))
        is_leaving = np.arange(moves.node.size) >= entering.node.size
        at = np.flatnonzero(lowered.waits | (moves.node == goal[moves.owner]))
        places, place = np.unique(
            moves.owner[at] * self._nodes + moves.node[at], return_inverse=True
        )
        present, gone = tables = np.zeros((2, self._layers, places.size))
        np.add.at(tables, (is_leaving[at].astype(np.int64), moves.row[at], place), moves.share[at])
        waiting = np.zeros((len(self.ends), places.size))
        for row in range(len(waiting)):
            staying = present[row] - gone[row]
            # What rounding leaves behind at a node is no wait.
            waiting[row] = np.where(staying > 1e-13 * present[row], staying, 0.0)
            if not lowered.time.by_routes:
                present[row + 1] += waiting[row]
        rows, place = np.nonzero(waiting)
        owner, node = np.divmod(places[place], self._nodes)
        return _Entries(owner, rows, node, waiting[rows, place])

    def _steps(self, population: int) -> Ints:
        """Return the step in which each entry of the population's `M` is driven."""
        row, edge = np.indices(self.ends.shape)
        return self._step_of(np.array(population), row, edge)

    def _step_of(self, population: Ints, row: Ints, edge: Ints) -> Ints:
        """Return the step in which a population drives an edge in a row of its `M`."""
        who, timetable = self._lowered.populations, self._lowered.timetable
        if timetable is None:
            return row
        start, lags = who.supplies.start, timetable.row[who.destination[population]]
        player = np.minimum(start[population] + row, start[population + 1] - 1)
        arrival = who.supplies.step[player] + timetable.lag[lags, who.supplies.node[player]]
        return np.maximum(arrival - timetable.lag[lags, self.tail[edge]], 0)

    @cached_property
    def _equality(self) -> "csr_array":
        nodes, ends = self._nodes, self.ends
        states, arcs = np.arange(self._layers * nodes), np.arange(self._arcs)
        in_time, left = (ends < self._layers).ravel(), states[: len(ends) * nodes]
        departures = states.size + np.arange(len(ends))[:, None] * nodes + self.tail
        blocks: tuple[tuple[float, Array, Array], ...] = (
            (1.0, states, self._arcs + states),
            (-1.0, (ends * nodes + self.head).ravel()[in_time], arcs[in_time]),
            (1.0, departures.ravel(), arcs),
            (-1.0, states.size + left, self._arcs + left),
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
        supply = np.zeros((self._layers, self._nodes))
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


def flows_of(lowered: Lowered, omega: Any) -> Flows:
    """Return the positive entries of a user's `omega` as flows by population."""
    if lowered.width > lowered.links:
        raise InputError(
            "omega does not apply to a game with turns: it does not say which are taken"
        )
    paper = Matrices(lowered)
    entries = paper._on_links(paper._checked(omega))
    population, _, step, link, vehicles = (column[entries.vehicles > 0] for column in entries)
    shape = (paper.weight.size, lowered.horizon * lowered.links)
    merged = sparse(vehicles, population, step * lowered.links + link, shape)  # a slice's players
    return Flows(merged.indptr, *np.divmod(merged.indices, lowered.links), merged.data)


def is_omega(value: Any) -> bool:
    """Return whether `value` is a dense or a sparse array."""
    return isinstance(value, np.ndarray) or is_sparse(value)


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsr")  # SciPy's own test would mean importing it


def sparse(values: ArrayLike, rows: Ints, columns: Ints, shape: tuple[int, int]) -> "csr_array":
    """Return the sparse matrix with these entries, of which those that coincide add up."""
    from scipy.sparse import csr_array

    return csr_array((np.full(rows.size, values), (rows, columns)), shape=shape)


def broadcast_at(table: Floats, *index: Ints) -> Floats:
    """Entries of a table in which an axis of length 1 holds for every index."""
    axes = zip(index, table.shape, strict=True)
    return table[tuple(i if size > 1 else np.zeros_like(i) for i, size in axes)]
