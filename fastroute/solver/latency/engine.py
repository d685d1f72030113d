"""A round in the models with delay functions: sweep the master problem, then generate columns."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from fastroute.native.threads import Team
from fastroute.problem.game import Game, with_lowered
from fastroute.problem.lowered import Lowered
from fastroute.result import Result, assignment, solver_state
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import Prices, Progress, Status
from fastroute.solver.engine import Conclusion, Round, RunRequest, better
from fastroute.solver.halting import Halt
from fastroute.solver.latency import small_fleets, starts
from fastroute.solver.latency.certificate import Evaluation, measure, require_finite
from fastroute.solver.latency.columns import gather
from fastroute.solver.latency.columns.generation import ColumnGeneration
from fastroute.solver.latency.columns.protocol import ColumnSource, Effort
from fastroute.solver.latency.columns.tasks import Workload, make_tasks
from fastroute.solver.latency.columns.walks.corridor import corridor_after
from fastroute.solver.latency.columns.warm_state import WarmState, tasks_in
from fastroute.solver.latency.footprint import footprint
from fastroute.solver.latency.infeasibility import find_proof, worth_trying
from fastroute.solver.latency.master.sweeps import Master
from fastroute.solver.latency.methods.gradient_projection import GradientProjection
from fastroute.solver.latency.methods.iforb import IFoRB
from fastroute.solver.latency.methods.rounds import Rounds
from fastroute.solver.latency.paper.full_sets import FullSets, needs_full_sets
from fastroute.solver.latency.solution import LatencySolution
from fastroute.solver.latency.starts import MULTIPLIERS, Start
from fastroute.solver.latency.traffic import Traffic
from fastroute.solver.memory_guard import Footprint
from fastroute.solver.tuning import TUNING

_METHODS = {"default": GradientProjection, "iforb": IFoRB}


class Priced(NamedTuple):
    """A round's flows with their best responses, and the prices that those were found at."""

    evaluation: Evaluation
    prices: Prices


class _Reusable(NamedTuple):
    """What a run leaves for the runner's next: its tasks, and the bushes of its last round."""

    work: Workload
    warm_state: WarmState | None


