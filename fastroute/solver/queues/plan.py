"""Routes together with the delays that they cause."""

from typing import NamedTuple

import numpy as np

from fastroute.solver.queues.delays import ZEROS, Delays, LinkTable
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.trees import Departures, RouteTrees

DUST = 1e-9  # of some vehicles: a smaller share is rounding


class Plan(NamedTuple):
    """The routes that the vehicles of some departures mean to take, and the delays that follow.

    A solve has one plan. A simulation makes another whenever a change becomes known, and vehicles
    keep to each only for the links that they reach before the cell `until`.
    """

    links: Links
    departures: Departures
    trees: RouteTrees
    delays: Delays
    settled: bool = True  # whether the loading reached the accuracy that it was asked for
    until: float = np.inf
    gamma: LinkTable = ZEROS  # the multipliers of the players' marginal costs


def rough_cost(plan: Plan, free_cost: float) -> float:
    """Return the cost on empty roads plus the time in queues, in the network's unit of time.

    It leaves out changes of times and tolls, and counts vehicles of the mean size.
    """
    links, departures = plan.links, plan.departures
    pce = links.pce[0]
    if links.pce.size > 1 and departures.goal.size:
        leaving = np.add.reduceat(departures.vehicles, departures.first_trip[:-1])
        pce = np.average(links.pce[departures.vehicle_class], weights=leaving)
    return float(free_cost + plan.delays.queue.sum() / pce) * links.grid.cell
