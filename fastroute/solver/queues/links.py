"""Links as bottlenecks, whose rates, times and tolls may change during the run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import count, examples
from fastroute.base.memory import require_memory
from fastroute.base.notes import Note, warning
from fastroute.graph.expansion import edge_values
from fastroute.model.changes import Changes
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined
from fastroute.problem.game import Game, class_weights, lowering_of
from fastroute.problem.lowered import Lowered
from fastroute.problem.lowering import class_terms
from fastroute.problem.roads import Roads, make_roads
from fastroute.solution.wording import moment
from fastroute.solver.queues.delays import Delays, no_delays, value_at
from fastroute.solver.queues.grid import Grid

_DETERRENT = 4  # slices that a vehicle waits if it just misses a closure for good


class Links(NamedTuple):
    """The edges' parameters. A link is *timed* if it changes during the run.

    The last four have a row of zeros, and then a row for each of `timed`. Their tables end soon
    after `calm`; see `served_by`.
    """

    grid: Grid
    free: Floats  # its least time
    rate: Floats  # what it lets in during a cell, at most
    money: Floats  # (classes, edges): its length and least toll, as time; infinite if barred
    toll: Floats  # the least
    toll_weight: Floats  # per class
    pce: Floats
    player: Ints  # per class, or -1 for single drivers
    minded: Floats  # per class: the share of its player's external costs that a vehicle minds
    timed: Ints
    calm: int  # no link changes after this cell
    shuts: Floats  # the cell from which it is closed for good, and turns away whoever arrives
    served: Floats  # what it could have let in so far
    slower: Floats  # its time above `free`
    dearer: Floats  # its toll above the least

    @property
    def has_timed_tolls(self) -> bool:
        """Whether what someone pays for a link depends on the time."""
        return bool(self.dearer.any() and self.toll_weight.any())

    @property
    def has_money(self) -> bool:
        """Whether the cheapest route may differ from the earliest."""
        return bool(self.has_timed_tolls or self.money[self.money < np.inf].any())

    @property
    def needs_pareto(self) -> bool:
        """Whether the exact gap of some single drivers needs a search in both time and money."""
        return self.has_money and not self.minded.all()

    @property
    def toll_falls(self) -> float:
        """The sum of all the amounts by which a toll falls during the run."""
        return float(-np.diff(self.dearer).clip(max=0).sum())

    @property
    def has_operators(self) -> bool:
        """Whether an operator or a planner routes some class."""
        return bool(self.minded.any())

    def all_alone(self) -> "Links":
        """Return these links as they are if every driver routes alone."""
        return self._replace(player=np.full_like(self.player, -1), minded=0 * self.minded)

    def served_at(self, cells: Ints) -> Floats:
        """Return what each timed link could have let in by these cells."""
        served, last = self.served[1:], self.served.shape[1] - 1
        rate = served[:, -1:] - served[:, -2:-1]
        return served[:, cells.clip(max=last)] + rate * (cells - last).clip(min=0)

    def no_delays(self, edges: Ints, cells: int) -> Delays:
        """Return tables of zeros, with rows for the timed links and for these edges."""
        return no_delays(self.free.size, self.timed, edges, cells)

    def without_tables(self) -> "Links":
        """Return a copy that serves to time routes whose delays are known, in far less memory."""
        none = np.empty((0, 0))
        return self._replace(served=none, slower=none, dearer=none)


def make_links(game: Game, grid: Grid, changes: Changes | None) -> Links:
    """Return the links under these changes. One holds for the cells that begin within its span."""
    lowered, options, calm = game.lowered, replace(game.options, slice_length=grid.cell), 0
    if changes is not None:
        moments = np.concatenate(changes.steps(grid.cell, grid.end))
        calm = int(moments[moments < grid.end].max(initial=0))
    roads = make_roads(game.network, options, changes, calm + 1)
    classes = class_terms(game.network, options, lowering_of(game).classes, roads)
    timed = np.flatnonzero((roads.at != roads.at[0]).any(axis=0))
    cells = calm + 2  # of the tables: the first after the last change, and one that stands for all
    require_memory(48.0 * timed.size * cells, "changes with a span", "change fewer links")
    at = roads.at[:, timed].T[:, np.minimum(np.arange(cells), len(roads.at) - 1)]

    def least(values: Floats) -> Floats:
        """Return each link's least value over time, from a value per road."""
        lowest = values[roads.at[0]]
        lowest[timed] = values[at].min(axis=1)
        return lowest

    def above(values: Floats) -> Floats:
        """Return the timed links' values above their least. A cell's end has the cell's value."""
        table = values[at] - least(values)[timed, None]
        return _with_row_0(np.hstack([table[:, :1], table]))

    rate = _rates(lowered, roads, np.isin(roads.link, timed))
    rates = rate[at]
    shuts = cells - (rates > 0)[:, ::-1].argmax(axis=1)
    last_rate = rates[np.arange(timed.size), shuts - 1, None]  # which lets the last queue in
    rates = np.where(np.arange(cells) < shuts[:, None], rates, last_rate)
    money = []
    for terms, stated in zip(classes, lowering_of(game).classes.values(), strict=True):
        barred = stated.barred(game.network) | (least(1.0 * roads.closed) > 0)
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
        np.array([min(terms.minds, default=-1) for terms in classes]),
        np.array([terms.minded_share for terms in classes]),
        graph.edge[timed].astype(np.int64),
        calm,
        np.append(np.inf, np.where(shuts < cells, shuts, np.inf)),
        _with_row_0(np.pad(rates.cumsum(axis=1), ((0, 0), (1, 0)))),
        above(roads.free_time / grid.cell),
        above(roads.toll),
    )


