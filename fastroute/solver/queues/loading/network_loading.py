"""Dynamic network loading: the queues that routes cause, and the times that queues cause.

Each route's vehicles are cut into pieces. The ends of a piece are pushed through the links, and at
each entrance its vehicles are spread evenly between them. Queues and times depend on each other,
and are found by Gauss-Seidel over the links, upstream first: with Jacobi, errors grow along a chain
of bottlenecks. Only the *watched* links, which are near their capacity, take part.
"""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints
from fastroute.native.intrinsics import fetch_add
from fastroute.native.jit import kernel
from fastroute.native.threads import Team, wait_for
from fastroute.solver.halting import NEVER, Halt, heed
from fastroute.solver.queues.delays import Delays, resized
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.loading.inflow import Bins, Inflow, count_inflow
from fastroute.solver.queues.loading.link_entries import (
    SPARE,
    LinkEntries,
    add_arrivals,
    let_in,
    list_entries,
    no_entries,
)
from fastroute.solver.queues.loading.link_order import LinkOrder, upstream_first
from fastroute.solver.queues.loading.queueing import queue_up
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.trees import Departures, RouteTrees, no_routes

_WATCHED = 0.9  # of its rate: a link whose inflow ever passes this is watched
_SETTLED = 1e-11  # the largest change of a lag in a pass, over the cells in the tables
_LAXER, _MOST_PASSES = 1.03, 400  # each pass allows more, since closures magnify rounding
_ROOM = 1.12  # the tables' length over the last arrival; a round lengthens them by its square
_GRAIN = 50_000  # ends of pieces that keep a thread busy in a pass


class LoadedLinks(NamedTuple):
    """All that a pass over the watched links reads, and the tables that it overwrites."""

    links: Links
    entries: LinkEntries
    past: Floats
    edges: Ints  # by row
    order: LinkOrder
    delays: Delays


class Loading:
    """Loads route trees of these departures, on top of `past` arrivals by edge and cell.

    A call that takes `halt` raises Halted once that is true.
    """

    loaded: LoadedLinks  # as the last loading left them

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
        delays, grid = guess or self.no_guess(), self.links.grid
        edges, cells = delays.edges, delays.cells
        while True:
            plan = self._settle(trees, delays, edges, cells, accuracy, halt)
            delays, bins = plan.delays, Bins(cells, grid.cells // 2) if binned else Bins()
            inflow = count_inflow(plan, self.past, bins, self.team, halt)
            too_short = _latest(plan, inflow) >= cells - 2 and cells < grid.end
            if not (too_short or inflow.peak[delays.row == 0].max(initial=0) > 1):
                return plan, inflow
            edges = np.union1d(edges, np.flatnonzero(inflow.peak > _WATCHED))
            cells = min(2 * cells, grid.end) if too_short else cells

    def estimate(
        self,
        trees: RouteTrees,
        guess: Delays,
        accuracy: float,
        halt: Halt,
        everywhere: bool,
        kept: Ints,
    ) -> tuple[Plan, Inflow]:
        """Return the routes with delays to about `accuracy` cells, if few links are new to queues.

        Unlike `load`, it makes one attempt, and gives the links that it then finds the queues of
        their inflow. It looks for those only if it counts `everywhere`. The edges `kept` stay
        watched in any case.
        """
        links, grid, cells = self.links, self.links.grid, guess.cells
        plan = self._settle(trees, guess, guess.edges, cells, accuracy, halt)
        width = grid.cells // 2
        bins = Bins(cells, width, 1 if grid.is_small else width, everywhere)
        inflow = count_inflow(plan, self.past, bins, self.team, halt)
        if not everywhere:
            return plan, inflow
        cells = int(min(max(_ROOM * _latest(plan, inflow), self.least_cells), _ROOM**2 * cells)) + 6
        watched = np.union1d(kept, np.flatnonzero(inflow.peak > _WATCHED))
        delays = resized(plan.delays, links.timed, watched, min(cells, grid.end), self.team)
        new = np.flatnonzero((inflow.peak > 1) & (guess.row == 0))
        _queue_up_inflow(links, inflow, new, np.empty(delays.cells + 1), delays)
        return plan._replace(delays=delays), inflow

    def settle(self, trees: RouteTrees, known: Delays, accuracy: float) -> Plan:
        """Return the routes loaded again, on only the links and cells of their `known` delays."""
        return self._settle(trees, known, known.edges, known.cells, accuracy, NEVER)

    def arrivals(self, plan: Plan, cells: int) -> Floats:
        """Return the car equivalents of a plan that reach each edge in these first cells."""
        return count_inflow(plan, self.past, Bins(cells), self.team, NEVER).arriving

    def _settle(
        self,
        trees: RouteTrees,
        guess: Delays,
        watched: Ints,
        cells: int,
        accuracy: float,
        halt: Halt,
    ) -> Plan:
        """Pass over the watched links until no lag changes by `accuracy`, if that comes."""
        links, team, accuracy = self.links, self.team, max(accuracy, _SETTLED * cells)
        delays = resized(guess.lags_only(), links.timed, watched, cells, team)
        entries = list_entries(links, self.departures, trees, delays, self.entries, team)
        self.entries = entries
        order, edges = upstream_first(entries, team), np.append(0, delays.edges)
        threads = team.threads_for(int(entries.first[-1]) * entries.clock.shape[1], _GRAIN)
        self.loaded = given = LoadedLinks(links, entries, self.past, edges, order, delays)
        for number in range(_MOST_PASSES):
            heed(halt)
            if _pass(team, threads, given) <= accuracy * _LAXER**number:
                return Plan(links, self.departures, trees, delays)
        return Plan(links, self.departures, trees, delays, settled=False)


def _latest(plan: Plan, inflow: Inflow) -> float:
    """Return the cell by which all have arrived at all links, or infinity if a queue is left."""
    return np.inf if plan.delays.queue[:, -1].any() else float(inflow.latest.max(initial=0))


def _pass(team: Team, threads: int, given: LoadedLinks) -> float:
    """Overwrite the delays and the clock of every watched link. Return a lag's largest change."""
    cells, turns = given.delays.cells, np.zeros(2 * given.edges.size, np.int64)

    def take_links(_: int) -> float:
        return _take_links(given, turns, np.zeros(cells + SPARE, np.int64), np.empty(cells + 1))

    return max(team.run(take_links, threads))


@kernel
def _take_links(given: LoadedLinks, turns: Ints, changes: Ints, arriving: Floats) -> float:
    """Update the next link that no thread has taken, until none is left, as `_pass` describes.

    `turns` is zero at first. Item 0 counts the links taken, item `2 * row` says that a row is done,
    and item `2 * row + 1` counts the readers that are done with it. The rest is scratch.
    """
    links, entries, past, edges, order, delays = given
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
        largest = max(largest, queue_up(links, edges[row], arriving, delays))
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
        queue_up(links, edge, arriving, delays)
