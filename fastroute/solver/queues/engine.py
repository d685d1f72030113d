"""A round in the model with queues: step, load and search. Until the end, gaps are estimates."""

from typing import NamedTuple, Self

import numpy as np

from fastroute.base.errors import InputError
from fastroute.model.changes import Changes
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.result import Result, solution_of, solver_state
from fastroute.solution.outcome import NO_PRICES, Progress, Status
from fastroute.solution.protocol import Gap
from fastroute.solver.earlier_runs import require_same_game
from fastroute.solver.engine import Conclusion, Round, RunRequest, better
from fastroute.solver.halting import Halt, Halted
from fastroute.solver.memory_guard import Footprint
from fastroute.solver.queues.audit import (
    ALLOWANCE,
    Accuracy,
    Audit,
    audit,
    audit_of,
    by_population,
    refined,
)
from fastroute.solver.queues.clearing import require_cleared, require_room, require_routes
from fastroute.solver.queues.control import Control
from fastroute.solver.queues.delays import ZEROS, Delays, LinkTable
from fastroute.solver.queues.footprint import footprint
from fastroute.solver.queues.grid import make_grid
from fastroute.solver.queues.links import make_links
from fastroute.solver.queues.loading.inflow import Inflow
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.plan import Plan, rough_cost
from fastroute.solver.queues.queue_model import queue_model
from fastroute.solver.queues.resuming import read_state, round_state, state_beyond_best
from fastroute.solver.queues.search.route_search import BestResponses, RouteSearch, Scope
from fastroute.solver.queues.solution import QueueSolution
from fastroute.solver.queues.starts import WarmStart, warm
from fastroute.solver.queues.step import Pace, step
from fastroute.solver.queues.trees import RouteTrees, departures_of, no_routes, unrouted
from fastroute.solver.settings import RunSettings
from fastroute.solver.tuning import QueueTuning, Tuning

_NO_CHOICES = Scope(least_excess=np.inf, least_regret=np.inf)


class AuditedPlan(NamedTuple):
    """A round's routes and delays, with what is known of their gap."""

    plan: Plan
    accuracy: Accuracy
    regret: Floats | None  # per trip; None for the round that a resumed run was reported with


class _Findings(NamedTuple):
    """What a round has found, for the step that follows."""

    best: BestResponses
    inflow: Inflow
    scope: Scope
    is_exact: bool  # in its loading and its search


