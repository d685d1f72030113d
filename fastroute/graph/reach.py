"""Which trips have a route, by breadth-first search."""

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Ints
from fastroute.native.jit import kernel


def has_route(graph: Graph, is_open: Array, origin: Ints, destination: Ints) -> Array:
    """Return for each pair of nodes whether the open edges lead from one to the other.

    Nearly all trips can go by way of one hub, which two searches show. Each origin that cannot
    reach it, and each destination that it cannot reach, takes a search of its own.
    """
    forward = graph.first_out, np.arange(graph.head.size, dtype=np.uint32), graph.head
    backward = graph.first_in, graph.incoming, graph.tail

    def search(ways: tuple[Ints, Ints, Ints], roots: Array) -> Array:
        reached = roots.copy()
        _search(*ways, is_open, reached, np.empty(graph.vertices, np.uint32))
        return reached

    def arriving_from(vertex: int) -> Array:
        """Return for each node whether a route from this vertex arrives there."""
        arrives = np.zeros(graph.vertices, np.bool_)
        arrives[graph.arrival[search(forward, vertices == vertex)]] = True
        return arrives[graph.entry]

    vertices = np.arange(graph.vertices)
    hub = int(np.minimum(np.diff(graph.first_in), np.diff(graph.first_out)).argmax())
    leaves = search(backward, vertices == hub)[origin]
    routed = leaves & arriving_from(hub)[destination]
    for node, rows in _grouped(origin, ~leaves):
        routed[rows] = arriving_from(node)[destination[rows]]
    for node, rows in _grouped(destination, leaves & ~routed):
        routed[rows] = search(backward, graph.arrival == graph.entry[node])[origin[rows]]
    return routed


def _grouped(nodes: Ints, chosen: Array) -> list[tuple[int, Ints]]:
    """Return a pair (node, its rows) for each distinct node among the `chosen` rows."""
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(nodes[rows], kind="stable")]
    distinct, first = np.unique(nodes[rows], return_index=True)
    return list(zip(distinct.tolist(), np.split(rows, first[1:]), strict=False))


@kernel
def _search(first: Ints, edges: Ints, ends: Ints, is_open: Array, seen: Array, queue: Ints) -> None:
    """Mark in `seen` every vertex that open edges lead to from those already marked.

    `first` has each vertex's offsets into `edges`, and `ends` has each edge's far end.
    """
    done = size = 0
    for vertex in range(seen.size):
        if seen[vertex]:
            queue[size], size = vertex, size + 1
    while done < size:
        here, done = queue[done], done + 1
        for edge in edges[first[here] : first[here + 1]]:
            if is_open[edge] and not seen[ends[edge]]:
                seen[ends[edge]], queue[size], size = True, ends[edge], size + 1