def _rates(lowered: Lowered, roads: Roads, timed: Array) -> Floats:
    """Return what each road lets in during a cell: for a timed one, at most the whole demand."""
    demand = float(lowered.populations.vehicles @ lowered.pce[lowered.populations.vehicle_class])
    rate = np.where(timed, np.minimum(roads.discharge, demand), roads.discharge)
    return np.where(roads.closed, 0.0, rate)


def _with_row_0(table: Floats) -> Floats:
    return np.ascontiguousarray(np.vstack([np.zeros(table.shape[1]), table]))


def link_notes(game: Game, links: Links) -> Iterator[Note]:
    """Yield the notes on links that nobody can enter, idle changes, and tolls that fall."""
    grid, changes = links.grid, game.changes
    if (full := game.lowered.roads.discharge[: game.lowered.links] == 0).any():
        ids = game.network.links[full].tolist()
        text = f"the background fills link {examples(ids)}, so nobody else can enter"
        yield warning("filled_by_background", text, links=ids)
    if changes is not None:
        yield from _idle_changes(game, changes, grid)
    if saving := float(links.toll_falls * links.toll_weight.max() * grid.cell):
        text = (
            "a toll falls during the run. The gap may leave out routes that lose time on purpose "
            f"until then, which could save a vehicle at most {saving:.4g}"
        )
        yield Note("falling_toll", text, saving=saving)


def _idle_changes(game: Game, changes: Changes, grid: Grid) -> Iterator[Note]:
    """Warn of changes that hold in no cell of a solved game."""
    first, last = changes.steps(grid.cell, game.horizon * grid.cells)
    is_late, end = (
        first == game.horizon * grid.cells,
        moment(game.horizon * game.options.tick, game),
    )
    for idle, cause in (
        (is_late, f"starting after everyone has arrived, by {end}"),
        ((first == last) & ~is_late, f"being shorter than {grid.cell:g}"),
    ):
        if number := int(idle.sum()):
            row = int(idle.argmax())
            place = (
                f"{changes.source.at(row)}, from {moment(np.nan_to_num(changes.start[row]), game)}"
            )
            text = f"{count(number, 'change')} had no effect, {cause} ({place})"
            yield warning("idle_changes", text, count=number)


@inlined
def is_timed(links: Links, row: int) -> bool:
    """Return whether this row of the delays is that of a timed link."""
    return 0 < row < links.served.shape[0]


@inlined
def served_by(links: Links, row: int, time: float) -> float:
    """Return what a timed link could have let in by this time. It keeps its table's last rate."""
    served, last = links.served[row], links.served.shape[1] - 2
    if time < last:
        return value_at(links.served, row, time)
    return served[last] + (min(time, links.grid.end) - last) * (served[last + 1] - served[last])


@inlined
def wait_behind(links: Links, row: int, time: float, queue: float) -> float:
    """Return how long a vehicle waits at a timed link, if it finds this queue at this time.

    Where a closure cuts a queue, the wait would jump, and the step could not settle. So it rises
    over the first cell's worth of those who are caught. At a closure for good it rises
    by _DETERRENT in the first cell, and to the end of the grid in the second.
    """
    served, end = links.served[row], links.grid.end
    place = served_by(links, row, time) + queue
    if place >= served_by(links, row, float(end)):
        return max(end - time, 0.0)
    cell = min(np.searchsorted(served, place, side="right") - 1, served.size - 2)
    closes = np.searchsorted(served, served[cell])
    start = closes if time <= closes and closes > 0 else cell
    share = (place - served[cell]) / (served[cell + 1] - served[cell])
    wait = max(start + share * (cell + 1 - start) - time, 0.0)
    late = max(time - links.shuts[row], 0.0)
    wait += min(late, 1.0) * _DETERRENT * links.grid.cells
    return wait + min(max(late - 1, 0.0), 1.0) * max(end - time - wait, 0.0)
