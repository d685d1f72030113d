"""The relative gap and the limit violation, from what the best responses found."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastroute.flows.flows import Flows
from fastroute.native.arrays import Floats, Ints

_ROUNDING, _NOISE = 2.0**-52, 1e-14  # of one float, and of a sum of many


class Audit(NamedTuple):
    """Flows as they stood when every population's best response was computed."""

    excess: float  # summed over the populations
    marginal: float  # (F + price) . x
    total_cost: float
    exact: bool  # if not, the excess is an upper bound
    flows: Callable[[], Flows]  # of this process's commodities
    excesses: Callable[[], Floats]  # of every population
    sweeps: float = 0.0  # roughly how many over the new working sets take as long as this audit
    doubt: float = 0.0  # the part of the excess that no walk was found for


class Gap(NamedTuple):
    relative_gap: float
    limit_violation: float
    scale: float  # F . x, which the gap is relative to
    spent: float  # the largest of the sums that it comes from, which sets its rounding


def measure(audit: Audit, load: Floats, limit: Floats, price: Floats) -> Gap:
    """`load`, `limit` and `price` cover every arc that has a price or is beyond its limit."""
    slack = paid = violation = 0.0
    if load.size:
        slack, paid = math.fsum(price * abs(limit - load)), math.fsum(price * load)
        violation = max(0.0, float((load / limit).max()) - 1)
    scale = audit.marginal - paid
    if not scale > _NOISE * paid:  # all is free, local costs are rewards, or prices drown the costs
        scale = max(-scale * (-scale > _NOISE * paid), audit.total_cost) or paid
        scale = scale or audit.excess + slack or 1.0
    # The sums cannot show an excess below their own rounding, which enormous prices raise.
    hidden = max(_ROUNDING * paid - _NOISE * scale, 0.0)
    return Gap(
        (audit.excess + slack + hidden) / scale, violation, scale, max(scale, abs(audit.marginal))
    )


def least_cost(
    owner: Ints, vehicles: Floats, arriving: Floats, anywhere: Floats, epsilon: float
) -> Floats:
    """Per supply, its part of its population's least cost when a share `epsilon` need not arrive.

    `arriving` and `anywhere` are the cheapest walks. Those who save most by it end anywhere.
    """
    saving = arriving - anywhere
    order = np.lexsort((-saving, owner))
    share = (vehicles / np.bincount(owner, vehicles)[owner])[order]
    before = np.cumsum(share) - share
    before -= before[np.searchsorted(owner, owner)]
    strays = np.empty_like(share)
    strays[order] = np.clip((epsilon - before) / share, 0.0, 1.0)
    return vehicles * (arriving - strays * saving)
