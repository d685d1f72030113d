"""What the vehicles of each node of a plan meet on its edge, in all and by when they come."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.records import record
from fastroute.native.threads import Team
from fastroute.solver.queues.delays import Delays, lag_at, value_at
from fastroute.solver.queues.links import Links, is_timed
from fastroute.solver.queues.plan import DUST, Plan
from fastroute.solver.queues.trees import RouteTrees, add_flows

_BLOCK = 200_000  # nodes

# Those of a node's vehicles that reach its edge in one `column`, a span of time. They are a `share`
# of the node's, and `upto` is that share plus those of the earlier columns. The last three are sums
# over them, per vehicle of the node: `share` times their mean lag, wait and toll.
PORTION = record(
    node=np.int64,
    column=np.int64,
    share=np.float64,
    upto=np.float64,
    lag=np.float64,
    wait=np.float64,
    toll=np.float64,
)


class DelayIntegrals(NamedTuple):
    """The links as they turn out in the end, with their delays integrated over time.

    The mean lag of those who arrive evenly from a to b is (sums.lag(b) - sums.lag(a)) / (b - a),
    and so are their mean wait and toll.
    """

    links: Links
    sums: Delays
    narrowest: float  # that of the grid

    @classmethod
    def of(cls, links: Links, delays: Delays) -> "DelayIntegrals":
        def integral(table: Floats) -> Floats:
            return np.pad(np.cumsum(table[:, 1:] + table[:, :-1], axis=1) / 2, ((0, 0), (1, 0)))

        lag, wait, toll = map(integral, (delays.lag, delays.wait, delays.toll))
        return cls(links, delays._replace(lag=lag, wait=wait, toll=toll), links.grid.narrowest)


class NodeMeans(NamedTuple):
    """For each node, means over its vehicles that reach its edge while the plan holds."""

    vehicles: Floats  # all that the plan sends through it
    passed: Floats  # the share of those that is at its end while the plan holds
    time: Floats  # on its edge, with the wait
    money: Floats
    step: Ints  # the slice in which the middle one of them is let in
    latest: Floats  # per departure, when the last of them is at the end of an edge


def node_means(plan: Plan, integrals: DelayIntegrals, team: Team) -> NodeMeans:
    """Return what the vehicles of each node meet, if the links turn out as in `integrals`."""
    nodes, size = plan.trees.parent.size, plan.departures.vertex.size
    vehicles, passed, time, money = np.zeros((4, nodes))
    means = NodeMeans(vehicles, passed, time, money, np.zeros(nodes, np.uint16), np.zeros(size))

    def fill(departures: slice) -> None:
        _fill_means(plan, integrals, departures.start, departures.stop, _times(plan), means)

    team.split(fill, size, 1 + size * _BLOCK // (nodes + 1))
    return means


def portions(
    plan: Plan, integrals: DelayIntegrals, means: NodeMeans, cuts: Floats
) -> Iterator[Array]:
    """Yield blocks of PORTION records, which divide each node's vehicles by their time of arrival.

    Column k has those who reach the edge from `cuts[edge, k]` on. Within a cell, a cut divides
    everyone's arrivals in the same proportion.
    """
    first_node, times, out = plan.trees.first_node, _times(plan), np.empty(4 * _BLOCK, PORTION)
    first = 0
    while first < first_node.size - 1:
        last = max(first + 1, np.searchsorted(first_node, first_node[first] + _BLOCK) - 1)
        while (size := _divide(plan, integrals, means, cuts, first, int(last), times, out)) < 0:
            out = np.empty(2 * out.size, PORTION)
        yield out[:size]
        first = int(last)


def entry_cuts(links: Links, delays: Delays, slices: int) -> Floats:
    """Return, by edge and slice, when the first vehicle arrives that is let in during the slice."""
    starts = np.arange(slices) * links.grid.cells
    cuts, within = np.tile(starts * 1.0, (links.free.size, 1)), starts[starts <= delays.cells]
    for row, edge in enumerate(delays.edges, 1):
        queue, arrived = delays.queue[row, within], delays.arrived[row]
        came = np.interp(arrived[within] - queue, arrived, np.arange(arrived.size))
        cuts[edge, : within.size] = np.where(queue > 0, np.minimum(came, within), within)
    return np.maximum.accumulate(cuts, axis=1)


def exit_cuts(links: Links, delays: Delays, slices: int) -> Floats:
    """Return, by edge and slice, when the first vehicle arrives that leaves during the slice."""
    cuts = np.arange(slices) * links.grid.cells - links.free[:, None]
    arrives = np.arange(delays.cells + 1.0)
    for row, edge in enumerate(delays.edges, 1):
        leaves = np.maximum.accumulate(arrives + delays.lag[row])
        came = np.interp(cuts[edge], leaves, arrives)
        cuts[edge] = np.where(cuts[edge] < leaves[-1], came, cuts[edge] - delays.lag[row, -1])
    return cuts.clip(min=0)


def along(trees: RouteTrees, values: Floats) -> Floats:
    """Return for each node the sum of the values on the way to it. A root's does not count."""
    _add_down(trees.parent, total := values.astype(np.float64))
    return total


@kernel
def _add_down(parent: Ints, values: Floats) -> None:
    """Add to each node's value that of its parent, from the roots down."""
    for node, before in enumerate(parent):
        values[node] = 0.0 if before == node else values[node] + values[before]


def _times(plan: Plan) -> Floats:
    """Return room for the times that `_time_pieces` finds for the largest tree."""
    return np.empty((np.diff(plan.trees.first_node).max(initial=0), plan.links.grid.pieces + 1))


