"""The paper's three experiments, on any road graph with the paper's parameters."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.model.demand import Demand
from fastroute.model.network import Network
from fastroute.native.arrays import Floats
from fastroute.problem.game import Game
from fastroute.result import Result
from fastroute.simulation.baseline import shortest_paths
from fastroute.simulation.closed_loop import simulate
from fastroute.simulation.vehicles import draw
from fastroute.solution.assignment import Assignment
from fastroute.solution.outcome import Status
from fastroute.solver.solver import solve

POPULATIONS, SCENARIOS = 8, 100
SIZES = (1, 10, 100, 1_000, 10_000)  # V, the vehicles of a population
HORIZONS = (1, 3, 4, 5, 8)


class Outcomes(NamedTuple):
    """The results of the experiments on one demand.

    Stacked over scenarios, each field gains a first axis.
    """

    peak: Floats  # per road, its highest load over its limit
    peak_shortest: Floats
    saving: Floats  # of the equilibrium, as a share of the cost of shortest paths
    error: Floats  # per size, the root mean square over the arcs in use
    error_bound: Floats
    linear_saving: Floats  # per horizon, and last in open loop


def ring_road(seed: int, nodes: int = 12, roads: int = 27) -> Network:
    """Return a strongly connected network: a one-way ring, and random roads across it."""
    ring = [(a, (a + 1) % nodes) for a in range(nodes)]
    others = [(a, b) for a in range(nodes) for b in range(nodes) if (b - a) % nodes > 1]
    across = np.random.default_rng(seed).choice(others, roads - nodes, replace=False)
    tail, head = np.array(sorted(ring + [tuple(road) for road in across])).T + 1
    return Network(tail, head, 1.0, 1.0)


def paper_roads(graph: Network, size: float = 1.0) -> Network:
    """Return the graph's roads with the paper's parameters, for populations of `size` vehicles."""
    total, nodes = POPULATIONS * size, graph.nodes
    ends = (nodes[graph.tail], nodes[graph.head])
    return Network(*ends, 0.1, 0.1 * total, background=size, limit=0.2 * total, link=graph.links)


def random_demands(graph: Network, seed: int) -> Iterator[Demand]:
    """Yield demands without end, each of POPULATIONS single vehicles between random nodes."""
    nodes, random = paper_roads(graph).nodes, np.random.default_rng([seed, 1])
    while nodes.size > 1:
        origin = random.integers(nodes.size, size=POPULATIONS)
        destination = (origin + random.integers(1, nodes.size, POPULATIONS)) % nodes.size
        yield Demand(nodes[origin], nodes[destination], 1.0)


def experiments(
    graph: Network, demands: Iterator[Demand], seed: int, progress: Callable[[int], None]
) -> Outcomes:
    """Run the experiments on the first SCENARIOS feasible demands, and stack their outcomes."""
    roads, random, scenarios = paper_roads(graph), np.random.default_rng([seed, 2]), []
    for drawn, demand in enumerate(demands):
        if result := _equilibrium(roads, demand):
            scenarios.append(_measure(result, random))
            progress(len(scenarios))
        if len(scenarios) == SCENARIOS:
            return Outcomes(*map(np.array, zip(*scenarios, strict=True)))
        if drawn > 50 * (len(scenarios) + 4):
            break
    raise InputError(
        f"{graph.source.name}: fewer than 1 in 50 random scenarios are feasible on this graph; "
        "trips must fit in 8 links, and no road may take more than a fifth of the vehicles"
    )


def _equilibrium(roads: Network, demand: Demand) -> Result | None:
    try:
        game = Game(roads, demand, horizon=8, epsilon=0.05)
    except InputError:  # a destination is out of reach
        return None
    result = solve(game, threads=1)
    return result if result.status is Status.SOLVED else None


def _measure(result: Result, random: np.random.Generator) -> Outcomes:
    """Run the three experiments on one scenario, of which `result` is the equilibrium."""
    game, baseline, used = result.game, shortest_paths(result.game), result.load > 1e-6
    errors = []
    for size in SIZES:
        # In probabilities the equilibrium is the same at every size.
        scaled = game.replace(network=paper_roads(game.network, size), demand_scale=size)
        flows = result.flows._replace(vehicles=result.flows.vehicles * size)
        vehicles = draw(Assignment(scaled.lowered, flows), random)
        errors.append([vehicles.error[used], vehicles.error_bound[used]])
    error, error_bound = np.sqrt(np.square(errors).mean(axis=2)).T

    linear = Game(game.network.replace(power=1, limit=None), game.demand, horizon=10)
    costs = [simulate(linear, t, expected=True, threads=1).total_cost for t in HORIZONS]
    costs.append(solve(linear, gap=1e-9, threads=1).total_cost)
    return Outcomes(
        result.load.max(axis=0) / game.limit,
        baseline.load.max(axis=0) / game.limit,
        np.array(1 - result.total_cost / baseline.total_cost),
        error,
        error_bound,
        1 - np.array(costs) / shortest_paths(linear).total_cost,
    )
