"""Who travels: the populations, where and when they set out, and the timetable of slices."""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select, sums


class Supplies(NamedTuple):
    """Where and when each owner's vehicles set out, sorted by step and then node."""

    start: Ints  # per population or commodity, offsets into the rest
    step: Ints
    node: Ints
    vehicles: Floats

    @property
    def totals(self) -> Floats:
        """The vehicles of each owner."""
        return sums(owners(self.start), self.vehicles, self.start.size - 1)

    def take(self, lists: Ints) -> "Supplies":
        """Return the supplies of these owners, in this order."""
        start, items = select(self.start, lists)
        return Supplies(start, self.step[items], self.node[items], self.vehicles[items])

    def where(self, kept: Array) -> "Supplies":
        """Return the supplies with only the rows in this mask."""
        start = offsets(kept)[self.start]
        return Supplies(start, self.step[kept], self.node[kept], self.vehicles[kept])

    def between(self, first: int, last: int) -> "Supplies":
        """Return a view of the supplies of the owners from `first` until before `last`."""
        start = self.start[first : last + 1]
        items = slice(start[0], start[-1])
        return Supplies(start - start[0], self.step[items], self.node[items], self.vehicles[items])


class Populations(NamedTuple):
    destination: Ints
    vehicles: Floats
    fleet: Floats  # the most vehicles of one player; 0 if they mind no delay of their own
    vehicle_class: Ints
    supplies: Supplies


class Timetable(NamedTuple):
    """The slice in which vehicles pass each vertex, given the slice in which they arrive.

    A vehicle that arrives in slice k leaves vertex v in slice `max(0, k - lag[row, v])`.
    """

    lag: Ints  # (rows, vertices), int16
    row: Ints  # per node, the row for trips that end there


def merge_supplies(
    size: int, owner: Ints, step: Ints, node: Ints, amount: Floats
) -> tuple[Supplies, Ints]:
    """Return the supplies of `size` owners, and for each given row the supply that it went to.

    The rows may be in any order. Those with the same owner, step and node add up.
    """
    keys = (owner, step, node)
    key = np.ravel_multi_index(keys, [int(column.max(initial=0)) + 1 for column in keys])
    order = np.argsort(key, kind="stable")
    new = np.diff(key[order], prepend=-1) > 0
    first, place = np.flatnonzero(new), np.empty(order.size, np.int64)
    place[order] = np.cumsum(new) - 1
    owner, step, node = (column[order[first]].astype(np.int64) for column in keys)
    start = offsets(np.bincount(owner, minlength=size))
    return Supplies(start, step, node, np.add.reduceat(amount[order], first)), place


def join_populations(parts: list[Populations]) -> Populations:
    if len(parts) == 1:
        return parts[0]
    start = offsets(np.concatenate([np.diff(part.supplies.start) for part in parts]))
    rows = map(np.concatenate, zip(*(part.supplies[1:] for part in parts), strict=True))
    columns = map(np.concatenate, zip(*(part[:-1] for part in parts), strict=True))
    return Populations._make([*columns, Supplies(start, *rows)])


def arrivals(populations: Populations, timetable: Timetable) -> Ints:
    """Return the slice in which each supply reaches its destination, by the timetable."""
    supplies = populations.supplies
    row = timetable.row[populations.destination[owners(supplies.start)]]
    return supplies.step + timetable.lag[row, supplies.node]
