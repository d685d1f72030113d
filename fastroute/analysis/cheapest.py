"""The cheapest route between every two zones, for the pairs of a skim that nobody travels."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.trip_figures import arc_values
from fastroute.graph.dijkstra import empty_tree, grow_tree
from fastroute.graph.expansion import Graph, edge_values
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Floats, Ints
from fastroute.native.jit import kernel
from fastroute.native.threads import Team
from fastroute.problem.game import lowering_of
from fastroute.solver.queues.plan import Plan, along, best_responses, follow
from fastroute.solver.queues.trees import Departures, no_routes

FIGURES = ("cost", "time", "distance")


def through_queues(run: Run, vehicle_class: int, zones: Ints, steps: Ints) -> Floats:
    """The best route of each slice's middle vehicle: shape (steps, FIGURES, zones, zones)."""
    assert run.queues
    graph, links, size = run.lowered.graph, run.queues.links, steps.size * zones.size
    start = np.repeat(steps * links.grid.cells, zones.size).astype(np.float64)
    everyone = Departures(
        vertex=np.tile(zones, steps.size),
        vehicle_class=np.full(size, vehicle_class),
        start=start,
        end=start + links.grid.cells,
        first_trip=np.arange(size + 1) * zones.size,
        goal=np.tile(graph.entry[zones].astype(np.int64), size),
        vehicles=np.ones(size * zones.size),
    )
    plan = Plan(links, everyone, no_routes(everyone), run.queues.delays)
    trees = best_responses(graph, plan, 0.5).trees
    met = follow(plan._replace(trees=trees), run.queues.met, Team(1))
    time, length = met.time * links.grid.cell, edge_values(graph, run.network.length)[trees.edge]
    found = np.full((len(FIGURES), size * zones.size), np.inf)
    for sums, values in zip(found, (time + met.money * links.grid.cell, time, length), strict=True):
        sums[np.diff(trees.first_route) > 0] = along(trees, values)[trees.leaf]
    return found.reshape(-1, steps.size, zones.size, zones.size).swapaxes(0, 1)


def by_timetable(run: Run, vehicle_class: int, zones: Ints, steps: Ints) -> Floats:
    """The same, where a timetable says in which slice a route meets each link."""
    lowered, graph = run.lowered, run.lowered.graph
    cost = np.where(lowered.barred[vehicle_class], np.inf, arc_values(run, "cost")[vehicle_class])
    values = edge_values(graph, np.array([cost, *(arc_values(run, f)[0] for f in FIGURES[1:])]))
    lags = replace(lowering_of(run.game), link_times=lowered.link_times).lags_to(zones)
    found, edges = np.empty((steps.size, len(FIGURES), zones.size, zones.size)), graph.tail.size
    for column, lag in enumerate(lags):
        due = steps[:, None] + np.where(lag[zones] < MAX_HORIZON, lag[zones], 0)
        arrivals, place = np.unique(due, return_inverse=True)
        slices = (arrivals[:, None] - lag[graph.tail]).clip(0, lowered.horizon - 1)
        met = (
            values.reshape(len(values), -1).take(k * edges + np.arange(edges), 1) for k in slices
        )
        sums = cheapest_routes(graph, zones, np.full(arrivals.size, zones[column]), met)
        found[..., column] = sums[:, np.arange(zones.size), place.reshape(due.shape)].swapaxes(0, 1)
    return found


def cheapest_routes(graph: Graph, zones: Ints, goals: Ints, values: Iterable[Floats]) -> Floats:
    """From the zones to each goal, the sums of its `values` on the routes cheapest by the first."""
    tree, found = empty_tree(graph), np.empty((len(FIGURES), zones.size, goals.size))
    totals, path = np.empty((len(found), graph.vertices)), np.empty(graph.vertices, np.int64)
    for column, (root, own) in enumerate(zip(graph.entry[goals].tolist(), values, strict=False)):
        grow_tree(graph, own[0], root, tree)
        _sum_along(graph.head, tree.next_edge, own, zones, path, totals)
        found[:, :, column] = totals[:, zones]
        found[0, np.isinf(tree.cost[zones]), column] = np.inf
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
