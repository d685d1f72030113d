import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import fastroute as fr
from fastroute.graph.expansion import edge_values
from fastroute.graph.forest import least_costs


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
