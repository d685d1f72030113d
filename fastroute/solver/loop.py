"""The outer loop. A round steps the flows, and then finds best responses, which give the gap."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from fastroute.native.arrays import Array
from fastroute.native.jit import compile_seconds
from fastroute.solution.outcome import Progress, Status
from fastroute.solver.latency.certificate import Gap
from fastroute.solver.peers import Peers
from fastroute.solver.settings import RunSettings

Solution = TypeVar("Solution")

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


class Round(NamedTuple, Generic[Solution]):
    """All that a result needs, as it stood at the end of a round."""

    solution: Solution
    gap: Gap
    total_cost: float
    iterations: int
    state: dict[str, Array]
    is_bound: bool = False  # the gap is only an upper bound, and says little of how good it is


class Engine(Protocol[Solution]):
    """How a model takes a round. A call that takes `halt` gives up once that is true."""

    keeps_best: bool  # whether a run that meets a limit states its best round, and not its last

    def certify(self, halt: Callable[[], bool]) -> Round[Solution] | None:
        """The flows as they stand. The gap may be a bound or an estimate."""

    def exactly(self, now: Round[Solution]) -> Round[Solution]:
        """The latest round with its exact gap."""

    def stated(self, kept: Round[Solution]) -> Round[Solution]:
        """Any round, as a result may state it."""

    def proof(self, now: Round[Solution], history: list[Progress]) -> Round[Solution] | None:
        """The latest round with a proof that the game is infeasible, if one is found."""

    def plan(self, now: Round[Solution], iterations: float) -> int:
        """The most sweeps of a round of at most so many iterations, or 0 if it has stalled."""

    def sweep(self, most: int, halt: Callable[[], bool]) -> bool:
        """Step the flows. False if it gave up."""


@dataclass
class Loop(Generic[Solution]):
    settings: RunSettings
    log: Log
    engine: Engine[Solution]
    peers: Peers

    def run(
        self, checkpoint: Callable[[Round[Solution]], object]
    ) -> tuple[Round[Solution], Status]:
        """The round to state, and why the run ended."""
        settings, engine, saved = self.settings, self.engine, time.perf_counter()
        most = math.inf if settings.max_iterations is None else settings.max_iterations
        every, tolerance = settings.checkpoint_every if settings.checkpoint else None, settings.gap
        now = best = engine.certify(bool)
        assert now is not None and best is not None
        while True:
            if now.iterations >= most or now.gap.relative_gap <= tolerance:
                now = engine.exactly(now)
            self.log.history.append(self._progress(now))
            same = best.iterations == now.iterations
            best = now if same or now.gap.error < best.gap.error or best.is_bound else best
            if settings.progress:
                settings.progress(self.log.history[-1])
            if now.gap.error <= tolerance:
                return now, Status.SOLVED
            if proof := engine.proof(now, self.log.history):
                return self._last(proof, now), Status.INFEASIBLE
            kept = best if engine.keeps_best else now
            if now.iterations >= most:
                return self._last(kept, now), Status.ITERATION_LIMIT
            if every is not None and self._agree(time.perf_counter() - saved >= every):
                checkpoint(self._last(now, now))
                saved = time.perf_counter()
            if not (sweeps := engine.plan(now, most - now.iterations)):
                return self._last(best, now), Status.STALLED
            swept = engine.sweep(sweeps, lambda: self._agree(self._halt()) > 0)
            later = engine.certify(lambda: self._halt() > 0) if swept else None
            if later is None:
                status = _HALTS[self._agree(self._halt())] or Status.INTERRUPTED
                return self._last(kept if status is Status.TIME_LIMIT else now, now), status
            now = later

    def _last(self, kept: Round[Solution], now: Round[Solution]) -> Round[Solution]:
        """`kept` as it is to be stated. It ends the history: once more, or in place of `now`."""
        stated = self.engine.stated(kept)._replace(iterations=now.iterations)
        if kept.iterations == now.iterations:
            self.log.history.pop()
        self.log.history.append(self._progress(stated))
        return stated

    def _progress(self, now: Round[Solution]) -> Progress:
        figures = (now.gap.relative_gap, now.gap.limit_violation, now.total_cost)
        return Progress(now.iterations, self.log.earlier + self.log.elapsed, *figures)

    def _halt(self) -> int:
        """A position in _HALTS."""
        stop, limit = self.settings.stop, self.settings.time_limit
        if stop and stop():
            return _HALTS.index(Status.INTERRUPTED)
        return int(limit is not None and self.log.elapsed >= limit)

    def _agree(self, wish: int) -> int:
        """Clocks and signals differ between processes, so all follow the most pressing wish."""
        return wish if self.peers.size == 1 else self.peers.share(np.array([int(wish)])).max()
