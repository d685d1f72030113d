"""Commodities: the vehicles that the solver moves as one flow.

A commodity is one player, or a pool of vehicles that mind no delay of their own and see the same
costs. With walks in time each population is a commodity. With routes a pool holds all such vehicles
that share a destination and an arrival slice, so memory follows destinations x links.
"""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, owners, ranks, representatives
from fastroute.problem.populations import Populations, Supplies, Timetable, arrivals, merge_supplies

# Flows are multiples of 2**-52 of their commodity, so a pool's members must be of like size.
_POOL_OCTAVES = 24


class Commodities(NamedTuple):
    destination: Ints
    vehicles: Floats
    share: Floats  # the part of its own congestion that it minds
    vehicle_class: Ints  # of a pool, the first of the classes that may share it
    supplies: Supplies
    arrival: Ints  # the slice, by the timetable
    population: Ints  # -1 for a pool
    place: Ints | None = None  # per supply of a population, the commodity's, if they differ


class Pooling(NamedTuple):
    """Who shares a pool."""

    drivers: bool = True  # those who mind no delay of their own
    across_classes: bool = True  # even with those of another class, if it is like theirs
    fleets: float = 0.0  # and the fleets that mind no more car equivalents than this


NO_POOLING = Pooling(drivers=False)


def make_commodities(
    populations: Populations, timetable: Timetable | None, pooled: Array, pool_class: Ints
) -> Commodities:
    """Return the commodities: the players in the order of their populations, and then the pools.

    `pooled` marks the populations that join pools. `pool_class` gives for each class the one whose
    pools it shares.
    """
    destination, vehicles, fleet, vehicle_class, supplies = populations
    numbers = np.arange(destination.size)
    if timetable is None and not pooled.any():
        share, now = np.minimum(1.0, fleet / vehicles), np.zeros_like(numbers)
        return Commodities(destination, vehicles, share, vehicle_class, supplies, now, numbers)

    owner, fleet = owners(supplies.start), np.where(pooled, 0.0, fleet)
    vehicle_class = np.where(pooled, pool_class[vehicle_class], vehicle_class)
    player = owner if timetable is None else np.arange(owner.size)
    due = np.zeros_like(owner) if timetable is None else arrivals(populations, timetable)
    band = np.log2(supplies.vehicles.max() / supplies.vehicles).astype(np.int64) // _POOL_OCTAVES
    traits = (vehicle_class[owner], destination[owner], due, band)
    pool = np.ravel_multi_index(traits, [int(trait.max()) + 1 for trait in traits])
    keys = np.where(pooled[owner], owner.size + pool, player)
    keys, commodity = ranks(keys)
    member = representatives(commodity, keys.size)
    merged, place = merge_supplies(member.size, commodity, *supplies[1:])
    vehicles, population = merged.totals, owner[member]
    share, own_class = np.minimum(1.0, fleet[population] / vehicles), vehicle_class[population]
    goal, player = destination[population], np.where(pooled[population], -1, population)
    return Commodities(goal, vehicles, share, own_class, merged, due[member], player, place)
