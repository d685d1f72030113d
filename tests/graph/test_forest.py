import numba
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import fastroute as fr
from fastroute.graph.expansion import edge_values
from fastroute.graph.forest import (
    EDGE,
    ForestQuery,
    empty_forest,
    grow_forest,
    least_costs,
    tight_edges,
    weights,
)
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
def test_repaired_trees_are_exact_whether_costs_rise_or_fall(seed):
    random = np.random.default_rng(seed)
    pairs = np.unique(random.integers(40, size=(160, 2)), axis=0).T
    network = fr.Network(*pairs, 1, 1, nodes=np.arange(40))
    graph = fr.Game(network, fr.Demand(*pairs, 1), steady=True).lowered.graph
    weight, size = random.random(pairs.shape[1]), pairs.shape[1]
    forest, lag, roots = empty_forest(graph), np.zeros(0, np.int16), np.arange(LANES)
    query = ForestQuery(roots, np.zeros(LANES + 1, np.int64), roots[:0], np.empty(0, EDGE))
    cost, tight = weights(edge_values(graph, weight)[None]), np.empty(2 * size, EDGE)
    scans = grow_forest(graph, cost, query, 0, lag, forest)
    query = query._replace(earlier=tight[: note(graph, cost, 0, lag, forest, scans, tight)])
    assert grow_forest(graph, cost, query, 0, lag, forest) < scans / 2

    weight *= random.choice([1, 1, 1e-3, 0.99, 30, np.inf], size)
    grow_forest(graph, weights(later := edge_values(graph, weight)[None]), query, 0, lag, forest)
    expected = dijkstra(sparse.csr_matrix((weight, pairs[::-1]), (40, 40)), indices=roots).T
    np.testing.assert_allclose(forest.to_go, expected, rtol=1e-12)
    tail, lane = np.nonzero((expected > 0) & (expected < np.inf))
    edge = forest.next_edge[tail, lane]
    assert (later[0, edge] + forest.to_go[graph.head[edge], lane] == forest.to_go[tail, lane]).all()


@numba.njit
def note(*arguments):
    return tight_edges(*arguments)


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
