"""The nodes of all route trees, sorted by link, for a loading that goes link by link."""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, offsets
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.native.threads import Team
from fastroute.solver.queues.delays import Delays, lag_at
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.trees import Departures, RouteTrees, add_flows

SPARE = 16  # cells that a row of arrivals has beyond the tables
_COARSE = 2.0**16  # quanta; sums of quanta times cells fit in 64 bits in this unit
_GRAIN = 100_000  # nodes that keep a thread busy

# A node's vehicles at the entrance of a link that can congest. They get there `shift` cells after
# they were let in at the entry `before`. That is their departure, or it is on the last watched link
# that they passed, whose row is `upstream`. `quanta` is the size of one piece.
ENTRY_AT_LINK = record(before=np.uint32, upstream=np.uint32, shift=np.float64, quanta=np.float64)


class LinkEntries(NamedTuple):
    """The entries, sorted by edge and then by thread. No entry comes after another thread's.

    The first rows of `times` are the departures'.
    """

    first: Ints  # (edges, threads): where a thread's entries of an edge begin,
    last: Ints  # and end
    records: Array  # ENTRY_AT_LINK
    times: Floats  # (entries, pieces + 1): when the ends of the pieces are let in
    past: Floats  # (edges, any cells): arrivals of others, which routes do not affect
    unit: float  # quanta in a car equivalent. Integer sums do not depend on the threads
    narrowest: float  # that of the grid


def no_entries(links: Links, past: Floats) -> LinkEntries:
    none = np.zeros((links.free.size, 1), np.int64)
    return LinkEntries(
        none, none, np.empty(0, ENTRY_AT_LINK), np.empty((0, links.grid.pieces + 1)), past, 1.0, 1.0
    )


def list_entries(
    links: Links,
    departures: Departures,
    trees: RouteTrees,
    delays: Delays,
    old: LinkEntries,
    team: Team,
) -> LinkEntries:
    """Return the trees' entries, timed by `delays`. They take over the memory of the `old` ones."""
    threads, room = team.threads_for(trees.parent.size, _GRAIN), (old.records, old.times)
    counts = np.zeros((threads, links.free.size), np.int64)
    team.run(lambda thread: _count_nodes(trees, thread, counts), threads)
    counts[:, links.rate == np.inf] = 0
    start = departures.vertex.size + offsets(counts.T.ravel())
    if old.records.size < start[-1]:
        size = start[-1] + start[-1] // 8
        room = np.empty(size, ENTRY_AT_LINK), np.empty((size, links.grid.pieces + 1))
    first, largest = start[:-1].reshape(-1, threads), np.diff(trees.first_node).max(initial=0)
    unit = 2.0**52 / (links.pce.max() * departures.vehicles.sum() or 1.0)
    entries = LinkEntries(first, first.copy(), *room, old.past, unit, links.grid.narrowest)

    def list_share(thread: int) -> None:
        nodes, last = np.empty(largest, ENTRY_AT_LINK), first[:, thread].copy()
        _list(links, departures, trees, delays, entries, thread, last, nodes, np.empty(largest))
        entries.last[:, thread] = last

    team.run(list_share, threads)
    return entries


@kernel
def _count_nodes(trees: RouteTrees, thread: int, counts: Ints) -> None:
    """Add to `counts[thread]` how many nodes of this thread's departures each edge has."""
    for departure in range(thread, trees.first_node.size - 1, counts.shape[0]):
        for edge in trees.edge[trees.first_node[departure] + 1 : trees.first_node[departure + 1]]:
            counts[thread, edge] += 1


@kernel
def _list(
    links: Links,
    departures: Departures,
    trees: RouteTrees,
    delays: Delays,
    out: LinkEntries,
    thread: int,
    last: Ints,
    nodes: Array,
    flow: Floats,
) -> None:
    """Write this thread's entries to `out`, at the places that `last` counts on from.

    `nodes` and `flow` are scratch for one tree. `nodes` says whence the end of each is reached.
    """
    pieces, times = links.grid.pieces, out.times
    for departure in range(thread, departures.vertex.size, out.first.shape[1]):
        root, start = trees.first_node[departure], departures.start[departure]
        add_flows(departures, trees, departure, flow)
        for point in range(pieces + 1):
            times[departure, point] = start + (departures.end[departure] - start) * point / pieces
        nodes[0].before, nodes[0].upstream, nodes[0].shift = departure, 0, 0.0
        quanta = out.unit * links.pce[departures.vehicle_class[departure]] / pieces
        for number in range(1, trees.first_node[departure + 1] - root):
            node, here = unsigned(root + number), nodes[unsigned(number)]
            if flow[unsigned(number)] == 0:
                continue
            parent, edge = nodes[unsigned(trees.parent[node] - root)], trees.edge[node]
            here.before, here.upstream = parent.before, parent.upstream
            here.shift = parent.shift + links.free[edge]
            if links.rate[edge] == np.inf:
                continue
            place, row = unsigned(last[edge]), delays.row[edge]
            entry, last[edge] = out.records[place], last[edge] + 1
            entry.before, entry.upstream, entry.shift = parent.before, parent.upstream, parent.shift
            entry.quanta = quanta * flow[unsigned(number)]
            if row:
                let_in(out, place, delays.lag, row, links.grid.is_fine)
                here.before, here.upstream, here.shift = place, row, links.free[edge]


