"""One player's cheapest route at its own marginal costs, by A*.

Its own terms only add to the shared costs, so its lane of the forest is an admissible heuristic.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.dijkstra import pop, push
from fastroute.graph.expansion import Graph
from fastroute.graph.forest import Forest
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, subkernel
from fastroute.native.records import record
from fastroute.problem.cost import Costs, own_linear
from fastroute.solver.latency.columns.bushes.bush import head_of, slice_at

_LABEL = record(mark=np.int64, so_far=np.float64, via=np.uint32)
_SECOND = record(mark=np.int64, cost=np.float64)


class AStar(NamedTuple):
    """One thread's memory."""

    own: Floats  # per edge, the player's own term; 0 between players
    labels: Array  # per vertex
    heap_cost: Floats
    heap_vertex: Ints
    second_best: Array  # per vertex, the bound that `second_best` found for the current lane
    marks: Ints  # two counters: of searches, and of lanes
    path: Ints  # the edges of the last route found


class Traveller(NamedTuple):
    """A commodity with its row of the timetable and its heuristic, `min(to_go, radius)`."""

    commodity: Any
    lag: Ints
    to_go: Floats  # (vertices, LANES)
    radius: float


def empty_astar(graph: Graph, path: Ints) -> AStar:
    edges, labels = graph.link.size, np.zeros(graph.vertices, _LABEL)
    heap = np.empty(edges + 2), np.empty(edges + 2, np.uint32)
    bounds = np.zeros(graph.vertices, _SECOND)
    return AStar(np.zeros(edges), labels, *heap, bounds, np.zeros(2, np.int64), path)


@inlined
def second_best(
    graph: Graph, costs: Costs, forest: Forest, lane: int, step: int, vertex: int, space: AStar
) -> float:
    """Return a lower bound on the cost of a route from `vertex` whose first edge is off the tree.

    It is the least `shared cost + cost-to-go` over the other edges out, and is cached in
    `space.second_best`. A player that pays no more than this needs no search.
    """
    second = space.second_best[vertex]
    if second.mark != space.marks[1]:
        second.mark, second.cost = space.marks[1], np.inf
        for edge in range(graph.first_out[vertex], graph.first_out[vertex + np.uint32(1)]):
            if edge != forest.next_edge[vertex, lane]:
                onward = min(forest.to_go[graph.head[edge], lane], forest.radius[0, lane])
                second.cost = min(second.cost, costs.shared[step, edge] + onward)
    return second.cost


@subkernel
def cheaper_route(
    graph: Graph, costs: Costs, traveller: Traveller, origin: int, to_beat: float, space: AStar
) -> tuple[float, int]:
    """Search by A* for a route from `origin` whose marginal cost is below `to_beat`.

    Returns the cheapest one's cost and number of edges, or `(to_beat, 0)` if there is none. It
    writes the edges to `space.path`, and overwrites the labels and the heap of `space`.
    """
    (commodity, lag, to_go, radius), labels, path = traveller, space.labels, space.path
    space.marks[0] += 2
    reached, settled = space.marks[0], space.marks[0] + 1
    labels[origin].mark, labels[origin].so_far = reached, 0.0
    size = push(space, 0, 0.0, origin)
    while size:
        vertex = space.heap_vertex[0]
        size, here = pop(space, size), labels[vertex]
        if here.mark == settled:
            continue
        if vertex == commodity.goal:
            length = 0
            while vertex != origin:
                path[length], length = labels[vertex].via, length + 1
                vertex = graph.tail[labels[vertex].via]
            for position in range(length // 2):
                other = length - 1 - position
                path[position], path[other] = path[other], path[position]
            return here.so_far, length
        here.mark, step = settled, slice_at(commodity, lag, vertex)
        for edge in range(graph.first_out[vertex], graph.first_out[vertex + np.uint32(1)]):
            so_far = here.so_far + (costs.shared[step, edge] + space.own[edge])
            if costs.local.present:
                so_far += own_linear(costs.local, commodity.row, step, edge)
            bound = so_far + min(to_go[graph.head[edge], commodity.lane], radius)
            if bound < to_beat:
                head = head_of(graph, edge, commodity.goal)
                there = labels[head]
                if there.mark < reached or (there.mark == reached and so_far < there.so_far):
                    there.mark, there.so_far, there.via = reached, so_far, edge
                    size = push(space, size, bound, head)
    return to_beat, 0
