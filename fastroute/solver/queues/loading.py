"""Dynamic network loading: the queues that routes cause, and the times that queues cause.

Each route's vehicles are cut into pieces. The ends of a piece are pushed through the links, and at
each entrance its vehicles are spread evenly between them. Queues and times depend on each other,
and are found by Gauss-Seidel over the links, upstream first: with Jacobi, errors grow along a chain
of bottlenecks. Only the *watched* links, which are near their capacity, take part.
"""

import numpy as np

from fastroute.native.arrays import Floats, Ints
from fastroute.native.intrinsics import fetch_add
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.threads import Team, wait_for
from fastroute.solver.halting import NEVER, Halt, heed
from fastroute.solver.queues.delays import Delays, resized, value_at
from fastroute.solver.queues.inflow import Bins, Inflow, count_inflow
from fastroute.solver.queues.link_entries import (
    SPARE,
    LinkEntries,
    add_arrivals,
    let_in,
    list_entries,
    no_entries,
)
from fastroute.solver.queues.link_order import LinkOrder, upstream_first
from fastroute.solver.queues.links import Links, is_timed, served_by, wait_behind
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.trees import Departures, RouteTrees, no_routes

_WATCHED = 0.9  # of its rate: a link whose inflow ever passes this is watched
_SETTLED = 1e-11  # the largest change of a lag in a pass, over the cells in the tables
_LAXER, _MOST_PASSES = 1.03, 400  # each pass allows more, since closures magnify rounding
_NOISE = 1e-10  # of its rate: a link that runs at capacity has no queue for rounding's sake
_MARGIN = 2e-3  # of a wait
_ROOM = 1.12  # the tables' length over the last arrival; a round lengthens them by its square
_GRAIN = 50_000  # ends of pieces that keep a thread busy in a pass


