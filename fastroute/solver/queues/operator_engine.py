"""The rounds of a game with operators or a planner, which also move the multipliers."""

import math
from dataclasses import replace

from fastroute.native.arrays import Array
from fastroute.result import Result, solver_state
from fastroute.solution.outcome import Status
from fastroute.solver.engine import Conclusion, Round, better
from fastroute.solver.halting import Halt
from fastroute.solver.loop import Log, Loop
from fastroute.solver.peers import Alone
from fastroute.solver.queues.audit import Accuracy
from fastroute.solver.queues.delays import ZEROS, Delays, LinkTable
from fastroute.solver.queues.engine import AuditedPlan, QueueEngine, plan_of
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.operators.margins import margins_of
from fastroute.solver.queues.operators.multipliers import (
    gamma_of,
    one_sided,
    prices_at,
    prices_of,
    running_mean,
)
from fastroute.solver.queues.outputs.legs import plan_cost
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.resuming import operator_state, read_operator_state, state_beyond_best
from fastroute.solver.queues.search.route_search import BestResponses, Scope
from fastroute.solver.settings import RunSettings
from fastroute.solver.tuning import QueueTuning

_ROUNDING = 1e-9  # of a cost, between two loadings of the same routes


class OperatorEngine(QueueEngine):
    """The Engine with queues where some classes go by their player's marginal costs.

    It begins where every driver routes alone, or at the routes of other operators. A planner never
    ends at a higher cost than it began with. A tiny game goes on below its gap for some rounds,
    since its costs are off by as much as the gap, and its rounds are cheap.
    """

    _ceiling = math.inf  # that cost, for a planner
    _fallback: Plan | None = None  # routes that keep to it

    @property
    def tuning(self) -> QueueTuning:
        return self.tunings.operators

    @property
    def penalty(self) -> float:
        return self.tuning.penalty * self.loading.links.grid.cells

    def begin(
        self, settings: RunSettings, guess: Delays | None = None, gamma: LinkTable = ZEROS
    ) -> None:
        is_planner = self.game.options.system_optimum and not self.loading.past.size
        if guess and gamma.edges.size:  # operators have chosen these routes
            super().begin(settings, guess)
            self.mean_prices = prices_of(gamma)
            if is_planner:
                self._set_ceiling(self.loading.load(self.trees, guess), gamma)
            return
        gap = min(self.tolerance, self.game.options.time.gap) if is_planner else self.tolerance
        plan, accuracy, _ = self._begin_alone(replace(settings, gap=gap), guess)
        if is_planner and not accuracy.is_estimate:
            self._set_ceiling(plan, one_sided(plan.delays))

    def _begin_alone(self, settings: RunSettings, guess: Delays | None) -> AuditedPlan:
        """Solve with every driver alone, and go on from the routes and the grid of that solve."""
        links, departures, past = self.loading.links, self.loading.departures, self.loading.past
        alone = Loading(links.all_alone(), departures, self.team, past)
        engine = QueueEngine(self.game, self.changes, alone, self.trees, settings.gap, self.tunings)
        engine.may_refine = self.may_refine
        engine.begin(settings, guess)
        loop = Loop(replace(settings, max_iterations=None, checkpoint=None), Log(), engine, Alone())
        found = loop.run(lambda _: None)[0].snapshot
        plan, self.may_refine = found.plan, engine.may_refine
        links = plan.links._replace(player=links.player, minded=links.minded)
        self._use(Loading(links, plan.departures, self.team, engine.loading.past), plan.delays)
        self.control = self.control._replace(last_gap=self.tuning.calm)
        self.trees = plan.trees
        return found

    def _set_ceiling(self, plan: Plan, gamma: LinkTable) -> None:
        self._fallback = plan._replace(links=self.loading.links, gamma=gamma)
        self._ceiling = plan_cost(plan, self.team)

    def exactly(self, now: Round[AuditedPlan], halt: Halt) -> Round[AuditedPlan]:
        """Return the exact round, but as one that cannot end the run if that should go on."""
        now = super().exactly(now, halt)
        if now.gap.error > self.tolerance or now.is_bound:
            return now
        if self._is_too_dear(now):
            return now._replace(is_bound=True)
        is_polished = now.gap.error <= self.tuning.polish * self.tolerance
        if is_polished or not self.loading.links.grid.is_tiny:
            return now
        self._best = better(self._best, now)
        self.control = self.control._replace(polished=max(self.control.polished, 1.0))
        return now._replace(is_bound=True)

    def sweep_budget(self, now: Round[AuditedPlan], iterations: float) -> int:
        is_ranked = now.is_bound and self.control.polished  # by `exactly`, which then marked it so
        sweeps = super().sweep_budget(self._best if is_ranked and self._best else now, iterations)
        return sweeps if self.control.polished <= self.tuning.patience else 0

    def sweep(self, most: int, halt: Halt) -> bool:
        """Step the routes and the mean of the prices. More damping slows both alike."""
        if has_swept := super().sweep(most, halt):
            weight = self.tuning.dual * self.tuning.damping / self.control.damping
            self.mean_prices = running_mean(self.mean_prices, self.prices, self.delays, weight)
        return has_swept

    def finalize(self, now: Round[AuditedPlan], status: Status, halt: Halt) -> Round[AuditedPlan]:
        """Return the best round, or a planner's first routes if that round costs more."""
        final = super().finalize(now, status, halt)
        if self._fallback is None or not self._is_too_dear(final):
            return final
        first = AuditedPlan(self._fallback, Accuracy(is_estimate=True), final.snapshot.regret)
        state = now.state | state_beyond_best(now.snapshot.plan.trees, math.inf)
        return self._exact(final._replace(snapshot=first, iterations=0, state=state), halt)[0]

    def conclude(self, final: Round[AuditedPlan], status: Status) -> Conclusion:
        is_met = final.gap.error <= self.tolerance and not final.snapshot.accuracy.is_estimate
        ended = is_met and status is not Status.INTERRUPTED  # while it went on below its gap
        return super().conclude(final, Status.SOLVED if ended else status)

    def _is_too_dear(self, now: Round[AuditedPlan]) -> bool:
        if self._fallback is None:
            return False
        return plan_cost(now.snapshot.plan, self.team) > (1 + _ROUNDING) * self._ceiling

    def _use(self, loading: Loading, guess: Delays) -> None:
        super()._use(loading, guess)
        self.mean_prices = prices_of(one_sided(guess))

    def _state(self) -> dict[str, Array]:
        return super()._state() | operator_state(self.mean_prices, self._ceiling)

    def _restore(self, resume: Result) -> None:
        super()._restore(resume)
        self.mean_prices, self._ceiling = read_operator_state(solver_state(resume), self.delays)
        if self._ceiling < math.inf:
            self._fallback = plan_of(resume)

    def _priced(self, plan: Plan) -> Plan:
        delays = self.loading.loaded.delays
        self.prices = prices_at(plan.links, delays, self.mean_prices, self.penalty)
        return plan._replace(gamma=gamma_of(self.prices))

    def _search(self, plan: Plan, scope: Scope, halt: Halt, error: float = 0.0) -> BestResponses:
        scale = plan.departures.vehicles.sum() * plan.links.grid.cells  # a slice for each vehicle
        margins = margins_of(self.loading, plan.gamma, halt, self.tuning.adjoint * error * scale)
        return self.search.run(plan.trees, plan.delays, scope, halt=halt, margins=margins)
