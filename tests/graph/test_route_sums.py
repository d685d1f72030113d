import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import fastroute as fr
from fastroute.graph.expansion import edge_values
from fastroute.graph.route_sums import cheapest_routes


@pytest.mark.parametrize("seed", range(8))
def test_sums_along_the_cheapest_routes_are_those_along_scipy_s(seed):
    random = np.random.default_rng(seed)
    pairs = np.unique(random.integers(30, size=(80, 2)), axis=0).T
    network = fr.Network(*pairs, 1, 1, nodes=np.arange(30))
    graph = fr.Game(network, fr.Demand(*pairs, 1), steady=True).lowered.graph
    figures, zones = random.random((2, pairs.shape[1])), np.sort(random.permutation(30)[:19])
    cost, length = cheapest_routes(graph, zones, edge_values(graph, figures), threads=1 + seed % 2)

    weight, other = (sparse.csr_matrix((figure, pairs), (30, 30)) for figure in figures)
    expected, before = dijkstra(weight, return_predecessors=True)
    np.testing.assert_allclose(cost, expected[np.ix_(zones, zones)])
    for row, column in np.argwhere(cost < np.inf):
        origin, here, total = zones[row], zones[column], 0.0
        while here != origin:
            here, total = before[origin, here], total + other[before[origin, here], here]
        assert length[row, column] == pytest.approx(total)
