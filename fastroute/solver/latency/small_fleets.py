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
from fastroute.solver.latency.columns.bushes.grow import Tight
from fastroute.solver.latency.columns.bushes.members import Members
from fastroute.solver.latency.columns.bushes.oracle import BushOracle
from fastroute.solver.latency.columns.protocol import Effort
from fastroute.solver.latency.columns.tasks import Workload
from fastroute.solver.latency.columns.warm_state import Kept
from fastroute.solver.tuning import Tuning


def largest_pooled(lowered: Lowered, gap: float, below: float, tuning: Tuning) -> float:
    """The size of the largest fleet to pool, `below` a bound, or 0 if pooling would save no time.

    A fleet's own term, over its cost, is about in proportion to its size over a road's capacity.
    """
    who = lowered.populations
    if not lowered.can_pool or np.count_nonzero(who.fleet) < tuning.many_fleets:
        return 0.0
    size, fleets = lowered.minded, np.flatnonzero(who.fleet)
    fleets = fleets[np.argsort(size[fleets])]
    capacity = lowered.roads.capacity[lowered.roads.congestible]
    typical = np.median(capacity) if capacity.size else np.inf
    own = np.cumsum(who.vehicles[fleets] * size[fleets]) / (who.vehicles.sum() * typical)
    pooled = np.count_nonzero((own <= tuning.own_terms * gap) & (size[fleets] < below))
    worthwhile = pooled >= max(tuning.many_fleets, fleets.size / 2)
    return float(size[fleets[pooled - 1]]) if worthwhile else 0.0


def too_large(largest: float, miss: float) -> float:
    """The bound for another try, after pools up to `largest` left `miss` times the gap.

    Own terms fall about with the sizes, and are to be a quarter of the gap.
    """
    return largest / miss / 4


def exactly(
    work: Workload, kept: Kept, flows: Flows, gap: Gap, excess: Floats
) -> tuple[Gap, Floats]:
    """The gap and each population's excess with the pooled fleets' own terms added."""
    own, more = own_terms(work, kept.costs, flows, kept.tight)
    return _with(gap, own, math.fsum(more)), excess + more


def own_terms(
    work: Workload, costs: list[Costs], flows: Flows, tight: list[Tight] | None = None
) -> tuple[float, Floats]:
    """What the pooled fleets' own terms add to F . x, and to each population's excess."""
    lowered, given = work.lowered, work.lowered.populations.supplies
    supply, commodity, share = _pooled_supplies(lowered)
    order = np.argsort(commodity, kind="stable")
    supply, first = supply[order], offsets(np.bincount(commodity, minlength=flows.start.size - 1))
    own, more = np.zeros((2, supply.size))
    members = Members(first, given.node[supply], given.vehicles[supply], share[order], own, more)
    oracle = BushOracle(work, tight=tight)
    oracle.begin(costs, Effort())
    work.team.map(lambda n, k: oracle.own_terms(n, k, flows, members), range(len(work.tasks)))
    own, more = (work.peers.share(part).reshape(-1, part.size).sum(axis=0) for part in (own, more))
    return math.fsum(own), sums(owners(given.start)[supply], more, given.start.size - 1)


def at_most(solution: Assignment, gap: Gap, excess: Floats) -> tuple[Gap, Floats]:
    """As `exactly`, but a quick bound: as if each fleet were whole on all its links."""
    lowered, given = solution.lowered, solution.lowered.populations.supplies
    (supply, _, share), slope = (
        _pooled_supplies(lowered),
        np.zeros((1, lowered.horizon, lowered.width)),
    )
    slope[:, :, : lowered.links] = lowered.latency(solution.load, 1)
    own = share * given.vehicles[supply] ** 2 * supply_means(lowered, solution.flows, slope)[supply]
    return _with(gap, 0.0, own.sum()), excess + sums(owners(given.start)[supply], own, excess.size)


def _pooled_supplies(lowered: Lowered) -> tuple[Ints, Ints, Floats]:
    """The supplies of the pooled fleets, their pools, and their shares times their pce."""
    who, commodities = lowered.populations, lowered.commodities
    assert commodities.place is not None
    commodity = owners(commodities.supplies.start)[commodities.place]
    owner = owners(who.supplies.start)
    supply = np.flatnonzero((commodities.population[commodity] < 0) & (who.fleet[owner] > 0))
    share = np.minimum(1.0, who.fleet[owner[supply]] / who.supplies.vehicles[supply])
    return supply, commodity[supply], share * lowered.pce[who.vehicle_class[owner[supply]]]


def _with(gap: Gap, own: float, excess: float) -> Gap:
    relative = (gap.relative_gap * gap.scale + excess) / (gap.scale + own)
    return gap._replace(relative_gap=relative, scale=gap.scale + own)
