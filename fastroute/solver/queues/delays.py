"""What vehicles meet at the links, as tables over time.

A table has a row for each link that it covers, a value at each end of a cell, and is linear in
between.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.base.memory import require_memory
from fastroute.native import lanes
from fastroute.native.arrays import Floats, Index, Ints
from fastroute.native.intrinsics import signed, unsigned
from fastroute.native.jit import inlined

TABLES = ("lag", "queue", "arrived", "wait", "toll")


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


def no_delays(size: int, timed: Ints, edges: Ints, cells: int) -> Delays:
    """Return tables of zeros for a graph of `size` edges, with rows for `timed` and `edges`."""
    edges = np.append(timed, np.setdiff1d(edges, timed))
    row = np.zeros(size, np.uint32)
    row[edges] = 1 + np.arange(edges.size)
    require_memory(80.0 * edges.size * cells, "keeping the queues", "use longer slices")
    rows = [edges.size] * 3 + [timed.size] * 2
    return Delays(row, *(np.zeros((1 + count, cells + 1)) for count in rows))


def resized(old: Delays, timed: Ints, edges: Ints, cells: int) -> Delays:
    """Return tables with other rows and cells, and the values that `old` has for them."""
    new, shared = no_delays(old.row.size, timed, edges, cells), min(cells, old.cells) + 1
    rows = np.append(0, old.row[new.edges])
    for table, before in zip(new[1:], old[1:], strict=True):
        if before.size:
            table[:, :shared] = before[rows[: len(table)], :shared]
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
