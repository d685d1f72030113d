"""The certificate of flows and prices as they are stated. Nothing is repaired.

Loads, conservation and costs come from the stated flows alone. The best responses need some legal
walk to beat, for which they take the nearest one, with no vehicles on it.
"""

import math
from functools import partial

import numpy as np

from fastroute.native.arrays import Array, Floats, offsets, owners, select, sums
from fastroute.native.jit import kernel
from fastroute.native.threads import Team
from fastroute.problem.cost import Costs, own_terms
from fastroute.problem.game import Game, with_lowered
from fastroute.problem.lowered import Lowered
from fastroute.solution.assignment import Assignment
from fastroute.solution.conservation import Conservation
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import Prices
from fastroute.solution.protocol import Recomputed
from fastroute.solution.splits import in_driving_order, supply_means
from fastroute.solver.latency import small_fleets
from fastroute.solver.latency.certificate import measure
from fastroute.solver.latency.columns.generation import ColumnGeneration
from fastroute.solver.latency.columns.protocol import Effort
from fastroute.solver.latency.columns.working_sets import ENTRY, WorkingSets
from fastroute.solver.latency.infeasibility import proves
from fastroute.solver.latency.paper.full_sets import FullSets, needs_full_sets
from fastroute.solver.latency.starts import as_given, first_columns
from fastroute.solver.latency.traffic import Traffic


def recompute(
    game: Game, solution: Assignment, prices: Prices, team: Team, *, proof: bool
) -> Recomputed:
    """Return the certificate of these flows. With `proof`, test whether the prices are one."""
    lowered, flows = solution.lowered, solution.flows
    start = None if lowered.time.by_routes else as_given(lowered, flows)
    with first_columns(with_lowered(game, lowered), team, start) as columns:
        conservation = Conservation(lowered)
        traffic = Traffic(lowered, team, float(solution.class_load.sum(axis=0).max()) or 1e-300)
        traffic.set_multipliers(prices)
        parts = np.array_split(np.arange(conservation.error.size), team.size)
        team.map(lambda chosen, _: conservation.check(flows, chosen), parts)
        full = FullSets(lowered, traffic, flows) if needs_full_sets(lowered) else None
        traffic.carry(solution.class_load)
        excess: Floats | None
        if full:
            evaluation = full.evaluate(bool, Effort())
            total, marginal, excess = (
                evaluation.excess,
                evaluation.marginal,
                evaluation.excesses(team),
            )
        else:
            total, marginal, excess = _excess(columns, traffic, flows, conservation.terminal)
        if lowered.pooling.fleets and excess is not None:
            moving = flows.where(flows.vehicles > 0)
            own_term, more = small_fleets.own_terms(columns.work, traffic.costs, moving)
            total, marginal, excess = total + math.fsum(more), marginal + own_term, excess + more
        gap = measure(total, marginal, solution.total_cost, traffic.watched_state())
        infeasible = proof and proves(lowered, partial(columns.least_payment, traffic), prices)
    violation = max(0.0, float((solution.load / lowered.by_arc(lowered.roads.limit)).max()) - 1)
    gap, error = gap._replace(limit_violation=violation), float(conservation.error.max())
    return Recomputed(gap, solution.total_cost, error, excess, infeasible, ())


def _excess(
    columns: ColumnGeneration, traffic: Traffic, flows: Flows, terminal: Floats
) -> tuple[float, float, Floats | None]:
    """Return the total excess, the flows' cost at the margin, and each population's excess."""
    lowered, supplies = traffic.lowered, traffic.lowered.commodities.supplies
    marginal, least = terminal.copy(), np.zeros(supplies.node.size)
    columns.oracle.begin(traffic.costs, Effort())

    def visit(number: int, thread: int) -> None:
        task = columns.work.tasks[number]
        members = task.commodities["number"]
        legal = None if lowered.time.by_routes else columns.sets(number, thread)
        sets = _working_sets(lowered, flows.take(members), legal)
        _add_marginal(traffic.costs[task.vehicle_class], task.commodities, sets, marginal)
        least[select(supplies.start, members)[1]] = columns.oracle.least(number, thread, sets)

    columns.each_task(visit)
    excess = np.maximum(marginal - sums(owners(supplies.start), least, marginal.size), 0.0)
    by_population = _by_population(lowered, traffic, flows, excess, least)
    return math.fsum(excess), math.fsum(marginal), by_population


def _working_sets(lowered: Lowered, flows: Flows, legal: WorkingSets | None) -> WorkingSets:
    """Return working sets that hold each arc of the flows once, and the arcs of `legal`."""
    flows = flows.where(flows.vehicles > 0)
    shape = (flows.start.size - 1, lowered.horizon, lowered.graph.link.size)
    keys = np.ravel_multi_index(
        (flows.population, flows.step, lowered.graph.edge[flows.link]), shape
    )
    if legal is not None:
        arcs = (owners(legal.start), legal.entries["step"], legal.entries["edge"])
        keys = np.append(keys, np.ravel_multi_index(arcs, shape))
    distinct, place = np.unique(keys, return_inverse=True)
    entries = np.empty(distinct.size, ENTRY)
    owner, entries["step"], entries["edge"] = np.unravel_index(distinct, shape)
    entries["vehicles"] = np.bincount(place[: flows.link.size], flows.vehicles, distinct.size)
    return WorkingSets(offsets(np.bincount(owner, minlength=shape[0])), entries)


@kernel
def _add_marginal(costs: Costs, commodities: Array, sets: WorkingSets, out: Floats) -> None:
    """Add (F + price) . x for each of these commodities."""
    for member, commodity in enumerate(commodities):
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            linear, own_term = own_terms(costs, commodity, entry)
            cost = costs.shared[entry.step, entry.edge] + linear + own_term
            out[commodity.number] += entry.vehicles * cost


def _by_population(
    lowered: Lowered, traffic: Traffic, flows: Flows, excess: Floats, least: Floats
) -> Floats | None:
    """Return each population's excess from each commodity's, or None if it cannot be told.

    A player's excess is its population's. A pool's is shared out by where it arises.
    """
    commodities, supplies = lowered.commodities, lowered.populations.supplies
    players, size = commodities.population >= 0, lowered.populations.vehicles.size
    result = sums(commodities.population[players], excess[players], size)
    if players.all():
        return result
    if not in_driving_order(lowered.graph, flows):
        return None
    assert commodities.place is not None
    shared = np.array(
        [costs.shared[:, lowered.graph.edge[: lowered.width]] for costs in traffic.costs]
    )
    cheapest = (least / commodities.supplies.vehicles)[commodities.place]
    regret = supply_means(lowered, flows, shared, threads=traffic.team.size)[0] - cheapest
    pooled = ~players[owners(commodities.supplies.start)][commodities.place]
    return result + sums(owners(supplies.start), regret.clip(min=0) * supplies.vehicles * pooled)
