from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp

import fastroute as fr
from fastroute.result import assignment
from fastroute.solution.routes import route_table
from tests.solver.latency.paper.reference import (
    VARIANTS,
    as_omega,
    latency,
    link_flows,
    minimise,
    omegas,
    random_game,
)


def solved(seed, variant):
    return fr.solve(random_game(seed, demand_scale=4, **VARIANTS[variant]), threads=1)


def route_flows(game, routes):
    """What routes add up to, after a check that each is a walk that the rules allow."""
    network = game.network
    x = np.zeros((game.populations, game.horizon, network.links.size))
    for route, (first, last) in enumerate(pairwise(routes.start)):
        population, node, now = (column[route] for column in routes[:3])
        for step, link in zip(routes.step[first:last], routes.link[first:last], strict=True):
            assert network.tail[link] == node
            assert step == now or (step > now and game.options.wait == "anywhere")
            x[population, step, link] += routes.vehicles[route]
            node, now = network.head[link], step + game.duration[link]
        assert node == routes.end[route]
    return x


@pytest.mark.parametrize("variant", ["plain", "epsilon", "waiting", "zone"])
@pytest.mark.parametrize("seed", range(3))
def test_Pi_is_stochastic_on_the_roads_and_reproduces_rho(variant, seed):
    result = solved(seed, variant)
    game, m = result.game, fr.matrices(result.game)
    roads = (m.B @ m.P.T).toarray() > 0
    for population in range(game.populations):
        policy, rho = fr.policy(result, population), np.eye(6)[game.origin[population]]
        for Pi, expected in zip(policy.Pi, policy.rho[1:], strict=True):
            assert Pi.sum(axis=0) == pytest.approx(1)
            assert Pi.min() >= 0 and not Pi.toarray()[~roads].any()
            rho = Pi @ rho
            assert rho == pytest.approx(expected, abs=1e-12)
        assert rho[game.destination[population]] >= 1 - game.options.epsilon - 1e-12


def test_where_nobody_is_Pi_takes_the_shortest_path():
    network = fr.Network([1, 2, 2, 3, 4, 4], [4, 4, 3, 4, 1, 5], [1, 5, 1, 1, 1, 1], 1)
    Pi = fr.policy(fr.solve(fr.Game(network, fr.Demand(1, 4, 1)), threads=1), 0).Pi[0]
    assert network.nodes[Pi.toarray().argmax(axis=0)].tolist() == [4, 3, 4, 4, 5]


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("seed", range(3))
def test_routes_add_up_to_the_flows(variant, seed):
    result = solved(seed, variant)
    game, routes = result.game, route_table(assignment(result))
    assert route_flows(game, routes) == pytest.approx(link_flows(game, omegas(result)), abs=1e-9)
    assert np.bincount(routes.population, routes.vehicles) == pytest.approx(game.vehicles)
    paid = np.bincount(routes.population, routes.vehicles * routes.total(result.cost))
    assert paid == pytest.approx(result.trip_cost * game.vehicles)


def test_routes_stay_few_where_the_policy_allows_a_billion():
    tail = np.repeat(np.arange(30), 2)
    network = fr.Network(tail, tail + 1, 1, np.random.default_rng(0).uniform(1, 2, 60), power=1)
    result = fr.solve(fr.Game(network, fr.Demand(0, 30, 10), horizon=30), threads=1)
    assert result.flows.vehicles.size == 60
    routes = fr.policy(result, 0).routes
    assert len(routes) <= 31
    assert sum(route.probability for route in routes) == pytest.approx(1)


def test_routes_use_the_inputs_ids():
    network = fr.Network(
        list("aab"), list("cbc"), [2, 1, 1], 1, b=[1, 2, 2], power=1, link=[7, 8, 9]
    )
    result = fr.solve(fr.Game(network, fr.Demand("a", "c", 3)), gap=1e-12, threads=1)
    assert fr.policy(result, 0).routes == [
        (pytest.approx(2 / 3), ("a", "c"), (7,), (0,)),
        (pytest.approx(1 / 3), ("a", "b", "c"), (8, 9), (0, 1)),
    ]


def test_the_baseline_pays_for_the_congestion_it_causes():
    network = fr.Network([1, 1], [2, 2], [1, 2], 1, b=1, power=1, limit=2)
    baseline = fr.shortest_paths(fr.Game(network, fr.Demand([1, 1], [2, 2], [1, 2]), horizon=1))
    assert baseline.load.tolist() == [[3, 0]]
    assert baseline.total_cost == 3 * (1 + 3)


@pytest.mark.parametrize("seed", range(3))
def test_regret_bounds_what_a_population_can_gain_alone(seed):
    result = fr.solve(random_game(seed), max_iterations=0, threads=1)
    game, x = result.game, link_flows(result.game, omegas(result))
    cost, slope = (as_omega(game, values) for values in latency(game, result.load - x))
    gains = []
    for i, vehicles in enumerate(game.vehicles):
        bend, sets = vehicles * slope[i], [fr.matrices(game).constraints(i)]
        best = minimise(sp.diags_array(2 * bend), cost[i], sets)[0]
        gains.append(result.trip_cost[i] - (cost[i] + bend * best) @ best)
    assert max(gains) > 0.1 and (gains <= result.regret + 1e-9).all()
