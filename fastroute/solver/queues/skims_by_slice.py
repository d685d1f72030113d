"""Skims for each slice of departure, through the queues of a plan."""

import numpy as np

from fastroute.graph.expansion import edge_values
from fastroute.native.arrays import Floats, Ints
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.solution.protocol import SKIMMED
from fastroute.solver.queues.node_means import DelayIntegrals, along, node_means
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.search import best_responses
from fastroute.solver.queues.trees import Departures, no_routes


def through_queues(
    game: Game, plan: Plan, vehicle_class: int, zones: Ints, steps: Ints, team: Team
) -> Floats:
    """Return figures by (steps, SKIMMED, zones, zones), on the middle vehicle's best routes."""
    graph, grid, size = game.lowered.graph, plan.links.grid, steps.size * zones.size
    start = np.repeat(steps * grid.cells, zones.size).astype(np.float64)
    everyone = Departures(
        vertex=np.tile(zones, steps.size),
        vehicle_class=np.full(size, vehicle_class),
        start=start,
        end=np.minimum(start + grid.cells, grid.last_departure),
        first_trip=np.arange(size + 1) * zones.size,
        goal=np.tile(graph.entry[zones].astype(np.int64), size),
        vehicles=np.ones(size * zones.size),
    )
    probes = Plan(plan.links, everyone, no_routes(everyone), plan.delays)
    trees = best_responses(graph, probes, team, 0.5).trees
    integrals = DelayIntegrals.of(plan.links, plan.delays)
    means = node_means(probes._replace(trees=trees), integrals, team)
    time, length = means.time * grid.cell, edge_values(graph, game.network.length)[trees.edge]
    skims = np.full((len(SKIMMED), size * zones.size), np.inf)
    for skim, values in zip(skims, (time + means.money * grid.cell, time, length), strict=True):
        skim[np.diff(trees.first_route) > 0] = along(trees, values)[trees.leaf]
    return skims.reshape(-1, steps.size, zones.size, zones.size).swapaxes(0, 1)
