"""Commodities: the vehicles that the solver moves as one flow.

A commodity is one player, or a pool of vehicles that mind no delay of their own and see the same
costs. With walks in time each population is a commodity. With routes a pool holds all such vehicles
of a class that share a destination and an arrival slice, so memory follows destinations x links.
"""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints, owners
from fastroute.problem.populations import Populations, Supplies, Timetable, arrivals, merge_supplies

# Flows are multiples of 2**-52 of their commodity, so a pool's members must be of like size.
_POOL_OCTAVES = 24


class Commodities(NamedTuple):
    destination: Ints
    vehicles: Floats
    share: Floats  # the part of its own congestion that it minds
    vehicle_class: Ints
    supplies: Supplies
    arrival: Ints  # the slice, by the timetable
    population: Ints  # -1 for a pool
    place: Ints | None = None  # per supply of a population, the commodity's, if they differ


def make_commodities(
    populations: Populations, timetable: Timetable | None, *, pooling: bool
) -> Commodities:
    """Players come first, in the order of their populations, and then the pools."""
    destination, vehicles, fleet, vehicle_class, supplies = populations
    numbers, pooled = np.arange(destination.size), (fleet == 0) & pooling
    if timetable is None and not pooled.any():
        share, now = np.minimum(1.0, fleet / vehicles), np.zeros_like(numbers)
        return Commodities(destination, vehicles, share, vehicle_class, supplies, now, numbers)

    owner = owners(supplies.start)
    player = owner if timetable is None else np.arange(owner.size)
    due = np.zeros_like(owner) if timetable is None else arrivals(populations, timetable)
    band = np.log2(supplies.vehicles.max() / supplies.vehicles).astype(np.int64) // _POOL_OCTAVES
    traits = (vehicle_class[owner], destination[owner], due, band)
    pool = np.ravel_multi_index(traits, [int(trait.max()) + 1 for trait in traits])
    keys = np.where(pooled[owner], owner.size + pool, player)
    _, member, commodity = np.unique(keys, return_index=True, return_inverse=True)
    merged, place = merge_supplies(member.size, commodity, *supplies[1:])
    vehicles, population = merged.totals, owner[member]
    share, own_class = np.minimum(1.0, fleet[population] / vehicles), vehicle_class[population]
    goal, player = destination[population], np.where(pooled[population], -1, population)
    return Commodities(goal, vehicles, share, own_class, merged, due[member], player, place)
