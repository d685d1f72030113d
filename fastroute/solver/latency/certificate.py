"""The relative gap and the limit violation, from what the best responses found."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Floats, Ints, sums
from fastroute.native.threads import Team
from fastroute.problem.cost import shared_costs
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solution.protocol import Gap

_ROUNDING, _NOISE = 2.0**-52, 1e-14  # of one float, and of a sum of many


class Evaluation(NamedTuple):
    """Flows as they stood when every best response was computed."""

    excess: float  # summed over the populations
    marginal: float  # (F + price) . x
    total_cost: float
    exact: bool  # if not, the excess is an upper bound
    flows: Callable[[Team], Flows]  # of this process's commodities
    excesses: Callable[[Team], Floats]  # of every population
    work: float = 0.0  # that it took, in arcs held and searched
    slack: float = 0.0  # the part of the excess that no walk was found for


def measure(
    excess: float, marginal: float, total_cost: float, watched: tuple[Floats, Floats, Floats]
) -> Gap:
    """Return the relative gap and the limit violation, given the sums of an Evaluation.

    The gap also counts price * abs(limit - load) on the arcs with a price or beyond their limit.
    `watched` has the load, the limit and the price of each of those.
    """
    load, limit, price = watched
    slack = paid = violation = 0.0
    if load.size:
        slack, paid = math.fsum(price * abs(limit - load)), math.fsum(price * load)
        violation = max(0.0, float((load / limit).max()) - 1)
    scale = marginal - paid
    if not scale > _NOISE * paid:  # all is free, local costs are rewards, or prices drown the costs
        rewards = -scale if -scale > _NOISE * paid else 0.0
        scale = max(rewards, total_cost) or paid or excess + slack or 1.0
    # The sums cannot show an excess below their own rounding, which enormous prices raise.
    hidden = max(_ROUNDING * paid - _NOISE * scale, 0.0)
    return Gap((excess + slack + hidden) / scale, violation, scale, max(scale, abs(marginal)))


def require_finite(gap: Gap) -> None:
    if not math.isfinite(gap.relative_gap + gap.scale):
        raise InputError("the costs are not finite; check the capacities, powers and demand")


def class_gaps(solution: Assignment, excess: Floats) -> Floats:
    """Return each class's relative gap: its excess cost over its own part of F(x) . x.

    A small class far from equilibrium would not show in the gap of all classes.
    """
    lowered, flows, commodities = solution.lowered, solution.flows, solution.lowered.commodities
    shared, slope = shared_costs(lowered, solution.class_load)
    spent = (solution.class_load * shared).sum(axis=(1, 2))
    if commodities.share.any():
        own_class, share = commodities.vehicle_class[flows.population], commodities.share
        own_term = (
            share[flows.population] * flows.vehicles**2 * slope[own_class, flows.step, flows.link]
        )
        spent += sums(own_class, own_term, spent.size)
    excess = sums(lowered.populations.vehicle_class, excess, spent.size)
    return np.divide(excess, spent, out=np.zeros(spent.size), where=spent > 0)


def least_cost(
    owner: Ints, vehicles: Floats, arriving: Floats, anywhere: Floats, epsilon: float
) -> Floats:
    """Return each supply's part of its population's least cost, if `epsilon` need not arrive.

    `arriving` and `anywhere` are the costs of the cheapest walks that end at the destination and at
    any node.
    """
    saving = arriving - anywhere
    return vehicles * (arriving - stray_shares(owner, vehicles, saving, epsilon) * saving)


def stray_shares(owner: Ints, vehicles: Floats, saving: Floats, epsilon: float) -> Floats:
    """Return the share of each supply that need not arrive, in a best response.

    Of each population, that is the share `epsilon` with the most `saving` by ending anywhere.
    """
    order = np.lexsort((-saving, owner))
    share = (vehicles / np.bincount(owner, vehicles)[owner])[order]
    before = np.cumsum(share) - share
    before -= before[np.searchsorted(owner, owner)]
    strays = np.empty_like(share)
    strays[order] = np.clip((epsilon - before) / share, 0.0, 1.0)
    return strays
