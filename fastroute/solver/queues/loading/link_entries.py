"""Who enters each watched link when. An entry is a bottleneck's vehicles of one departure."""

from typing import NamedTuple

import numpy as np

from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Ints, offsets
from fastroute.native.intrinsics import count_bits, lowest_bit, prefetch, unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.lanes import WIDE
from fastroute.native.records import aligned_table, record
from fastroute.native.threads import PerThread, Team
from fastroute.solver.queues.contraction import (
    Contracted,
    add_row,
    contract,
    empty_contracted,
    routes_of,
    time_pieces,
    used_lanes,
)
from fastroute.solver.queues.delays import Delays, lag_at
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.trees import Departures, RouteTrees

SPARE = 16  # cells that a row of arrivals has beyond the tables
_COARSE = 2.0**16  # quanta; sums of quanta times cells fit in 64 bits in this unit
_GRAIN = 40_000  # nodes and routes in a task
_MOST_TASKS = 512  # roughly, since each counts its entries at every watched link
AHEAD = 12  # entries, by which a pass prefetches

# The vehicles reach the link at `free` plus the clock of the entry `before`. That is their
# departure, or it is on the last watched link that they passed, whose row is `upstream`. `quanta`
# is the size of one piece.
_ENTRY = record(before=np.uint32, upstream=np.uint32, free=np.float64, quanta=np.float64)


class LinkEntries(NamedTuple):
    """The entries, sorted by their link's row in the delays. Those of row 0 are the departures."""

    first: Ints  # per row, offsets into the next three
    records: Array  # _ENTRY
    vehicle_class: Ints  # uint8
    clock: Floats  # (entries, pieces + 1): at the ends of the pieces, once they are let in
    unit: float  # quanta in a car equivalent. Integer sums do not depend on the threads


class _Scratch(NamedTuple):
    """One thread's tree, and for each of its bottlenecks and lanes the vehicles and the entry."""

    tree: Contracted
    flow: Floats
    entry: Ints


def quanta_in(weights: Floats, departures: Departures) -> float:
    """Return the quanta in a weight of 1, so that all vehicles together have at most 2**52."""
    return float(2.0**52 / (weights.max() * departures.vehicles.sum() or 1.0))


def no_entries(links: Links, departures: Departures) -> LinkEntries:
    unit = quanta_in(links.pce, departures)
    none = np.empty(0, _ENTRY), np.empty(0, np.uint8), np.empty((0, links.grid.pieces + 1))
    return LinkEntries(np.zeros(2, np.int64), *none, unit)


