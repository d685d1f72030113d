"""The order in which a pass of the loading takes the watched links, and what each must wait for.

A link *feeds* another if some vehicles pass the two with no watched link between. Threads may take
links at the same time unless one feeds the other, and the result is then that of a single thread.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastroute.graph.dijkstra import pop, push
from fastroute.native.arrays import Array, Floats, Ints, offsets
from fastroute.native.intrinsics import signed
from fastroute.native.jit import kernel
from fastroute.native.threads import Team
from fastroute.solver.queues.loading.link_entries import LinkEntries

_MINOR = 0.05  # of a link's entries: it need not come after a feeder that brings fewer
_GRAIN = 200_000  # entries in a task


class LinkOrder(NamedTuple):
    """Links go by their rows in the delays."""

    rows: Ints  # upstream first
    first: Ints  # per row, offsets into `feeders`
    feeders: Ints
    level: Ints  # per row: of two links of which one feeds the other, the lower is taken first
    readers: Ints  # per row: how many of the links that it feeds are taken before it


class _Heap(NamedTuple):
    heap_cost: Floats
    heap_vertex: Ints


def upstream_first(entries: LinkEntries, team: Team) -> LinkOrder:
    """Return an order of the watched links that few entries run against.

    It is the greedy feedback arc set of Eades, Lin and Smyth: the last link is the one that feeds
    least into the others, relative to what it is fed. Links then move up as far as they can without
    passing a major feeder, so that neighbours in the order seldom depend on each other.
    """
    size, counts = entries.first.size - 1, np.zeros(entries.first.size - 1, np.int64)

    def list_feeders(rows: tuple[int, int], _: int) -> Ints:
        first, last = rows
        room = min(entries.first[last] - entries.first[first], (last - first) * size)
        feeds, tally = np.empty((room, 2), np.int64), np.zeros(size, np.int64)
        return feeds[: _list_feeders(entries, first, last, tally, counts, feeds)].copy()

    inner = np.searchsorted(entries.first, range(_GRAIN, entries.first[-1], _GRAIN)).clip(1, size)
    cuts = [1, *inner.tolist(), size]
    feeds = np.concatenate(team.map(list_feeders, list(pairwise(cuts))))
    first, feeders, weights = offsets(counts), feeds[:, 0].copy(), feeds[:, 1].copy()
    order = LinkOrder(np.empty(size - 1, np.int64), first, feeders, *np.zeros((2, size), np.int64))
    heap = _Heap(np.empty(size + feeders.size + 2), np.empty(size + feeders.size + 2, np.uint32))
    _sort(order, weights, np.zeros((3, size), np.int64), heap)
    is_major = weights >= _MINOR * np.repeat(np.diff(entries.first), counts)
    _find_depths(order, is_major, depth := np.zeros(size, np.int64))
    order.rows[:] = order.rows[np.argsort(depth[order.rows], kind="stable")]
    _find_levels(order, np.zeros(size, np.bool_))
    return order._replace(rows=order.rows[np.argsort(order.level[order.rows], kind="stable")])


@kernel
def _list_feeders(
    entries: LinkEntries, first: int, last: int, tally: Ints, counts: Ints, out: Ints
) -> int:
    """Write the feeders of the rows from `first` to `last` to `out`, and return their number.

    Each comes with the entries that it feeds. `counts` gets the feeders by row. `tally` is scratch.
    """
    size = 0
    for row in range(first, last):
        begin = size
        for entry in entries.records[entries.first[row] : entries.first[row + 1]]:
            if tally[entry.upstream] == 0 and entry.upstream not in (0, row):
                out[size, 0], size = entry.upstream, size + 1
            tally[entry.upstream] += 1
        for feed in out[begin:size]:
            feed[1], tally[feed[0]] = tally[feed[0]], 0
        counts[row], tally[row] = size - begin, 0
    return size


@kernel
def _sort(order: LinkOrder, weights: Ints, scratch: Ints, heap: _Heap) -> None:
    """Overwrite `order.rows` with the greedy order, from the last link backwards."""
    fed, feeding, is_placed, queued = scratch[0], scratch[1], scratch[2], 0
    for row in range(1, fed.size):
        for feed in range(order.first[row], order.first[row + 1]):
            fed[row] += weights[feed]
            feeding[order.feeders[feed]] += weights[feed]
    for row in range(1, fed.size):
        queued = push(heap, queued, feeding[row] / (fed[row] + 1), row)
    for rank in range(order.rows.size - 1, -1, -1):
        while is_placed[heap.heap_vertex[0]]:
            queued = pop(heap, queued)
        row = signed(heap.heap_vertex[0])
        order.rows[rank], is_placed[row] = row, 1
        for feed in range(order.first[row], order.first[row + 1]):
            feeder = order.feeders[feed]
            if not is_placed[feeder]:
                feeding[feeder] -= weights[feed]
                queued = push(heap, queued, feeding[feeder] / (fed[feeder] + 1), feeder)


@kernel
def _find_depths(order: LinkOrder, is_major: Array, depth: Ints) -> None:
    """Fill in `depth`, which is zero, with each row's longest chain of earlier major feeders."""
    for row in order.rows:
        for feed in range(order.first[row], order.first[row + 1]):
            if is_major[feed]:
                depth[row] = max(depth[row], depth[order.feeders[feed]])
        depth[row] += 1


@kernel
def _find_levels(order: LinkOrder, is_taken: Array) -> None:
    """Fill in `order.level` and `order.readers`, which are zero. `is_taken` is scratch."""
    for row in order.rows:
        feeders, is_taken[row] = order.feeders[order.first[row] : order.first[row + 1]], True
        for feeder in feeders:
            if is_taken[feeder]:
                order.level[row] = max(order.level[row], order.level[feeder] + 1)
        for feeder in feeders:
            if not is_taken[feeder]:
                order.level[feeder] = max(order.level[feeder], order.level[row] + 1)
                order.readers[feeder] += 1
