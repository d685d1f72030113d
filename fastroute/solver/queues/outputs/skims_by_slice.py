"""Skims for each slice of departure, through the queues of a plan."""

import numpy as np

from fastroute.graph.expansion import Graph, edge_values
from fastroute.native.arrays import Floats, Ints
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.solution.protocol import SKIMMED
from fastroute.solver.queues.grid import Grid
from fastroute.solver.queues.outputs.integrals import DelayIntegrals
from fastroute.solver.queues.outputs.legs import along, leg_means, whole_routes
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.search.route_search import RouteSearch
from fastroute.solver.queues.trees import Departures, no_routes

_TRIPS = 1_000_000  # that are searched at a time


def through_queues(
    game: Game, plan: Plan, vehicle_class: int, zones: Ints, steps: Ints, team: Team
) -> Floats:
    """Return figures by (steps, SKIMMED, zones, zones), on the middle vehicle's best routes."""
    skims = np.empty((steps.size, len(SKIMMED), zones.size, zones.size))
    few = 1 + _TRIPS // (steps.size * zones.size)
    integrals = DelayIntegrals.of(plan.links, plan.delays)
    for first in range(0, zones.size, few):
        origins = zones[first : first + few]
        everyone = _probes(
            game.lowered.graph, plan.links.grid, vehicle_class, origins, zones, steps
        )
        figures = _figures(game, plan, integrals, everyone, team).reshape(
            -1, origins.size, steps.size, zones.size
        )
        skims[:, :, first : first + few] = figures.transpose(2, 0, 1, 3)
    return skims


def _probes(
    graph: Graph, grid: Grid, vehicle_class: int, origins: Ints, zones: Ints, steps: Ints
) -> Departures:
    """Return a vehicle from each origin in each step to each zone."""
    size = origins.size * steps.size
    start = np.tile(steps * grid.cells, origins.size).astype(np.float64)
    return Departures(
        vertex=np.repeat(origins, steps.size),
        vehicle_class=np.full(size, vehicle_class),
        start=start,
        end=np.minimum(start + grid.cells, grid.last_departure),
        uninformed=np.zeros(size, np.bool_),
        first_trip=np.arange(size + 1) * zones.size,
        goal=np.tile(graph.entry[zones].astype(np.int64), size),
        vehicles=np.ones(size * zones.size),
    )


def _figures(
    game: Game, plan: Plan, integrals: DelayIntegrals, probes: Departures, team: Team
) -> Floats:
    """Return the SKIMMED figures of these trips, which are infinite where there is no route."""
    graph, cell = game.lowered.graph, plan.links.grid.cell
    search = RouteSearch(graph, plan.links, probes, team)
    trees = search.run(no_routes(probes), plan.delays, place=0.5).trees
    routed = Plan(plan.links, probes, trees, plan.delays)
    means = leg_means(routed, integrals, whole_routes(routed), team)
    length = along(trees, edge_values(graph, game.network.length)[trees.edge])[trees.leaf]
    time, figures = means.time * cell, np.full((len(SKIMMED), probes.goal.size), np.inf)
    figures[:, np.diff(trees.first_route) > 0] = time + means.money * cell, time, length
    return figures
