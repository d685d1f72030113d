"""Routing without traffic information, and the congestion that it causes."""

from typing import NamedTuple

from fastroute.model.flows import Flows, total_load
from fastroute.model.game import Game
from fastroute.native.arrays import Floats
from fastroute.solver.responses.walks.start import fastest_flows


class Baseline(NamedTuple):
    flows: Flows
    load: Floats  # (steps, links)
    total_cost: float


def shortest_paths(game: Game) -> Baseline:
    """Everyone on the route that is fastest on empty roads, whatever the limits.

    A population whose fastest route does not fit the horizon takes one with the fewest steps.
    """
    flows = fastest_flows(game)
    load = total_load(game, flows)
    return Baseline(flows, load, float((load * game.cost(load)).sum()))
