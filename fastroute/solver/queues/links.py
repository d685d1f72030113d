"""Links as bottlenecks. Time is counted in cells, the steps of the grid on which queues are kept.

A table has a value at each end of a cell, and is linear in between. Queues are in car equivalents.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import count, examples
from fastroute.base.memory import require_memory
from fastroute.graph.expansion import edge_values
from fastroute.model.changes import Changes
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Array, Floats, Index, Ints, owners
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined
from fastroute.problem.game import Game, class_weights, lowering_of
from fastroute.problem.lowered import Lowered
from fastroute.problem.lowering import class_terms
from fastroute.problem.roads import Roads, make_roads
from fastroute.problem.trips import require_steps

PERIODS = 20  # within which the queues must clear
# A slice is cut into so many pieces and cells. Games with few (origins x slices x edges) get more.
_PIECES, _LEAST_CELLS, _WORK = (2, 20), 10, 2e6
_DETERRENT = 4  # slices that a vehicle waits if it just misses a closure for good
_FOR_GOOD = MAX_HORIZON // 32  # a change that ends after so many slices counts as having no end
_ARC_BYTES = 50.0  # for an edge and a cell


class Grid(NamedTuple):
    cell: float  # its length, in the network's unit of time
    cells: int  # in a slice
    pieces: int  # into which a route's vehicles of one slice are cut, each spread evenly
    usual: int  # on empty roads, everyone is through by this cell
    end: int  # everyone must be through by this cell


class Links(NamedTuple):
    """Per edge. A link is *timed* if it changes; row k of the last four is `timed[k - 1]`."""

    grid: Grid
    free: Floats  # its least time
    rate: Floats  # what it lets in during a cell, at most
    money: Floats  # (classes, edges): its length and least toll, as time; infinite if barred
    toll: Floats  # the least
    toll_weight: Floats  # per class
    pce: Floats
    timed: Ints
    calm: int  # no link changes after this cell
    shuts: Floats  # the cell from which it is closed for good, and turns away whoever arrives
    served: Floats  # what it could have let in so far
    slower: Floats  # its time above `free`
    dearer: Floats  # its toll above the least

    @property
    def has_money(self) -> bool:
        """Whether the cheapest route may differ from the earliest."""
        timed_tolls = self.dearer.any() and self.toll_weight.any()
        return bool(timed_tolls or self.money[self.money < np.inf].any())


class Delays(NamedTuple):
    """What a vehicle meets, by the time at which it reaches a link's entrance.

    Row 0 is all zeros, and the timed links come next. Only they have `wait` and `toll`.
    """

    row: Ints  # per edge
    lag: Floats  # its time above `free`
    queue: Floats
    arrived: Floats  # so far
    wait: Floats  # the part of the lag that is spent in the queue
    toll: Floats  # above the least

    @property
    def cells(self) -> int:
        return self.lag.shape[1] - 1

    @property
    def edges(self) -> Ints:
        """Those that have a row, in its order."""
        edges = np.flatnonzero(self.row)
        return edges[np.argsort(self.row[edges])]


def make_grid(game: Game) -> Grid:
    lowered, options = game.lowered, game.options
    supplies, tick = lowered.populations.supplies, options.tick
    own_class = lowered.populations.vehicle_class[owners(supplies.start)]
    origins = np.count_nonzero(np.bincount(own_class * lowered.nodes + supplies.node))
    slices = int(supplies.step.max()) + 1
    work = origins * np.count_nonzero(np.bincount(supplies.step)) * lowered.width
    pieces = int(np.clip(_WORK // work // 2 * 2, *_PIECES))
    cells, reopens = max(_LEAST_CELLS, 2 * pieces), 0
    if game.changes is not None:
        ends = game.changes.steps(tick, MAX_HORIZON)[1]
        reopens = int(ends[ends < _FOR_GOOD].max(initial=0))
    trip, period = lowered.longest_trip / tick, max((options.period or 0.0) / tick, 1.0)
    usual = require_steps(slices + np.ceil(trip), options)
    end = min(max(slices, reopens) + int(2 * trip + PERIODS * period), MAX_HORIZON)
    size = _ARC_BYTES * lowered.width * usual * cells
    require_memory(size, f"following trips through {usual:,} slices", "use longer slices")
    return Grid(tick / cells, cells, pieces, usual * cells, end * cells)


def make_links(game: Game, grid: Grid, changes: Changes | None) -> Links:
    """The game's links under these changes. One holds for the cells that begin within its span."""
    lowered, options, calm = game.lowered, replace(game.options, slice_length=grid.cell), 0
    if changes is not None:
        moments = np.concatenate(changes.steps(grid.cell, grid.end))
        calm = int(moments[moments < grid.end].max(initial=0))
    roads = make_roads(game.network, options, changes, calm + 1)
    classes = class_terms(game.network, options, lowering_of(game).classes, roads)
    timed = np.flatnonzero((roads.at != roads.at[0]).any(axis=0))
    require_memory(48.0 * timed.size * grid.end, "changes with a span", "change fewer links")
    at = roads.at[:, timed].T[:, np.minimum(np.arange(grid.end), len(roads.at) - 1)]

    def least(values: Floats) -> Floats:
        """Per link, from a value per road."""
        found = values[roads.at[0]]
        found[timed] = values[at].min(axis=1)
        return found

    def above(values: Floats) -> Floats:
        """A table of the timed links. The end of a cell has the value that holds within it."""
        table = values[at] - least(values)[timed, None]
        return _with_row_0(np.hstack([table[:, :1], table]))

    rate = _rates(lowered, roads, np.isin(roads.link, timed))
    rates = rate[at]
    shuts = grid.end - (rates > 0)[:, ::-1].argmax(axis=1)
    last_rate = rates[np.arange(timed.size), shuts - 1, None]  # which lets the last queue in
    rates = np.where(np.arange(grid.end) < shuts[:, None], rates, last_rate)
    money = []
    for terms, own in zip(classes, lowering_of(game).classes.values(), strict=True):
        barred = own.barred(game.network) | (least(1.0 * roads.closed) > 0)
        money.append(np.where(barred, np.inf, least(roads.fixed + terms.surcharge) / grid.cell))
    graph, turns = lowered.graph, np.full(lowered.turns.penalty.size, np.inf)
    greatest_rate = -least(-np.where(rate > 0, rate, 1e-300))
    return Links(
        grid,
        edge_values(graph, np.append(least(roads.free_time), lowered.turns.penalty) / grid.cell),
        edge_values(graph, np.append(greatest_rate, turns)),
        edge_values(graph, np.array(money)),
        edge_values(graph, least(roads.toll)),
        class_weights(game, "toll_weight") / grid.cell,
        lowered.pce,
        graph.edge[timed].astype(np.int64),
        calm,
        np.append(np.inf, np.where(shuts < grid.end, shuts, np.inf)),
        _with_row_0(np.pad(rates.cumsum(axis=1), ((0, 0), (1, 0)))),
        above(roads.free_time / grid.cell),
        above(roads.toll),
    )


