"""The function that the populations of a potential game minimise together (Lemma 7)."""

import numpy as np

from fastroute.model.assignment import Assignment
from fastroute.model.conditions import potentiality
from fastroute.model.costs import LocalCost
from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.model.latency import evaluate
from fastroute.native.arrays import Floats, Ints, owners


def potential(game: Game, flows: Flows, local: LocalCost) -> float:
    """The potential with this local cost, or NaN if the game has none.

    It is in vehicles times cost: the paper's `p` times the size of a population.
    """
    if not potentiality(game).holds:
        return np.nan
    load, latency = Assignment(game.lowered, flows).load, game.lowered.roads.latency
    total_cost = (load * game.cost(load)).sum()
    if game.options.system_optimum:
        return float(total_cost + _local_cost(game, flows, local))

    def area(load: Floats | float) -> Floats:
        traffic, delay = load + latency["background"], game.cost(load) - latency["base"]
        return latency["base"] * load + delay * traffic / (latency["power"] + 1)

    beckmann = (area(load) - area(0.0)).sum()
    if game.populations == 1:
        own = game.share[0] * (total_cost - beckmann)
    else:
        slope = evaluate(latency, 0.0, 1)[flows.link]
        own = (game.share[flows.population] * slope) @ flows.vehicles**2 / 2
    return float(beckmann + own + _local_cost(game, flows, local))


def _local_cost(game: Game, flows: Flows, local: LocalCost) -> float:
    def at(table: Floats, population: Ints, *where: Ints) -> Floats:
        index = (population if local.row is None else local.row[population], *where)
        return table[tuple(i * (size > 1) for i, size in zip(index, table.shape, strict=True))]

    def terminal(population: Ints, node: Ints) -> Floats:
        cost = at(local.terminal, population, node)
        return np.where(np.isinf(cost) | (node == game.destination[population]), 0.0, cost)

    network, supplies, population, x = (
        game.network,
        game.lowered.populations.supplies,
        flows.population,
        flows.vehicles,
    )
    arcs = (population, flows.step, flows.link)
    on_links = at(local.linear, *arcs) + at(local.quadratic, *arcs) * x / 2
    # The terminal cost of where a vehicle ends is that of its origin plus each link's change.
    on_links += terminal(population, network.head[flows.link])
    on_links -= terminal(population, network.tail[flows.link])
    return float(on_links @ x + terminal(owners(supplies.start), supplies.node) @ supplies.vehicles)
