"""What vehicles meet at the links, as tables over time.

A table has a row for each link that it covers, a value at each end of a cell, and is linear in
between.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.base.memory import require_memory
from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.intrinsics import signed, unsigned
from fastroute.native.jit import inlined
from fastroute.native.threads import Team

TABLES = ("lag", "queue", "arrived", "wait", "toll")
_GRAIN = 100_000  # values that keep a thread busy
_ALONE = Team(1)


class Delays(NamedTuple):
    """What a vehicle meets, by the time at which it reaches a link's entrance.

    Row 0 is all zeros, and the timed links come next. Only they have `wait` and `toll`.
    """

    row: Ints  # per edge; 0 for one that is not watched
    lag: Floats  # its time above the least
    queue: Floats
    arrived: Floats  # the car equivalents so far
    wait: Floats  # the part of the lag that is spent in the queue
    toll: Floats  # above the least

    @property
    def cells(self) -> int:
        return self.lag.shape[1] - 1

    @property
    def edges(self) -> Ints:
        """The watched edges, in the order of their rows."""
        edges = np.flatnonzero(self.row)
        return edges[np.argsort(self.row[edges])]

    def lags_only(self) -> "Delays":
        """Return a copy that serves as a guess, or to time routes, and takes far less memory."""
        return Delays(self.row, self.lag, *np.empty((4, 0, self.cells + 1)))


class LinkTable(NamedTuple):
    """A value for each cell of a few edges. It is 0 on the others, and after the last cell."""

    edges: Ints
    values: Floats

    @classmethod
    def of(cls, delays: Delays, table: Floats) -> "LinkTable":
        """Return what is not zero of a table that has the rows of these delays."""
        rows = np.flatnonzero(table[1:].any(axis=1))
        return cls(delays.edges[rows], table[1 + rows])

    def only(self, edges: Array) -> "LinkTable":
        """Return the part of the table that is on the edges in this mask."""
        return LinkTable(self.edges[edges[self.edges]], self.values[edges[self.edges]])

    def on(self, delays: Delays) -> Floats:
        """Return the values by the rows and cells of these delays."""
        table = np.zeros((len(delays.lag), delays.cells))
        shared = min(delays.cells, self.values.shape[1])
        table[delays.row[self.edges], :shared] = self.values[:, :shared]
        table[0] = 0.0
        return table


ZEROS = LinkTable(np.empty(0, np.int64), np.empty((0, 0)))


def no_delays(size: int, timed: Ints, edges: Ints, cells: int) -> Delays:
    """Return tables of zeros for a graph of `size` edges, with rows for `timed` and `edges`."""
    return resized(Delays(np.zeros(size, np.uint32), *np.empty((5, 0, 0))), timed, edges, cells)


def resized(old: Delays, timed: Ints, edges: Ints, cells: int, team: Team = _ALONE) -> Delays:
    """Return tables with other rows and cells, and the values that `old` has for them, or 0."""
    row = np.zeros(old.row.size, np.uint32)
    row[edges], row[timed] = 1, 0
    edges = np.append(timed, np.flatnonzero(row))
    row[edges], rows = 1 + np.arange(edges.size), np.append(0, old.row[edges])
    require_memory(80.0 * edges.size * cells, "keeping the queues", "use longer slices")
    counts = [edges.size] * 3 + [timed.size] * 2
    new = Delays(row, *(np.empty((1 + count, cells + 1)) for count in counts))

    def copy(part: slice) -> None:
        for table, before in zip(new[1:], old[1:], strict=True):
            table[part] = 0.0
            if before.size:
                shared = min(cells, old.cells) + 1
                table[part, :shared] = before[rows[: len(table)][part], :shared]

    team.split(copy, rows.size, 1 + _GRAIN // cells)
    return new


@inlined
def value_at(table: Floats, row: Index, time: float) -> float:
    """Return a row's value by linear interpolation. Beyond its end, a row keeps its last value."""
    time = min(time, table.shape[1] - 1.000001)
    cell = int(time)
    first = table[unsigned(row), unsigned(cell)]
    return first + (time - cell) * (table[unsigned(row), unsigned(cell + 1)] - first)


@inlined
def lag_at(lag: Floats, row: Index, time: float, kinks: bool) -> float:
    """Return the lag of a vehicle that arrives at this time.

    A queue is longest just as its last vehicle joins it, and a chord cuts that corner. With `kinks`
    the corner is restored by Harten's subcell resolution: the value is the median of the chord and
    of the two neighbouring cells' lines.
    """
    chord = value_at(lag, row, time)
    if not (kinks and 1 <= time < lag.shape[1] - 2):
        return chord
    cell = int(time)
    before, first, last, after = (
        lag[row, cell - 1],
        lag[row, cell],
        lag[row, cell + 1],
        lag[row, cell + 2],
    )
    left, right = (
        first + (time - cell) * (first - before),
        last + (time - cell - 1) * (after - last),
    )
    return max(min(left, right), min(max(left, right), chord), 0.0)


@inlined
def values_at(table: Floats, row: Index, times: Any) -> Any:
    """Return `value_at` for a vector of times."""
    times = lanes.minimum(times, table.shape[1] - 1.000001)
    return lanes.interpolate(table, signed(row) * table.shape[1], times)


@inlined
def lags_at(lag: Floats, row: Index, times: Any, kinks: bool) -> Any:
    """Return `lag_at` for a vector of times."""
    if not kinks:
        return values_at(lag, row, times)
    for lane in range(lanes.WIDE):
        times = lanes.put(times, lag_at(lag, row, lanes.get(times, lane), True), lane)
    return times
