"""Time-dependent best routes from one departure, by label correcting.

The first labels are the routes in use, and then the tree of the departure before, which is mostly
the same origin a slice earlier. Only labels that improve on those pass through the heap. With
lengths or tolls a later arrival may be the cheaper, and only a *Pareto* search is exact: it keeps
every label that no other beats in both time and money.

Where a toll falls, a label that is beaten may still win by coming to the toll late enough. Finding
the best such route without loops is NP-hard, so each vertex keeps only some of these *detours*.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.dijkstra import pop, push
from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import signed, unsigned
from fastroute.native.jit import inlined, subkernel
from fastroute.native.records import record
from fastroute.solver.queues.delays import Delays, lag_at, value_at
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.trees import Departures, RouteTrees

NONE = np.uint32(2**32 - 1)

# A way to a vertex. `node` is its number in the new tree, if it has one.
LABEL = record(
    time=np.float64,
    money=np.float64,
    vertex=np.uint32,
    edge=np.uint32,
    parent=np.uint32,
    node=np.uint32,
)
# All that the search reads of an edge, for one class. `toll_weight` is 0 unless its toll changes,
# and `leads_on` says whether its head has a way on other than back.
_EDGE = record(
    free=np.float64,
    money=np.float64,
    toll_weight=np.float64,
    head=np.uint32,
    row=np.uint32,
    leads_on=np.bool_,
)


class SearchRules(NamedTuple):
    """Which labels the search of one departure keeps, and how it reads the delays."""

    pareto: bool
    kinks: bool  # see `lag_at`
    detours: int  # the most at a vertex
    toll_falls: float  # the most money that a detour can save


class Labels(NamedTuple):
    """One thread's labels, with its heap."""

    labels: Array  # LABEL
    heap_cost: Floats
    heap_vertex: Ints  # a label
    cheapest: Ints  # per vertex, a label
    cost: Floats  # of that label
    money: Floats  # per vertex, the least of its settled labels
    detours: Ints  # per vertex, how many more it may settle
    hints: Ints  # the edges of the last search's tree, and then NONE


def empty_labels(vertices: int, room: int) -> Labels:
    heap = np.empty(room + 2), np.empty(room + 2, np.uint32)
    cheapest, cost, money = np.empty(vertices, np.uint32), np.empty(vertices), np.empty(vertices)
    detours, hints = np.empty(vertices, np.uint8), np.full(vertices + 1, NONE)
    return Labels(np.empty(room, LABEL), *heap, cheapest, cost, money, detours, hints)


def edge_table(graph: Graph, links: Links, delays: Delays) -> Array:
    """Return the _EDGE records, by class and edge."""
    table, head = np.zeros(links.money.shape, _EDGE), graph.head.astype(np.int64)
    table["free"], table["money"] = links.free, links.money
    table["head"], table["row"] = head, delays.row
    table["toll_weight"][:, links.timed] = links.toll_weight[:, None] * links.dearer[1:].any(axis=1)
    ways_out = np.diff(graph.first_out)[head]
    only_way = graph.head[graph.first_out[head].clip(max=head.size - 1)]
    table["leads_on"] = (ways_out > 1) | ((ways_out == 1) & (only_way != graph.tail))
    return table


@subkernel
def find_labels(
    graph: Graph,
    edges: Array,
    delays: Delays,
    departures: Departures,
    trees: RouteTrees,
    departure: int,
    place: float,
    rules: SearchRules,
    space: Labels,
) -> int:
    """Overwrite `space`, and return the number of labels, or -1 if there is no room for them.

    It follows the vehicle at this `place` in the departure, from 0 for the first to 1 for the last.
    `edges` are those of its class. Label k is the tree's node k.
    """
    root, labels, start = trees.first_node[departure], space.labels, departures.start[departure]
    size = trees.first_node[departure + 1] - root
    if size + space.cost.size > labels.size:
        return -1
    for vertex in range(space.cost.size):
        space.cost[vertex], space.money[vertex], space.cheapest[vertex] = np.inf, np.inf, NONE
        space.detours[vertex] = rules.detours
    leaves = start + place * (departures.end[departure] - start)
    _label(space, 0, 0, 0, departures.vertex[departure], leaves, 0.0)
    for number in range(1, size):
        parent = unsigned(trees.parent[unsigned(root + number)] - root)
        edge = trees.edge[unsigned(root + number)]
        time, money = _through(edges[edge], delays, labels[parent], rules.kinks)
        _label(space, number, parent, edge, edges[edge].head, time, money)

    bound = 0.0  # no dearer label can be of use
    for trip in range(departures.first_trip[departure], departures.first_trip[departure + 1]):
        if trees.first_route[trip] == trees.first_route[trip + 1]:
            bound = np.inf
            break
        leaf = labels[trees.leaf[trees.first_route[trip]] - root]
        bound = max(bound, leaf.time + leaf.money)

    for edge in space.hints:
        if edge == NONE:
            break
        parent, head = space.cheapest[graph.tail[edge]], edges[edge].head
        if parent != NONE and space.cheapest[head] == NONE:
            time, money = _through(edges[edge], delays, labels[parent], rules.kinks)
            if time + money < bound:
                _label(space, size, parent, edge, head, time, money)
                size += 1
    size = _correct(graph, edges, delays, rules, bound, size, space)

    hints = 0
    for number in range(1, size):
        label = labels[unsigned(number)]
        space.hints[unsigned(hints)] = label.edge
        hints += space.cheapest[label.vertex] == number
    space.hints[hints] = NONE
    for approach in range(graph.entry.size, graph.stops):  # whoever is there is at its node
        node = graph.arrival[approach]
        if space.cost[approach] < space.cost[node]:
            space.cost[node], space.cheapest[node] = space.cost[approach], space.cheapest[approach]
    return size


