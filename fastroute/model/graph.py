"""The network as kernels walk it, and its shortest-path trees.

A zone is split into two vertices: the node's own, which has the links out, and an entry, which has
the links in. So no walk passes through a zone, and no kernel needs to know about zones.
"""

from typing import NamedTuple

import numpy as np

from fastroute.model.network import Network
from fastroute.native.arrays import Floats, Index, Ints, offsets
from fastroute.native.jit import inlined, kernel


class Graph(NamedTuple):
    """Edges sorted by tail. Vertices below `entry.size` are the network's nodes."""

    first_out: Ints  # per vertex, offsets into the edges
    tail: Ints
    head: Ints
    duration: Ints  # in steps
    link: Ints  # per edge: its link, or links + node for the wait at a node
    edge: Ints  # the inverse of `link`
    first_in: Ints  # per vertex, offsets into `incoming`
    incoming: Ints
    entry: Ints  # per node, the vertex at which one arrives there


def build_graph(network: Network, duration: Ints, *, waits: bool) -> Graph:
    nodes = np.arange(network.nodes.size)
    entry = np.where(network.is_zone, nodes.size + np.cumsum(network.is_zone) - 1, nodes)
    vertices = nodes.size + np.count_nonzero(network.is_zone)
    tail = network.tail
    head = np.where(tail == network.head, tail, entry[network.head])
    if waits:
        tail, head = np.concatenate([tail, nodes]), np.concatenate([head, nodes])
        duration = np.concatenate([duration, np.ones_like(nodes)])
    order = np.argsort(tail, kind="stable")
    columns = (
        offsets(np.bincount(tail, minlength=vertices)),
        tail[order],
        head[order],
        duration[order],
        order,
        np.argsort(order),
        offsets(np.bincount(head, minlength=vertices)),
        np.argsort(head[order], kind="stable"),
        entry,
    )
    # Unsigned indices spare every look-up Numba's test for a negative one.
    return Graph(*(column.astype(np.uint32) for column in columns))


def edge_values(graph: Graph, per_link: Floats) -> Floats:
    """A value per link, in the order of the edges, with 0 for waits."""
    padding = np.zeros(graph.link.size - per_link.size, per_link.dtype)
    return np.concatenate([per_link, padding])[graph.link]


class Tree(NamedTuple):
    """Cheapest routes to one vertex. Of equally cheap ones it holds one with the fewest steps."""

    cost: Floats  # per vertex; infinite where there is no route
    steps: Ints
    next_edge: Ints  # -1 at the root and where there is no route
    heap_cost: Floats
    heap_vertex: Ints


def empty_tree(graph: Graph) -> Tree:
    vertices, room = graph.first_out.size - 1, 2 * graph.tail.size + 2
    steps, next_edge = np.empty((2, vertices), np.int64)
    return Tree(np.empty(vertices), steps, next_edge, np.empty(room), np.empty(room, np.uint32))


@kernel
def grow_tree(graph: Graph, weight: Floats, root: Index, tree: Tree) -> None:
    """Dijkstra's algorithm toward vertex `root`, with a weight per edge. Overwrites `tree`."""
    tree.cost[:] = np.inf
    tree.steps[:] = 0
    tree.next_edge[:] = -1
    tree.cost[root] = 0.0
    size = _push(tree, 0, 0.0, root)
    while size:
        cost, vertex = tree.heap_cost[0], tree.heap_vertex[0]
        size = _pop(tree, size)
        if cost > tree.cost[vertex]:
            continue
        for position in range(graph.first_in[vertex], graph.first_in[vertex + 1]):
            edge = graph.incoming[position]
            tail, through = graph.tail[edge], cost + weight[edge]
            if through > tree.cost[tail]:
                continue
            steps = tree.steps[vertex] + graph.duration[edge]
            if through < tree.cost[tail]:
                # A vertex with no way in leads nowhere further back.
                if graph.first_in[tail] < graph.first_in[tail + 1]:
                    size = _push(tree, size, through, tail)
            elif steps >= tree.steps[tail]:
                continue
            tree.cost[tail], tree.steps[tail], tree.next_edge[tail] = through, steps, edge


@inlined
def _push(tree: Tree, size: int, cost: float, vertex: Index) -> int:
    _sift_up(tree, size, cost, vertex)
    return size + 1


@inlined
def _pop(tree: Tree, size: int) -> int:
    """Sink the hole to a leaf, which needs no unpredictable branch, and refill it from the end."""
    size -= 1
    hole, child = 0, 1
    while child < size:
        child += tree.heap_cost[child + 1] < tree.heap_cost[child]
        tree.heap_cost[hole], tree.heap_vertex[hole] = (
            tree.heap_cost[child],
            tree.heap_vertex[child],
        )
        hole, child = child, 2 * child + 1
    if hole < size:
        _sift_up(tree, hole, tree.heap_cost[size], tree.heap_vertex[size])
    return size


@inlined
def _sift_up(tree: Tree, hole: int, cost: float, vertex: Index) -> None:
    while hole > 0:
        parent = (hole - 1) >> 1
        if cost >= tree.heap_cost[parent]:
            break
        tree.heap_cost[hole], tree.heap_vertex[hole] = (
            tree.heap_cost[parent],
            tree.heap_vertex[parent],
        )
        hole = parent
    tree.heap_cost[hole], tree.heap_vertex[hole] = cost, vertex


def cheapest_trips(
    graph: Graph, weight: Floats, origin: Ints, destination: Ints
) -> tuple[Floats, Ints]:
    """The cost (infinite if there is no route) and steps of the cheapest route for each pair."""
    cost, steps, tree = np.empty(origin.size), np.empty(origin.size, np.int64), empty_tree(graph)
    order = np.argsort(destination, kind="stable")
    roots, first = np.unique(destination[order], return_index=True)
    for root, rows in zip(roots, np.split(order, first[1:]), strict=False):
        grow_tree(graph, weight, int(graph.entry[root]), tree)
        cost[rows], steps[rows] = tree.cost[origin[rows]], tree.steps[origin[rows]]
    return cost, steps
