"""A round in the models with delay functions: sweep the master problem, then generate columns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.result import Result
from fastroute.solution.outcome import Prices, Progress
from fastroute.solver.latency.certificate import Evaluation, measure
from fastroute.solver.latency.columns.generation import ColumnGeneration
from fastroute.solver.latency.columns.protocol import ColumnSource, Effort
from fastroute.solver.latency.columns.tasks import Workload
from fastroute.solver.latency.infeasibility import find_proof, worth_trying
from fastroute.solver.latency.master.sweeps import Master
from fastroute.solver.latency.methods.gradient_projection import GradientProjection
from fastroute.solver.latency.methods.iforb import IFoRB
from fastroute.solver.latency.methods.protocol import Method
from fastroute.solver.latency.paper.full_sets import FullSets, needs_full_sets
from fastroute.solver.latency.paper.textbook import AsPrinted
from fastroute.solver.latency.starts import MULTIPLIERS, Start, saved_state
from fastroute.solver.latency.traffic import Traffic
from fastroute.solver.loop import Round
from fastroute.solver.settings import RunSettings, Textbook
from fastroute.solver.tuning import Tuning

_METHODS = {"default": GradientProjection, "iforb": IFoRB}


class Priced(NamedTuple):
    evaluation: Evaluation
    prices: Prices


@dataclass
class FlowEngine:
    traffic: Traffic
    generation: ColumnGeneration  # which finds proofs of infeasibility, whatever `columns` are
    columns: ColumnSource
    method: Method
    tolerance: float
    keeps_best: bool = False  # so that a resumed run goes on from the last

    def certify(self, halt: Callable[[], bool]) -> Round[Priced] | None:
        return self._certify(self.method.effort(), halt)

    def exactly(self, now: Round[Priced]) -> Round[Priced]:
        now = self._certify_exactly() if now.is_bound else now
        while now.gap.error <= self.tolerance and self.generation.cancel_free_loops():
            now = self._certify_exactly()
        return now

    def stated(self, kept: Round[Priced]) -> Round[Priced]:
        return kept

    def proof(self, now: Round[Priced], history: list[Progress]) -> Round[Priced] | None:
        """The last round, certified at the prices of the proof and no penalty."""
        traffic = self.traffic
        if not worth_trying(history, self.tolerance, self.generation.tuning):
            return None
        if not (prices := find_proof(self.generation, traffic, now.solution.prices)):
            return None
        before = traffic.watched
        traffic.multiplier[before] = traffic.roads["penalty"] = 0.0
        traffic.set_multipliers(prices)
        traffic.refresh(np.union1d(before, traffic.watched))
        return self._certify_exactly()._replace(state=now.state)

    def plan(self, now: Round[Priced], iterations: float) -> int:
        tuning, peers = self.generation.tuning, self.generation.work.peers
        whole = self._contracted = self.columns.contracted()
        stepped = whole.arcs.size + tuning.segment_work * whole.segments.size
        stepped = tuning.sweep_overhead + peers.share(np.array([stepped])).sum()
        evaluation = now.solution.evaluation
        sweeps = evaluation.work / (tuning.cheap * stepped)
        return self.method.begin(evaluation, now.gap, sweeps, iterations)

    def sweep(self, most: int, halt: Callable[[], bool]) -> bool:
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

    def _certify(self, effort: Effort, halt: Callable[[], bool]) -> Round[Priced] | None:
        traffic, found = self.traffic, self.columns.evaluate(halt, effort)
        if found is None:
            return None
        gap = measure(found.excess, found.marginal, found.total_cost, traffic)
        if not math.isfinite(gap.relative_gap + gap.scale):
            raise InputError("the costs are not finite; check the capacities, powers and demand")
        state = self.columns.state() | self.method.state()
        state |= zip(MULTIPLIERS, traffic.sparse(traffic.multiplier[traffic.watched]), strict=True)
        priced = Priced(found, traffic.sparse(traffic.watched_state()[2]))
        return Round(priced, gap, found.total_cost, self.method.iterations, state, not found.exact)

    def _certify_exactly(self) -> Round[Priced]:
        now = self._certify(self.method.effort()._replace(rounds=math.inf), bool)
        assert now is not None
        return now


def flow_engine(
    work: Workload, tuning: Tuning, settings: RunSettings, start: Start, resume: Result | None
) -> FlowEngine:
    lowered, traffic = work.lowered, Traffic(work.lowered, work.team)
    generation = ColumnGeneration(work, tuning, start.flows)
    traffic.set_multipliers(start.multipliers)
    method: Method = _METHODS[settings.method](traffic, settings.gap, tuning)
    columns: ColumnSource = generation
    if settings.textbook or needs_full_sets(lowered):
        columns = full = FullSets(lowered, traffic, generation.flows())
        if settings.textbook:
            steps = settings.textbook if isinstance(settings.textbook, Textbook) else Textbook()
            method = AsPrinted(full, steps, tuning)
    else:
        generation.put_on(traffic)
    if resume:
        method.iterations = resume.iterations
        for part in (columns, method):
            part.restore(saved_state(resume, part.state()))
    traffic.refresh(traffic.watched)
    return FlowEngine(traffic, generation, columns, method, settings.gap)
