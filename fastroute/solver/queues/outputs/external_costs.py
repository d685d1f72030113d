"""What one more car equivalent on a link costs all other vehicles, by slice."""

import numpy as np

from fastroute.native.arrays import Floats
from fastroute.native.threads import Team
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.operators.margins import margins_of
from fastroute.solver.queues.operators.multipliers import one_sided
from fastroute.solver.queues.plan import Plan

_ACCURACY = 1e-3  # of the time in queues


def external_costs(plan: Plan, cuts: Floats, team: Team) -> Floats:
    """Return by edge and slice the mean of those who arrive between two `cuts`, in cells.

    It is the external cost to a planner who owns all vehicles, with everyone's routes fixed. At a
    kink it has the run's multiplier, or without operators the slope of the side that it is on.
    """
    everyone = np.ones_like(plan.links.minded)
    links = plan.links._replace(player=0 * plan.links.player, minded=everyone)
    loading = Loading(links, plan.departures, team)
    delays = loading.settle(plan.trees, plan.delays, _ACCURACY).delays
    gamma = plan.gamma if plan.links.has_operators else one_sided(delays)
    (planner,) = margins_of(loading, gamma, accuracy=_ACCURACY * delays.queue.sum())
    means, time = np.zeros(cuts.shape), np.arange(delays.cells + 1)
    for edge, external in zip(*planner.external, strict=True):
        arrived, ends = delays.arrived[delays.row[edge]], np.append(cuts[edge], delays.cells)
        caused = np.append(0.0, np.cumsum(np.diff(arrived) * external))
        cost, cars = (np.diff(np.interp(ends, time, sums)) for sums in (caused, arrived))
        np.divide(cost, cars, out=means[edge], where=cars > 1e-9 * arrived[-1])
    return means
