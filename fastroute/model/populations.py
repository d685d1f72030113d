"""Who travels: populations as the user states them, and streams as the solver moves them.

A stream is one player, or a pool of vehicles that mind no delay of their own and see the same
costs. With walks in time each population is a stream. With routes a pool holds all such vehicles
of a class that share a destination and an arrival slice, so memory follows destinations x links.
"""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select, sums

# Flows are multiples of 2**-52 of their stream, so a pool's members must be of like size.
_POOL_OCTAVES = 24


class Supplies(NamedTuple):
    """Where and when each owner's vehicles set out, sorted by step and then node."""

    start: Ints  # per population or stream, offsets into the rest
    step: Ints
    node: Ints
    vehicles: Floats

    def take(self, lists: Ints) -> "Supplies":
        start, items = select(self.start, lists)
        return Supplies(start, self.step[items], self.node[items], self.vehicles[items])

    def where(self, kept: Array) -> "Supplies":
        """The supplies with only the rows in this mask."""
        start = offsets(kept)[self.start]
        return Supplies(start, self.step[kept], self.node[kept], self.vehicles[kept])

    def between(self, first: int, last: int) -> "Supplies":
        """A view of these lists, without the last."""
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
    """A vehicle that arrives in slice k leaves vertex v in slice `max(0, k - lag[row, v])`."""

    lag: Ints  # (rows, vertices), int16
    row: Ints  # per node, the row for trips that end there


class Streams(NamedTuple):
    destination: Ints
    vehicles: Floats
    share: Floats  # the part of its own congestion that it minds
    vehicle_class: Ints
    supplies: Supplies
    arrival: Ints  # the slice, by the timetable
    population: Ints  # -1 for a pool
    place: Ints | None  # per supply of a population, the stream's that holds it; None if the same


def gather_supplies(size: int, owner: Ints, step: Ints, node: Ints, amount: Floats) -> Supplies:
    """The supplies of `size` owners from rows in any order. Rows that coincide add up."""
    return _gather(size, owner, step, node, amount)[0]


def _gather(
    size: int, owner: Ints, step: Ints, node: Ints, amount: Floats
) -> tuple[Supplies, Ints]:
    """The supplies, and which of them each row went to."""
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
    """The slice in which each supply arrives."""
    supplies = populations.supplies
    row = timetable.row[populations.destination[owners(supplies.start)]]
    return supplies.step + timetable.lag[row, supplies.node]


def make_streams(
    populations: Populations, timetable: Timetable | None, *, pooling: bool
) -> Streams:
    """Players come first, in the order of their populations, and then the pools."""
    destination, vehicles, fleet, vehicle_class, supplies = populations
    numbers, pooled = np.arange(destination.size), (fleet == 0) & pooling
    if timetable is None and not pooled.any():
        share, arrival = np.minimum(1.0, fleet / vehicles), np.zeros_like(numbers)
        return Streams(
            destination, vehicles, share, vehicle_class, supplies, arrival, numbers, None
        )

    owner = owners(supplies.start)
    player = owner if timetable is None else np.arange(owner.size)
    due = np.zeros_like(owner) if timetable is None else arrivals(populations, timetable)
    band = np.log2(supplies.vehicles.max() / supplies.vehicles).astype(np.int64) // _POOL_OCTAVES
    traits = (vehicle_class[owner], destination[owner], due, band)
    pool = np.ravel_multi_index(traits, [int(trait.max()) + 1 for trait in traits])
    stream, member = _number(np.where(pooled[owner], owner.size + pool, player))
    merged, place = _gather(member.size, stream, supplies.step, supplies.node, supplies.vehicles)
    vehicles, population = sums(owners(merged.start), merged.vehicles), owner[member]
    return Streams(
        destination[population],
        vehicles,
        np.minimum(1.0, fleet[population] / vehicles),
        vehicle_class[population],
        merged,
        due[member],
        np.where(pooled[population], -1, population),
        place,
    )


def _number(keys: Array) -> tuple[Ints, Ints]:
    """Each row's rank among the distinct keys, and a row for each of them."""
    _, member, rank = np.unique(keys, return_index=True, return_inverse=True)
    return rank, member
