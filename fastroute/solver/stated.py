"""The certificate of flows and prices as they are stated. Nothing is repaired.

Loads, conservation and bills come from the stated flows alone. The best responses need some legal
walk to beat, for which they take the nearest one, with no vehicles on it.
"""

import math
from typing import NamedTuple

import numpy as np

from fastroute.flows.assignment import Assignment
from fastroute.flows.conservation import Conservation
from fastroute.flows.flows import Flows
from fastroute.flows.outcome import Prices
from fastroute.flows.splits import in_driving_order, supply_means
from fastroute.native.arrays import Array, Floats, offsets, owners, select, sums
from fastroute.native.jit import kernel
from fastroute.native.threads import Team
from fastroute.problem.lowered import Lowered
from fastroute.solver.certificate import Audit, Gap, measure
from fastroute.solver.columns.generation import SparseSets
from fastroute.solver.columns.protocol import Effort
from fastroute.solver.columns.working_sets import ENTRY, WorkingSets, own_terms
from fastroute.solver.memory import require_room
from fastroute.solver.paper.full_sets import FullSets, needs_full_sets
from fastroute.solver.peers import Alone
from fastroute.solver.starts import as_guide, cold
from fastroute.solver.traffic import Costs, Traffic


class Statement(NamedTuple):
    gap: Gap
    conservation_error: float
    excess: Floats | None  # per population; None if a pool's flows are not in driving order
    sets: SparseSets
    traffic: Traffic


def examine(held: Assignment, prices: Prices, team: Team) -> Statement:
    game, flows, size = held.game, held.flows, held.game.commodities.vehicles.size
    require_room(game, textbook=False, threads=team.size, processes=1)
    traffic = Traffic(game, team, float(held.class_load.sum(axis=0).max()) or 1e-300)
    traffic.set_multipliers(prices)
    sets = SparseSets(
        game, team, Alone(), cold(game).guide if game.time.by_routes else as_guide(game, flows)
    )
    conservation = Conservation(game)
    team.map(
        lambda chosen, _: conservation.check(flows, chosen),
        np.array_split(np.arange(size), team.size),
    )
    full = FullSets(game, traffic, flows) if needs_full_sets(game) else None
    traffic.carry(held.class_load)
    excess: Floats | None
    if full:
        audit = full.audit(lambda: False, Effort())
        total, marginal, excess = audit.excess, audit.marginal, audit.excesses()
    else:
        total, marginal, excess = _bills(sets, traffic, flows, conservation.terminal)
    audit = Audit(total, marginal, held.total_cost, True, lambda: flows, lambda: np.empty(0))
    gap = measure(audit, *traffic.watched_state())
    return Statement(gap, float(conservation.error.max()), excess, sets, traffic)


def _bills(
    sets: SparseSets, traffic: Traffic, flows: Flows, terminal: Floats
) -> tuple[float, float, Floats | None]:
    """The total excess, what the flows cost at the margin, and each population's excess."""
    game, commodities = sets.game, sets.game.commodities
    bill, least = terminal.copy(), np.zeros(commodities.supplies.node.size)
    sets.search.begin(traffic.costs, Effort())

    def settle(number: int, thread: int) -> None:
        task = sets.tasks[number]
        members, legal = (
            task.commodities["number"],
            None if game.time.by_routes else sets.sets(number, thread),
        )
        stated = _working_sets(game, flows.take(members), legal)
        _add_bills(traffic.costs[task.vehicle_class], task.commodities, stated, bill)
        least[select(commodities.supplies.start, members)[1]] = sets.search.least(
            number, thread, stated
        )

    sets.team.map(settle, sets.numbers)
    excess = np.maximum(
        bill - np.bincount(owners(commodities.supplies.start), least, bill.size), 0.0
    )
    return math.fsum(excess), math.fsum(bill), _by_population(game, traffic, flows, excess, least)


def _working_sets(game: Lowered, flows: Flows, legal: WorkingSets | None) -> WorkingSets:
    """The flows by step and edge, each arc once, together with the arcs of `legal`."""
    flows, shape = (
        flows.where(flows.vehicles > 0),
        (flows.start.size - 1, game.horizon, game.graph.link.size),
    )
    keys = np.ravel_multi_index((flows.population, flows.step, game.graph.edge[flows.link]), shape)
    if legal is not None:
        arcs = (owners(legal.start), legal.entries["step"], legal.entries["edge"])
        keys = np.append(keys, np.ravel_multi_index(arcs, shape))
    distinct, place = np.unique(keys, return_inverse=True)
    entries = np.empty(distinct.size, ENTRY)
    owner, entries["step"], entries["edge"] = np.unravel_index(distinct, shape)
    entries["vehicles"] = np.bincount(place[: flows.link.size], flows.vehicles, distinct.size)
    return WorkingSets(offsets(np.bincount(owner, minlength=shape[0])), entries)


@kernel
def _add_bills(costs: Costs, commodities: Array, sets: WorkingSets, out: Floats) -> None:
    """Add (F + price) . x for each of these commodities."""
    for member, commodity in enumerate(commodities):
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            linear, own = own_terms(costs, commodity, entry)
            out[commodity.number] += entry.vehicles * (
                costs.shared[entry.step, entry.edge] + linear + own
            )


def _by_population(
    game: Lowered, traffic: Traffic, flows: Flows, excess: Floats, least: Floats
) -> Floats | None:
    """A player's excess is its population's. A pool's is shared out by where it arises."""
    commodities, supplies = game.commodities, game.populations.supplies
    players, size = commodities.population >= 0, game.populations.vehicles.size
    result = sums(commodities.population[players], excess[players], size)
    if players.all():
        return result
    if not in_driving_order(game.graph, flows):
        return None
    assert commodities.place is not None
    shared = np.array([costs.shared[:, game.graph.edge[: game.width]] for costs in traffic.costs])
    regret = (
        supply_means(game, flows, shared)
        - (least / commodities.supplies.vehicles)[commodities.place]
    )
    pooled = ~players[owners(commodities.supplies.start)][commodities.place]
    return result + sums(owners(supplies.start), regret.clip(min=0) * supplies.vehicles * pooled)