def tasks_of(trees: RouteTrees) -> list[range]:
    """Return the ranges of trees that are each a task of the loading."""
    work = trees.parent.size + trees.leaf.size
    return trees.tasks(work, max(_GRAIN, work // _MOST_TASKS))


def list_entries(
    links: Links,
    departures: Departures,
    trees: RouteTrees,
    delays: Delays,
    old: LinkEntries,
    team: Team,
) -> LinkEntries:
    """Return the trees' entries, timed by `delays`. They take over the memory of the `old` ones."""
    tasks, nodes, points = tasks_of(trees), trees.largest, links.grid.pieces + 1
    scratch = PerThread(
        lambda: _Scratch(
            empty_contracted(nodes, points),
            aligned_table(nodes, WIDE),
            np.empty((nodes, WIDE), np.uint32),
        )
    )
    given, counts = (links, departures, trees, delays), np.zeros((len(tasks), len(delays.lag)), int)

    def count(task: int, thread: int) -> None:
        _count(*given, tasks[task].start, tasks[task].stop, scratch[thread], counts[task])

    team.map(count, range(len(tasks)))
    first = offsets(counts.sum(axis=0))
    places, room = first[:-1] + counts.cumsum(axis=0) - counts, old[1:4]
    if old.records.size < first[-1]:
        size = 2 * first[-1]  # what is never written takes no memory
        room = np.empty(size, _ENTRY), np.empty(size, np.uint8), np.empty((size, points))

        def touch(part: slice) -> None:  # or the first task would wait for every page
            for table in room:
                table[part].view(np.uint8).fill(0)

        team.split(touch, first[-1], _GRAIN)
    entries = LinkEntries._make((first, *room, old.unit))

    def write(task: int, thread: int) -> None:
        _list(*given, tasks[task].start, tasks[task].stop, scratch[thread], places[task], entries)

    team.map(write, range(len(tasks)))
    return entries


@inlined
def _find_flows(
    links: Links,
    departures: Departures,
    trees: RouteTrees,
    delays: Delays,
    tree: int,
    out: _Scratch,
) -> int:
    """Overwrite `out` with a tree and its bottlenecks' vehicles, and return how many those are."""
    size = contract(links, delays.row, departures, trees, tree, out.tree)
    root, first = trees.first_node[tree], trees.first_departure[tree]
    for number in range(size):
        lanes.store(out.flow, number, lanes.splat_wide(0.0))
    for lane in range(trees.first_departure[tree + 1] - first):
        for route in routes_of(departures, trees, first + lane):
            leaf = out.tree.nodes[unsigned(trees.leaf[unsigned(route)] - root)]
            out.flow[leaf.bottleneck, lane] += trees.vehicles[unsigned(route)]
    for number in range(size - 1, 0, -1):
        add_row(out.flow, number, out.tree.bottlenecks[unsigned(number)].before)
    return size


@kernel
def _count(
    links: Links,
    departures: Departures,
    trees: RouteTrees,
    delays: Delays,
    first: int,
    last: int,
    scratch: _Scratch,
    counts: Ints,
) -> None:
    """Add to `counts` how many entries each row gets from the trees from `first` to `last`."""
    for tree in range(first, last):
        for number in range(_find_flows(links, departures, trees, delays, tree, scratch)):
            row = scratch.tree.bottlenecks[unsigned(number)].row
            counts[row] += count_bits(used_lanes(scratch.flow, number))


@kernel
def _list(
    links: Links,
    departures: Departures,
    trees: RouteTrees,
    delays: Delays,
    first: int,
    last: int,
    scratch: _Scratch,
    places: Ints,
    out: LinkEntries,
) -> None:
    """Write the entries of the trees from `first` to `last`, and count `places` on by row."""
    bottlenecks, clock, pieces = scratch.tree.bottlenecks, scratch.tree.clock, links.grid.pieces
    for tree in range(first, last):
        size = _find_flows(links, departures, trees, delays, tree, scratch)
        time_pieces(departures, trees, tree, size, delays.lag, links.grid.is_fine, scratch.tree)
        vehicle_class = departures.vehicle_class[trees.first_departure[tree]]
        pce = links.pce[vehicle_class]
        for number in range(unsigned(size)):
            here, used = bottlenecks[number], used_lanes(scratch.flow, number)
            place = unsigned(places[here.row])
            while used:
                lane, used = unsigned(lowest_bit(used)), used & (used - 1)
                entry, scratch.entry[number, lane] = out.records[place], place
                entry.before, entry.free = scratch.entry[here.before, lane], here.free
                entry.upstream, out.vehicle_class[place] = (
                    bottlenecks[here.before].row,
                    vehicle_class,
                )
                entry.quanta = out.unit * pce / pieces * scratch.flow[number, lane]
                for point in range(unsigned(pieces + 1)):
                    out.clock[place, point] = clock[number, point, lane]
                place += unsigned(1)
            places[here.row] = place


@inlined
def add_arrivals(entries: LinkEntries, row: int, narrowest: float, changes: Ints) -> None:
    """Add the arrivals at a row's link to `changes`, as `spread` does."""
    for place in range(entries.first[row], entries.first[row + 1]):
        ahead = entries.records[unsigned(min(place + AHEAD, entries.first[-1] - 1))]
        prefetch(entries.clock, ahead.before * entries.clock.shape[1])
        entry = entries.records[unsigned(place)]
        spread(entries.clock[entry.before], entry.free, entry.quanta, 1.0, narrowest, changes)


@inlined
def let_in(entries: LinkEntries, row: int, lag: Floats, kinks: bool) -> None:
    """Overwrite the clock of a row's entries with that of their arrival, plus the lag."""
    for place in range(entries.first[row], entries.first[row + 1]):
        entry = entries.records[unsigned(place)]
        for point in range(unsigned(entries.clock.shape[1])):
            clock = entries.clock[entry.before, point]
            entries.clock[unsigned(place), point] = clock + lag_at(
                lag, row, clock + entry.free, kinks
            )


@inlined
def spread(
    clock: Floats, free: float, quanta: float, scale: float, narrowest: float, changes: Ints
) -> None:
    """Spread so many quanta evenly between each two of the times `(clock + free) * scale`.

    `changes` holds differences: its running sum is the quanta that arrive in each unit of time.
    """
    end = changes.size - SPARE - 2.0
    time, rate = min((clock[0] + free) * scale, end), 0
    for point in range(1, clock.size):
        later = max(min((clock[unsigned(point)] + free) * scale, end), time + narrowest)
        new = int(quanta / (later - time))
        _change_rate(changes, time, new - rate)
        time, rate = later, new
    _change_rate(changes, time, -rate)


@inlined
def _change_rate(changes: Ints, time: float, change: int) -> None:
    """Change the quanta that arrive in a unit of time from this time on."""
    cell = int(time)
    deferred = int(change * (time - cell))
    changes[unsigned(cell)] += change - deferred
    changes[unsigned(cell + 1)] += deferred


def interpolation_error(entries: LinkEntries, delays: Delays, team: Team) -> float:
    """Return by how much the chords of the lags may miss, summed over the entries' last vehicles.

    Each counts for all the car equivalents of its entry. A chord misses a kink in its cell by at
    most a quarter of the change of slope, the sum of the second differences at the cell's ends.
    """
    threads = team.threads_for(int(entries.first[-1]), _GRAIN)
    quanta = team.run(lambda thread: _weigh_bends(entries, delays.lag, thread, threads), threads)
    return sum(quanta) * _COARSE * (entries.clock.shape[1] - 1) / entries.unit / 4


@kernel
def _weigh_bends(entries: LinkEntries, lag: Floats, thread: int, threads: int) -> int:
    """Return the sum over a thread's rows of quanta * the bends at the last vehicle's cell."""
    total = 0  # an integer, so that it does not depend on the threads
    for row in range(1 + thread, len(lag), threads):
        lags = lag[row]
        for entry in entries.records[entries.first[row] : entries.first[row + 1]]:
            cell = min(int(entries.clock[entry.before, -1] + entry.free), lags.size - 2)
            bends = 0.0
            for end in range(max(cell, 1), min(cell + 2, lags.size - 1)):
                bends += abs(lags[end + 1] - 2 * lags[end] + lags[end - 1])
            total += int(entry.quanta * bends / _COARSE)
    return total
