"""Several figures of the cheapest route between every two zones."""

from collections.abc import Iterable

import numpy as np

from fastroute.graph.dijkstra import empty_tree, grow_tree
from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Floats, Ints
from fastroute.native.jit import kernel

_FIGURES = 3


def cheapest_routes(graph: Graph, zones: Ints, goals: Ints, values: Iterable[Floats]) -> Floats:
    """Return three figures of the cheapest routes, with shape (3, zones, goals).

    `values` has for each goal the three by edge. The first is the cost that routes are chosen by.
    """
    tree, found = empty_tree(graph), np.empty((_FIGURES, zones.size, goals.size))
    totals, path = np.empty((len(found), graph.vertices)), np.empty(graph.vertices, np.int64)
    for column, (root, figures) in enumerate(
        zip(graph.entry[goals].tolist(), values, strict=False)
    ):
        grow_tree(graph, figures[0], root, tree)
        _sum_along(graph.head, tree.next_edge, figures, zones, path, totals)
        found[:, :, column] = totals[:, zones]
        found[0, np.isinf(tree.cost[zones]), column] = np.inf
    return found


@kernel
def _sum_along(
    head: Ints, next_edge: Ints, values: Floats, origins: Ints, path: Ints, totals: Floats
) -> None:
    """Overwrite `totals` with the sums of `values` from each vertex to the tree's root.

    Only the vertices on the routes from `origins` are summed, and their `next_edge` becomes -1.
    `path` is scratch space.
    """
    for vertex in range(next_edge.size):
        for row in range(values.shape[0]):
            totals[row, vertex] = 0.0
    for origin in origins:
        here, size = np.int64(origin), 0
        while next_edge[here] >= 0:
            path[size], size = here, size + 1
            here = np.int64(head[next_edge[here]])
        for position in range(size - 1, -1, -1):
            tail = path[position]
            edge, next_edge[tail] = next_edge[tail], -1
            for row in range(values.shape[0]):
                totals[row, tail] = values[row, edge] + totals[row, head[edge]]
