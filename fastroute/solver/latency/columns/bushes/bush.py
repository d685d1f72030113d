"""A bush: one commodity's acyclic working set on links, laid out on the vertices so that it grows.

As in Dial's Algorithm B, a label keeps it acyclic. Each vertex has a height, which never rises
along a held edge, and a detour is taken in only if it ends lower than it began.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, subkernel
from fastroute.native.records import record
from fastroute.solver.latency.columns.working_sets import ENTRY, append_entry, arrives

# `mark` counts up from commodity to commodity, so that nothing need be cleared.
_VERTEX = record(
    mark=np.int64,
    least=np.float64,  # cost-to-go over the held edges
    mean=np.float64,  # what the flow through it pays from here on
    height=np.float64,
    floor=np.float64,  # never above the cost-to-go over all edges
    first=np.int32,  # of its ways, which are sorted by edge; or -1
)
_WAY = record(vehicles=np.float64, edge=np.uint32, step=np.int32, head=np.uint32, next=np.int32)
# A vertex is in the bush, on the stack of a search, cut off from the goal, or connected to it.
HELD, _OPEN, _DEAD, LIVE, _MARKS = range(5)  # added to the commodity's mark
_ONE = unsigned(1)


class Bush(NamedTuple):
    """One thread's memory for one bush at a time. A way is a held edge with its flow."""

    vertices: Array
    ways: Array
    path: Ints  # edges
    stack: Ints  # (vertices, 2): a vertex, and its next way
    ordered: Array  # ENTRY, filled from the end
    stock: Floats  # per vertex: the vehicles that a start has brought there
    marks: Ints  # one counter


def empty_bush(graph: Graph) -> Bush:
    vertices, edges = graph.vertices, graph.link.size
    labels, ways = np.zeros(vertices, _VERTEX), np.empty(edges, _WAY)
    path, stack = np.empty(vertices, np.uint32), np.empty((vertices, 2), np.int32)
    ordered, stock = np.empty(edges, ENTRY), np.zeros(vertices)
    return Bush(labels, ways, path, stack, ordered, stock, marks=np.zeros(1, np.int64))


@inlined
def clear(bush: Bush, goal: int) -> int:
    """Empty `bush` but for its goal, by raising its mark. Return the new mark."""
    bush.marks[0] += _MARKS
    root = bush.vertices[goal]
    root.mark, root.first = bush.marks[0] + LIVE, -1
    root.least = root.mean = root.height = root.floor = 0.0
    return bush.marks[0]


@inlined
def head_of(graph: Graph, edge: int, goal: int) -> Any:
    """Return the head of `edge`, or `goal` if that head is an approach to the goal."""
    head = graph.head[edge]
    return np.uint32(goal) if arrives(graph, head, goal) else head


@inlined
def slice_at(commodity: Any, lag: Ints, vertex: Index) -> int:
    """Return the slice in which the timetable has a commodity pass `vertex`."""
    return max(0, commodity.arrival - lag[vertex])


@inlined
def add_way(
    graph: Graph, bush: Bush, commodity: Any, lag: Ints, edge: int, vehicles: float, ways: int
) -> int:
    """Add `edge` to `bush`, or `vehicles` to its flow if it is there. Return the new `ways`.

    `ways` is the number of edges that the bush holds.
    """
    tail = bush.vertices[graph.tail[edge]]
    if tail.mark < bush.marks[0]:
        tail.mark, tail.first = bush.marks[0] + HELD, -1
    before, after = -1, tail.first
    while after >= 0 and bush.ways[after].edge < edge:
        before, after = after, bush.ways[after].next
    if after >= 0 and bush.ways[after].edge == edge:
        bush.ways[after].vehicles += vehicles
        return ways
    way = bush.ways[ways]
    way.vehicles, way.edge, way.next = vehicles, edge, after
    way.step = slice_at(commodity, lag, graph.tail[edge])
    way.head = head_of(graph, edge, commodity.goal)
    if before < 0:
        tail.first = ways
    else:
        bush.ways[before].next = ways
    return ways + 1


@subkernel
def add_detours(graph: Graph, bush: Bush, commodity: Any, lag: Ints, length: int, ways: int) -> int:
    """Add to `bush`, at zero flow, the detours of `bush.path[:length]` that keep it acyclic.

    The path begins and ends in the bush. A detour is its stretch from one vertex of the bush to the
    next, and is added if it ends at a lower height than it begins. Returns the new number of ways.
    """
    mark, end = bush.marks[0], length
    height = bush.vertices[head_of(graph, bush.path[length - 1], commodity.goal)].height
    for position in range(length - 1, -1, -1):
        fork = bush.vertices[graph.tail[bush.path[position]]]
        if fork.mark < mark:
            continue
        if fork.height > height:
            for edge in bush.path[position:end]:
                if bush.vertices[graph.tail[edge]].mark < mark:
                    bush.vertices[graph.tail[edge]].height = height
                ways = add_way(graph, bush, commodity, lag, edge, 0.0, ways)
        end, height = position, fork.height
    return ways


@subkernel
def put_in_order(bush: Bush, sources: Ints) -> int:
    """Write the ways that lead from `sources` to the goal to the end of `bush.ordered`.

    A depth-first search gives them in topological order, which is the order driven. It removes from
    `bush` each way that closes a cycle or leads nowhere. Returns where the ordered ways begin.
    """
    vertices, ways, stack, mark = bush.vertices, bush.ways, bush.stack, bush.marks[0]
    begin = bush.ordered.size
    for source in sources:
        depth, here = unsigned(0), np.uint32(source)
        while True:
            while vertices[here].mark == mark + HELD:
                way, vertices[here].mark = ways[unsigned(vertices[here].first)], mark + _OPEN
                stack[depth, 0], stack[depth, 1] = here, way.next
                depth, here = depth + _ONE, way.head
            while depth and stack[depth - _ONE, 1] < 0:
                depth -= _ONE
                begin = _emit(bush, vertices[np.uint32(stack[depth, 0])], begin)
            if not depth:
                break
            way = ways[stack[depth - _ONE, 1]]
            stack[depth - _ONE, 1], here = way.next, way.head
    return begin


@inlined
def _emit(bush: Bush, vertex: Any, end: int) -> int:
    """Write a vertex's ways that lead on to the goal to `bush.ordered`, just before `end`.

    Its other ways are unlinked, and it is marked live or dead. Returns where the written ways
    begin.
    """
    ways, live = bush.ways, bush.marks[0] + LIVE
    only = ways[unsigned(vertex.first)]
    if only.next < 0 and bush.vertices[only.head].mark == live:  # as most are
        vertex.mark = live
        append_entry(bush.ordered, unsigned(end - 1), only.step, only.edge, only.vehicles)
        return end - 1
    begin, before, way = end, -1, vertex.first
    while way >= 0:
        if bush.vertices[ways[way].head].mark == live:
            begin, before = begin - 1, way
        elif before < 0:
            vertex.first = ways[way].next
        else:
            ways[before].next = ways[way].next
        way = ways[way].next
    way = vertex.first
    for position in range(begin, end):
        append_entry(bush.ordered, position, ways[way].step, ways[way].edge, ways[way].vehicles)
        way = ways[way].next
    vertex.mark = live if begin < end else bush.marks[0] + _DEAD
    return begin
