"""Routes with the delays that they cause, and what their vehicles then meet at each node."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.cores import usable_cores
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.records import record
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.solver.queues.link_entries import NARROWEST
from fastroute.solver.queues.links import Delays, Links, is_timed, value_at
from fastroute.solver.queues.loading import Loading
from fastroute.solver.queues.search import Found, Search
from fastroute.solver.queues.trees import Departures, RouteTrees, add_flows, are_routes, volumes

DUST = 1e-9  # of a node's vehicles: a smaller share is rounding
_BLOCK = 200_000  # nodes

# The share of a node's vehicles that fall into one column of a table, and into it and the earlier
# ones; and that share times their mean lag, wait and toll.
PART = record(
    node=np.int64,
    column=np.int64,
    share=np.float64,
    upto=np.float64,
    lag=np.float64,
    wait=np.float64,
    toll=np.float64,
)


class Plan(NamedTuple):
    """It is followed by whoever reaches a link before the cell `until`."""

    links: Links
    departures: Departures
    trees: RouteTrees
    delays: Delays
    until: float = np.inf


class Met(NamedTuple):
    """The links as they turn out. The tables of `sums` are the integrals of the delays'."""

    links: Links
    sums: Delays

    @classmethod
    def of(cls, links: Links, delays: Delays) -> "Met":
        def integral(table: Floats) -> Floats:
            return np.pad(np.cumsum(table[:, 1:] + table[:, :-1], axis=1) / 2, ((0, 0), (1, 0)))

        lag, wait, toll = map(integral, (delays.lag, delays.wait, delays.toll))
        return cls(links, delays._replace(lag=lag, wait=wait, toll=toll))


class Followed(NamedTuple):
    """Per node. Times and money are means in cells, over those who enter its edge in time."""

    vehicles: Floats
    passed: Floats  # the share that is at its end before `until`
    time: Floats
    money: Floats
    step: Ints  # the slice in which the middle one of them is let in
    latest: Floats  # per departure, when the last of them is at the end of an edge


def checked_plan(game: Game, loading: Loading, trees: RouteTrees) -> Plan:
    """From routes that someone brings."""
    links, departures = loading.links, loading.departures
    if not are_routes(game.lowered.graph, links, departures, trees):
        raise InputError("the routes do not lead the trips to their destinations on open links")
    return Plan(links, departures, trees, loading.load(trees, loading.afresh()))


def best_responses(graph: Graph, plan: Plan, place: float = 1.0) -> Found:
    """For the vehicle at this place in each departure, where 1 is the last."""
    with Team(usable_cores()) as team:
        search = Search(graph, plan.links, plan.departures, team)
        return search.run(plan.trees, plan.delays, place=place)


def rough_cost(plan: Plan) -> float:
    """The total on empty roads, and the time that car equivalents spend in queues."""
    links, load = plan.links, volumes(plan.departures, plan.trees, plan.links)
    free = load * np.where(load > 0, links.free + links.money, 0.0)
    pce = (links.pce @ load.sum(axis=1)) / (load.sum() or 1.0) or 1.0
    return float(free.sum() + plan.delays.queue.sum() / pce) * links.grid.cell