def _rates(lowered: Lowered, roads: Roads, timed: Array) -> Floats:
    """A timed link that cannot congest lets in all the demand at once, so that sums stay finite."""
    demand = float(lowered.populations.vehicles @ lowered.pce[lowered.populations.vehicle_class])
    rate = np.where(timed, np.minimum(roads.discharge, demand), roads.discharge)
    return np.where(roads.closed, 0.0, rate)


def _with_row_0(table: Floats) -> Floats:
    return np.ascontiguousarray(np.vstack([np.zeros(table.shape[1]), table]))


def link_notes(game: Game, links: Links) -> Iterator[str]:
    grid, changes = links.grid, game.changes
    if (full := game.lowered.roads.discharge[: game.lowered.links] == 0).any():
        which = examples(game.network.links[full].tolist())
        yield f"warning: the background fills link {which}, so nobody else can enter"
    if changes is not None and (idle := np.equal(*changes.steps(grid.cell, grid.end))).any():
        yield (
            f"warning: {count(int(idle.sum()), 'change')} had no effect, being too late or shorter "
            f"than {grid.cell:g} ({changes.source.at(int(idle.argmax()))})"
        )
    if falls := -np.diff(links.dearer).clip(max=0).sum() * links.toll_weight.max() * grid.cell:
        yield (
            "a toll falls during the run. The gap leaves out routes that lose time on purpose "
            f"until then, which could save a vehicle at most {falls:.4g}"
        )


def no_delays(links: Links, edges: Ints, cells: int) -> Delays:
    """Empty tables with rows for the timed links and for these edges."""
    edges = np.append(links.timed, np.setdiff1d(edges, links.timed))
    row = np.zeros(links.free.size, np.uint32)
    row[edges] = 1 + np.arange(edges.size)
    require_memory(80.0 * edges.size * cells, "keeping the queues", "use longer slices")
    sizes = [edges.size] * 3 + [links.timed.size] * 2
    return Delays(row, *(np.zeros((1 + size, cells + 1)) for size in sizes))


def resized(links: Links, old: Delays, edges: Ints, cells: int) -> Delays:
    """Other rows and cells, with the values that `old` has for them."""
    new, shared = no_delays(links, edges, cells), min(cells, old.cells) + 1
    rows = np.append(0, old.row[new.edges])
    for table, before in zip(new[1:], old[1:], strict=True):
        table[:, :shared] = before[rows[: len(table)], :shared]
    return new


@inlined
def value_at(table: Floats, row: Index, time: float) -> float:
    """Beyond its end, a table keeps its last value."""
    time = min(time, table.shape[1] - 1.000001)
    cell = int(time)
    first = table[unsigned(row), unsigned(cell)]
    return first + (time - cell) * (table[unsigned(row), unsigned(cell + 1)] - first)


@inlined
def is_timed(links: Links, row: int) -> bool:
    return 0 < row < links.served.shape[0]


@inlined
def wait_behind(links: Links, row: int, time: float, queue: float) -> float:
    """How long a vehicle waits at a timed link, if it finds this queue at this time.

    Where a closure cuts a queue, the wait would jump, and no equilibrium need exist. So it rises
    over the first cell's worth of those who are caught. At a closure for good it rises
    by _DETERRENT in the first cell, and to the end of the grid in the second.
    """
    served, end = links.served[row], links.served.shape[1] - 1
    place = value_at(links.served, row, time) + queue
    if place >= served[end]:
        return max(end - time, 0.0)
    cell = np.searchsorted(served, place, side="right") - 1
    closes = np.searchsorted(served, served[cell])
    start = closes if time <= closes and closes > 0 else cell
    share = (place - served[cell]) / (served[cell + 1] - served[cell])
    wait = max(start + share * (cell + 1 - start) - time, 0.0)
    late = max(time - links.shuts[row], 0.0)
    wait += min(late, 1.0) * _DETERRENT * links.grid.cells
    return wait + min(max(late - 1, 0.0), 1.0) * max(end - time - wait, 0.0)
