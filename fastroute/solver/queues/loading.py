"""Dynamic network loading: the queues that routes cause, and the times that queues cause.

Each route's vehicles are cut into pieces. The ends of a piece are pushed through the links, and at
each entrance its vehicles are spread evenly between them. Queues and times depend on each other,
and are found by Gauss-Seidel over the links, upstream first: with Jacobi, errors grow along a chain
of bottlenecks. Only the *watched* links, which are near their capacity, take part.
"""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.threads import Team, meet
from fastroute.solver.halting import NEVER, Halt, heed
from fastroute.solver.queues.delays import Delays, resized, value_at
from fastroute.solver.queues.link_entries import (
    SPARE,
    LinkEntries,
    add_arrivals,
    let_in,
    list_entries,
    no_entries,
    upstream_first,
)
from fastroute.solver.queues.links import Links, is_timed, served_by, wait_behind
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.trees import Departures, RouteTrees, no_routes

_WATCHED = 0.9  # of its rate: a link whose inflow ever passes this is watched
_SETTLED = 1e-11  # the largest change of a lag in a pass, over the cells in the tables
_LAXER, _MOST_PASSES = 1.03, 400  # each pass allows more, since closures magnify rounding
_NOISE = 1e-10  # of its rate: a link that runs at capacity has no queue for rounding's sake
_MARGIN = 2e-3  # of a wait
_ROOM = 1.12  # the tables' length over the last arrival; a round lengthens them by its square


class Inflow(NamedTuple):
    """The arrivals at every link in coarse bins of time, for the step's model of the queues."""

    arriving: Floats  # car equivalents by edge and bin
    width: int  # of a bin, in cells
    row: Ints  # per edge, in the delays


class _Arrivals(NamedTuple):
    arriving: Floats  # car equivalents by edge and bin
    peak: Floats  # per edge, the most that arrive in a cell, over its rate
    latest: float  # the last arrival at any link


