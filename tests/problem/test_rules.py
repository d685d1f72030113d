"""The horizon and zones."""

import networkx as nx
import numpy as np
import pytest

import fastroute as fr
from fastroute.solver.latency.horizon import longer_horizon
from tests.solver.oracles import random_game


@pytest.mark.parametrize("clock", [{}, {"step_length": 0.3, "period": 2}])
@pytest.mark.parametrize("seed", range(5))
def test_the_automatic_horizon_admits_every_fastest_route(seed, clock):
    # A long chain of quick links beats most of the slow chords, which take far fewer links.
    rng, ring = np.random.default_rng(seed), np.arange(40)
    tail, head = np.c_[[ring, (ring + 1) % 40], rng.integers(40, size=(2, 80))]
    time = np.append(rng.uniform(0.1, 0.5, 40), rng.uniform(4, 20, 80))
    origin, destination = rng.permutation(40).reshape(2, -1)
    game = fr.Game(fr.Network(tail, head, time, 1, b=0), fr.Demand(origin, destination, 1), **clock)
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(zip(tail, head, time, strict=True))
    pairs = zip(origin, destination, strict=True)
    fastest = [nx.dijkstra_path_length(graph, *pair) for pair in pairs]
    result = fr.solve(game, threads=1)
    assert result.trip_cost == pytest.approx(fastest)
    assert longer_horizon(result) == (0, 0)


@pytest.mark.parametrize(
    ("horizon", "detour", "advice"), [(2, 1, (1, 5 * (10 - 3))), (3, 1, (0, 0)), (2, 4, (0, 0))]
)
def test_a_longer_horizon_is_advised_only_if_it_is_cheaper(horizon, detour, advice):
    network = fr.Network([1, 1, 2, 3], [4, 2, 3, 4], [10, detour, detour, detour], 1, b=0)
    game = fr.Game(network, fr.Demand([1, 2], [4, 4], [5, 1]), horizon=horizon)
    assert longer_horizon(fr.solve(game, threads=1)) == pytest.approx(advice)


def test_a_longer_horizon_is_advised_if_only_congestion_makes_it_cheaper():
    network = fr.Network([1, 1, 2], [3, 2, 3], 1, 10, b=[1, 0, 0], power=1)
    game = fr.Game(network, fr.Demand(1, 3, 30), horizon=1)
    short, long = (fr.solve(game.replace(horizon=steps), threads=1) for steps in (1, 2))
    assert longer_horizon(short) == pytest.approx((1, 30 * (7 - 2)))
    assert longer_horizon(long) == (0, 0) and long.total_cost < short.total_cost


@pytest.mark.parametrize(("zones", "cost"), [([], 2), ([1, 3], 2), ([2], 10), ([1, 2, 3], 10)])
def test_a_zone_is_no_short_cut(zones, cost):
    network = fr.Network([1, 2, 1], [2, 3, 3], [1, 1, 10], 1, b=0, zones=zones)
    result = fr.solve(fr.Game(network, fr.Demand([1, 1, 2], [3, 2, 3], 1)), threads=1)
    assert result.trip_cost == pytest.approx([cost, 1, 1])


def test_zones_are_entered_only_to_arrive_and_left_only_to_set_out():
    seen = 0
    for seed in range(40):
        game = random_game(seed, limits=False)
        flows, network = fr.solve(game, threads=1).flows, game.network
        tail, head = network.tail[flows.link], network.head[flows.link]
        enters, leaves = (network.is_zone[end] & (tail != head) for end in (head, tail))
        assert (head == game.destination[flows.population])[enters].all()
        assert (tail == game.origin[flows.population])[leaves].all()
        seen += enters.any() and leaves.any()
    assert seen >= 3
