"""The gap of a plan: on its own grid, and on a finer one where that grid may mislead.

A grid smooths what happens within a cell, and a solver finds the routes that profit from that. So
routes are loaded again on a finer grid, and the gap there is stated if it is clearly larger.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastroute.base.notes import Note, warning
from fastroute.graph.expansion import Graph
from fastroute.model.changes import Changes
from fastroute.native.arrays import Floats, Ints, owners, sums
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.solution.outcome import Status
from fastroute.solution.protocol import Gap
from fastroute.solver.halting import NEVER, Halt
from fastroute.solver.queues.clearing import stuck
from fastroute.solver.queues.delays import Delays
from fastroute.solver.queues.grid import finer
from fastroute.solver.queues.links import make_links
from fastroute.solver.queues.loading.link_entries import interpolation_error
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.loading.queueing import with_longer_waits
from fastroute.solver.queues.operators.margins import margins_of
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.search.route_search import Excess, excess_of

ALLOWANCE = 5e-3  # by which the gap on the finer grid may exceed a grid's own
_FINE_ACCURACY = 1e-7  # of the loading on the finer grid, in its cells


class Accuracy(NamedTuple):
    """How a stated gap came about."""

    grid_gap: float = math.nan  # on the plan's own grid
    fine_gap: float = math.nan  # NaN where the grid could not mislead
    is_checked: bool = True  # False in files of format 3, whose gap is the grid's in any case
    is_estimate: bool = False  # the delays are those of a round, and not exact

    @property
    def is_overruled(self) -> bool:
        """Whether the gap on the finer grid is the one that is stated."""
        return self.fine_gap > self.grid_gap + ALLOWANCE

    def notes(self, plan: Plan, status: str) -> Iterator[Note]:
        """Yield the warnings on the gap of a run that ended with this status."""
        if not plan.settled:
            text = "the queues and the times do not settle, so all figures are estimates"
            yield warning("unsettled_loading", f"{text}; try shorter slices")
        elif self.is_estimate:
            text = "the run was stopped before its routes were loaded exactly"
            yield warning("estimated_figures", f"{text}, so its costs and gap are estimates")
        if self.is_overruled and status == Status.STALLED:
            text = (
                f"the gap is {self.grid_gap:.1e} on the solver's grid, but {self.fine_gap:.1e} on "
                "a finer one. A cost jumps where a slice's last vehicle arrives just as a link "
                "changes, and then no equilibrium need exist; other slices may have one"
            )
            yield warning("grid_misleads", text, grid_gap=self.grid_gap, fine_gap=self.fine_gap)


EXACT = Accuracy()


class Audit(NamedTuple):
    """The gap to state for a plan."""

    gap: Gap
    regret: Floats  # per trip, what a vehicle could save, in the network's unit of time
    accuracy: Accuracy


def audit_of(plan: Plan, best: Excess, accuracy: Accuracy) -> Audit:
    """Return what a search says of a plan. Vehicles that never get through are a violation of 1."""
    cell = plan.links.grid.cell
    spent, violation = float(best.spent.sum()) * cell, float(stuck(plan.links, plan.delays).any())
    gap = Gap(best.relative_gap, violation, spent or 1.0, spent)
    return Audit(gap, best.regret, accuracy)


def audit(
    game: Game,
    changes: Changes | None,
    loading: Loading,
    plan: Plan,
    halt: Halt = NEVER,
    *,
    on_fine_grid: bool = True,
    excess: Excess | None = None,
) -> Audit:
    """Return the exact gap of the plan that `loading` has just loaded, under these changes.

    `excess` is that of an exact search of the plan, if one has been made.
    """
    graph, team = game.lowered.graph, loading.team
    if excess is None:
        excess = excess_of(graph, plan, team, 1.0, halt, margins_of(loading, plan.gamma, halt))
    coarse = audit_of(plan, excess, EXACT)
    accuracy = Accuracy(coarse.gap.relative_gap, is_checked=on_fine_grid)
    if on_fine_grid and may_mislead(loading, plan, coarse.gap.spent):
        fine_loading, guess = refined(game, changes, loading, plan.delays)
        fine = fine_loading.load(plan.trees, guess, halt, _FINE_ACCURACY)
        worst = _with_jumps(graph, fine, coarse.regret, team, halt)
        accuracy = accuracy._replace(fine_gap=worst.gap.relative_gap)
        if accuracy.is_overruled:
            gap = worst.gap._replace(limit_violation=coarse.gap.limit_violation)
            return Audit(gap, worst.regret, accuracy)
    return coarse._replace(accuracy=accuracy)


def _with_jumps(graph: Graph, plan: Plan, known: Floats, team: Team, halt: Halt) -> Audit:
    """Return the audit of a plan, counting a cost that is about to jump on its worse side.

    A solver settles just where a cost jumps, and no grid can tell on which side. So the waits are
    moved by one margin and by two. Then 2 * regret(1) - regret(2) keeps a jump within the first,
    and cancels what changes smoothly.

    Operators keep their `known` regret, since their multipliers belong to the coarser grid.
    """
    departures = plan.departures
    operated = np.repeat(
        plan.links.minded[departures.vehicle_class] > 0, np.diff(departures.first_trip)
    )

    def audit_at(margins: float) -> Audit:
        moved = with_longer_waits(plan, margins) if margins else plan
        found = audit_of(plan, excess_of(graph, moved, team, halt=halt), EXACT)
        return (
            with_regret(found, np.where(operated, known, found.regret)) if operated.any() else found
        )

    def with_regret(like: Audit, regret: Floats) -> Audit:
        gap = float(regret @ departures.vehicles) / like.gap.scale
        return Audit(like.gap._replace(relative_gap=gap), regret, EXACT)

    worst = audit_at(0.0)
    for side in (-1.0, 1.0) if plan.links.timed.size else ():
        regret = np.maximum(2 * audit_at(side).regret - audit_at(2 * side).regret, 0.0)
        worst = max(worst, with_regret(worst, regret), key=lambda some: some.gap.relative_gap)
    return worst


def may_mislead(loading: Loading, plan: Plan, spent: float) -> bool:
    """Return whether the grid could hide a gap of ALLOWANCE, where all vehicles pay `spent`.

    In a small game one jump in a cost can, even on a route that nobody takes. Otherwise it takes
    many last vehicles that meet kinks in the lags, and in a large game most such errors cancel.
    """
    links, is_small = plan.links, plan.links.grid.is_small
    if links.minded.all():  # the finer grid checks only single drivers
        return False
    if is_small and links.timed.size:
        return True
    error = interpolation_error(loading.entries, plan.delays, loading.team)
    error *= links.grid.cell / links.pce.min()
    return error > (ALLOWANCE / 2 if is_small else ALLOWANCE) * spent


def refined(
    game: Game, changes: Changes | None, loading: Loading, delays: Delays
) -> tuple[Loading, Delays]:
    """Return the same loading on a finer grid, and these delays as a guess for it."""
    grid, departures = finer(game, loading.links.grid), loading.departures
    factor, links = grid.cells // loading.links.grid.cells, make_links(game, grid, changes)
    departures = departures._replace(start=factor * departures.start, end=factor * departures.end)
    past = np.repeat(loading.past / factor, factor, axis=1)
    guess = links.no_delays(delays.edges, min(factor * delays.cells, grid.end))
    times = np.arange(guess.cells + 1) / factor
    for edge in delays.edges:
        old, new, cells = delays.row[edge], guess.row[edge], np.arange(delays.cells + 1)
        guess.lag[new] = factor * np.interp(times, cells, delays.lag[old])
        guess.queue[new] = np.interp(times, cells, delays.queue[old])
    return Loading(links, departures, loading.team, past), guess


def by_population(lowered: Lowered, trip: Ints, regret: Floats) -> Floats:
    """Return each population's excess, given the trip of each supply and each trip's regret."""
    supplies = lowered.populations.supplies
    return sums(owners(supplies.start), supplies.vehicles * regret[trip])
