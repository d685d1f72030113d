"""The nodes of all route trees, sorted by link, for a loading that goes link by link."""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, offsets
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.native.threads import Team
from fastroute.solver.queues.links import Delays, Links, value_at
from fastroute.solver.queues.trees import Departures, RouteTrees, add_flows

NARROWEST = 1 / 64  # of a cell: the least span of a piece
SPARE = 16  # cells that a row of arrivals has beyond the tables
_GRAIN = 100_000  # nodes that keep a thread busy

# A node's vehicles at a link that can congest. They reach it `shift` after they are let in at
# visit `before`, which is on the watched link with the row `upstream`, or is their departure.
VISIT = record(before=np.uint32, upstream=np.uint32, shift=np.float64, quanta=np.float64)


class Visits(NamedTuple):
    """By edge, and then by thread. A thread's visits follow only its own."""

    first: Ints  # (edges, threads)
    last: Ints
    visits: Array  # VISIT
    times: Floats  # (visits, pieces + 1): when the ends of the pieces are let in
    past: Floats  # (edges, any cells): arrivals of others, which routes do not affect
    unit: float  # quanta in a car equivalent. Integer sums do not depend on the threads


def no_visits(links: Links, past: Floats) -> Visits:
    none = np.zeros((links.free.size, 1), np.int64)
    return Visits(none, none, np.empty(0, VISIT), np.empty((0, links.grid.pieces + 1)), past, 1.0)


def list_visits(
    links: Links, departures: Departures, trees: RouteTrees, delays: Delays, old: Visits, team: Team
) -> Visits:
    """With times that follow from `delays`. They take over the memory of the `old` ones."""
    threads, room = team.threads_for(trees.parent.size, _GRAIN), (old.visits, old.times)
    counts = np.zeros((threads, links.free.size), np.int64)
    team.run(lambda thread: _count_nodes(trees, thread, counts), threads)
    counts[:, links.rate == np.inf] = 0
    start = departures.vertex.size + offsets(counts.T.ravel())
    if old.visits.size < start[-1]:
        size = start[-1] + start[-1] // 8
        room = np.empty(size, VISIT), np.empty((size, links.grid.pieces + 1))
    first, largest = start[:-1].reshape(-1, threads), np.diff(trees.first_node).max(initial=0)
    unit = 2.0**52 / (links.pce.max() * departures.vehicles.sum() or 1.0)
    visits = Visits(first, first.copy(), *room, old.past, unit)

    def list_own(thread: int) -> None:
        nodes, last = np.empty(largest, VISIT), first[:, thread].copy()
        _list(links, departures, trees, delays, visits, thread, last, nodes, np.empty(largest))
        visits.last[:, thread] = last

    team.run(list_own, threads)
    return visits


@kernel
def _count_nodes(trees: RouteTrees, thread: int, counts: Ints) -> None:
    for departure in range(thread, trees.first_node.size - 1, counts.shape[0]):
        for edge in trees.edge[trees.first_node[departure] + 1 : trees.first_node[departure + 1]]:
            counts[thread, edge] += 1


@kernel
def _list(
    links: Links,
    departures: Departures,
    trees: RouteTrees,
    delays: Delays,
    out: Visits,
    thread: int,
    last: Ints,
    nodes: Array,
    flow: Floats,
) -> None:
    """List this thread's visits, with times that follow from `delays`. `last` counts them."""
    pieces, times = links.grid.pieces, out.times
    for departure in range(thread, departures.vertex.size, out.first.shape[1]):
        root, start = trees.first_node[departure], departures.start[departure]
        add_flows(departures, trees, departure, flow)
        for point in range(pieces + 1):
            times[departure, point] = start + (departures.end[departure] - start) * point / pieces
        nodes[0].before, nodes[0].upstream, nodes[0].shift = departure, 0, 0.0
        quanta = out.unit * links.pce[departures.vehicle_class[departure]] / pieces
        for number in range(1, trees.first_node[departure + 1] - root):
            node, own = unsigned(root + number), nodes[unsigned(number)]
            if flow[unsigned(number)] == 0:
                continue
            parent, edge = nodes[unsigned(trees.parent[node] - root)], trees.edge[node]
            own.before, own.upstream = parent.before, parent.upstream
            own.shift = parent.shift + links.free[edge]
            if links.rate[edge] == np.inf:
                continue
            place, row = unsigned(last[edge]), delays.row[edge]
            visit, last[edge] = out.visits[place], last[edge] + 1
            visit.before, visit.upstream, visit.shift = parent.before, parent.upstream, parent.shift
            visit.quanta = quanta * flow[unsigned(number)]
            if row:
                let_in(out, place, delays.lag, row)
                own.before, own.upstream, own.shift = place, row, links.free[edge]


