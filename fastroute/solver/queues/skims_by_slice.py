"""Skims for each slice of departure, through the queues of a plan."""

import numpy as np

from fastroute.graph.expansion import edge_values
from fastroute.native.arrays import Floats, Ints
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.solution.protocol import SKIMMED
from fastroute.solver.queues.integrals import DelayIntegrals
from fastroute.solver.queues.legs import along, leg_means, whole_routes
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.search import RouteSearch
from fastroute.solver.queues.trees import Departures, no_routes


def through_queues(
    game: Game, plan: Plan, vehicle_class: int, zones: Ints, steps: Ints, team: Team
) -> Floats:
    """Return figures by (steps, SKIMMED, zones, zones), on the middle vehicle's best routes."""
    graph, grid, size = game.lowered.graph, plan.links.grid, steps.size * zones.size
    start = np.tile(steps * grid.cells, zones.size).astype(np.float64)
    everyone = Departures(
        vertex=np.repeat(zones, steps.size),
        vehicle_class=np.full(size, vehicle_class),
        start=start,
        end=np.minimum(start + grid.cells, grid.last_departure),
        first_trip=np.arange(size + 1) * zones.size,
        goal=np.tile(graph.entry[zones].astype(np.int64), size),
        vehicles=np.ones(size * zones.size),
    )
    search = RouteSearch(graph, plan.links, everyone, team)
    trees = search.run(no_routes(everyone), plan.delays, place=0.5).trees
    probes = Plan(plan.links, everyone, trees, plan.delays)
    means = leg_means(
        probes, DelayIntegrals.of(plan.links, plan.delays), whole_routes(probes), team
    )
    time = means.time * grid.cell
    length = along(trees, edge_values(graph, game.network.length)[trees.edge])[trees.leaf]
    skims = np.full((len(SKIMMED), size * zones.size), np.inf)
    skims[:, np.diff(trees.first_route) > 0] = time + means.money * grid.cell, time, length
    return skims.reshape(-1, zones.size, steps.size, zones.size).transpose(2, 0, 1, 3)
