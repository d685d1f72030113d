"""Who travels: the populations, where and when they set out, and the timetable of slices."""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import (
    Array,
    Floats,
    Ints,
    offsets,
    owners,
    ranks,
    representatives,
    select,
    sums,
)


class Supplies(NamedTuple):
    """Where and when each owner's vehicles set out, sorted by step and then node."""

    start: Ints  # per population or commodity, offsets into the rest
    step: Ints
    node: Ints
    vehicles: Floats

    @property
    def totals(self) -> Floats:
        """The vehicles of each owner."""
        if self.vehicles.size == self.start.size - 1 and (self.start[1:] > self.start[:-1]).all():
            return self.vehicles.copy()  # a supply each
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
    step, node = (column.astype(np.int64, copy=False) for column in (step, node))
    if owner.size == size and (owner[1:] > owner[:-1]).all():  # a row each, and in order
        return Supplies(np.arange(size + 1), step, node, amount), np.arange(size)
    nodes, node = ranks(node)  # zones are few among the nodes, and this keeps the keys dense
    shape = size, int(step.max(initial=0)) + 1, max(nodes.size, 1)
    keys, place = ranks(np.ravel_multi_index((owner, step, node), shape))
    row = representatives(place, keys.size)
    start = offsets(np.bincount(owner[row], minlength=size))
    return Supplies(start, step[row], nodes[node[row]], sums(place, amount, keys.size)), place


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
