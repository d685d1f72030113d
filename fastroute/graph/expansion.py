"""The network with its zones and turn rules expanded into plain vertices and edges.

A zone is split into two vertices: the node's own, which has the links out, and an entry, which has
the links in. So no walk passes through a zone, and no kernel needs to know about zones.

A junction with turn rules is split too. Each link in that has a rule ends at an approach of its
own, each link out that has one starts at an exit of its own, and the other links out share one.
Turns, which take no step, lead to the exits from the approaches and from the node's own vertex.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.base.columns import positions
from fastroute.base.memory import require_memory
from fastroute.model.network import Network
from fastroute.native.arrays import Floats, Index, Ints, offsets, owners, select
from fastroute.native.intrinsics import signed, unsigned
from fastroute.native.jit import inlined

USUAL_DEGREE = 4
_TURN_BYTES = 300.0  # each approach of a junction has a turn to each of its exits


class Graph(NamedTuple):
    """Edges sorted by tail. The vertices are the nodes, then approaches, exits and entries."""

    first_out: Ints  # per vertex, offsets into the edges
    tail: Ints
    head: Ints
    duration: Ints  # in steps
    link: Ints  # per edge, its number among the links, then the turns, then the waits
    edge: Ints  # the inverse of `link`
    first_in: Ints  # per vertex, offsets into `incoming`
    incoming: Ints
    entry: Ints  # per node, the vertex at which one arrives there
    node: Ints  # per vertex
    arrival: Ints  # per vertex: its node's entry for an approach, else itself
    stops: int  # the nodes and approaches: a vehicle may stand at the vertices below this

    @property
    def vertices(self) -> int:
        return self.first_out.size - 1


class TurnEdges(NamedTuple):
    """Turns between links, by position, with their penalties.

    A link of -1 stands for all of the junction's that have no rule, and for setting out.
    """

    from_link: Ints
    to_link: Ints
    penalty: Floats

    def penalty_of(self, into: Ints, out: Ints) -> Floats:
        """Return the penalty of each turn from link `into` to link `out`; 0 if it is not listed."""
        listed, wanted = (self.from_link << 32) + self.to_link, (into << 32) + out
        return np.append(self.penalty, 0.0)[positions(listed, wanted)]


NO_TURNS = TurnEdges(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def build_graph(
    network: Network, duration: Ints, *, waits: bool, rules: TurnEdges = NO_TURNS
) -> tuple[Graph, TurnEdges]:
    """Return the expanded graph and its turn edges, from the turn `rules` that a user listed."""
    tail, head, node, stops, turns = _split_junctions(network, rules)
    zones = np.flatnonzero(network.is_zone)
    entry = np.arange(network.nodes.size)
    entry[zones] = node.size + np.arange(zones.size)
    node = np.concatenate([node, zones])
    arrival = np.arange(node.size)
    arrival[entry.size : stops] = node[entry.size : stops]
    into_zone = np.flatnonzero(network.is_zone[network.head] & (network.tail != network.head))
    head[into_zone] = entry[network.head[into_zone]]
    loops = np.arange(stops) if waits else np.empty(0, np.int64)
    tail, head = np.concatenate([tail, loops]), np.concatenate([head, loops])
    duration = np.concatenate([duration, np.zeros_like(turns.to_link), np.ones_like(loops)])
    order = np.argsort(tail, kind="stable")
    columns = (
        offsets(np.bincount(tail, minlength=node.size)),
        tail[order],
        head[order],
        duration[order],
        order,
        np.argsort(order),
        offsets(np.bincount(head, minlength=node.size)),
        np.argsort(head[order], kind="stable"),
        entry,
        node,
        arrival,
    )
    # Unsigned indices spare every look-up Numba's test for a negative one.
    unsigned: list[Any] = [column.astype(np.uint32) for column in columns]
    return Graph._make([*unsigned, stops]), turns


def _split_junctions(network: Network, rules: TurnEdges) -> tuple[Ints, Ints, Ints, int, TurnEdges]:
    """Give each junction that has turn rules its approaches and exits.

    Returns the tails and the heads of the links and then the turns, each vertex's node, the number
    of vertices at which a vehicle may stand, and the turns.
    """
    tail, head, nodes, links = network.tail, network.head, network.nodes.size, network.links.size
    passable = ~network.is_zone[head] | (tail == head)  # one can turn in a zone only off a loop
    binding = (rules.penalty > 0) & passable[rules.from_link]
    into, out = rules.from_link[binding], rules.to_link[binding]
    if not into.size:
        return tail, head.copy(), np.arange(nodes), nodes, NO_TURNS
    approaches, junctions = np.unique(into), np.unique(head[into])
    stops, leaving = nodes + approaches.size, np.flatnonzero(np.isin(tail, junctions))
    named = np.where(np.isin(leaving, out), leaving, -1)
    keys, exit_of = np.unique(tail[leaving] * (links + 1) + named + 1, return_inverse=True)
    exit_node, exit_link = keys // (links + 1), keys % (links + 1) - 1
    node = np.concatenate([np.arange(nodes), head[approaches], exit_node])

    sources = np.concatenate([junctions, nodes + np.arange(approaches.size)])
    ways_out = np.bincount(exit_node, minlength=nodes)
    size = ways_out[node[sources]].sum()
    require_memory(_TURN_BYTES * size, f"laying out {size:,} turns", "split the largest junctions")
    start, exits = select(offsets(ways_out), node[sources])
    source = owners(start)
    from_link = np.append(np.full(junctions.size, -1), approaches)[source]
    to_link = exit_link[exits]
    cost = TurnEdges(into, out, rules.penalty[binding]).penalty_of(from_link, to_link)
    allowed = cost < np.inf

    tail, head = np.append(tail, sources[source[allowed]]), np.append(head, stops + exits[allowed])
    tail[leaving], head[approaches] = stops + exit_of, nodes + np.arange(approaches.size)
    return tail, head, node, stops, TurnEdges(from_link[allowed], to_link[allowed], cost[allowed])


def edge_values(graph: Graph, values: Floats) -> Floats:
    """Return values per link, and perhaps per turn, in the order of the graph's edges.

    Edges without a value get 0.
    """
    padding = np.zeros((*values.shape[:-1], graph.link.size - values.shape[-1]), values.dtype)
    return np.concatenate([values, padding], axis=-1).take(graph.link, axis=-1)


@inlined
def list_range(first: Ints, vertex: Index, out: Ints, size: Any) -> Any:
    """Append the range of a vertex's offsets in `first` to `out[:size]`, and return the new size.

    It writes at least USUAL_DEGREE items, so that the loop's length is predictable.
    """
    begin, end = signed(first[vertex]), signed(first[vertex + np.uint32(1)])
    for place in range(USUAL_DEGREE):
        out[size + unsigned(place)] = begin + place
    for place in range(USUAL_DEGREE, end - begin):
        out[size + unsigned(place)] = begin + place
    return size + unsigned(end - begin)
