"""A round in the model with queues: step, load and search. Until the end, gaps are estimates."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array
from fastroute.problem.game import Game
from fastroute.solution.outcome import Progress
from fastroute.solver.latency.certificate import Gap
from fastroute.solver.loop import Round
from fastroute.solver.queues.clearing import require_cleared, require_room, require_routes, stuck
from fastroute.solver.queues.links import no_delays
from fastroute.solver.queues.loading import Loading
from fastroute.solver.queues.plan import Plan, rough_cost
from fastroute.solver.queues.search import Found, Search
from fastroute.solver.queues.step import step
from fastroute.solver.queues.trees import RouteTrees
from fastroute.solver.tuning import QueueTuning


class Loaded(NamedTuple):
    """`found` is None unless the plan's delays, and the search in them, are exact."""

    plan: Plan
    found: Found | None


class _Control(NamedTuple):
    """What steers the rounds, beside the routes and the last delays."""

    damping: float
    last: float = math.inf  # gap
    least: float = math.inf  # gap that counted as progress
    idle: float = 0.0  # rounds since then
    pareto: float = 0.0  # 1 once the search is exact in time and money


class QueueEngine:
    keeps_best = True

    def __init__(
        self, game: Game, loading: Loading, trees: RouteTrees, tolerance: float, tuning: QueueTuning
    ) -> None:
        self.game, self.loading, self.tolerance, self.tuning = game, loading, tolerance, tuning
        self.links, self.departures = loading.links, loading.departures
        self.search = Search(game.lowered.graph, self.links, self.departures, loading.team)
        self.trees, self.delays = trees, loading.afresh()
        self.control, self.iterations = _Control(tuning.damping), 0

    def begin(self) -> None:
        """Give each trip that has no route its fastest. Refuses demand that cannot clear."""
        trees, loading = self.trees, self.loading
        if not np.diff(trees.first_route).all():
            self.trees = self.search.run(trees, loading.empty(), exact=False).trees
            require_routes(self.game, self.departures, self.trees)
        if trees.leaf.size:  # a first estimate would be too rough for routes that are good
            self.delays = loading.load(self.trees, self.delays)
        else:
            require_room(self.game, self.search, self.trees)

    def restore(self, state: dict[str, Array], iterations: int) -> None:
        """From the state of a round, which is as it was before that round's loading."""
        lag, control = state["lag"], state["control"].tolist()
        self.delays = no_delays(self.links, state["watched"], lag.shape[1] - 1)
        self.delays.lag[:], self.control, self.iterations = lag, _Control(*control), iterations

    def state(self) -> dict[str, Array]:
        control = np.array(self.control)
        return {"watched": self.delays.edges, "lag": self.delays.lag, "control": control}

    def certify(self, halt: Callable[[], bool]) -> Round[Loaded] | None:
        state, tuning, last = self.state(), self.tuning, self.control.last
        accuracy = tuning.accuracy * self.links.grid.cells * min(last, 0.1)
        self.delays, self._inflow = self.loading.estimate(self.trees, self.delays, accuracy)
        if halt():
            return None
        quick = self.links.has_money and not self.control.pareto
        found = self.search.run(self.trees, self.delays, exact=not quick)
        if quick and found.relative_gap <= max(tuning.near, self.tolerance):
            found, quick = self.search.run(self.trees, self.delays), False
            self.control = _Control(self.control.damping, pareto=1.0)
        if found.relative_gap <= tuning.near and found.latest >= self.links.grid.end:
            require_cleared(self.game, self.links, self.delays)
        self._found = found
        plan = Plan(self.links, self.departures, self.trees, self.delays)
        now = self._round(Loaded(plan, None), found, self.iterations, state)
        return now._replace(is_bound=quick)

    def exactly(self, now: Round[Loaded]) -> Round[Loaded]:
        return self.stated(now)

    def stated(self, kept: Round[Loaded]) -> Round[Loaded]:
        plan, found = kept.solution
        if found is not None:
            return kept
        plan = plan._replace(delays=self.loading.load(plan.trees, plan.delays))
        found = self.search.run(plan.trees, plan.delays)
        return self._round(Loaded(plan, found), found, kept.iterations, kept.state)

    def proof(self, now: Round[Loaded], history: list[Progress]) -> None:
        """Queues take any demand."""

    def plan(self, now: Round[Loaded], iterations: float) -> int:
        """More damping where the gap has risen, and less where it falls."""
        tuning, gap = self.tuning, self._found.relative_gap
        damping, last, least, idle, pareto = self.control
        has_risen = gap > tuning.risen * last
        damping = max(damping * (tuning.rise if has_risen else tuning.fall), tuning.damping)
        least, idle = (gap, 0.0) if gap < tuning.progress * least else (least, idle + 1)
        self.control = _Control(min(damping, tuning.most_damping), gap, least, idle, pareto)
        if idle > tuning.patience:
            if self._found.latest >= self.links.grid.end:
                require_cleared(self.game, self.links, self.delays)
            return 0
        work = (self._found.trees.parent.size + tuning.overhead) / (self._found.arcs.size + 1)
        return int(np.clip(tuning.effort * work, *tuning.sweeps))

    def sweep(self, most: int, halt: Callable[[], bool]) -> bool:
        if halt():
            return False
        model = self._inflow, self.control.damping
        self.trees = step(self.links, self.departures, self._found, *model, most)
        self.iterations += 1
        del self._found, self._inflow
        return True

    def _round(
        self, loaded: Loaded, found: Found, iterations: int, state: dict[str, Array]
    ) -> Round[Loaded]:
        cost = rough_cost(loaded.plan)
        return Round(loaded, queue_gap(loaded.plan, found), cost, iterations, state)


def queue_gap(plan: Plan, found: Found) -> Gap:
    """Vehicles that never get through count as a violation of 1, so that the run goes on."""
    spent = float(found.spent.sum()) * plan.links.grid.cell
    return Gap(found.relative_gap, float(stuck(plan.links, plan.delays).any()), spent, spent)