class Loading:
    """Loads route trees of these departures, on top of `past` arrivals by edge and cell.

    A call that takes `halt` raises Halted once that is true.
    """

    def __init__(
        self, links: Links, departures: Departures, team: Team, past: Floats | None = None
    ) -> None:
        self.links, self.departures, self.team = links, departures, team
        self.past = np.zeros((links.free.size, 0)) if past is None else past
        self.least_cells = int(max(departures.end.max(initial=0), links.calm, self.past.shape[1]))
        self.entries = no_entries(links, departures)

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
        return self.load_with_inflow(trees, guess, halt, accuracy, binned=False)[0]

    def load_with_inflow(
        self,
        trees: RouteTrees,
        guess: Delays | None,
        halt: Halt,
        accuracy: float = 0.0,
        *,
        binned: bool = True,
    ) -> tuple[Plan, Inflow]:
        """Return what `load` does, and the inflow. That has bins of half a slice, or none."""
        delays, grid = self.no_guess() if guess is None else guess, self.links.grid
        edges, cells = delays.edges, delays.cells
        while True:
            delays = resized(delays, self.links.timed, edges, cells)
            plan, bins = self._settle(trees, delays, accuracy, halt), Bins(cells, grid.cells // 2)
            inflow = count_inflow(plan, self.past, bins if binned else Bins(), self.team, halt)
            too_short = _latest(plan, inflow) >= cells - 2 and cells < grid.end
            if not (too_short or inflow.peak[delays.row == 0].max(initial=0) > 1):
                return plan, inflow
            edges = np.union1d(edges, np.flatnonzero(inflow.peak > _WATCHED))
            cells = min(2 * cells, grid.end) if too_short else cells

    def estimate(
        self, trees: RouteTrees, guess: Delays, accuracy: float, halt: Halt, everywhere: bool
    ) -> tuple[Plan, Inflow]:
        """Return the routes with delays to about `accuracy` cells, if few links are new to queues.

        Unlike `load`, it makes one attempt, and gives the links that it then finds the queues of
        their inflow. It looks for those only if it counts `everywhere`.
        """
        links, grid, cells = self.links, self.links.grid, guess.cells
        plan = self._settle(trees, resized(guess, links.timed, guess.edges, cells), accuracy, halt)
        width = grid.cells // 2
        bins = Bins(cells, width, 1 if grid.is_small else width, everywhere)
        inflow = count_inflow(plan, self.past, bins, self.team, halt)
        if not everywhere:
            return plan, inflow
        cells = int(min(max(_ROOM * _latest(plan, inflow), self.least_cells), _ROOM**2 * cells)) + 6
        watched = np.flatnonzero(inflow.peak > _WATCHED)
        delays = resized(plan.delays, links.timed, watched, min(cells, grid.end))
        new = np.flatnonzero((inflow.peak > 1) & (guess.row == 0))
        _queue_up_inflow(links, inflow, new, np.empty(delays.cells + 1), delays)
        return plan._replace(delays=delays), inflow

    def arrivals(self, plan: Plan, cells: int) -> Floats:
        """Return the car equivalents of a plan that reach each edge in these first cells."""
        return count_inflow(plan, self.past, Bins(cells), self.team, NEVER).arriving

    def _settle(self, trees: RouteTrees, delays: Delays, accuracy: float, halt: Halt) -> Plan:
        """Overwrite `delays` in passes, until no lag changes by `accuracy` or that does not come."""
        links, team, accuracy = self.links, self.team, max(accuracy, _SETTLED * delays.cells)
        entries = self.entries = list_entries(
            links, self.departures, trees, delays, self.entries, team
        )
        order, edges = upstream_first(entries, team), np.append(0, delays.edges)
        threads = team.threads_for(int(entries.first[-1]) * entries.clock.shape[1], _GRAIN)
        changes = np.zeros((threads, delays.cells + SPARE), np.int64)
        arriving, turns = np.empty((threads, delays.cells + 1)), np.zeros(2 * edges.size, np.int64)

        def one_pass(thread: int) -> float:
            scratch = changes[thread], arriving[thread]
            return _pass(links, entries, self.past, edges, order, turns, *scratch, delays)

        for number in range(_MOST_PASSES):
            heed(halt)
            turns[:] = 0
            if max(team.run(one_pass, threads)) <= accuracy * _LAXER**number:
                return Plan(links, self.departures, trees, delays)
        return Plan(links, self.departures, trees, delays, settled=False)


def _latest(plan: Plan, inflow: Inflow) -> float:
    """Return the cell by which all have arrived at all links, or infinity if a queue is left."""
    return np.inf if plan.delays.queue[:, -1].any() else float(inflow.latest.max(initial=0))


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
    past: Floats,
    edges: Ints,
    order: LinkOrder,
    turns: Ints,
    changes: Ints,
    arriving: Floats,
    delays: Delays,
) -> float:
    """Overwrite the delays and the clock of link after link, and return a lag's largest change.

    All threads call it, and each takes the next link that is left. `turns` is zero at first: item 0
    counts the links taken, item `2 * row` says that a row is done, and item `2 * row + 1` counts
    the readers that are done with it. `edges` is by row. `changes` and `arriving` are scratch.
    """
    largest = 0.0
    while True:
        rank = fetch_add(turns, 0, 1)
        if rank >= order.rows.size:
            return largest
        row = order.rows[rank]
        feeders, earlier = order.feeders[order.first[row] : order.first[row + 1]], past[edges[row]]
        for feeder in feeders:
            if order.level[feeder] < order.level[row]:
                wait_for(turns, 2 * feeder, 1)
        add_arrivals(entries, row, links.grid.narrowest, changes)
        quanta = 0
        for cell in range(arriving.size):
            quanta, changes[cell] = quanta + changes[cell], 0
            arriving[cell] = quanta / entries.unit + (earlier[cell] if cell < earlier.size else 0.0)
        largest = max(largest, _queue_up(links, edges[row], arriving, delays))
        wait_for(turns, 2 * row + 1, order.readers[row])
        let_in(entries, row, delays.lag, links.grid.is_fine)
        fetch_add(turns, 2 * row, 1)
        for feeder in feeders:
            if order.level[feeder] > order.level[row]:
                fetch_add(turns, 2 * feeder + 1, 1)


@kernel
def _queue_up_inflow(
    links: Links, inflow: Inflow, edges: Ints, arriving: Floats, delays: Delays
) -> None:
    """Overwrite these edges' delays with those of their inflow. `arriving` is scratch."""
    for edge in edges:
        bins = inflow.arriving[edge]
        for cell in range(arriving.size):
            column = cell // inflow.width
            arriving[cell] = bins[column] / inflow.width if column < bins.size else 0.0
        _queue_up(links, edge, arriving, delays)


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
def _queue_up(links: Links, edge: int, arriving: Floats, delays: Delays) -> float:
    """Overwrite an edge's delays, and return the largest change of a lag.

    It is Lindley's recursion: queue[k + 1] = max(queue[k] + arriving[k] - rate[k], 0).
    """
    row, rate = delays.row[edge], links.rate[edge]
    timed = is_timed(links, row)
    queue = arrived = lag = peak = change = 0.0
    for cell, amount in enumerate(arriving):
        if timed:
            lag, peak = _timed_lag(links, delays, row, cell, queue, lag, peak)
            rate = served_by(links, row, cell + 1.0) - served_by(links, row, float(cell))
        else:
            lag = queue / rate
        change = max(change, abs(lag - delays.lag[row, cell]))
        delays.lag[row, cell], delays.queue[row, cell] = lag, queue
        delays.arrived[row, cell] = arrived
        queue, arrived = queue + (amount - rate), arrived + amount
        queue = queue if queue > _NOISE * rate else 0.0
    return change
