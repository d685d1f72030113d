"""Dynamic network loading: the queues that routes cause, and the times that queues cause.

Each route's vehicles are cut into pieces. The ends of a piece are pushed through the links, and at
each entrance its vehicles are spread evenly between them. Queues and times depend on each other,
and are found by Gauss-Seidel over the links, upstream first: with Jacobi, errors grow along a chain
of bottlenecks. Only the *watched* links, which are near their capacity, take part.
"""

from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Floats, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import kernel, subkernel
from fastroute.native.threads import Team, meet
from fastroute.problem.game import Game
from fastroute.solver.queues.link_entries import (
    SPARE,
    Visits,
    let_in,
    list_visits,
    no_visits,
    spread,
    upstream_first,
)
from fastroute.solver.queues.links import (
    Delays,
    Links,
    is_timed,
    make_grid,
    make_links,
    no_delays,
    resized,
    value_at,
    wait_behind,
)
from fastroute.solver.queues.trees import Departures, RouteTrees, departures_of, no_routes

_WATCHED = 0.9  # of its rate: a link whose inflow ever passes this is watched
_SETTLED = 1e-11  # the largest change of a lag in a pass, over the cells in the tables
_LAXER, _MOST_PASSES = 1.03, 400  # each pass allows more, since closures magnify rounding
_NOISE = 1e-10  # of its rate: a link that runs at capacity has no queue for rounding's sake
_ROOM = 1.12  # the tables' length over the last arrival; a round lengthens them by its square


class Inflow(NamedTuple):
    arriving: Floats  # car equivalents by edge and bin
    width: int  # of a bin, in cells
    row: Ints  # per edge, in the delays


