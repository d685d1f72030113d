"""The moments at which changes become known, and the plan that is made at each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastroute.model.changes import Changes
from fastroute.native.arrays import Floats, Ints
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.solver.queues.audit import Accuracy
from fastroute.solver.queues.grid import Grid
from fastroute.solver.queues.handover import NextStart, hand_over
from fastroute.solver.queues.links import Links, make_links
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.outputs.journeys import Handover
from fastroute.solver.queues.plan import Plan


class Stage(NamedTuple):
    """One plan of a simulation, the vehicles handed over to it, and how its solve ended."""

    plan: Plan
    handover: Handover | None
    relative_gap: float
    iterations: int
    seconds: float
    accuracy: Accuracy

    def is_final(self, gap: float) -> bool:
        """Return whether the plan is an equilibrium to within this gap."""
        return self.relative_gap <= gap and not self.accuracy.is_estimate


def append_stage(stages: list[Stage], stage: Stage) -> None:
    """Append a stage, and strip the one before of the tables that no output reads.

    Those grow with the changes known, so keeping them all would take quadratic memory. The first
    plan keeps its own, which describe the day without incidents.
    """
    if len(stages) > 1:
        plan = stages[-1].plan
        plan = plan._replace(links=plan.links.without_tables(), delays=plan.delays.lags_only())
        stages[-1] = stages[-1]._replace(plan=plan)
    stages.append(stage)


class Moment(NamedTuple):
    """A time at which a plan is made, and all that is known then."""

    now: int  # a cell
    changes: Changes | None
    links: Links  # under those changes
    past: Floats  # the arrivals so far, by edge and cell
    before: Plan | None  # that was followed until now
    informed: float  # the share that hears of this, of the single drivers who have heard all so far


def news(game: Game, grid: Grid) -> Ints:
    """Return the cells at which plans are made: the first, and the start of each change."""
    starts = _starts(game, grid)
    return np.union1d(0, starts[starts < grid.end])


def known_changes(game: Game, grid: Grid, now: int) -> Changes | None:
    """Return the changes that have begun by this cell."""
    begun = _starts(game, grid) <= now
    return game.changes.take(begun) if game.changes and begun.any() else None


def moments(
    game: Game, grid: Grid, stages: Sequence[Stage], informed: float, team: Team
) -> Iterator[Moment]:
    """Yield a `Moment` for each time at which a plan is made, in order.

    Before it asks for the next, the caller must put that moment's plan into `stages`. The share
    `informed` of the single drivers hear of every change, and the others of none.
    """
    last, past, before = None, np.zeros((game.lowered.graph.link.size, 0)), None
    for number, now in enumerate(news(game, grid).tolist()):
        if last:
            before = stages[number - 1].plan._replace(until=float(now))
            loading = Loading(last.links, before.departures, team, past)
            past = loading.arrivals(loading.load(before.trees, before.delays), now)
        changes = known_changes(game, grid, now)
        links, hearing = make_links(game, grid, changes), informed if number == 1 else 1.0
        yield (last := Moment(now, changes, links, past, before, hearing))


def next_start(game: Game, moment: Moment, team: Team) -> NextStart:
    """Return the departures, the handover and the remaining routes of those who plan again.

    The moment must not be the first.
    """
    assert moment.before is not None
    return hand_over(
        game.lowered.graph, moment.before, moment.links, moment.past, moment.informed, team
    )


def _starts(game: Game, grid: Grid) -> Ints:
    changes = game.changes
    return np.empty(0, np.int64) if changes is None else changes.steps(grid.cell, grid.end)[0]
