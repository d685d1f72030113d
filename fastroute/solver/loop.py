"""The outer loop. A round steps the flows, and then finds best responses, which give the gap."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic

import numpy as np

from fastroute.native.jit import compile_seconds
from fastroute.solution.outcome import Progress, Status
from fastroute.solver.engine import Engine, Round, Snapshot
from fastroute.solver.halting import NEVER
from fastroute.solver.peers import Peers
from fastroute.solver.settings import RunSettings

_HALTS = (None, Status.TIME_LIMIT, Status.INTERRUPTED)  # in order of urgency
_GRACE = 0.5  # seconds after a request to stop, in which the last round may still be made exact


def _clock() -> float:
    """Return the time in seconds, without those spent waiting for the compiler."""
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


@dataclass
class Loop(Generic[Snapshot]):
    settings: RunSettings
    log: Log
    engine: Engine[Snapshot]
    peers: Peers
    _stop_seen: float = math.inf

    def run(
        self, checkpoint: Callable[[Round[Snapshot]], object]
    ) -> tuple[Round[Snapshot], Status]:
        """Take rounds until the run ends. Return the round to report, and why it ended."""
        settings, engine, saved = self.settings, self.engine, time.perf_counter()
        most = math.inf if settings.max_iterations is None else settings.max_iterations
        every, tolerance = settings.checkpoint_every if settings.checkpoint else None, settings.gap
        now = engine.certify(NEVER)  # a run needs one round to report
        assert now is not None
        while True:
            if now.iterations >= most or now.gap.relative_gap <= tolerance:
                now = engine.exactly(now, self._stop_is_overdue)
            self.log.history.append(self._progress(now))
            if settings.progress:
                settings.progress(self.log.history[-1])
            if now.gap.error <= tolerance and not now.is_bound:
                return now, Status.SOLVED
            if proof := engine.proof(now, self.log.history):
                return self._end(proof, Status.INFEASIBLE)
            if now.iterations >= most:
                return self._end(now, Status.ITERATION_LIMIT)
            if every is not None and self._agree(time.perf_counter() - saved >= every):
                history = self.log.history.copy()
                checkpoint(self._end(now, Status.INTERRUPTED)[0])
                self.log.history, saved = history, time.perf_counter()
            if not (sweeps := engine.sweep_budget(now, most - now.iterations)):
                return self._end(now, Status.STALLED)
            swept = engine.sweep(sweeps, lambda: self._agree(self._halt()) > 0)
            later = engine.certify(lambda: self._halt() > 0) if swept else None
            if later is None:
                return self._end(now, _HALTS[self._agree(self._halt())] or Status.INTERRUPTED)
            now = later

    def _end(self, now: Round[Snapshot], status: Status) -> tuple[Round[Snapshot], Status]:
        """Return the round to report and the status, and put that round last in the history.

        It takes the place of `now` there, or follows it if it is an earlier and better round.
        """
        final = self.engine.finalize(now, status, self._stop_is_overdue)
        if final.iterations == now.iterations:
            self.log.history.pop()
        final = final._replace(iterations=now.iterations)
        self.log.history.append(self._progress(final))
        return final, status

    def _stop_is_overdue(self) -> bool:
        """Return whether a request to stop was first seen more than _GRACE seconds ago."""
        if self._stop_seen == math.inf and self.settings.stop and self.settings.stop():
            self._stop_seen = _clock()
        return _clock() - self._stop_seen > _GRACE

    def _progress(self, now: Round[Snapshot]) -> Progress:
        figures = (now.gap.relative_gap, now.gap.limit_violation, now.total_cost)
        return Progress(now.iterations, self.log.earlier + self.log.elapsed, *figures)

    def _halt(self) -> int:
        """Return why this process would halt, as a position in _HALTS."""
        stop, limit = self.settings.stop, self.settings.time_limit
        if stop and stop():
            return _HALTS.index(Status.INTERRUPTED)
        return int(limit is not None and self.log.elapsed >= limit)

    def _agree(self, wish: int) -> int:
        """Clocks and signals differ between processes, so all follow the most pressing wish."""
        return wish if self.peers.size == 1 else self.peers.share(np.array([int(wish)])).max()
