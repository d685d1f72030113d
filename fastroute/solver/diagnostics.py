"""What to set beside an equilibrium: empty roads, a longer horizon, and each class's own gap."""

import numpy as np

from fastroute.flows.assignment import Assignment
from fastroute.flows.outcome import Status
from fastroute.native.arrays import Floats, sums
from fastroute.native.cores import usable_cores
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.result import Result, assignment, sparse_prices
from fastroute.solver.columns.generation import SparseSets
from fastroute.solver.columns.protocol import Effort
from fastroute.solver.columns.walks.oracle import WalkFinder
from fastroute.solver.columns.working_sets import naming_stranded
from fastroute.solver.paper.full_sets import needs_full_sets
from fastroute.solver.peers import Alone
from fastroute.solver.starts import as_guide, cold
from fastroute.solver.traffic import Traffic


def fastest_flows(game: Game) -> Assignment:
    """Everyone on the route that is fastest at no load, or with fewer steps if that is too long."""
    with naming_stranded(game):
        sets = SparseSets(game.lowered, Team(1), Alone(), cold(game.lowered).guide)
    return Assignment(game.lowered, sets.flows())


def longer_horizon(result: Result) -> tuple[int, float]:
    """How many populations a longer horizon would give a cheaper route, and the most they save."""
    game = result.game.lowered
    if (
        game.time.by_routes
        or game.epsilon
        or needs_full_sets(game)
        or result.status is Status.INFEASIBLE
    ):
        return 0, 0.0
    with Team(min(result.settings.get("threads") or 1, usable_cores())) as team:
        traffic = Traffic(game, team)
        traffic.set_multipliers(sparse_prices(result))
        sets = SparseSets(game, team, Alone(), as_guide(game, assignment(result).flows))
        sets.put_on(traffic)
        walks = sets.search
        assert isinstance(walks, WalkFinder)
        walks.begin(traffic.costs, Effort())
        parts = team.map(
            lambda n, thread: walks.saving_beyond_horizon(n, thread, sets.sets(n, thread)),
            sets.numbers,
        )
    saving = np.concatenate(parts)
    return int(np.count_nonzero(saving)), float(saving.sum())


def class_gaps(result: Result) -> Floats:
    """Each class's excess over its own F . x, so that a small one cannot hide in the total."""
    held = assignment(result)
    game, flows, commodities = held.game, held.flows, held.game.commodities
    slope = np.zeros((game.horizon, game.width))
    slope[:, : game.links] = game.latency(held.load, 1)
    spent = (held.class_load * held.class_cost).sum(axis=(1, 2))
    for own, terms in enumerate(game.classes):
        minded = held.class_load[[other.layer in terms.minds for other in game.classes]].sum(axis=0)
        spent[own] += terms.pce * (held.class_load[own] * minded * slope).sum()
    if commodities.share.any():
        delay = flows.vehicles**2 * slope[flows.step, flows.link]
        own_delay = commodities.share * sums(flows.population, delay, commodities.share.size)
        pce = np.array([terms.pce for terms in game.classes])
        spent += pce * sums(commodities.vehicle_class, own_delay, pce.size)
    excess = sums(game.populations.vehicle_class, result.excess, spent.size)
    return np.divide(excess, spent, out=np.zeros(spent.size), where=spent > 0)
