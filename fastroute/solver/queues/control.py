"""What steers the rounds: the step's damping, and how much a round of a large game leaves out."""

import math
from typing import NamedTuple

import numpy as np

from fastroute.solver.queues.grid import Grid
from fastroute.solver.queues.loading.inflow import Inflow
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.search.route_search import Excess, Scope
from fastroute.solver.tuning import QueueTuning


class Control(NamedTuple):
    """All that the rounds so far pass on to the next, beside the routes and the delays."""

    damping: float
    last_gap: float = math.inf
    least_gap: float = math.inf  # the last that counted as progress
    idle: float = 0.0  # rounds since then
    pareto: float = 0.0  # 1 once the search is exact in time and money
    last_excess: float = math.inf  # the mean of a trip
    next_gap: float = math.inf  # as the last two foretell it
    polished: float = 0.0  # the rounds since the gap was met, in a run that goes on below it

    def after(self, costs: Excess, tuning: QueueTuning) -> "Control":
        """Return the control that follows a round with this excess.

        The damping rises if the gap did, and else falls.
        """
        gap, excess = costs.relative_gap, float(costs.excess.sum()) / max(costs.regret.size, 1)
        factor = tuning.rise if gap > tuning.risen * self.last_gap else tuning.fall
        damping = min(max(self.damping * factor, tuning.damping), tuning.most_damping)
        has_progressed = gap < tuning.progress * self.least_gap
        least, idle = (gap, 0.0) if has_progressed else (self.least_gap, self.idle + 1)
        next_gap = gap * gap / self.last_gap if 0 < self.last_gap < math.inf else gap
        polished = self.polished + 1 if self.polished else 0.0
        return Control(damping, gap, least, idle, self.pareto, excess, next_gap, polished)

    def is_thorough(self, grid: Grid, tuning: QueueTuning) -> bool:
        """Return whether a round leaves nothing out, as in a small game or one that may stall."""
        return grid.is_small or self.idle >= tuning.lagging

    def counts_everywhere(self, grid: Grid, iteration: int, tuning: QueueTuning) -> bool:
        """Return whether a round looks for queues on links that are not watched."""
        return self.is_thorough(grid, tuning) or self.last_gap > tuning.calm or iteration % 2 == 0

    def scope(self, plan: Plan, inflow: Inflow, iteration: int, tuning: QueueTuning) -> Scope:
        """Return what a round's search covers."""
        if self.is_thorough(plan.links.grid, tuning):
            return Scope(bool(self.pareto))
        turns = min(max(plan.trees.size // tuning.least_searched, 1), tuning.turns)
        searched = (np.arange(plan.trees.size) + iteration) % turns == 0
        busy = (inflow.peak >= tuning.busy) | (plan.delays.row > 0)
        gap, excess = min(self.last_gap, 1.0), self.last_excess
        if excess == math.inf:  # at first, the time in queues must stand for it
            excess = gap * plan.delays.queue.sum() / max(plan.departures.goal.size, 1)
        least = tuning.least_excess * excess, tuning.least_regret * gap
        return Scope(bool(self.pareto), searched, busy, *least)