class LatencyEngine:
    """The Engine of the models with delay functions.

    `generation` finds the proofs of infeasibility, also where `columns` are the full sets.
    """

    def __init__(self, request: RunRequest, work: Workload, start: Start) -> None:
        settings, tuning, resume = request.settings, request.tuning, request.resume
        self.game, self.work, self.tolerance = request.game, work, settings.gap
        self.traffic = traffic = Traffic(work.lowered, work.team)
        self.generation = ColumnGeneration(work, tuning, start.flows)
        traffic.set_multipliers(start.multipliers)
        self.method: Rounds = _METHODS[settings.method](traffic, settings.gap, tuning)
        self.columns: ColumnSource = self.generation
        if needs_full_sets(work.lowered):
            self.columns = FullSets(work.lowered, traffic, self.generation.flows())
        else:
            self.generation.put_on(traffic)
        if resume:
            self.method.iterations = resume.iterations
            for part in (self.columns, self.method):
                part.restore(starts.saved_state(resume, part.state()))
        traffic.refresh(traffic.watched)
        self.method.iterations += request.iterations
        self._best: Round[Priced] | None = None
        self._warm_state: WarmState | None = None

    @staticmethod
    def footprint(lowered: Lowered, *, threads: int | None, processes: int) -> Footprint:
        return footprint(lowered, threads=threads, processes=processes)

    @staticmethod
    def states_a_bound(result: Result) -> bool:
        """Return whether the result's gap is only a bound on the true one.

        That is so in the first rounds of a large game, and while fleets are still pooled.
        """
        if result.status is not Status.SOLVED and assignment(result).lowered.pooling.fleets:
            return True
        first = np.min(solver_state(result).get("first_reach", math.inf), initial=math.inf)
        cut_short = result.status in (Status.TIME_LIMIT, Status.INTERRUPTED)
        return cut_short and corridor_after(float(first), result.iterations, TUNING) < math.inf

    @classmethod
    def start(cls, request: RunRequest) -> Self:
        lowered, team, peers, last = request.lowered, request.team, request.peers, request.reusable
        if last:
            lowered.sharing(last.work.lowered)
        if (
            request.follows
            and last
            and last.warm_state
            and (tasks := tasks_in(lowered, last.warm_state))
        ):
            start = Start(last.warm_state, starts.prices_of(request.warm_start))
            return cls(request, Workload(lowered, tasks, team, peers, again=True), start)
        again = request.goes_on and lowered.time.keeps_bushes
        if last and lowered.has_structure_of(last.work.lowered):
            tasks = last.work.tasks
        else:
            tasks = make_tasks(lowered, peers, team, again=again)
        pooled, resume = with_lowered(request.game, lowered), request.resume
        start = (
            starts.resumed(resume, pooled) if resume else starts.warm(request.warm_start, pooled)
        )
        return cls(request, Workload(lowered, tasks, team, peers, again), start)

    def certify(self, halt: Halt) -> Round[Priced] | None:
        return self._certify(self.method.effort(), halt)

    def exactly(self, now: Round[Priced], halt: Halt) -> Round[Priced]:
        now = self._certify_exactly() if now.is_bound else now
        while now.gap.error <= self.tolerance and self.generation.cancel_free_loops():
            now = self._certify_exactly()
        return now

    def proof(self, now: Round[Priced], history: list[Progress]) -> Round[Priced] | None:
        """Return a round that proves the limits infeasible, or None if no proof is found.

        That round is certified at the prices of the proof, with no penalty.
        """
        traffic = self.traffic
        if not worth_trying(history, self.tolerance, self.generation.tuning):
            return None
        least_payment = partial(self.generation.least_payment, traffic)
        if not (prices := find_proof(traffic.lowered, least_payment, now.snapshot.prices)):
            return None
        before = traffic.watched
        traffic.multiplier[before] = traffic.roads["penalty"] = 0.0
        traffic.set_multipliers(prices)
        traffic.refresh(np.union1d(before, traffic.watched))
        return self._certify_exactly()._replace(state=now.state)

    def sweep_budget(self, now: Round[Priced], iterations: float) -> int:
        self._best = better(self._best, now)
        tuning, peers = self.generation.tuning, self.generation.work.peers
        whole = self._contracted = self.columns.contracted()
        stepped = whole.arcs.size + tuning.segment_work * whole.segments.size
        stepped = tuning.sweep_overhead + peers.share(np.array([stepped])).sum()
        evaluation = now.snapshot.evaluation
        sweeps = evaluation.work / (tuning.cheap * stepped)
        return self.method.begin(evaluation, now.gap, sweeps)

    def sweep(self, most: int, halt: Halt) -> bool:
        master = Master(
            self._contracted, self.traffic, self.generation.work.peers, self.generation.tuning
        )
        del self._contracted  # so that the next best responses can free it
        for _ in range(most):
            if halt():
                return False
            self.columns.before_sweep()
            if self.method.sweep(master):
                break
        master.finish()
        return True

    def finalize(self, now: Round[Priced], status: Status, halt: Halt) -> Round[Priced]:
        """Return the round to report: the best if the run stalled, else the last, to resume."""
        return better(self._best, now) if status is Status.STALLED else now

    def close(self) -> _Reusable:
        self._warm_state = self.generation.warm_state()
        del self.traffic, self.generation, self.columns, self.method
        self._best = None
        return _Reusable(self.work, self._warm_state if self.work.again else None)

    def conclude(self, final: Round[Priced], status: Status) -> Conclusion:
        """Return the run's conclusion. A solved run is stalled if its flows are not conserved."""
        (evaluation, prices), gap, cost = final.snapshot, final.gap, final.total_cost
        game, work, warm_state, fleets = (
            self.game,
            self.work,
            self._warm_state,
            self.work.lowered.pooling.fleets,
        )
        solved = status is Status.SOLVED
        if (
            solved and warm_state and work.again and not fleets
        ):  # then flows are gathered on request
            status = status if gather.is_balanced(work.lowered, warm_state.load) else Status.STALLED
            later = partial(_gathered, game, work.lowered, evaluation.flows)
            excesses = partial(evaluation.excesses, Team(1))
            return Conclusion(game, status, later, prices, excesses, gap, cost)

        flows, excess = evaluation.flows(work.team), evaluation.excesses(work.team)
        if solved and not gather.are_conserved(work, flows):
            status = Status.STALLED
        whole = gather.all_flows(work.peers, flows)
        solution = LatencySolution(work.lowered, whole, game, threads=work.team.size)
        if fleets and warm_state and status is Status.SOLVED:
            gap, excess = small_fleets.exactly(work, warm_state, flows, gap, excess)
        elif fleets:
            gap, excess = small_fleets.at_most(solution, gap, excess)
        return Conclusion(game, status, solution, prices, excess, gap, cost)

    def _certify(self, effort: Effort, halt: Halt) -> Round[Priced] | None:
        traffic, evaluation = self.traffic, self.columns.evaluate(halt, effort)
        if evaluation is None:
            return None
        watched = traffic.watched_state()
        gap = measure(evaluation.excess, evaluation.marginal, evaluation.total_cost, watched)
        require_finite(gap)
        state = self.columns.state() | self.method.state()
        state |= zip(MULTIPLIERS, traffic.sparse(traffic.multiplier[traffic.watched]), strict=True)
        priced = Priced(evaluation, traffic.sparse(watched[2]))
        return Round(
            priced, gap, evaluation.total_cost, self.method.iterations, state, not evaluation.exact
        )

    def _certify_exactly(self) -> Round[Priced]:
        now = self._certify(self.method.effort()._replace(rounds=math.inf), bool)
        assert now is not None
        return now


def _gathered(game: Game, lowered: Lowered, flows: Callable[[Team], Flows]) -> LatencySolution:
    return LatencySolution(lowered, flows(Team(1)), game)
