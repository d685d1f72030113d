"""Skims for each slice of departure, where a timetable says in which slice a route meets a link."""

from dataclasses import replace

import numpy as np

from fastroute.graph.expansion import edge_values
from fastroute.graph.route_sums import RouteSums
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Floats, Ints
from fastroute.native.lanes import LANES
from fastroute.native.threads import Team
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
    routes = RouteSums(graph, edge_values(graph, np.array([cost, time, length])))
    lags = replace(lowering_of(game), link_times=lowered.link_times).lags_to(zones)
    found = np.empty((steps.size, len(SKIMMED), zones.size, zones.size))

    def fill(column: int, thread: int) -> None:
        lag, goal = lags[column], np.full(LANES, zones[column])
        due = steps[:, None] + np.where(lag[zones] < MAX_HORIZON, lag[zones], 0)
        run, lane = np.divmod(due - (first := int(due.min())), LANES)
        for number in np.flatnonzero(np.bincount(run.ravel())).tolist():
            sums = routes.between(zones, goal, thread, first + number * LANES, lag)
            step, row = np.nonzero(run == number)
            found[step, :, row, column] = sums[:, row, lane[step, row]].T

    with Team(flows.threads) as team:
        team.map(fill, range(zones.size))
    return found