class Loading:
    """Loads route trees of these departures, on top of `past` arrivals by edge and cell."""

    def __init__(
        self, links: Links, departures: Departures, team: Team, past: Floats | None = None
    ) -> None:
        self.links, self.departures, self.team = links, departures, team
        past = np.zeros((links.free.size, 0)) if past is None else past
        self._congestible = np.flatnonzero(links.rate < np.inf)
        self.least_cells = int(max(departures.end.max(initial=0), links.calm, past.shape[1]))
        self.visits = no_visits(links, past)
        self._width = links.grid.cells // 2  # inflows are counted by half slices

    def afresh(self) -> Delays:
        """Tables to begin with."""
        grid = self.links.grid
        cells = min(self.least_cells + grid.usual, grid.end)
        return no_delays(self.links, self.links.timed, cells)

    def empty(self) -> Delays:
        """The delays that the past and the changes alone cause."""
        return self.load(no_routes(self.departures), self.afresh())

    def load(self, trees: RouteTrees, guess: Delays) -> Delays:
        """The exact delays. `guess` is left as it is."""
        edges, cells, end = guess.edges, guess.cells, self.links.grid.end
        while True:
            guess = resized(self.links, guess, edges, cells)
            _, peak, latest = self._iterate(trees, guess, _SETTLED * cells)
            too_short = latest >= cells - 3 and cells < end
            if not (too_short or peak[guess.row == 0].max(initial=0) > 1):
                return guess
            edges = np.union1d(edges, np.flatnonzero(peak > _WATCHED))
            cells = min(2 * cells, end) if too_short else cells

    def estimate(self, trees: RouteTrees, guess: Delays, accuracy: float) -> tuple[Delays, Inflow]:
        """The delays to about this many cells, if few links are new to queues."""
        cells = guess.cells
        guess = resized(self.links, guess, guess.edges, cells)
        arriving, peak, latest = self._iterate(trees, guess, max(accuracy, _SETTLED * cells))
        cells = int(min(max(_ROOM * latest, self.least_cells), _ROOM**2 * cells)) + 6
        cells = min(cells, self.links.grid.end)
        delays = resized(self.links, guess, np.flatnonzero(peak > _WATCHED), cells)
        self._settle(np.flatnonzero((peak > 1) & (guess.row == 0)), delays, np.inf)
        return delays, Inflow(arriving, self._width, delays.row)

    def _iterate(
        self, trees: RouteTrees, delays: Delays, accuracy: float
    ) -> tuple[Floats, Floats, float]:
        """Settle the watched links, and then count the arrivals at all."""
        self.visits = list_visits(
            self.links, self.departures, trees, delays, self.visits, self.team
        )
        self._settle(upstream_first(self.visits, delays), delays, accuracy)
        arriving, peak, latest = self._count(delays.cells, self._width, delays.cells)
        return arriving, peak, np.inf if delays.queue[:, -1].any() else latest

    def arrivals(self, delays: Delays, cells: int) -> Floats:
        """In the last loading, the car equivalents that reach each edge in these first cells."""
        return self._count(delays.cells, 1, cells)[0]

    def _settle(self, order: Ints, delays: Delays, accuracy: float) -> None:
        """Pass over these links until their lags stand still."""
        threads = self.visits.first.shape[1]
        rows, counters = np.zeros((threads, delays.cells + SPARE), np.int64), np.zeros(1, np.int64)

        def one_pass(thread: int) -> float:
            return _pass(self.links, self.visits, order, delays, rows, counters, thread)

        for number in range(_MOST_PASSES):
            counters[0] = 0
            change = self.team.run(one_pass, threads, lambda: counters.fill(2**62))[0]
            if change <= accuracy * _LAXER**number:
                return
        raise InputError("the queues and the times do not settle; try shorter slices")

    def _count(self, cells: int, width: int, kept: int) -> tuple[Floats, Floats, float]:
        """Arrivals by edge and bin, each edge's highest over its rate, and the last one's time."""
        size, threads = self.links.free.size, self.visits.first.shape[1]
        inflow, peak = np.zeros((size, -(-kept // width))), np.zeros(size)

        def count_own(thread: int) -> float:
            own, row = self._congestible[thread::threads].copy(), np.zeros(cells + SPARE, np.int64)
            return _count(self.links, self.visits, own, row, width, inflow, peak)

        return inflow, peak, max(self.team.run(count_own, threads))


def loading_of(game: Game, team: Team) -> tuple[Loading, Ints]:
    """The loading of a game's whole demand, and the trip of each supply."""
    grid = make_grid(game)
    departures, trip = departures_of(game.lowered, grid)
    return Loading(make_links(game, grid, game.changes), departures, team), trip


@kernel
def _pass(
    links: Links,
    visits: Visits,
    order: Ints,
    delays: Delays,
    rows: Ints,
    counters: Ints,
    thread: int,
) -> float:
    """Update each link's queue and times. Thread 0 returns the largest change of a lag."""
    threads, change = rows.shape[0], 0.0
    for rank, edge in enumerate(order):
        spread(visits, edge, thread, rows[thread])
        meet(counters, (2 * rank + 1) * threads)
        if thread == 0:
            change = max(change, _queue_up(links, visits, edge, rows, delays))
        meet(counters, (2 * rank + 2) * threads)
        for place in range(visits.first[edge, thread], visits.last[edge, thread]):
            let_in(visits, unsigned(place), delays.lag, delays.row[edge])
    return change


@subkernel
def _queue_up(links: Links, visits: Visits, edge: int, rows: Ints, delays: Delays) -> float:
    """Lindley's recursion for one link. Empties `rows`, and returns the largest change of a lag."""
    row, rate, past = delays.row[edge], links.rate[edge], visits.past[edge]
    quanta, queue, arrived, lag, change, timed = 0, 0.0, 0.0, 0.0, 0.0, is_timed(links, row)
    for cell in range(delays.lag.shape[1]):
        if timed:
            delays.wait[row, cell] = wait = wait_behind(links, row, float(cell), queue)
            delays.toll[row, cell] = value_at(links.dearer, row, cell + wait)
            # Nobody overtakes where the link has just become faster.
            lag = max(wait + value_at(links.slower, row, cell + wait), lag - 1)
            rate = links.served[row, min(cell + 1, links.grid.end)] - links.served[row, cell]
        else:
            lag = queue / rate
        change = max(change, abs(lag - delays.lag[row, cell]))
        delays.lag[row, cell], delays.queue[row, cell] = lag, queue
        delays.arrived[row, cell] = arrived
        for thread in range(rows.shape[0]):
            quanta, rows[thread, cell] = quanta + rows[thread, cell], 0
        arriving = quanta / visits.unit + (past[cell] if cell < past.size else 0.0)
        queue, arrived = queue + (arriving - rate), arrived + arriving
        queue = queue if queue > _NOISE * rate else 0.0
    return change


@kernel
def _count(
    links: Links, visits: Visits, edges: Ints, row: Ints, width: int, inflow: Floats, peak: Floats
) -> float:
    latest = 0.0
    for edge in edges:
        own, past = 0.0, visits.past[edge]
        for thread in range(visits.first.shape[1]):
            own = max(own, spread(visits, edge, thread, row))
        quanta, highest, column, left = 0, 0.0, 0, width
        for cell in range(max(int(own) + 2, past.size)):
            quanta, row[cell] = quanta + row[cell], 0
            arriving = quanta / visits.unit + (past[cell] if cell < past.size else 0.0)
            highest = max(highest, arriving)
            if column < inflow.shape[1]:
                inflow[edge, column] += arriving
            column, left = (column + 1, width) if left == 1 else (column, left - 1)
        peak[edge], latest = highest / links.rate[edge], max(latest, own)
    return latest