@inlined
def let_in(entries: LinkEntries, place: int, lag: Floats, row: int, kinks: bool) -> None:
    """Overwrite when the ends of an entry's pieces are let in: their arrival plus the lag."""
    entry, times = entries.records[place], entries.times
    for point in range(times.shape[1]):
        time = times[entry.before, unsigned(point)] + entry.shift
        times[place, unsigned(point)] = time + lag_at(lag, row, time, kinks)


@inlined
def add_arrivals(entries: LinkEntries, edge: int, thread: int, row: Ints) -> float:
    """Add a thread's arrivals at an edge to `row`, and return the time of the last.

    `row` holds differences: its running sum is the quanta that arrive in each cell.
    """
    times, pieces = entries.times, entries.times.shape[1] - 1
    end, latest = row.size - SPARE - 2.0, 0.0
    for entry in entries.records[entries.first[edge, thread] : entries.last[edge, thread]]:
        time, rate = min(times[entry.before, 0] + entry.shift, end), 0
        for point in range(1, pieces + 1):
            later = min(times[entry.before, unsigned(point)] + entry.shift, end)
            later = max(later, time + entries.narrowest)
            new = int(entry.quanta / (later - time))
            _change_rate(row, time, new - rate)
            time, rate = later, new
        _change_rate(row, time, -rate)
        latest = max(latest, time)
    return latest


@inlined
def _change_rate(row: Ints, time: float, change: int) -> None:
    """Change the quanta that arrive in a cell from this time on, in a row of differences."""
    cell = int(time)
    deferred = int(change * (time - cell))
    row[unsigned(cell)] += change - deferred
    row[unsigned(cell + 1)] += deferred


def interpolation_error(entries: LinkEntries, delays: Delays) -> float:
    """Return by how much the chords of the lags may miss, summed over the entries' last vehicles.

    Each counts for all the car equivalents of its entry. A chord misses a kink in its cell by at
    most a quarter of the change of slope, the sum of the second differences at the cell's ends.
    """
    bends = np.pad(abs(np.diff(delays.lag, 2)), ((0, 0), (1, 1)))
    quanta = _weigh_last(entries, delays.edges, bends[:, :-1] + bends[:, 1:])
    return quanta * (entries.times.shape[1] - 1) / entries.unit / 4


@kernel
def _weigh_last(entries: LinkEntries, edges: Ints, table: Floats) -> float:
    """Return the sum over the watched edges' entries of quanta * table[the last vehicle's cell]."""
    total = 0  # an integer, so that it does not depend on the threads
    for row, edge in enumerate(edges, 1):
        for thread in range(entries.first.shape[1]):
            for entry in entries.records[entries.first[edge, thread] : entries.last[edge, thread]]:
                cell = min(int(entries.times[entry.before, -1] + entry.shift), table.shape[1] - 1)
                total += int(entry.quanta * table[row, cell] / _COARSE)
    return total * _COARSE


def upstream_first(entries: LinkEntries, delays: Delays) -> Ints:
    """Return the watched edges, in an order that few entries run against.

    It is the greedy feedback arc set of Eades, Lin and Smyth: the last edge is the one that feeds
    least into the others, relative to what it is fed.
    """
    edges = delays.edges
    size = min(int((entries.last - entries.first)[edges].sum()), edges.size**2) + 1
    order, feeds = np.empty_like(edges), np.empty((size, 2), np.int64)
    _sort(entries, edges, feeds, np.zeros((4, edges.size + 1), np.int64), order)
    return order


@kernel
def _sort(entries: LinkEntries, edges: Ints, feeds: Ints, scratch: Ints, order: Ints) -> None:
    """Overwrite `order`. `feeds` is scratch for each row's upstream rows, with their entries."""
    count, end, fed, feeding = scratch[0], scratch[1], scratch[2], scratch[3]
    for row in range(1, edges.size + 1):
        edge, end[row] = edges[row - 1], end[row - 1]
        for thread in range(entries.first.shape[1]):
            for entry in entries.records[entries.first[edge, thread] : entries.last[edge, thread]]:
                if entry.upstream and not count[entry.upstream]:
                    feeds[end[row], 0] = entry.upstream
                    end[row] += 1
                count[entry.upstream] += 1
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
