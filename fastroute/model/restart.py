"""A game that starts again from where its vehicles are."""

import copy
from dataclasses import replace

import numpy as np

from fastroute.model.classes import VehicleClass
from fastroute.model.costs import LocalCost
from fastroute.model.game import Game
from fastroute.model.lowering import Lowering
from fastroute.model.network import Network
from fastroute.model.populations import gather_supplies
from fastroute.model.roads import make_roads
from fastroute.native.arrays import Floats, Ints


def restart(
    game: Game, population: Ints, node: Ints, vehicles: Floats, network: Network, cost: LocalCost
) -> Game:
    """The same populations, with these vehicles still on their way at step 0.

    No row is at its destination or empty. A population may have no rows left.
    """
    later, lowered = copy.copy(game), game.lowered
    if network is not game.network:
        stated = game.classes or {"": VehicleClass()}
        parts = Lowering(network, game.demand, game.options, stated, game.turns, None, cost)
        roads = make_roads(network, game.options, None, game.horizon)
        graph, turns = parts.graph(roads)
        terms = parts.class_terms(roads)
        lowered = replace(lowered, graph=graph, roads=roads, turns=turns, classes=terms)
        later.network, later.duration, later.limit = network, lowered.duration, roads.limit
    supplies = gather_supplies(game.populations, population, np.zeros_like(node), node, vehicles)
    populations = lowered.populations._replace(supplies=supplies)
    later.lowered = replace(lowered, populations=populations, local_cost=cost)
    later.local_cost = cost
    return later
