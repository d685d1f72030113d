"""By when a route must pass each vertex if it is to be the cheapest to any goal.

If some route to a goal costs U, and every route there takes at least the money M, the cheapest
arrives by U - M. A search backwards from all goals turns that into a deadline at each vertex, which
spares the Pareto search most of its labels. It is the search of labels.py, on the reversed graph
and with time counted back from `end`.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.buckets import bucket_of, enqueue
from fastroute.native import lanes
from fastroute.native.arrays import Floats
from fastroute.native.jit import kernel, subkernel
from fastroute.native.lanes import WIDE
from fastroute.solver.queues.search.labels import (
    NONE,
    Goals,
    Labels,
    SearchGraph,
    correct_labels,
    plant,
    without_money,
)

_MARGIN = 1e-9  # of `end`, for rounding


class Bounds(NamedTuple):
    by_money: SearchGraph  # on which an edge takes its least money as its time
    backward: SearchGraph  # whose lags are lower bounds
    end: float  # 0 if there are to be no deadlines


def no_bounds(net: SearchGraph) -> Bounds:
    return Bounds(net, net, 0.0)


def bounds_for(net: SearchGraph) -> Bounds:
    """Return the graphs that give deadlines on this one, whose lags must have no kinks."""
    graph, order, free = net.graph, net.graph.incoming, net.edges["free"]
    by_money = without_money(graph, net.money, np.zeros_like(net.row), net.lag)
    row_free, delaying = np.zeros(len(net.lag)), np.flatnonzero(net.row)
    row_free[net.row[delaying]] = np.nan_to_num(free[:, delaying].min(axis=0), posinf=0.0)
    end = 2 * net.lag.shape[1] + int(row_free.max())
    lag = np.zeros((len(net.lag), end + 1))
    _bound_lags(net.lag, row_free, np.empty(end + 1), lag)
    reverse = graph._replace(
        first_out=graph.first_in, tail=graph.head[order], head=graph.tail[order]
    )
    backward = without_money(reverse, free[:, order], net.row[order], lag)
    return Bounds(by_money, backward, float(end))


@kernel
def _bound_lags(lag: Floats, free: Floats, share: Floats, out: Floats) -> None:
    """Overwrite `out` with at most the lag of the last who gets to a link's end by each time.

    Its columns run backwards in time. A chord is scaled down where it passes above a knot, which is
    the lag of one who came at the end of a cell. `free` is by row, and `share` is scratch.
    """
    last = lag.shape[1] - 1
    for row in range(1, len(lag)):
        own, table, cell = lag[row], out[row, ::-1], 0
        for time in range(table.size):
            while cell < last and cell + 1 + own[cell + 1] + free[row] <= time:
                cell += 1
            since, table[time] = time - (cell + own[cell] + free[row]), own[cell]
            if cell < last and since > 0:
                growth = own[cell + 1] - own[cell]
                table[time] += growth * since / (1 + growth)
        share[:] = 1.0
        for cell, knot in enumerate(own):
            leaves = cell + knot + free[row]
            if leaves < table.size - 1:
                time = int(leaves)
                chord = table[time] + (leaves - time) * (table[time + 1] - table[time])
                if chord > knot:
                    share[time] = min(share[time], knot / chord)
                    share[time + 1] = min(share[time + 1], knot / chord)
        for time in range(table.size):
            table[time] = max(table[time] * share[time], 0.0)


@subkernel
def find_deadlines(
    bounds: Bounds, vehicle_class: int, origin: int, leave: Any, goals: Goals, out: Labels
) -> None:
    """Overwrite `out.cost` with the deadlines of those who leave at these times.

    `goals` has the cost of some route to each, or infinity if there is none.
    """
    never, end, arrival = lanes.splat_wide(np.inf), bounds.end, bounds.by_money.graph.arrival
    plant(origin, lanes.splat_wide(0.0), out)
    correct_labels(bounds.by_money, vehicle_class, 0.0, never, out)
    first = np.inf
    for vertex, node in enumerate(arrival):
        back = never
        if goals.slot[node] != NONE and out.cost[vertex, 0] < np.inf:
            due = lanes.subtract(lanes.load_wide(goals.cost, goals.slot[node]), out.cost[vertex, 0])
            back = lanes.subtract(lanes.splat_wide(end * (1 - _MARGIN)), due)
            if lanes.any_less(back, 0.0):  # beyond the tables
                out.cost[:] = np.inf
                return
            first = min(first, lanes.total(back))
        lanes.store(out.cost, vertex, back)
    for vertex in range(arrival.size):
        if out.cost[vertex, 0] < np.inf:
            mean = (lanes.total(lanes.load_wide(out.cost, vertex)) - first) / WIDE
            enqueue(out.queue, np.uint32(vertex), bucket_of(mean, bounds.backward.lowest, 0))
    at_leaving = lanes.subtract(lanes.splat_wide(end * (1 + _MARGIN)), leave)
    correct_labels(bounds.backward, vehicle_class, first, at_leaving, out)
    for vertex in range(arrival.size):
        back = lanes.load_wide(out.cost, vertex)
        lanes.store(out.cost, vertex, lanes.subtract(lanes.splat_wide(end), back))
