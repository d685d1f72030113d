from collections import Counter
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import fastroute as fr
from tests.report.games import city


def pairs(demand):
    return list(zip(demand.origin.tolist(), demand.destination.tolist(), strict=True))


def as_graph(network):
    graph = nx.DiGraph()
    for link, ends in enumerate(network.nodes[np.c_[network.tail, network.head]].tolist()):
        graph.add_edge(*ends, link=link, time=network.free_time[link])
    return graph


@pytest.mark.parametrize("size", [2, 3, 5, 7, 8, 11, 12, 13, 24])
@pytest.mark.parametrize("seed", range(4))
def test_every_city_is_connected_without_passing_through_zones(size, seed):
    network, demand = fr.generate_city(size, seed=seed)
    streets = as_graph(network).subgraph(network.nodes[~network.is_zone].tolist())
    assert nx.is_strongly_connected(streets)
    zones = int(network.is_zone.sum())
    assert fr.Game(network, demand).populations == min(24 * size**2, zones * (zones - 1))
    assert np.isfinite(network.coordinates).all()


def test_a_seed_repeats_and_another_differs():
    first, again, other = (fr.generate_city(14, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first[0].free_time, again[0].free_time)
    assert np.array_equal(first[1].vehicles, again[1].vehicles)
    assert first[1].vehicles.sum() != other[1].vehicles.sum()


@pytest.mark.parametrize("load", [0.3, 2.0])
def test_load_is_what_vehicles_meet_on_shortest_paths(load):
    network, demand = fr.generate_city(12, populations=200, load=load, seed=5)
    graph, zones, flow = as_graph(network), set(network.nodes[network.is_zone]), Counter()
    for ends, vehicles in zip(pairs(demand), demand.vehicles, strict=True):
        allowed = graph.subgraph(set(graph) - zones | set(ends))
        for step, edge in enumerate(pairwise(nx.shortest_path(allowed, *ends, weight="time"))):
            flow[step, graph.edges[edge]["link"]] += vehicles
    link, vehicles = np.array([link for _, link in flow]), np.array(list(flow.values()))
    time = vehicles * network.free_time[link] * (network.b[link] > 0)
    assert np.average(vehicles / network.capacity[link], weights=time) == pytest.approx(load)


@pytest.mark.parametrize("populations", [1, 7, 40, 41])
def test_few_reachable_pairs_are_all_found(populations):
    tails = np.arange(0, 80, 2)
    demand = fr.generate_demand(fr.Network(tails, tails + 1, 0.0, 1.0, b=0), populations)
    assert len(set(pairs(demand))) == demand.origin.size == min(populations, 40)
    assert (demand.destination == demand.origin + 1).all()
    assert (demand.vehicles > 0).all()


def test_demand_decays_with_travel_time():
    nodes = np.arange(40)
    line = fr.Network(np.r_[nodes, nodes + 1], np.r_[nodes + 1, nodes], 1.0, 100.0)
    demand = fr.generate_demand(line, 400)
    mean = np.average(abs(demand.origin - demand.destination), weights=demand.vehicles)
    assert mean < 0.6 * 14  # the mean over all pairs


def test_the_equilibrium_gains_over_shortest_paths():
    assert city().total_cost < 0.95 * fr.shortest_paths(city().game).total_cost


@pytest.mark.parametrize(
    "bad",
    [{"size": 1}, {"size": 2.5}, {"size": 10**7}, {"populations": 0}, {"load": 0}, {"seed": -1}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(fr.InputError, match=next(iter(bad))):
        fr.generate_city(**{"size": 3} | bad)


def test_a_network_of_loops_has_no_demand():
    with pytest.raises(fr.InputError, match="no trip is possible"):
        fr.generate_demand(fr.Network([1, 2], [1, 2], 1.0, 1.0), 5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("time", "capacity", "load"), [(1, 1e-320, 1), (1e308, 1, 1), (1, 1e300, 1e299)]
)
def test_numbers_that_overflow_are_named(time, capacity, load):
    with pytest.raises(fr.InputError, match="times or capacities overflow"):
        fr.generate_demand(fr.Network([1, 2, 3], [2, 3, 1], time, capacity), 5, load=load)
