"""One route tree at a time, contracted to its bottlenecks: the nodes on links that can delay.

Between two bottlenecks a route takes a constant time. So only they need a time for each departure,
and a vehicle is at the end of any node at `clock[its bottleneck] + its free time`. The clock is the
time of departure plus the lags so far. The root counts as bottleneck 0.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.intrinsics import signed, unsigned
from fastroute.native.jit import inlined
from fastroute.native.lanes import WIDE
from fastroute.native.records import aligned_table, record
from fastroute.solver.queues.delays import lags_at
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.trees import Departures, RouteTrees

# `free` and `money` are sums from the root. `bottleneck` is the last up to the node's end.
_NODE = record(
    free=np.float64, money=np.float64, parent=np.uint32, edge=np.uint32, bottleneck=np.uint32
)
# `free` is the free time from the root to its link's entrance, and `row` the link's in the delays.
_BOTTLENECK = record(free=np.float64, before=np.uint32, row=np.uint32)


class Contracted(NamedTuple):
    """One thread's tree. Its nodes are numbered from its root."""

    nodes: Array  # _NODE
    bottlenecks: Array  # _BOTTLENECK
    clock: Floats  # (bottlenecks, points, WIDE), for vehicles at some points of each departure


def empty_contracted(nodes: int, points: int) -> Contracted:
    clock = aligned_table((nodes + 1) * points, WIDE).reshape(-1, points, WIDE)
    return Contracted(np.zeros(nodes + 1, _NODE), np.zeros(nodes + 1, _BOTTLENECK), clock)


@inlined
def contract(
    links: Links, rows: Ints, departures: Departures, trees: RouteTrees, tree: int, out: Contracted
) -> int:
    """Overwrite `out` but for its clock, and return the number of bottlenecks.

    They are the nodes whose edge has a row in `rows`.
    """
    root, size = trees.first_node[tree], 1
    money = links.money[departures.vehicle_class[trees.first_departure[tree]]]
    for node in range(1, trees.first_node[tree + 1] - root):
        parent, edge = trees.parent[unsigned(root + node)] - root, trees.edge[unsigned(root + node)]
        size = put_node(out, node, parent, edge, links.free[edge], money[edge], rows[edge], size)
    return size


@inlined
def put_node(
    out: Contracted,
    number: int,
    parent: int,
    edge: Index,
    free: float,
    money: float,
    row: Index,
    bottlenecks: int,
) -> int:
    """Write a node, and return the new number of bottlenecks."""
    node, before = out.nodes[unsigned(number)], out.nodes[unsigned(parent)]
    # The next bottleneck is written in any case, since no processor could predict a branch.
    bottleneck = out.bottlenecks[unsigned(bottlenecks)]
    bottleneck.free, bottleneck.before, bottleneck.row = before.free, before.bottleneck, row
    node.free, node.money = before.free + free, before.money + money
    node.parent, node.edge = parent, edge
    node.bottleneck = bottlenecks if row else signed(before.bottleneck)
    return bottlenecks + 1 if row else bottlenecks


@inlined
def time_pieces(
    departures: Departures,
    trees: RouteTrees,
    tree: int,
    size: int,
    lag: Floats,
    kinks: bool,
    out: Contracted,
) -> None:
    """Overwrite the clock of a tree's `size` bottlenecks, for the ends of its departures' pieces.

    A lane without a departure repeats the last one.
    """
    first, last = trees.first_departure[tree], trees.first_departure[tree + 1] - 1
    pieces = out.clock.shape[1] - 1
    for lane in range(WIDE):
        start = departures.start[min(first + lane, last)]
        end = departures.end[min(first + lane, last)]
        for point in range(pieces + 1):
            out.clock[0, point, lane] = start + (end - start) * point / pieces
    run_clock(out, 1, size, lag, kinks)


@inlined
def run_clock(tree: Contracted, first: int, last: int, lag: Floats, kinks: bool) -> None:
    """Overwrite the clock of the bottlenecks from `first` to `last`, from that of earlier ones."""
    points = tree.clock.shape[1]
    for number in range(first, last):
        bottleneck = tree.bottlenecks[unsigned(number)]
        for point in range(points):
            clock = lanes.load_wide(tree.clock, bottleneck.before * points + point)
            lags = lags_at(lag, bottleneck.row, lanes.add(clock, bottleneck.free), kinks)
            lanes.store(tree.clock, number * points + point, lanes.add(clock, lags))


@inlined
def routes_of(departures: Departures, trees: RouteTrees, departure: int) -> Any:
    """Return the range of a departure's routes."""
    first, last = departures.first_trip[departure], departures.first_trip[departure + 1]
    return range(trees.first_route[first], trees.first_route[last])


@inlined
def add_row(table: Floats, row: Index, to: Index) -> None:
    """Add a row of a table with WIDE columns to the row `to`."""
    lanes.store(table, to, lanes.add(lanes.load_wide(table, to), lanes.load_wide(table, row)))


@inlined
def used_lanes(flow: Floats, row: Index) -> int:
    """Return an integer with a bit for each lane in which a row of `flow` is positive."""
    return lanes.which_less(lanes.splat_wide(0.0), lanes.load_wide(flow, row))