@inlined
def let_in(visits: Visits, place: int, lag: Floats, row: int) -> None:
    visit, times = visits.visits[place], visits.times
    for point in range(times.shape[1]):
        time = times[visit.before, unsigned(point)] + visit.shift
        times[place, unsigned(point)] = time + value_at(lag, row, time)


@inlined
def spread(visits: Visits, edge: int, thread: int, row: Ints) -> float:
    """Add one thread's arrivals to `row`, as changes from cell to cell. Returns the last time."""
    times, pieces = visits.times, visits.times.shape[1] - 1
    end, latest = row.size - SPARE - 2.0, 0.0
    for visit in visits.visits[visits.first[edge, thread] : visits.last[edge, thread]]:
        time, rate = min(times[visit.before, 0] + visit.shift, end), 0
        for point in range(1, pieces + 1):
            later = min(times[visit.before, unsigned(point)] + visit.shift, end)
            later = max(later, time + NARROWEST)
            new = int(visit.quanta / (later - time))
            _change_rate(row, time, new - rate)
            time, rate = later, new
        _change_rate(row, time, -rate)
        latest = max(latest, time)
    return latest


@inlined
def _change_rate(row: Ints, time: float, change: int) -> None:
    cell = int(time)
    deferred = int(change * (time - cell))
    row[unsigned(cell)] += change - deferred
    row[unsigned(cell + 1)] += deferred


def upstream_first(visits: Visits, delays: Delays) -> Ints:
    """The watched edges, in an order that few visits run against.

    It is greedy, as in Eades, Lin and Smyth: the last is the one that feeds least into the others.
    """
    edges = delays.edges
    size = min(int((visits.last - visits.first)[edges].sum()), edges.size**2) + 1
    order, feeds = np.empty_like(edges), np.empty((size, 2), np.int64)
    _sort(visits, edges, feeds, np.zeros((4, edges.size + 1), np.int64), order)
    return order


@kernel
def _sort(visits: Visits, edges: Ints, feeds: Ints, scratch: Ints, order: Ints) -> None:
    """`feeds` gets, for each row in turn, the rows that feed it and with how many visits."""
    count, end, fed, feeding = scratch[0], scratch[1], scratch[2], scratch[3]
    for row in range(1, edges.size + 1):
        edge, end[row] = edges[row - 1], end[row - 1]
        for thread in range(visits.first.shape[1]):
            for visit in visits.visits[visits.first[edge, thread] : visits.last[edge, thread]]:
                if visit.upstream and not count[visit.upstream]:
                    feeds[end[row], 0] = visit.upstream
                    end[row] += 1
                count[visit.upstream] += 1
        for feed in feeds[end[row - 1] : end[row]]:
            feed[1], count[feed[0]] = count[feed[0]], 0
            fed[row] += feed[1]
            feeding[feed[0]] += feed[1]
    placed = count
    for rank in range(edges.size - 1, -1, -1):
        last = 0
        for row in range(1, edges.size + 1):
            is_less = feeding[row] * (fed[last] + 1) < feeding[last] * (fed[row] + 1)
            if not placed[row] and (is_less or not last):
                last = row
        order[rank], placed[last] = edges[last - 1], 1
        for feed in feeds[end[last - 1] : end[last]]:
            feeding[feed[0]] -= feed[1]
