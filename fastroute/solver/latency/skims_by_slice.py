"""Skims for each slice of departure, where a timetable says in which slice a route meets a link."""

from dataclasses import replace

import numpy as np

from fastroute.graph.expansion import edge_values
from fastroute.graph.route_sums import cheapest_routes
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Floats, Ints
from fastroute.problem.game import Game, lowering_of
from fastroute.solution.assignment import Assignment
from fastroute.solution.protocol import SKIMMED


def by_timetable(
    game: Game, flows: Assignment, vehicle_class: int, zones: Ints, steps: Ints
) -> Floats:
    """Return the figures of the cheapest routes, with shape (steps, SKIMMED, zones, zones)."""
    lowered, graph = flows.lowered, flows.lowered.graph
    cost = np.where(lowered.barred[vehicle_class], np.inf, flows.class_cost[vehicle_class])
    time, length = flows.arc_values("time")[0], flows.arc_values(game.network.length)[0]
    values = edge_values(graph, np.array([cost, time, length]))
    lags = replace(lowering_of(game), link_times=lowered.link_times).lags_to(zones)
    found, edges = np.empty((steps.size, len(SKIMMED), zones.size, zones.size)), graph.tail.size
    for column, lag in enumerate(lags):
        due = steps[:, None] + np.where(lag[zones] < MAX_HORIZON, lag[zones], 0)
        arrivals, place = np.unique(due, return_inverse=True)
        slices = (arrivals[:, None] - lag[graph.tail]).clip(0, lowered.horizon - 1)
        met = (
            values.reshape(len(values), -1).take(k * edges + np.arange(edges), 1) for k in slices
        )
        sums = cheapest_routes(graph, zones, np.full(arrivals.size, zones[column]), met)
        found[..., column] = sums[:, np.arange(zones.size), place.reshape(due.shape)].swapaxes(0, 1)
    return found
