"""The kernels of the model with queues, each against a slow and obvious twin."""

import heapq

import numpy as np
import pytest

import fastroute as fr
from fastroute.native.arrays import owners
from fastroute.native.threads import Team
from fastroute.result import solution_of
from fastroute.solution.turning import on_routes
from fastroute.solver.queues import grid
from fastroute.solver.queues.search import deadlines
from fastroute.solver.queues.search.route_search import excess_of
from tests.judge.peaks import Drawn
from tests.queues.games import city


def through(plan, edge, times):
    lag = plan.delays.lag[plan.delays.row[edge]]
    return times + np.interp(times, np.arange(lag.size), lag) + plan.links.free[edge]


def routes(plan):
    """Each route's departure, trip, edges and vehicles."""
    trees, trip = plan.trees, owners(plan.trees.first_route)
    for route, node in enumerate(trees.leaf):
        edges = []
        while trees.parent[node] != node:
            edges, node = [trees.edge[node], *edges], trees.parent[node]
        departure = np.searchsorted(plan.departures.first_trip, trip[route], side="right") - 1
        yield departure, trip[route], edges, trees.vehicles[route]


def least_costs(graph, plan, departure):
    """By vertex, from all labels that no other beats, in the order of time."""
    money = plan.links.money[plan.departures.vehicle_class[departure]]
    heap = [(plan.departures.end[departure], 0.0, plan.departures.vertex[departure])]
    least, cost = np.full((2, graph.vertices), np.inf)
    while heap:
        time, paid, vertex = heapq.heappop(heap)
        if paid < least[vertex]:
            least[vertex], goal = paid, graph.arrival[vertex]
            cost[goal] = min(cost[goal], time + paid)
            for edge in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
                label = through(plan, edge, time), paid + money[edge], graph.head[edge]
                heapq.heappush(heap, label)
    return cost


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(("weight", "length"), [(0, 5), (0.3, 10), (3, 4), (30, 15)])
def test_the_search_finds_every_trips_regret(weight, length, is_large, monkeypatch):
    """Lengths are drawn apart from times, so that many routes are Pareto-optimal."""
    monkeypatch.setattr(grid, "_WORK", 0 if is_large else grid._WORK)
    game = city(4, length_weight=weight, slice_length=length)
    lengths = np.random.default_rng(length).exponential(0.3, game.network.links.size)
    game = game.replace(network=game.network.replace(length=lengths))
    plan, graph = solution_of(fr.solve(game, max_iterations=1)).plans[0], game.lowered.graph
    least = [least_costs(graph, plan, d) for d in range(plan.departures.vertex.size)]
    excess = np.zeros(plan.departures.goal.size)
    for departure, trip, edges, vehicles in routes(plan):
        time = plan.departures.end[departure]
        for edge in edges:
            time = through(plan, edge, time)
        cost = time + plan.links.money[0, edges].sum()
        excess[trip] += vehicles * (cost - least[departure][plan.departures.goal[trip]])
    regret = excess / plan.departures.vehicles * plan.links.grid.cell
    assert regret.max() > 0.1
    assert excess_of(graph, plan, Team(1)).regret == pytest.approx(regret, abs=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_the_lags_of_the_backward_search_are_lower_bounds(seed):
    rng, lag = np.random.default_rng(seed), np.zeros((2, 60))
    for cell, arriving in enumerate(rng.exponential(2, 59) * (rng.random(59) < 0.5)):
        lag[1, cell + 1] = max(lag[1, cell] + arriving - 1, 0)
    free, bound = np.array([0, rng.uniform(0, 3)]), np.zeros((2, 131))
    deadlines._bound_lags(lag, free, np.empty(131), bound)
    comes = np.linspace(0, 59, 5901)
    true = np.interp(comes, np.arange(60), lag[1])
    bounded = np.interp(comes + true + free[1], np.arange(131), bound[1, ::-1])
    assert (bounded >= 0).all() and (bounded <= true + 1e-9).all()
    assert bounded.sum() > 0.2 * true.sum()


@pytest.mark.parametrize("length", [2, 15])
def test_the_queues_are_those_of_routes_loaded_one_by_one(length):
    plan = solution_of(fr.solve(city(3, slice_length=length), max_iterations=2)).plans[0]
    pieces, ends = plan.links.grid.pieces, np.arange(plan.delays.cells + 1)
    arrived = np.zeros((plan.links.free.size, ends.size))
    for departure, _, edges, vehicles in routes(plan):
        start, end = plan.departures.start[departure], plan.departures.end[departure]
        times = np.linspace(start, end, pieces + 1)
        for edge in edges:
            spread = times.copy()
            for point in range(pieces):
                spread[point + 1] = max(spread[point + 1], spread[point] + 1 / 64)
            arrived[edge] += np.interp(ends, spread, np.linspace(0, vehicles, pieces + 1))
            times = through(plan, edge, times)
    congests = plan.links.rate < np.inf
    surplus = arrived[congests] - plan.links.rate[congests, None] * ends
    queue = surplus - np.minimum.accumulate(surplus, axis=1)
    assert queue.max() > 1
    assert plan.delays.queue[plan.delays.row[congests]] == pytest.approx(queue, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_sums_over_trees_are_those_over_routes(seed):
    result = fr.solve(Drawn(seed).game(), max_iterations=3)
    solution, links = solution_of(result), result.game.network.links.size
    turns = np.zeros((2, len(solution.lowered.classes), links, links))
    for table, blocks in zip(turns, (solution.turning(), on_routes(solution)), strict=True):
        for *where, vehicles in blocks:
            np.add.at(table, tuple(where), vehicles)
    assert turns[0] == pytest.approx(turns[1], abs=1e-8)
    flows, load = result.flows, np.zeros(result.load.shape)
    pce = solution.lowered.pce[result.game.vehicle_class[flows.population]]
    np.add.at(load, (flows.step, flows.link), pce * flows.vehicles)
    assert load == pytest.approx(result.load, abs=1e-4)
    paid = (solution.class_load * solution.class_cost).sum()
    assert paid == pytest.approx(result.total_cost, rel=1e-7)