class QueueEngine:
    """The Engine of the model with queues. `changes` are those that the drivers know of.

    Once its gap is met, a run whose grid misleads goes on with a finer one if it `may_refine`, and
    otherwise stalls. A run that ends without an answer reports its best round.
    """

    loading: Loading
    search: RouteSearch
    delays: Delays  # of the last round, and so the guess for the next
    prices: LinkTable = ZEROS  # of the last round, which only operators have
    mean_prices: LinkTable = ZEROS
    control: Control
    _findings: _Findings | None  # of the last round, until they are stepped
    _best: Round[AuditedPlan] | None
    _is_stuck: bool  # whether more rounds cannot help

    def __init__(
        self,
        game: Game,
        changes: Changes | None,
        loading: Loading,
        trees: RouteTrees,
        tolerance: float,
        tunings: Tuning,
    ) -> None:
        self.game, self.changes, self.tolerance, self.tunings = game, changes, tolerance, tunings
        self.team, self.trees, self.iterations, self.may_refine = loading.team, trees, 0, False
        self._use(loading, loading.no_guess())
        self._trip: Ints = np.empty(0, np.int64)  # of each supply
        self._resumed: Result | None = None

    @property
    def tuning(self) -> QueueTuning:
        return self.tunings.queues

    @property
    def penalty(self) -> float:
        """The rise of a link's prices, in cells, if twice its rate arrives."""
        return 0.0

    @staticmethod
    def footprint(lowered: Lowered, *, threads: int | None, processes: int) -> Footprint:
        return footprint(lowered, threads)

    @staticmethod
    def states_a_bound(result: Result) -> bool:
        return False

    @classmethod
    def start(cls, request: RunRequest) -> Self:
        game, settings, resume = request.game, request.settings, request.resume
        if settings.method != "default":
            raise InputError(f"the method {settings.method!r} does not apply with queues")
        if request.peers.size > 1:
            raise InputError("a solve with queues runs in one process only; leave out --mpi")
        if resume:
            require_same_game(resume, game)
        grid = plan_of(resume).links.grid if resume else make_grid(game)
        departures, trip = departures_of(game.lowered, grid)
        loading = Loading(make_links(game, grid, game.changes), departures, request.team)
        if resume and plan_of(resume).trees.size == no_routes(departures).size:
            start = WarmStart(plan_of(resume).trees)
        else:  # a run of format 3 has a tree for each departure, and a warm start merges those
            start = warm(resume or request.warm_start, game, loading)
        engine = cls(game, game.changes, loading, start.trees, settings.gap, request.tuning)
        engine._trip, engine.may_refine = trip, not grid.is_fine
        if resume:
            engine._restore(resume)
        else:
            engine.begin(settings, start.guess, start.gamma)
        return engine

    def begin(
        self, settings: RunSettings, guess: Delays | None = None, gamma: LinkTable = ZEROS
    ) -> None:
        """Drop empty routes, and give a trip without any its best. Refuse what cannot clear.

        `guess` are delays that the routes at hand are likely to cause, and `gamma` their
        multipliers, if operators chose them.
        """
        trees, loading = self.trees, self.loading
        scope = _NO_CHOICES._replace(exact=False, trees=unrouted(loading.departures, trees))
        self.trees = self.search.run(trees, guess or loading.empty(), scope).trees
        require_routes(self.game, loading.departures, self.trees)
        if not trees.leaf.size:
            require_room(self.game, self.search, self.trees)
        elif guess and not loading.links.grid.is_small:  # the first round is then an exact one
            self.delays = guess
            self.control = self.control._replace(last_gap=self.tuning.near, next_gap=0.0)
        else:  # a first estimate would be too rough for routes that are good
            self.delays = loading.load(self.trees, guess).delays

    def certify(self, halt: Halt) -> Round[AuditedPlan] | None:
        links, near = self.loading.links, max(self.tuning.near, self.tolerance)
        state = self._state()  # as it is before the loading
        try:
            plan, findings = self._load_and_search(halt)
            is_rough = links.needs_pareto and links.grid.is_small and not findings.scope.exact
            if is_rough and findings.best.costs.relative_gap <= near:
                scope, is_rough = findings.scope.whole(), False
                best = self._search(plan, scope, halt)
                findings = findings._replace(best=best, scope=scope)
                self.control = Control(self.control.damping, pareto=1.0)
        except Halted:
            return None
        self.delays, self._findings, best = plan.delays, findings, findings.best
        if best.costs.relative_gap <= self.tuning.near and best.latest >= links.grid.end:
            require_cleared(self.game, links, plan.delays)
        estimate = audit_of(plan, best.costs, Accuracy(is_estimate=True))
        return _round(plan, best, estimate, self.iterations, state)._replace(is_bound=is_rough)

    def _load_and_search(self, halt: Halt) -> tuple[Plan, _Findings]:
        """Load the routes and search. A large game that may be solved now does both exactly."""
        tuning, control, grid = self.tuning, self.control, self.loading.links.grid
        is_exact = control.next_gap <= self.tolerance and not grid.is_small
        error = 0.0 if is_exact else min(control.last_gap, 0.1)
        if is_exact:
            plan, inflow = self.loading.load_with_inflow(self.trees, self.delays, halt)
        else:
            accuracy = tuning.accuracy * grid.cells * error
            everywhere = control.counts_everywhere(grid, self.iterations, tuning)
            plan, inflow = self.loading.estimate(
                self.trees, self.delays, accuracy, halt, everywhere, self.mean_prices.edges
            )
        scope = control.scope(plan, inflow, self.iterations, tuning)
        scope = scope.whole() if is_exact else scope
        best = self._search(plan := self._priced(plan), scope, halt, error)
        return plan, _Findings(best, inflow, scope, is_exact and plan.settled)

    def _priced(self, plan: Plan) -> Plan:
        """Return the plan that has just been loaded, with its multipliers if it needs any."""
        return plan

    def _search(self, plan: Plan, scope: Scope, halt: Halt, error: float = 0.0) -> BestResponses:
        """Search the plan that has just been loaded. A gap of about `error` may be estimated."""
        return self.search.run(plan.trees, plan.delays, scope, halt=halt)

    def _state(self) -> dict[str, Array]:
        return round_state(self.delays, self.control)

    def exactly(self, now: Round[AuditedPlan], halt: Halt) -> Round[AuditedPlan]:
        assert self._findings is not None
        now, best = self._exact(now, halt, self._findings)
        if best is not None:  # if the run goes on, it does so from here
            self.delays = now.snapshot.plan.delays
            self._findings = self._findings._replace(best=best)
            if self.loading.links.needs_pareto and not self.control.pareto:
                self.control = self.control._replace(last_gap=np.inf, least_gap=np.inf, pareto=1.0)
                self._best = None
        plan, accuracy, _ = now.snapshot
        self._is_stuck = not plan.settled
        # Further rounds can remove only the part of the gap that the grid sees.
        converged = accuracy.grid_gap <= min(self.tolerance, ALLOWANCE / 2)
        if now.gap.relative_gap <= self.tolerance or not converged:
            return now
        self._best = None  # the earlier gaps are no truer than this one was
        if not self.may_refine:
            self._is_stuck = True
            return now
        self.may_refine = False
        self._use(*refined(self.game, self.changes, self.loading, plan.delays))
        if (fine := self.certify(halt)) is None:
            return now
        return self.exactly(fine, halt) if fine.gap.relative_gap <= self.tolerance else fine

    def proof(self, now: Round[AuditedPlan], history: list[Progress]) -> None:
        """Queues take any demand."""

    def sweep_budget(self, now: Round[AuditedPlan], iterations: float) -> int:
        """Return how many sweeps the next step gets, or 0 if the run has stalled."""
        self._best = better(self._best, now)
        if self._findings is None:  # the first round on a finer grid was halted
            return 1
        tuning, best = self.tuning, self._findings.best
        self.control = self.control.after(best.costs, tuning)
        if self.control.idle > tuning.patience or self._is_stuck:
            if best.latest >= self.loading.links.grid.end:
                require_cleared(self.game, self.loading.links, self.delays)
            return 0
        work = (best.trees.parent.size + tuning.overhead) / (best.arcs.size + 1)
        return int(np.clip(tuning.effort * work, *tuning.sweeps))

    def sweep(self, most: int, halt: Halt) -> bool:
        if self._findings is None:
            return False
        best, inflow, links = self._findings.best, self._findings.inflow, self.loading.links
        model = queue_model(
            links, inflow, self.delays.row, best.listed, self.prices, self.penalty, self.team
        )
        in_blocks = not self.control.is_thorough(links.grid, self.tuning)
        pace = Pace(self.control.damping, most, in_blocks)
        try:
            self.trees = step(self.loading, best, model, pace, halt)
        except Halted:
            return False
        self.iterations, self._findings = self.iterations + 1, None
        return True

    def finalize(self, now: Round[AuditedPlan], status: Status, halt: Halt) -> Round[AuditedPlan]:
        """Return the best round so far with its exact gap, and the state of round `now`.

        From that state a resumed run repeats an uninterrupted one.
        """
        best, state = better(self._best, now), now.state
        if best is not now:
            state = state | state_beyond_best(now.snapshot.plan.trees, best.gap.error)
        return self._exact(best, halt)[0]._replace(state=state)

    def close(self) -> None:
        del self.loading, self.search, self._findings, self._best

    def conclude(self, final: Round[AuditedPlan], status: Status) -> Conclusion:
        plan, accuracy, regret = final.snapshot
        solution = QueueSolution(self.game, self._trip, [plan], self.team, (), accuracy)
        if regret is None:
            assert self._resumed is not None
            excess = self._resumed.excess
        else:
            excess = by_population(self.game.lowered, self._trip, regret)
        cost = solution.total_cost
        return Conclusion(solution.game, status, solution, NO_PRICES, excess, final.gap, cost)

    def _use(self, loading: Loading, guess: Delays) -> None:
        """Begin the rounds anew with this loading, from the routes as they stand."""
        self.loading, self.delays, self.control = loading, guess, Control(self.tuning.damping)
        graph = self.game.lowered.graph
        self.search = RouteSearch(graph, loading.links, loading.departures, loading.team)
        self._findings, self._best, self._is_stuck = None, None, False

    def _restore(self, resume: Result) -> None:
        """Go on from the last round of a run, and keep the round that it reported as the best."""
        saved = read_state(solver_state(resume), self.game, self.loading)
        self.delays, self.control = saved.guess, saved.control
        self.iterations, self._resumed = resume.iterations, resume
        if resume.settings["gap"] != self.tolerance:
            self.control = self.control._replace(polished=0.0)
        goes_on = resume.relative_gap > self.tolerance or self.control.polished
        if saved.last_trees is not None and goes_on:
            self.trees = saved.last_trees
            reported = AuditedPlan(plan_of(resume), Accuracy(is_estimate=True), None)
            gap = Gap(saved.best_gap, resume.limit_violation, 1.0, 1.0)
            self._best = Round(reported, gap, resume.total_cost, -1, {})

    def _exact(
        self, now: Round[AuditedPlan], halt: Halt, findings: _Findings | None = None
    ) -> tuple[Round[AuditedPlan], BestResponses | None]:
        """Return a round with exact delays and gap, or marked as a guess if those are not found.

        The exact search's best responses are returned too. They serve for a step only if the round
        is the latest, and comes with its `findings`.
        """
        plan, accuracy, regret = now.snapshot
        if not accuracy.is_estimate:
            return now, None
        try:
            if findings and findings.is_exact:
                best = findings.best
            else:
                plan = self.loading.load(plan.trees, plan.delays, halt)._replace(gamma=plan.gamma)
                if not plan.settled:
                    rough = AuditedPlan(now.snapshot.plan._replace(settled=False), accuracy, regret)
                    return now._replace(snapshot=rough, is_bound=True), None
                scope = findings.scope.whole() if findings else _NO_CHOICES
                best = self._search(plan, scope, halt)
            true = audit(self.game, self.changes, self.loading, plan, halt, excess=best.costs)
        except Halted:
            return now._replace(is_bound=True), None
        return _round(plan, best, true, now.iterations, now.state), best


def _round(
    plan: Plan, best: BestResponses, audited: Audit, iterations: int, state: dict[str, Array]
) -> Round[AuditedPlan]:
    snapshot = AuditedPlan(plan, audited.accuracy, audited.regret)
    cost = rough_cost(plan, float(best.costs.free_cost.sum()))
    return Round(snapshot, audited.gap, cost, iterations, state)


def plan_of(result: Result) -> Plan:
    """Return the plan of a run with queues."""
    solution = solution_of(result)
    assert isinstance(solution, QueueSolution)
    return solution.plans[0]