@subkernel
def _time_pieces(plan: Plan, departure: int, times: Floats) -> None:
    """Overwrite `times` with when the ends of the pieces are at the end of each node's edge."""
    trees, root, pieces = plan.trees, plan.trees.first_node[departure], times.shape[1] - 1
    start, end = plan.departures.start[departure], plan.departures.end[departure]
    for point in range(pieces + 1):
        times[0, point] = start + (end - start) * point / pieces
    for node in range(root + 1, trees.first_node[departure + 1]):
        edge, parent = trees.edge[node], unsigned(trees.parent[node] - root)
        for point in range(pieces + 1):
            time = times[parent, point]
            lag = lag_at(plan.delays.lag, plan.delays.row[edge], time, plan.links.grid.is_fine)
            times[node - root, point] = time + lag + plan.links.free[edge]


@inlined
def _before(
    narrowest: float, times: Floats, limit: float, integral: Floats, row: int
) -> tuple[float, float]:
    """Return the share of vehicles that arrive before `limit`, and that times their mean value.

    `times` are the ends of their pieces, and row `row` of `integral` is the value's integral.
    """
    end = integral.shape[1] - 3.0 if row else np.inf
    whole = np.floor(limit)
    part = limit - whole if limit < np.inf else 0.0
    time, share, total = min(times[0], end), 0.0, 0.0
    for point in range(1, times.size):
        later = max(min(times[point], end), time + narrowest)
        for cut, weight in ((whole, 1 - part), (whole + 1, part)):
            if weight and time < cut:
                last, density = min(later, cut), weight / (later - time)
                share += density * (last - time)
                if row:
                    area = value_at(integral, row, last) - value_at(integral, row, time)
                    total += density * area
        time = later
    return share / (times.size - 1), total / (times.size - 1)


@kernel
def _fill_means(
    plan: Plan, integrals: DelayIntegrals, first: int, last: int, times: Floats, out: NodeMeans
) -> None:
    """Overwrite `out` for the departures from `first` to `last`. `times` is scratch."""
    trees, links, sums, pieces = plan.trees, integrals.links, integrals.sums, times.shape[1] - 1
    narrowest = integrals.narrowest
    for departure in range(first, last):
        root, vehicle_class = trees.first_node[departure], plan.departures.vehicle_class[departure]
        _time_pieces(plan, departure, times)
        add_flows(plan.departures, trees, departure, out.vehicles[root:])
        for node in range(root, trees.first_node[departure + 1]):
            leave, parent = times[node - root], trees.parent[node]
            if leave[pieces] + 1 < plan.until:
                out.passed[node] = 1.0
            else:
                out.passed[node] = _before(narrowest, leave, plan.until, sums.lag, 0)[0]
            if node == root:
                continue
            edge, arrive, reached = trees.edge[node], times[parent - root], out.passed[parent]
            out.passed[node] = min(out.passed[node], reached)
            row, lag, money = sums.row[edge], 0.0, links.money[vehicle_class, edge]
            if row and reached:
                lag = _before(narrowest, arrive, plan.until, sums.lag, row)[1] / reached
            if is_timed(links, row) and reached:
                toll = _before(narrowest, arrive, plan.until, sums.toll, row)[1] / reached
                money += links.toll_weight[vehicle_class] * toll
            out.time[node], out.money[node] = links.free[edge] + lag, money
            middle = min(arrive[pieces // 2], plan.until) + lag
            out.step[node] = min(middle, links.grid.end - 1) / links.grid.cells
            if reached and out.vehicles[node]:
                ends = min(leave[pieces], plan.until + out.time[node])
                out.latest[departure] = max(out.latest[departure], ends)


@kernel
def _divide(
    plan: Plan,
    integrals: DelayIntegrals,
    means: NodeMeans,
    cuts: Floats,
    first: int,
    last: int,
    times: Floats,
    out: Array,
) -> int:
    """Write these departures' portions to `out`. Return their number, or -1 if there is no room."""
    trees, sums, size = plan.trees, integrals.sums, 0
    narrowest = integrals.narrowest
    for departure in range(first, last):
        root = trees.first_node[departure]
        _time_pieces(plan, departure, times)
        for node in range(root + 1, trees.first_node[departure + 1]):
            edge, parent = trees.edge[node], trees.parent[node]
            arrive, reached, row = times[parent - root], means.passed[parent], sums.row[edge]
            if not (means.vehicles[node] and reached):
                continue
            column = max(np.searchsorted(cuts[edge], np.floor(arrive[0]), side="right") - 1, 0)
            share = lag = wait = toll = 0.0
            while share < reached:
                cut = cuts[edge, column + 1] if column + 1 < cuts.shape[1] else np.inf
                cut = min(cut, plan.until)
                upto, lagged = _before(narrowest, arrive, cut, sums.lag, row)
                if upto >= reached - DUST or cut == plan.until:
                    upto = reached
                waited, tolled = lagged, 0.0
                if is_timed(integrals.links, row):
                    waited = _before(narrowest, arrive, cut, sums.wait, row)[1]
                    tolled = _before(narrowest, arrive, cut, sums.toll, row)[1]
                if upto - share > DUST or upto == reached:
                    if size == out.size:
                        return -1
                    part, size = out[size], size + 1
                    part.node, part.column, part.share, part.upto = node, column, upto - share, upto
                    part.lag, part.wait, part.toll = lagged - lag, waited - wait, tolled - toll
                    share, lag, wait, toll = upto, lagged, waited, tolled
                column += 1
    return size