def follow(plan: Plan, met: Met, team: Team) -> Followed:
    nodes, size = plan.trees.parent.size, plan.departures.vertex.size
    vehicles, passed, time, money = np.zeros((4, nodes))
    found = Followed(vehicles, passed, time, money, np.zeros(nodes, np.uint16), np.zeros(size))

    def follow_own(own: slice) -> None:
        _follow(plan, met, own.start, own.stop, _times(plan), found)

    team.split(follow_own, size, 1 + size * _BLOCK // (nodes + 1))
    return found


def parts(plan: Plan, met: Met, followed: Followed, cuts: Floats) -> Iterator[Array]:
    """The nodes' vehicles by when they reach their edge: column k is from `cuts[edge, k]` on.

    Within a cell, a cut divides everyone's arrivals in the same proportion.
    """
    first_node, times, out = plan.trees.first_node, _times(plan), np.empty(4 * _BLOCK, PART)
    first = 0
    while first < first_node.size - 1:
        last = max(first + 1, np.searchsorted(first_node, first_node[first] + _BLOCK) - 1)
        while (size := _divide(plan, met, followed, cuts, first, int(last), times, out)) < 0:
            out = np.empty(2 * out.size, PART)
        yield out[:size]
        first = int(last)


def entry_cuts(links: Links, delays: Delays, slices: int) -> Floats:
    """By edge, when the first of those arrives who are let in during each slice."""
    starts = np.arange(slices) * links.grid.cells
    cuts, within = np.tile(starts * 1.0, (links.free.size, 1)), starts[starts <= delays.cells]
    for row, edge in enumerate(delays.edges, 1):
        queue, arrived = delays.queue[row, within], delays.arrived[row]
        own = np.interp(arrived[within] - queue, arrived, np.arange(arrived.size))
        cuts[edge, : within.size] = np.where(queue > 0, np.minimum(own, within), within)
    return np.maximum.accumulate(cuts, axis=1)


def exit_cuts(links: Links, delays: Delays, slices: int) -> Floats:
    """By edge, when the first of those arrives who are at its end in each slice."""
    cuts = np.arange(slices) * links.grid.cells - links.free[:, None]
    arrives = np.arange(delays.cells + 1.0)
    for row, edge in enumerate(delays.edges, 1):
        leaves = np.maximum.accumulate(arrives + delays.lag[row])
        own = np.interp(cuts[edge], leaves, arrives)
        cuts[edge] = np.where(cuts[edge] < leaves[-1], own, cuts[edge] - delays.lag[row, -1])
    return cuts.clip(min=0)


def along(trees: RouteTrees, values: Floats) -> Floats:
    """For each node, the sum of the values on the way to it. A root's does not count."""
    _add_down(trees.parent, total := values.astype(np.float64))
    return total


@kernel
def _add_down(parent: Ints, values: Floats) -> None:
    for node, before in enumerate(parent):
        values[node] = 0.0 if before == node else values[node] + values[before]


def _times(plan: Plan) -> Floats:
    """Room for one departure's."""
    return np.empty((np.diff(plan.trees.first_node).max(initial=0), plan.links.grid.pieces + 1))


@subkernel
def _push(plan: Plan, departure: int, times: Floats) -> None:
    """Overwrite `times` with when the ends of the pieces are at the end of each node's edge."""
    trees, root, pieces = plan.trees, plan.trees.first_node[departure], times.shape[1] - 1
    start, end = plan.departures.start[departure], plan.departures.end[departure]
    for point in range(pieces + 1):
        times[0, point] = start + (end - start) * point / pieces
    for node in range(root + 1, trees.first_node[departure + 1]):
        edge, parent = trees.edge[node], unsigned(trees.parent[node] - root)
        for point in range(pieces + 1):
            time = times[parent, point]
            lag = value_at(plan.delays.lag, plan.delays.row[edge], time)
            times[node - root, point] = time + lag + plan.links.free[edge]


@inlined
def _before(times: Floats, limit: float, integral: Floats, row: int) -> tuple[float, float]:
    """The share of vehicles that arrive before `limit`, and that share times their mean value."""
    end = integral.shape[1] - 3.0 if row else np.inf
    whole = np.floor(limit)
    part = limit - whole if limit < np.inf else 0.0
    time, share, total = min(times[0], end), 0.0, 0.0
    for point in range(1, times.size):
        later = max(min(times[point], end), time + NARROWEST)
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
def _follow(plan: Plan, met: Met, first: int, last: int, times: Floats, out: Followed) -> None:
    trees, links, sums, pieces = plan.trees, met.links, met.sums, times.shape[1] - 1
    for departure in range(first, last):
        root, own_class = trees.first_node[departure], plan.departures.vehicle_class[departure]
        _push(plan, departure, times)
        add_flows(plan.departures, trees, departure, out.vehicles[root:])
        for node in range(root, trees.first_node[departure + 1]):
            own, parent = times[node - root], trees.parent[node]
            if own[pieces] + 1 < plan.until:
                out.passed[node] = 1.0
            else:
                out.passed[node] = _before(own, plan.until, sums.lag, 0)[0]
            if node == root:
                continue
            edge, arrive, reached = trees.edge[node], times[parent - root], out.passed[parent]
            out.passed[node] = min(out.passed[node], reached)
            row, lag, money = sums.row[edge], 0.0, links.money[own_class, edge]
            if row and reached:
                lag = _before(arrive, plan.until, sums.lag, row)[1] / reached
            if is_timed(links, row) and reached:
                toll = _before(arrive, plan.until, sums.toll, row)[1] / reached
                money += links.toll_weight[own_class] * toll
            out.time[node], out.money[node] = links.free[edge] + lag, money
            middle = min(arrive[pieces // 2], plan.until) + lag
            out.step[node] = min(middle, links.grid.end - 1) / links.grid.cells
            if reached and out.vehicles[node]:
                ends = min(own[pieces], plan.until + out.time[node])
                out.latest[departure] = max(out.latest[departure], ends)


@kernel
def _divide(
    plan: Plan,
    met: Met,
    followed: Followed,
    cuts: Floats,
    first: int,
    last: int,
    times: Floats,
    out: Array,
) -> int:
    """Fill `out` for these departures. Returns how many parts there are, or -1 if too many."""
    trees, sums, size = plan.trees, met.sums, 0
    for departure in range(first, last):
        root = trees.first_node[departure]
        _push(plan, departure, times)
        for node in range(root + 1, trees.first_node[departure + 1]):
            edge, parent = trees.edge[node], trees.parent[node]
            arrive, reached, row = times[parent - root], followed.passed[parent], sums.row[edge]
            if not (followed.vehicles[node] and reached):
                continue
            column = max(np.searchsorted(cuts[edge], np.floor(arrive[0]), side="right") - 1, 0)
            share = lag = wait = toll = 0.0
            while share < reached:
                cut = cuts[edge, column + 1] if column + 1 < cuts.shape[1] else np.inf
                cut = min(cut, plan.until)
                upto, lagged = _before(arrive, cut, sums.lag, row)
                if upto >= reached - DUST or cut == plan.until:
                    upto = reached
                waited, tolled = lagged, 0.0
                if is_timed(met.links, row):
                    waited = _before(arrive, cut, sums.wait, row)[1]
                    tolled = _before(arrive, cut, sums.toll, row)[1]
                if upto - share > DUST or upto == reached:
                    if size == out.size:
                        return -1
                    part, size = out[size], size + 1
                    part.node, part.column, part.share, part.upto = node, column, upto - share, upto
                    part.lag, part.wait, part.toll = lagged - lag, waited - wait, tolled - toll
                    share, lag, wait, toll = upto, lagged, waited, tolled
                column += 1
    return size
