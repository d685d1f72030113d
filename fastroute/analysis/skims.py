"""What a trip costs between every two zones, how long it takes and how far it goes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastroute.analysis.run import Run, blocks
from fastroute.analysis.trips import pairs
from fastroute.analysis.usage import Usage
from fastroute.base.memory import require_memory
from fastroute.graph.dijkstra import empty_tree, grow_tree
from fastroute.graph.expansion import Graph, edge_values
from fastroute.graph.forest import costs_to
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import kernel
from fastroute.store.export import Block

_OF_A_ROUTE = ("cost", "time", "distance")


class Skims(NamedTuple):
    """For each class, square matrices with origins as rows. They are NaN where no route is."""

    zones: Array  # ids
    classes: dict[str, dict[str, Floats]]  # without classes, the one name is ""

    @property
    def matrices(self) -> dict[str, Floats]:
        return {
            f"{figure}_{name}" if name else figure: matrix
            for name, own in self.classes.items()
            for figure, matrix in own.items()
        }

    def rows(self) -> Iterator[Block]:
        """The pairs of different zones that have a route."""
        size = self.zones.size
        for name, own in self.classes.items():
            for origins in blocks(np.arange(size + 1) * size):
                routed = np.isfinite(own["cost"][origins])
                row, destination = np.nonzero(routed & (origins[:, None] != np.arange(size)))
                block = {"origin": self.zones[origins[row]], "destination": self.zones[destination]}
                block |= {figure: m[origins[row], destination] for figure, m in own.items()}
                yield block | ({"class": np.full(row.size, name, object)} if name else {})


def skims(run: Run) -> Skims:
    """The means of the trips that arrive; where none does, the cheapest route at mean costs."""
    game, who = run.lowered, run.lowered.populations
    ends = [np.flatnonzero(run.network.is_zone), who.supplies.node, who.destination]
    zones = np.flatnonzero(np.bincount(np.concatenate(ends)))
    what = f"a skim of {zones.size:,} zones"
    require_memory(56.0 * len(game.classes) * zones.size**2, what, "export the routes instead")
    figures = (*_OF_A_ROUTE, "wait") if game.waits else _OF_A_ROUTE
    made, usage = pairs(run, figures), Usage.of(run.held)
    classes = {}
    for number, terms in enumerate(game.classes):
        free, loaded = _edge_values(run, usage, number)
        cost, time, distance = _cheapest(game.graph, loaded, zones)
        free_cost = np.empty_like(cost)
        for few, to_go in costs_to(game.graph, free, zones):
            free_cost[:, few] = to_go[zones]
        own = {"vehicles": np.zeros_like(cost), "cost": cost, "free_cost": free_cost}
        own |= {"time": time, "distance": distance}
        own |= {"wait": np.zeros_like(cost)} if game.waits else {}
        rows = np.flatnonzero(made.vehicle_class == number)
        cells = np.searchsorted(zones, [made.origin[rows], made.destination[rows]])
        own["vehicles"][*cells] = made.vehicles[rows]
        arrive = made.arrived[rows] > 0
        for figure, means in made.means.items():
            own[figure][*cells[:, arrive]] = means[rows[arrive]]
        np.maximum(cost, free_cost, out=cost)  # which only rounding could break
        for figure, matrix in own.items():
            if figure != "vehicles":
                matrix[np.isinf(free_cost)] = np.nan
                np.fill_diagonal(matrix, 0.0)
        classes[terms.name] = own
    return Skims(run.network.nodes[zones], classes)


def _edge_values(run: Run, usage: Usage, vehicle_class: int) -> tuple[Floats, Floats]:
    """Each edge's least cost when empty, and its cost, time and length as its traffic meets them.

    A link counts only in the steps in which the class may use it.
    """
    game, roads, terms = run.lowered, run.lowered.roads, run.lowered.classes[vehicle_class]
    empty = np.where(terms.barred, np.inf, roads.free_cost + terms.surcharge)
    best = roads.at[empty[roads.at].argmin(axis=0), np.arange(game.links)]
    vehicles = usage.entering * ~terms.barred[usage.road]
    total = usage.per_link(vehicles)

    def mean(values: Floats, if_empty: Floats) -> Floats:
        return np.divide(usage.per_link(vehicles * values), total, out=if_empty, where=total > 0)

    cost = mean(usage.cost + terms.surcharge[usage.road], empty[best])
    time = mean(usage.arc_time, (roads.free_cost - roads.fixed)[best])
    penalty = game.turns.penalty
    links = np.array([empty[best], cost, time, run.network.length])
    values = edge_values(game.graph, np.hstack([links, [penalty] * 3 + [0 * penalty]]))
    return values[0], np.ascontiguousarray(values[1:])


def _cheapest(graph: Graph, values: Floats, zones: Ints) -> Floats:
    """The sums of each row of `values` along the routes that are cheapest by the first."""
    tree, found = empty_tree(graph), np.empty((len(values), zones.size, zones.size))
    totals, path = np.empty((len(values), graph.vertices)), np.empty(graph.vertices, np.int64)
    for column, root in enumerate(graph.entry[zones].tolist()):
        grow_tree(graph, values[0], root, tree)
        _sum_along(graph.head, tree.next_edge, values, zones, path, totals)
        found[:, :, column] = totals[:, zones]
    return found


@kernel
def _sum_along(
    head: Ints, next_edge: Ints, values: Floats, origins: Ints, path: Ints, totals: Floats
) -> None:
    """Overwrite `totals` on the ways from `origins` to the root. Uses up `next_edge`."""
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
