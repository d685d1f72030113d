"""Routes together with the delays that they cause."""

from typing import NamedTuple

import numpy as np

from fastroute.solver.queues.delays import Delays
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.trees import Departures, RouteTrees, volumes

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


def rough_cost(plan: Plan) -> float:
    """Return the cost on empty roads plus the time in queues, in the network's unit of time.

    It leaves out changes of times and tolls, and counts vehicles of the mean size.
    """
    links, load = plan.links, volumes(plan.departures, plan.trees, plan.links)
    free = load * np.where(load > 0, links.free + links.money, 0.0)
    pce = (links.pce @ load.sum(axis=1)) / (load.sum() or 1.0) or 1.0
    return float(free.sum() + plan.delays.queue.sum() / pce) * links.grid.cell
