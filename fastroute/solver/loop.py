"""The outer loop. A round sweeps the master problem, then certifies and generates columns."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.flows.outcome import Prices, Progress, Status
from fastroute.native.arrays import Array
from fastroute.native.jit import compile_seconds
from fastroute.solver.certificate import Evaluation, Gap, measure
from fastroute.solver.columns.generation import ColumnGeneration
from fastroute.solver.columns.protocol import Columns, Effort
from fastroute.solver.infeasibility import find_proof, worth_trying
from fastroute.solver.master.sweeps import Master
from fastroute.solver.methods.protocol import Method
from fastroute.solver.settings import RunSettings
from fastroute.solver.starts import MULTIPLIERS
from fastroute.solver.traffic import Traffic

_HALTS = (None, Status.TIME_LIMIT, Status.INTERRUPTED)  # in order of urgency


def _clock() -> float:
    """Seconds, without those spent waiting for the compiler."""
    return time.perf_counter() - compile_seconds()


@dataclass
class Log:
    """A run's history and its time, which both go on across resumes."""

    history: list[Progress] = field(default_factory=list)
    earlier: float = 0.0  # seconds
    began: float = field(default_factory=_clock)

    @property
    def elapsed(self) -> float:
        return _clock() - self.began


class Round(NamedTuple):
    """All that a result needs, as it stood at the end of a round."""

    evaluation: Evaluation
    gap: Gap
    prices: Prices
    iterations: int
    state: dict[str, Array]


@dataclass
class Loop:
    settings: RunSettings
    log: Log
    traffic: Traffic
    generation: ColumnGeneration  # which finds proofs of infeasibility, whatever `columns` are
    columns: Columns
    method: Method

    def run(self, checkpoint: Callable[[Round], object]) -> tuple[Round, Status]:
        """The round to state, and why the run ended."""
        settings, tolerance, saved = self.settings, self.settings.gap, time.perf_counter()
        most = math.inf if settings.max_iterations is None else settings.max_iterations
        every = settings.checkpoint_every if settings.checkpoint else None
        now = best = self._certify(self.method.effort())
        assert now is not None and best is not None
        while True:
            may_end = now.iterations >= most or now.gap.relative_gap <= tolerance
            if may_end and not now.evaluation.exact:
                now = self._certify_again()
            while now.gap.error <= tolerance and self.generation.cancel_free_loops():
                now = self._certify_again()
            best = now if now.gap.error < best.gap.error or not best.evaluation.exact else best
            if settings.progress:
                settings.progress(self.log.history[-1])
            if now.gap.error <= tolerance:
                return now, Status.SOLVED
            stuck = worth_trying(self.log.history, tolerance, self.generation.tuning)
            if stuck and (proof := find_proof(self.generation, self.traffic, now.prices)):
                return self._at_prices(proof)._replace(state=now.state), Status.INFEASIBLE
            if now.iterations >= most:
                return now, Status.ITERATION_LIMIT
            if every is not None and self._agree(time.perf_counter() - saved >= every):
                checkpoint(now)
                saved = time.perf_counter()
            if not (sweeps := self.method.begin(now.evaluation, now.gap, most - now.iterations)):
                if best is not now:  # it ends the history once more
                    best = self._logged(best._replace(iterations=now.iterations))
                return best, Status.STALLED
            later = self._certify(self.method.effort(), self._halt) if self._sweep(sweeps) else None
            if later is None:
                return now, _HALTS[self._agree(self._halt())] or Status.INTERRUPTED
            now = later

    def _sweep(self, most: int) -> bool:
        """Sweep until the method is content. False if the run must halt."""
        peers, blocks = self.generation.work.peers, self.generation.tuning.blocks
        master = Master(self.columns.contracted(), self.traffic, peers, blocks)
        for _ in range(most):
            if self._agree(self._halt()):
                return False
            self.columns.before_sweep()
            if self.method.sweep(master):
                break
        master.finish()
        return True

    def _certify(self, effort: Effort, halt: Callable[[], int] = int) -> Round | None:
        traffic, found = self.traffic, self.columns.evaluate(lambda: halt() > 0, effort)
        if found is None:
            return None
        gap = measure(found.excess, found.marginal, found.total_cost, traffic)
        if not math.isfinite(gap.relative_gap + gap.scale):
            raise InputError("the costs are not finite; check the capacities, powers and demand")
        state = self.columns.state() | self.method.state()
        state |= zip(MULTIPLIERS, traffic.sparse(traffic.multiplier[traffic.watched]), strict=True)
        prices = traffic.sparse(traffic.watched_state()[2])
        return self._logged(Round(found, gap, prices, self.method.iterations, state))

    def _certify_again(self) -> Round:
        """The exact certificate, in place of the last."""
        self.log.history.pop()
        now = self._certify(self.method.effort()._replace(rounds=math.inf))
        assert now is not None
        return now

    def _at_prices(self, prices: Prices) -> Round:
        """The last round, certified at these prices and no penalty."""
        traffic, before = self.traffic, self.traffic.watched
        traffic.multiplier[before] = traffic.roads["penalty"] = 0.0
        traffic.set_multipliers(prices)
        traffic.refresh(np.union1d(before, traffic.watched))
        return self._certify_again()

    def _logged(self, now: Round) -> Round:
        figures = (now.gap.relative_gap, now.gap.limit_violation, now.evaluation.total_cost)
        seconds = self.log.earlier + self.log.elapsed
        self.log.history.append(Progress(now.iterations, seconds, *figures))
        return now

    def _halt(self) -> int:
        """A position in _HALTS."""
        stop, limit = self.settings.stop, self.settings.time_limit
        if stop and stop():
            return _HALTS.index(Status.INTERRUPTED)
        return int(limit is not None and self.log.elapsed >= limit)

    def _agree(self, wish: int) -> int:
        """Clocks and signals differ between processes, so all follow the most pressing wish."""
        peers = self.generation.work.peers
        return wish if peers.size == 1 else peers.share(np.array([int(wish)])).max()