@inlined
def _through(edge: Any, delays: Delays, before: Any, kinks: bool) -> tuple[float, float]:
    """Return the time and the money at the end of an edge, from the label `before` it."""
    money = before.money + edge.money
    if edge.toll_weight:
        money += edge.toll_weight * value_at(delays.toll, edge.row, before.time)
    return before.time + edge.free + lag_at(delays.lag, edge.row, before.time, kinks), money


@inlined
def _label(
    space: Labels, number: int, parent: int, edge: int, vertex: int, time: float, money: float
) -> None:
    """Write the label of this number, and make it its vertex's cheapest if it is."""
    label = space.labels[unsigned(number)]
    label.time, label.money, label.vertex, label.edge = time, money, vertex, edge
    label.parent, label.node = parent, NONE
    if time + money < space.cost[label.vertex]:
        space.cost[label.vertex], space.cheapest[label.vertex] = time + money, number


@inlined
def _correct(
    graph: Graph,
    edges: Array,
    delays: Delays,
    rules: SearchRules,
    bound: float,
    size: int,
    space: Labels,
) -> int:
    """Extend the first `size` labels until none improves. Return their number, or -1 if too many.

    The heap is ordered by cost, or if `pareto` by time: then a label is beaten unless it has less
    money than all that were settled at its vertex.
    """
    labels, pareto, planted, queued, scanned = space.labels, rules.pareto, size, 0, 0
    if pareto:
        for number in range(planted):
            queued = push(space, queued, labels[number].time, number)
        scanned = planted
    while scanned < planted or queued:
        if scanned < planted:
            current, scanned = scanned, scanned + 1
        else:
            current, queued = signed(space.heap_vertex[0]), pop(space, queued)
        here = labels[unsigned(current)]
        if pareto:
            if here.money < space.money[here.vertex]:
                space.money[here.vertex] = here.money
            elif space.detours[here.vertex]:
                space.detours[here.vertex] -= 1
            else:
                continue
        elif space.cheapest[here.vertex] != current:
            continue
        first, last = graph.first_out[here.vertex], graph.first_out[here.vertex + np.uint32(1)]
        for position in range(first, last):
            edge = edges[unsigned(position)]
            time, money = _through(edge, delays, here, rules.kinks)
            if time + money >= space.cost[edge.head]:
                if not (pareto and edge.leads_on):
                    continue
                if _is_beaten(space, edge.head, time, money) and not (
                    rules.detours and _is_detour(space, rules, current, edge.head, money)
                ):
                    continue
            if time + money >= bound:
                continue
            if size == labels.size:
                return -1
            _label(space, size, current, position, edge.head, time, money)
            if edge.leads_on:
                queued = push(space, queued, time if pareto else time + money, size)
            size += 1
    return size


@inlined
def _is_beaten(space: Labels, vertex: int, time: float, money: float) -> bool:
    """Return whether a label at this vertex is known that is no later and has no more money."""
    if money >= space.money[vertex]:
        return True
    cheapest = space.labels[space.cheapest[vertex]]
    return time >= cheapest.time and money >= cheapest.money


@inlined
def _is_detour(space: Labels, rules: SearchRules, parent: int, vertex: int, money: float) -> bool:
    """Return whether a beaten label could gain from a toll's fall, and is at its vertex anew."""
    if not (space.detours[vertex] and money < space.money[vertex] + rules.toll_falls):
        return False
    while parent and space.labels[parent].vertex != vertex:
        parent = signed(space.labels[parent].parent)
    return space.labels[parent].vertex != vertex
