"""Which nodes can reach which, and the likely reason where they cannot."""

import numpy as np

from fastroute.base.errors import count
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Ints

_TRIED = 50  # pairs, to find the reason
_FEW_WAYS_BACK = 0.1  # of the links
_BARRED, _CENTROID, _ONE_WAY, _APART = range(4)


def components(tail: Array, head: Array, size: int, connection: str = "strong") -> Ints:
    """Return the number of each node's connected component, in a graph with these links."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(tail.size), (tail, head)), shape=(size, size))
    return np.asarray(connected_components(graph, connection=connection)[1], np.int64)


def reachable(network: Network, is_centroid: Array, origin: Array, destination: Array) -> Array:
    """Return for each pair of nodes whether a route joins them that crosses no centroid."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    # Links into a centroid end at a twin that has no way out. Nearly all else is one component.
    size = network.nodes.size
    arrival = np.arange(size) + size * is_centroid
    tail, head = network.tail, arrival[network.head]
    part = components(tail, head, 2 * size)
    graph = csr_array((np.ones(tail.size), (part[tail], part[head])), shape=(part.max() + 1,) * 2)
    start, end = part[origin], part[arrival[destination]]
    reached, order = np.zeros(origin.size, bool), np.argsort(start)
    for trips in np.split(order, np.flatnonzero(np.diff(start[order])) + 1) if order.size else ():
        visited = breadth_first_order(graph, start[trips[0]], return_predecessors=False)
        reached[trips] = np.isin(end[trips], visited)
    return reached


def why_unreachable(network: Network, origin: Array, destination: Array) -> str:
    """Return a sentence on what keeps most of these pairs of nodes apart, judged by a sample."""
    tried = np.linspace(0, origin.size - 1, min(origin.size, _TRIED)).astype(np.int64)
    ends = origin[tried], destination[tried]
    size, tail, head = network.nodes.size, network.tail, network.head
    part = components(tail, head, size, "weak")
    # A pair's cause is the first rule that must be lifted to give it a way.
    cause = np.select(
        [
            reachable(network, network.is_zone, *ends),
            reachable(network, np.zeros(size, bool), *ends),
            part[ends[0]] == part[ends[1]],
        ],
        [_BARRED, _CENTROID, _ONE_WAY],
        _APART,
    )
    usual = int(np.bincount(cause).argmax())
    start, end = (nodes[np.argmax(cause == usual)] for nodes in ends)
    first, last = network.nodes[[start, end]]
    if usual == _BARRED:
        return (
            "The links would lead there, but a change, a turn ban or the class's access bars them"
        )
    if usual == _CENTROID:
        fix = "if those are junctions too, --centroids none lets traffic through"
        return f"Every route from {first} to {last} passes through a centroid; {fix}"
    if usual == _APART:
        parts = count(int(part.max()) + 1, "part")
        return f"The open links fall into {parts}, and none joins that of {first} to that of {last}"
    where = f"no open link leaves {first}" if start not in tail else ""
    where = where or (f"no open link enters {last}" if end not in head else "")
    is_listed_once = np.isin(head * size + tail, tail * size + head).mean() < _FEW_WAYS_BACK
    why = f"Links are one-way, and {where or f'none lead from {first} to {last}'}"
    if is_listed_once:
        why += "; if the rows are two-way roads, --two-way all adds the ways back"
    return why
