"""Where each variable stands in omega, and the ways between flows and sparse rows of it.

matrices.py says what the variables are.
"""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.errors import InputError
from fastroute.native.arrays import Array, Floats, Ints, owners, select
from fastroute.problem.lowered import Lowered
from fastroute.solution.flows import Flows, checked_flows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STATES_AT_ONCE = 500_000  # populations x steps that are turned into omega together


@runtime_checkable
class SparseMatrix(Protocol):
    """Any of SciPy's sparse matrices, known without the time that importing SciPy takes."""

    def tocsr(self) -> Any: ...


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

    def where(self, kept: Array) -> "OnLinks":
        return OnLinks._make(column[kept] for column in self)


class OmegaLayout:
    """A game's omega: `arcs` entries of `M`, shaped as `ends`, and then `layers` rows of `rho`."""

    def __init__(self, lowered: Lowered) -> None:
        self.lowered, self.links, self.nodes = lowered, lowered.links, lowered.nodes
        self.populations = lowered.populations.vehicles.size
        self.tail, self.head = edge_ends(lowered)
        rows = lowered.horizon
        if lowered.timetable is not None:
            rows = int(np.diff(lowered.populations.supplies.start).max())
        # The row of `rho` at which each edge ends, for each row of `M`. Beyond the last, none.
        wait = np.full(self.nodes, rows if lowered.time.by_routes else 1)
        self.ends = np.arange(rows)[:, None] + np.append(lowered.duration[: lowered.links], wait)
        self.arcs, self.layers = self.ends.size, rows if lowered.time.by_routes else rows + 1
        self.size = self.arcs + self.layers * self.nodes

    def checked(self, omega: Any, name: str = "omega") -> "csr_array":
        """Return a dense or sparse table with a row for each population as CSR, or refuse it."""
        from scipy.sparse import csr_array

        shape = (self.populations, self.size)
        try:
            table: Any = omega if isinstance(omega, SparseMatrix) else np.asarray(omega, np.float64)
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

    def zeros(self) -> "csr_array":
        """Return an `omega` without any entry."""
        nothing = np.empty(0, np.int64)
        return sparse(0.0, nothing, nothing, (self.populations, self.size))

    def on_links(self, omega: "csr_array") -> OnLinks:
        """Return the entries of a checked `omega` that are on links."""
        row, link = np.divmod(omega.indices, self.tail.size)
        at = np.flatnonzero((link < self.links) & (row < len(self.ends)))
        population, row, link = owners(omega.indptr)[at], row[at], link[at]
        vehicles = omega.data[at] * self.lowered.populations.vehicles[population]
        return OnLinks(population, row, self.step_of(population, row, link), link, vehicles)

    def flows(self, omega: Any) -> Flows:
        """Return the positive entries of a user's `omega` as flows by population."""
        if self.lowered.width > self.links:
            raise InputError("omega does not apply with turns: it does not say which are taken")
        entries = self.on_links(self.checked(omega))
        population, _, step, link, vehicles = entries.where(entries.vehicles > 0)
        shape = (self.populations, self.lowered.horizon * self.links)
        merged = sparse(vehicles, population, step * self.links + link, shape)  # a slice's players
        step, link = np.divmod(merged.indices, self.links)
        return Flows(merged.indptr, step, link, merged.data)

    def of_everyone(self, flows: Flows) -> "csr_array":
        """Return the rows of `omega` of all populations."""
        from scipy.sparse import vstack

        count = min(self.populations, 1 + self.populations * self.layers // _STATES_AT_ONCE)
        parts = np.array_split(np.arange(self.populations), count)
        return vstack([self.of_flows(flows, part) for part in parts], format="csr")

    def of_flows(self, flows: Flows, populations: Ints) -> "csr_array":
        """Return the rows of `omega` of these populations."""
        lowered = self.lowered
        if not isinstance(flows, Flows) or flows.start.size != self.populations + 1:
            raise InputError("omega takes the Flows of all of this game's populations")
        mine = checked_flows(flows.take(populations), populations.size, self.links, lowered.horizon)
        owner, row = mine.population, mine.step.astype(np.int64)
        if lowered.timetable is not None:  # the row is that of the one player who is due then
            start, players = select(lowered.populations.supplies.start, populations[owner])
            entry = owners(start)
            whose, rows = populations[owner[entry]], np.arange(players.size) - start[entry]
            fits = self.step_of(whose, rows, mine.link[entry]) == mine.step[entry]
            if (np.bincount(entry[fits], minlength=owner.size) != 1).any():
                raise InputError(
                    "flows by population do not say in which slice their vehicles set out; "
                    "fastroute.policy(result, population).omega does"
                )
            row = rows[fits]
        return self.of_entries(populations, owner, row, mine.link, mine.vehicles)

    def of_entries(
        self, populations: Ints, owner: Ints, row: Ints, link: Ints, vehicles: Floats
    ) -> "csr_array":
        """Return these populations' rows of `omega`, from their vehicles on some entries of `M`.

        Each entry has its `owner` among `populations`, its `row` of `M`, and its `link`.
        """
        lowered, nodes, edges = self.lowered, self.nodes, self.tail.size
        size, supplies = lowered.populations.vehicles[populations], lowered.populations.supplies
        supplies = supplies.take(populations)
        row, share = row.astype(np.int64), vehicles / size[owner]
        source = owners(supplies.start)
        player = np.arange(source.size) - supplies.start[source]
        departure = supplies.step if lowered.timetable is None else player
        if (self.ends[row, link] >= self.layers).any():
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
            (waits.owner, waits.row * edges + self.links + waits.node, waits.share),
            (entering.owner, self.arcs + entering.row * nodes + entering.node, entering.share),
        ]
        if not lowered.time.by_routes:
            next_rho = self.arcs + (waits.row + 1) * nodes + waits.node
            parts.append((waits.owner, next_rho, waits.share))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse(values, rows, columns, (populations.size, self.size))

    def step_of(self, population: Ints, row: Ints, edge: Ints) -> Ints:
        """Return the step in which a population drives an edge in a row of its `M`."""
        who, timetable = self.lowered.populations, self.lowered.timetable
        if timetable is None:
            return row
        start, lags = who.supplies.start, timetable.row[who.destination[population]]
        player = np.minimum(start[population] + row, start[population + 1] - 1)
        arrival = who.supplies.step[player] + timetable.lag[lags, who.supplies.node[player]]
        return np.maximum(arrival - timetable.lag[lags, self.tail[edge]], 0)

    def _waits(self, populations: Ints, entering: _Entries, leaving: _Entries) -> _Entries:
        """Return the shares that stay at nodes where they may, from those that enter and leave."""
        lowered, goal = self.lowered, self.lowered.populations.destination[populations]
        moves = _Entries._make(map(np.append, entering, leaving))
        is_leaving = np.arange(moves.node.size) >= entering.node.size
        at = np.flatnonzero(lowered.waits | (moves.node == goal[moves.owner]))
        places, place = np.unique(
            moves.owner[at] * self.nodes + moves.node[at], return_inverse=True
        )
        present, gone = tables = np.zeros((2, self.layers, places.size))
        np.add.at(tables, (is_leaving[at].astype(np.int64), moves.row[at], place), moves.share[at])
        waiting = np.zeros((len(self.ends), places.size))
        for row in range(len(waiting)):
            staying = present[row] - gone[row]
            # What rounding leaves behind at a node is no wait.
            waiting[row] = np.where(staying > 1e-13 * present[row], staying, 0.0)
            if not lowered.time.by_routes:
                present[row + 1] += waiting[row]
        rows, place = np.nonzero(waiting)
        owner, node = np.divmod(places[place], self.nodes)
        return _Entries(owner, rows, node, waiting[rows, place])


def edge_ends(lowered: Lowered) -> tuple[Ints, Ints]:
    """Return the tail and the head node of each edge: the links, and then a wait loop a node."""
    graph, nodes = lowered.graph, np.arange(lowered.nodes)
    links = graph.edge[: lowered.links]
    tail, head = graph.node[graph.tail[links]], graph.node[graph.head[links]]
    return np.append(tail, nodes), np.append(head, nodes)


def is_omega(value: Any) -> bool:
    """Return whether `value` is a dense or a sparse array."""
    return isinstance(value, np.ndarray | SparseMatrix)


def sparse(values: ArrayLike, rows: Ints, columns: Ints, shape: tuple[int, int]) -> "csr_array":
    """Return the sparse matrix with these entries, of which those that coincide add up."""
    from scipy.sparse import csr_array

    return csr_array((np.full(rows.size, values), (rows, columns)), shape=shape)