class Loading:
    """Loads route trees of these departures, on top of `past` arrivals by edge and cell.

    A call that takes `halt` raises Halted once that is true.
    """

    def __init__(
        self, links: Links, departures: Departures, team: Team, past: Floats | None = None
    ) -> None:
        self.links, self.departures, self.team = links, departures, team
        self.past = np.zeros((links.free.size, 0)) if past is None else past
        self._congestible = np.flatnonzero(links.rate < np.inf)
        self.least_cells = int(max(departures.end.max(initial=0), links.calm, self.past.shape[1]))
        self.entries = no_entries(links, self.past)
        self._width = links.grid.cells // 2  # inflows are counted by half slices

    def no_guess(self) -> Delays:
        """Return tables without any delay, which a first loading begins from."""
        grid = self.links.grid
        return self.links.no_delays(self.links.timed, min(self.least_cells + grid.usual, grid.end))

    def empty(self) -> Delays:
        """Return the delays that the past and the changes alone cause."""
        return self.load(no_routes(self.departures)).delays

    def load(
        self,
        trees: RouteTrees,
        guess: Delays | None = None,
        halt: Halt = NEVER,
        accuracy: float = 0.0,
    ) -> Plan:
        """Return the routes with their delays, exactly or to within `accuracy` cells."""
        delays = self.no_guess() if guess is None else guess
        edges, cells, end = delays.edges, delays.cells, self.links.grid.end
        while True:
            delays = resized(delays, self.links.timed, edges, cells)
            (_, peak, latest), settled = self._iterate(trees, delays, accuracy, halt)
            too_short = latest >= cells - 3 and cells < end
            if not (too_short or peak[delays.row == 0].max(initial=0) > 1):
                return Plan(self.links, self.departures, trees, delays, settled)
            edges = np.union1d(edges, np.flatnonzero(peak > _WATCHED))
            cells = min(2 * cells, end) if too_short else cells

    def estimate(
        self, trees: RouteTrees, guess: Delays, accuracy: float, halt: Halt
    ) -> tuple[Plan, Inflow]:
        """Return the routes with delays to about `accuracy` cells, if few links are new to queues.

        Unlike `load`, it makes one attempt, and gives the links that it then finds one pass.
        """
        cells, timed = guess.cells, self.links.timed
        guess = resized(guess, timed, guess.edges, cells)
        (arriving, peak, latest), settled = self._iterate(trees, guess, accuracy, halt)
        cells = int(min(max(_ROOM * latest, self.least_cells), _ROOM**2 * cells)) + 6
        cells = min(cells, self.links.grid.end)
        delays = resized(guess, timed, np.flatnonzero(peak > _WATCHED), cells)
        self._settle(np.flatnonzero((peak > 1) & (guess.row == 0)), delays, np.inf, halt)
        plan = Plan(self.links, self.departures, trees, delays, settled)
        return plan, Inflow(arriving, self._width, delays.row)

    def arrivals(self, delays: Delays, cells: int) -> Floats:
        """Return the last loading's car equivalents that reach each edge in these first cells."""
        return self._count(delays.cells, 1, cells).arriving

    def _iterate(
        self, trees: RouteTrees, delays: Delays, accuracy: float, halt: Halt
    ) -> tuple[_Arrivals, bool]:
        """Overwrite `delays`, and return the arrivals at all links and whether the lags settled."""
        self.entries = list_entries(
            self.links, self.departures, trees, delays, self.entries, self.team
        )
        order = upstream_first(self.entries, delays)
        settled = self._settle(order, delays, max(accuracy, _SETTLED * delays.cells), halt)
        counts = self._count(delays.cells, self._width, delays.cells)
        return counts._replace(latest=np.inf) if delays.queue[:, -1].any() else counts, settled

    def _settle(self, order: Ints, delays: Delays, accuracy: float, halt: Halt) -> bool:
        """Pass over these links until no lag changes by `accuracy`. Return whether that came."""
        threads = self.entries.first.shape[1]
        rows, counters = np.zeros((threads, delays.cells + SPARE), np.int64), np.zeros(1, np.int64)

        def one_pass(thread: int) -> float:
            return _pass(self.links, self.entries, order, delays, rows, counters, thread)

        for number in range(_MOST_PASSES):
            heed(halt)
            counters[0] = 0
            change = self.team.run(one_pass, threads, lambda: counters.fill(2**62))[0]
            if change <= accuracy * _LAXER**number:
                return True
        return False

    def _count(self, cells: int, width: int, counted: int) -> _Arrivals:
        """Return the arrivals of the first `counted` cells, in bins of `width` cells."""
        size, threads = self.links.free.size, self.entries.first.shape[1]
        inflow, peak = np.zeros((size, -(-counted // width))), np.zeros(size)

        def count_share(thread: int) -> float:
            edges, row = (
                self._congestible[thread::threads].copy(),
                np.zeros(cells + SPARE, np.int64),
            )
            return _count(self.links, self.entries, edges, row, width, inflow, peak)

        return _Arrivals(inflow, peak, max(self.team.run(count_share, threads)))


def with_longer_waits(plan: Plan, margins: float) -> Plan:
    """Return the plan as a vehicle would meet it if each wait were longer by so many margins.

    A margin is what a wait on a fine grid may be off by: more than a burst lasts, and _MARGIN of
    the wait, but at most half of it.
    """
    delays = Delays._make(table.copy() for table in plan.delays)
    _lengthen_waits(plan.links, delays.edges, margins, delays)
    return plan._replace(delays=delays)


@kernel
def _lengthen_waits(links: Links, edges: Ints, margins: float, delays: Delays) -> None:
    """Overwrite these edges' lags, waits and tolls as `with_longer_waits` describes."""
    least = _burst(links) + 1
    for edge in edges:
        row, lag, peak = delays.row[edge], 0.0, 0.0
        timed = is_timed(links, row)
        for cell in range(delays.lag.shape[1]):
            wait = delays.wait[row, cell] if timed else delays.lag[row, cell]
            share = max(least / max(wait, 2 * least), _MARGIN)
            queue = (1 + margins * share) * delays.queue[row, cell]
            if timed:
                lag, peak = _timed_lag(links, delays, row, cell, queue, lag, peak)
            else:
                lag = queue / links.rate[edge]
            delays.lag[row, cell] = lag


@kernel
def _pass(
    links: Links,
    entries: LinkEntries,
    order: Ints,
    delays: Delays,
    rows: Ints,
    counters: Ints,
    thread: int,
) -> float:
    """Overwrite each edge's delays and entry times in turn, together with the other threads.

    Thread 0 returns the largest change of a lag.
    """
    threads, change = rows.shape[0], 0.0
    for rank, edge in enumerate(order):
        add_arrivals(entries, edge, thread, rows[thread])
        meet(counters, (2 * rank + 1) * threads)
        if thread == 0:
            change = max(change, _queue_up(links, entries, edge, rows, delays))
        meet(counters, (2 * rank + 2) * threads)
        for place in range(entries.first[edge, thread], entries.last[edge, thread]):
            let_in(entries, unsigned(place), delays.lag, delays.row[edge], links.grid.is_fine)
    return change


@inlined
def _burst(links: Links) -> float:
    """Return how many cells a burst lasts. On a finer grid they are more, but a shorter time."""
    return max(np.sqrt(links.grid.cells) / 4, 4.0)


@inlined
def _timed_lag(
    links: Links, delays: Delays, row: int, cell: int, queue: float, earlier: float, peak: float
) -> tuple[float, float]:
    """Return a timed link's lag behind this queue, and the next `peak`. Overwrite wait and toll.

    Nobody overtakes, so the lag falls by at most 1 from that of a cell `earlier`. Where it falls
    so, all who have come since it had its `peak` leave at once. A fine grid lets such a burst out
    over some cells, or its last vehicle would seem to pass the others at the next queue.
    """
    delays.wait[row, cell] = wait = wait_behind(links, row, float(cell), queue)
    delays.toll[row, cell] = value_at(links.dearer, row, cell + wait)
    lag, least = wait + value_at(links.slower, row, cell + wait), earlier - 1
    if links.grid.is_fine:
        least += _burst(links) / max(peak, 4 * _burst(links))
    return (lag, lag) if lag >= least else (least, peak)


@subkernel
def _queue_up(links: Links, entries: LinkEntries, edge: int, rows: Ints, delays: Delays) -> float:
    """Overwrite an edge's delays, empty `rows`, and return the largest change of a lag.

    It is Lindley's recursion: queue[k + 1] = max(queue[k] + arriving[k] - rate[k], 0).
    """
    row, rate, past = delays.row[edge], links.rate[edge], entries.past[edge]
    quanta, timed = 0, is_timed(links, row)
    queue = arrived = lag = peak = change = 0.0
    for cell in range(delays.lag.shape[1]):
        if timed:
            lag, peak = _timed_lag(links, delays, row, cell, queue, lag, peak)
            rate = served_by(links, row, cell + 1.0) - served_by(links, row, float(cell))
        else:
            lag = queue / rate
        change = max(change, abs(lag - delays.lag[row, cell]))
        delays.lag[row, cell], delays.queue[row, cell] = lag, queue
        delays.arrived[row, cell] = arrived
        for thread in range(rows.shape[0]):
            quanta, rows[thread, cell] = quanta + rows[thread, cell], 0
        arriving = quanta / entries.unit + (past[cell] if cell < past.size else 0.0)
        queue, arrived = queue + (arriving - rate), arrived + arriving
        queue = queue if queue > _NOISE * rate else 0.0
    return change


@kernel
def _count(
    links: Links,
    entries: LinkEntries,
    edges: Ints,
    row: Ints,
    width: int,
    inflow: Floats,
    peak: Floats,
) -> float:
    """Overwrite these edges' `inflow` by bin and their `peak`, and return the last arrival."""
    latest = 0.0
    for edge in edges:
        last, past = 0.0, entries.past[edge]
        for thread in range(entries.first.shape[1]):
            last = max(last, add_arrivals(entries, edge, thread, row))
        quanta, highest, column, left = 0, 0.0, 0, width
        for cell in range(max(int(last) + 2, past.size)):
            quanta, row[cell] = quanta + row[cell], 0
            arriving = quanta / entries.unit + (past[cell] if cell < past.size else 0.0)
            highest = max(highest, arriving)
            if column < inflow.shape[1]:
                inflow[edge, column] += arriving
            column, left = (column + 1, width) if left == 1 else (column, left - 1)
        peak[edge], latest = highest / links.rate[edge], max(latest, last)
    return latest
