"""Fleets whose own terms are too small to matter at the gap are pooled, as Wardrop drivers are.

The pools are solved to half the gap. The certificate is then taken for each fleet, with its own
terms. If that misses the gap, the solve goes on with fewer of them pooled.
"""

import math

import numpy as np

from fastroute.native.arrays import Floats, Ints, offsets, owners, sums
from fastroute.problem.cost import Costs
from fastroute.problem.lowered import Lowered
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solution.splits import supply_means
from fastroute.solver.latency.certificate import Gap
from fastroute.solver.latency.columns.bushes.members import Members
from fastroute.solver.latency.columns.bushes.oracle import BushOracle
from fastroute.solver.latency.columns.protocol import Effort
from fastroute.solver.latency.columns.tasks import Workload
from fastroute.solver.latency.columns.warm_state import WarmState
from fastroute.solver.tuning import Tuning


def largest_pooled(lowered: Lowered, gap: float, below: float, tuning: Tuning) -> float:
    """Return the size of the largest fleet to pool, or 0 if pooling would save no time.

    The size is less than `below`. A fleet's own term, over its cost, is about in proportion to its
    size over a road's capacity.
    """
    who = lowered.populations
    if not lowered.can_pool or np.count_nonzero(who.fleet) < tuning.many_fleets:
        return 0.0
    size, fleets = lowered.minded, np.flatnonzero(who.fleet)
    fleets = fleets[np.argsort(size[fleets])]
    capacity = lowered.roads.capacity[lowered.roads.congestible]
    typical = np.median(capacity) if capacity.size else np.inf
    own_share = np.cumsum(who.vehicles[fleets] * size[fleets]) / (who.vehicles.sum() * typical)
    pooled = np.count_nonzero((own_share <= tuning.own_terms * gap) & (size[fleets] < below))
    worthwhile = pooled >= max(tuning.many_fleets, fleets.size / 2)
    return float(size[fleets[pooled - 1]]) if worthwhile else 0.0


def too_large(largest: float, miss: float) -> float:
    """Return the fleet size to stay below, after pools up to `largest` left `miss` times the gap.

    Own terms fall about in proportion to the sizes, and are to be a quarter of the gap.
    """
    return largest / miss / 4


def exactly(
    work: Workload, warm: WarmState, flows: Flows, gap: Gap, excess: Floats
) -> tuple[Gap, Floats]:
    """Return the gap and each population's excess with the pooled fleets' own terms added."""
    added_cost, added_excess = own_terms(work, warm.costs, flows)
    return _widened(gap, added_cost, math.fsum(added_excess)), excess + added_excess


def own_terms(work: Workload, costs: list[Costs], flows: Flows) -> tuple[float, Floats]:
    """Return what the pooled fleets' own terms add to F . x, and to each population's excess."""
    lowered, given = work.lowered, work.lowered.populations.supplies
    supply, commodity, share = _pooled_supplies(lowered)
    order = np.argsort(commodity, kind="stable")
    supply, first = supply[order], offsets(np.bincount(commodity, minlength=flows.start.size - 1))
    added_cost, added_excess = np.zeros((2, supply.size))
    members = Members(
        first, given.node[supply], given.vehicles[supply], share[order], added_cost, added_excess
    )
    oracle = BushOracle(work)
    oracle.begin(costs, Effort())
    work.team.map(lambda n, k: oracle.own_terms(n, k, flows, members), range(len(work.tasks)))
    added_cost, added_excess = (
        work.peers.share(part).reshape(-1, part.size).sum(axis=0)
        for part in (added_cost, added_excess)
    )
    return math.fsum(added_cost), sums(
        owners(given.start)[supply], added_excess, given.start.size - 1
    )


def at_most(solution: Assignment, gap: Gap, excess: Floats) -> tuple[Gap, Floats]:
    """Return quick upper bounds on the gap and the excesses, with the pooled fleets' own terms.

    A supply adds `share * vehicles**2 * its mean sum of l'`, as if all of it drove each of its
    links.
    """
    lowered, given = solution.lowered, solution.lowered.populations.supplies
    supply, _, share = _pooled_supplies(lowered)
    slope = np.zeros((1, lowered.horizon, lowered.width))
    slope[:, :, : lowered.links] = lowered.latency(solution.load, 1)
    bound = (
        share
        * given.vehicles[supply] ** 2
        * supply_means(lowered, solution.flows, slope)[0, supply]
    )
    return _widened(gap, 0.0, bound.sum()), excess + sums(
        owners(given.start)[supply], bound, excess.size
    )


def _pooled_supplies(lowered: Lowered) -> tuple[Ints, Ints, Floats]:
    """Return the supplies of the pooled fleets, their pools, and their shares times their pce."""
    who, commodities = lowered.populations, lowered.commodities
    assert commodities.place is not None
    commodity = owners(commodities.supplies.start)[commodities.place]
    owner = owners(who.supplies.start)
    supply = np.flatnonzero((commodities.population[commodity] < 0) & (who.fleet[owner] > 0))
    share = np.minimum(1.0, who.fleet[owner[supply]] / who.supplies.vehicles[supply])
    return supply, commodity[supply], share * lowered.pce[who.vehicle_class[owner[supply]]]


def _widened(gap: Gap, added_cost: float, added_excess: float) -> Gap:
    """Return `gap` with `added_excess` in its numerator and `added_cost` in its denominator."""
    relative = (gap.relative_gap * gap.scale + added_excess) / (gap.scale + added_cost)
    return gap._replace(relative_gap=relative, scale=gap.scale + added_cost)
