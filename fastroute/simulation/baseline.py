"""Routing without traffic information, and the congestion that it causes."""

from typing import NamedTuple

from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.native.arrays import Floats
from fastroute.solver.outlook import fastest_flows


class Baseline(NamedTuple):
    flows: Flows
    load: Floats  # (steps, links)
    total_cost: float


def shortest_paths(game: Game) -> Baseline:
    """Everyone on the route that is fastest on empty roads, whatever the limits.

    A population whose fastest route does not fit the horizon takes one with the fewest steps.
    """
    held = fastest_flows(game)
    return Baseline(held.by_population, held.load, held.total_cost)
