"""The function that the populations of a potential game minimise together (Lemma 7)."""

import numpy as np

from fastroute.model.local_cost import LocalCost, cost_row
from fastroute.native.arrays import Floats, Ints, owners, sums
from fastroute.problem.game import Game
from fastroute.problem.latency import integral
from fastroute.problem.lowered import Lowered
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solver.latency.paper.conditions import car_equivalents, potentiality
from fastroute.solver.latency.paper.matrices import broadcast_at


def potential(game: Game, flows: Flows, local: LocalCost | None) -> float:
    """Return the game's potential at these flows with this local cost, or NaN if it has none.

    It is in car equivalents times cost: the paper's `p` times the size of a population.
    """
    if not potentiality(game).holds:
        return np.nan
    lowered, solution = game.lowered, Assignment(game.lowered, flows)
    local_cost = np.zeros(game.populations) if local is None else local_costs(lowered, flows, local)
    if game.options.system_optimum:
        return float(solution.total_cost + local_cost.sum())

    pce, load = car_equivalents(lowered), solution.load
    beckmann = integral(lowered.by_arc(lowered.roads.latency), load)
    # The slope of the mean cost: l' where that is constant. Otherwise there is one player, or none.
    rise = 2 * (load * solution.cost - beckmann)
    slope = np.divide(rise, load**2, out=np.zeros(load.shape), where=load > 1e-100)
    on_links = flows.where(flows.link < lowered.links)
    minded = (game.share * pce**2)[on_links.population] * on_links.vehicles**2
    total = beckmann.sum() + minded @ slope[on_links.step, on_links.link] / 2 + pce @ local_cost
    for number, (terms, class_load) in enumerate(
        zip(lowered.classes, solution.class_load, strict=True)
    ):
        total += terms.pce * (class_load * lowered.class_cost(np.zeros(load.shape), number)).sum()
        if terms.minds:
            own = terms.pce * class_load[:, : lowered.links]
            total += terms.minded_share * (slope * own**2).sum() / 2
    return float(total)


def local_costs(lowered: Lowered, flows: Flows, local: LocalCost) -> Floats:
    """Return each population's local cost f_i of these flows, summed over its vehicles."""
    graph, supplies = lowered.graph, lowered.populations.supplies
    size = lowered.populations.vehicles.size
    row = cost_row(local, np.arange(size))

    def terminal(population: Ints, vertex: Ints) -> Floats:
        node = graph.node[vertex]
        cost = broadcast_at(local.terminal, row[population], node)
        arrived = node == lowered.populations.destination[population]
        return np.where(np.isinf(cost) | arrived, 0.0, cost)

    flows = flows.where(flows.link < lowered.links)
    population, x, edge = flows.population, flows.vehicles, graph.edge[flows.link]
    arcs, owner = (row[population], flows.step, flows.link), owners(supplies.start)
    on_links = broadcast_at(local.linear, *arcs) + broadcast_at(local.quadratic, *arcs) * x / 2
    # The terminal cost of where a vehicle ends is that of its origin plus each link's change.
    on_links += terminal(population, graph.head[edge]) - terminal(population, graph.tail[edge])
    at_origins = terminal(owner, supplies.node) * supplies.vehicles
    return sums(population, on_links * x, size) + sums(owner, at_origins, size)
