"""One shortest-path tree by Dijkstra's algorithm, and its binary heap."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Floats, Index, Ints
from fastroute.native.jit import inlined, kernel


class PathTree(NamedTuple):
    """Cheapest routes to one vertex. Of equally cheap ones it holds one with the fewest steps."""

    cost: Floats  # per vertex; infinite where there is no route
    steps: Ints
    next_edge: Ints  # -1 at the root and where there is no route
    heap_cost: Floats
    heap_vertex: Ints


def empty_tree(graph: Graph) -> PathTree:
    vertices, room = graph.vertices, 2 * graph.tail.size + 2
    steps, next_edge = np.empty((2, vertices), np.int64)
    return PathTree(np.empty(vertices), steps, next_edge, np.empty(room), np.empty(room, np.uint32))


@kernel
def grow_tree(graph: Graph, weight: Floats, root: Index, tree: PathTree) -> None:
    """Overwrite `tree` with the cheapest routes to vertex `root`, by Dijkstra's algorithm.

    `weight` is the cost of each edge.
    """
    tree.cost[:] = np.inf
    tree.steps[:] = 0
    tree.next_edge[:] = -1
    tree.cost[root] = 0.0
    size = push(tree, 0, 0.0, root)
    for approach in range(graph.entry.size, graph.stops):
        if graph.arrival[approach] == root:
            tree.cost[approach] = 0.0
            size = push(tree, size, 0.0, approach)
    while size:
        cost, vertex = tree.heap_cost[0], tree.heap_vertex[0]
        size = pop(tree, size)
        if cost > tree.cost[vertex]:
            continue
        for position in range(graph.first_in[vertex], graph.first_in[vertex + 1]):
            edge = graph.incoming[position]
            tail, through = graph.tail[edge], cost + weight[edge]
            if through > tree.cost[tail] or through == np.inf:
                continue
            steps = tree.steps[vertex] + graph.duration[edge]
            if through < tree.cost[tail]:
                # A vertex with no way in leads nowhere further back.
                if graph.first_in[tail] < graph.first_in[tail + 1]:
                    size = push(tree, size, through, tail)
            elif steps >= tree.steps[tail]:
                continue
            tree.cost[tail], tree.steps[tail], tree.next_edge[tail] = through, steps, edge


@inlined
def push(tree: Any, size: int, cost: float, vertex: Index) -> int:
    """Add a vertex to the heap in `heap_cost` and `heap_vertex`, and return its new size."""
    _sift_up(tree, size, cost, vertex)
    return size + 1


@inlined
def pop(tree: Any, size: int) -> int:
    """Remove the cheapest entry from the heap, and return its new size.

    The hole sinks to a leaf, which needs no unpredictable branch, and is refilled from the end.
    """
    size -= 1
    hole, child = 0, 1
    while child < size:
        child += tree.heap_cost[child + 1] < tree.heap_cost[child]
        tree.heap_cost[hole] = tree.heap_cost[child]
        tree.heap_vertex[hole] = tree.heap_vertex[child]
        hole, child = child, 2 * child + 1
    if hole < size:
        _sift_up(tree, hole, tree.heap_cost[size], tree.heap_vertex[size])
    return size


@inlined
def _sift_up(tree: Any, hole: int, cost: float, vertex: Index) -> None:
    """Put an entry into the heap at `hole`, or above it as far as its parents cost more."""
    while hole > 0:
        parent = (hole - 1) >> 1
        if cost >= tree.heap_cost[parent]:
            break
        tree.heap_cost[hole] = tree.heap_cost[parent]
        tree.heap_vertex[hole] = tree.heap_vertex[parent]
        hole = parent
    tree.heap_cost[hole], tree.heap_vertex[hole] = cost, vertex


def cheapest_trips(
    graph: Graph, weight: Floats, origin: Ints, destination: Ints
) -> tuple[Floats, Ints]:
    """Return the cost and the number of steps of the cheapest route for each pair of nodes.

    The cost is infinite if there is no route.
    """
    cost, steps, tree = np.empty(origin.size), np.empty(origin.size, np.int64), empty_tree(graph)
    order = np.argsort(destination, kind="stable")
    roots, first = np.unique(destination[order], return_index=True)
    for root, rows in zip(roots, np.split(order, first[1:]), strict=False):
        grow_tree(graph, weight, int(graph.entry[root]), tree)
        cost[rows], steps[rows] = tree.cost[origin[rows]], tree.steps[origin[rows]]
    return cost, steps
