import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import fastroute as fr
from fastroute.graph.expansion import edge_values
from fastroute.graph.forest import ForestQuery, empty_forest, grow_forest, least_costs, weights
from fastroute.graph.reach import has_route
from fastroute.native.lanes import LANES


@pytest.mark.parametrize("seed", range(6))
def test_trees_on_lanes_are_those_of_scipy(seed):
    random = np.random.default_rng(seed)
    pairs = np.unique(random.integers(60, size=(200, 2)), axis=0).T
    weight = random.random(pairs.shape[1]) * 10.0 ** random.integers(-6, 12, pairs.shape[1])
    network = fr.Network(*pairs, 1, 1, nodes=np.arange(60))
    graph = fr.Game(network, fr.Demand(*pairs, 1), steady=True).lowered.graph
    origin, destination = np.divmod(np.arange(3600), 60)
    expected = dijkstra(sparse.csr_matrix((weight, pairs), (60, 60))).ravel()
    assert least_costs(graph, edge_values(graph, weight), origin, destination) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("seed", range(12))
def test_trees_lead_to_their_roots_and_are_exact_as_far_as_their_sources(seed):
    random = np.random.default_rng(seed)
    pairs = np.unique(random.integers(40, size=(160, 2)), axis=0).T
    network = fr.Network(*pairs, 1, 1, nodes=np.arange(40))
    graph = fr.Game(network, fr.Demand(*pairs, 1), steady=True).lowered.graph
    weight = random.choice([0, 1, 1, 1e-3, 0.99, 30, 1e12, np.inf], pairs.shape[1])
    forest, roots, sources = (
        empty_forest(graph),
        np.arange(LANES),
        random.integers(40, size=(LANES, 3)),
    )
    query, cost = (
        ForestQuery(roots, 3 * np.arange(LANES + 1), sources.ravel()),
        edge_values(graph, weight),
    )
    grow_forest(graph, weights(cost[None]), query, 0, np.zeros(0, np.int16), forest)

    expected = dijkstra(sparse.csr_matrix((weight, pairs[::-1]), (40, 40)), indices=roots).T
    bounds = (np.minimum(to_go, forest.radius) for to_go in (forest.to_go, expected))
    np.testing.assert_allclose(*bounds, rtol=1e-12)
    for lane, vertex in zip(roots.repeat(3), sources.ravel(), strict=True):
        route = []
        while vertex != lane and expected[vertex, lane] < np.inf and len(route) <= 40:
            route.append(forest.next_edge[vertex, lane])
            vertex = graph.head[route[-1]]
        if route:
            assert vertex == lane
            assert cost[route].sum() == pytest.approx(expected[graph.tail[route[0]], lane])


@pytest.mark.parametrize("seed", range(30))
def test_a_trip_has_a_route_if_and_only_if_it_has_a_cost(seed):
    random = np.random.default_rng(seed)
    tail, head = random.integers(20, size=(2, random.integers(25, 70)))
    network = fr.Network(tail, head, 1, 1, nodes=np.arange(20), zones=np.arange(seed % 5))
    turns = np.argwhere(head[:, None] == tail)[:: 1 + seed % 3] + 1
    banned = {"from_link": turns[:, 0], "to_link": turns[:, 1], "penalty": np.inf}
    rules = {"turns": banned} if seed % 2 else {}
    graph = fr.Game(network, fr.Demand(tail, head, 1), steady=True, **rules).lowered.graph
    cost = np.where(random.random(graph.link.size) < 0.9, 1.0, np.inf)
    pairs = np.nonzero(~np.eye(20, dtype=bool))
    routed = has_route(graph, cost < np.inf, *pairs)
    assert (routed == (least_costs(graph, cost, *pairs) < np.inf)).all()
