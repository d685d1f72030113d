"""Several figures of the cheapest routes between zones, such as their cost, time and length."""

from functools import partial

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.graph.forest import NO_LAG, Forest, Search
from fastroute.native.arrays import Floats, Ints
from fastroute.native.jit import kernel
from fastroute.native.lanes import LANES
from fastroute.native.threads import PerThread, Team


class RouteSums:
    """Sums of `figures`, with shape (figures, steps, edges), along the cheapest routes.

    The first figure is the cost that routes are chosen by.
    """

    def __init__(self, graph: Graph, figures: Floats) -> None:
        self._graph, self._search = graph, Search(graph, figures[0])
        self._figures = len(figures)
        self._others = np.ascontiguousarray(np.moveaxis(figures[1:], 0, -1))
        self._totals = PerThread(partial(np.empty, (graph.vertices, len(figures) - 1)))

    def between(
        self, origins: Ints, goals: Ints, thread: int, arrival: int = 0, lag: Ints = NO_LAG
    ) -> Floats:
        """Return the sums for up to LANES goals, with shape (figures, origins, goals).

        The cost is infinite where there is no route. See `grow_forest` for `arrival` and `lag`.
        """
        graph, totals = self._graph, self._totals[thread]
        forest = self._search.grow(goals, thread, arrival, lag)
        found = np.empty((self._figures, origins.size, goals.size))
        found[0] = forest.to_go[origins, : goals.size]
        if not totals.size:  # the cost is the only figure
            return found
        for lane, root in enumerate(graph.entry[goals].tolist()):
            _sum_along(
                graph, forest, lane, root, self._others, arrival + lane, lag, origins, totals
            )
            found[1:, :, lane] = totals[origins].T
        return found


def cheapest_routes(graph: Graph, zones: Ints, figures: Floats, threads: int) -> Floats:
    """Return the sums of (figures, edges) between all zones, with shape (figures, zones, zones)."""
    routes = RouteSums(graph, figures[:, None])
    found = np.empty((len(figures), zones.size, zones.size))

    def fill(first: int, thread: int) -> None:
        few = slice(first, first + LANES)
        found[:, :, few] = routes.between(zones, zones[few], thread)

    with Team(threads) as team:
        team.map(fill, range(0, zones.size, LANES))
    return found


@kernel
def _sum_along(
    graph: Graph,
    forest: Forest,
    lane: int,
    root: int,
    values: Floats,
    arrival: int,
    lag: Ints,
    origins: Ints,
    totals: Floats,
) -> None:
    """Overwrite `totals` with the sums of `values` on a lane's routes, or 0 where there is none.

    `values` has the shape (steps, edges, figures). Only the vertices on the routes from `origins`
    are summed. The forest's lists are overwritten.
    """
    path, is_summed, steps = forest.near, forest.may_join, values.shape[0]
    for vertex in range(is_summed.size):
        is_summed[vertex] = graph.arrival[vertex] == root
        for figure in range(values.shape[2]):
            totals[vertex, figure] = 0.0
    for origin in origins:
        if forest.to_go[origin, lane] == np.inf:
            continue
        here, size = np.uint32(origin), 0
        while not is_summed[here]:
            path[size], is_summed[here], size = here, True, size + 1
            here = graph.head[forest.next_edge[here, lane]]
        for tail in path[:size][::-1]:
            edge = forest.next_edge[tail, lane]
            step = min(max(arrival - lag[tail], 0), steps - 1) if steps > 1 else 0
            for figure in range(values.shape[2]):
                totals[tail, figure] = values[step, edge, figure] + totals[here, figure]
            here = tail
