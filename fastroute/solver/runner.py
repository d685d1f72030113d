"""From a game and settings to a result: chooses the start, builds an engine, and runs the loop."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.checks import whole
from fastroute.native.cores import usable_cores
from fastroute.native.threads import Team
from fastroute.problem.game import Game, with_link_times, with_lowered
from fastroute.problem.lowered import Lowered
from fastroute.result import Result, assignment
from fastroute.solution.assignment import Assignment
from fastroute.solution.outcome import Status
from fastroute.solver.latency import small_fleets, starts
from fastroute.solver.latency.columns.generation import ColumnGeneration
from fastroute.solver.latency.columns.protocol import WarmFlows
from fastroute.solver.latency.columns.tasks import Workload, make_tasks
from fastroute.solver.latency.columns.warm_state import WarmState, tasks_in
from fastroute.solver.latency.columns.working_sets import naming_stranded
from fastroute.solver.latency.engine import FlowEngine, flow_engine
from fastroute.solver.latency.starts import Earlier
from fastroute.solver.loop import Engine, Loop, Round
from fastroute.solver.memory_estimate import within_memory
from fastroute.solver.peers import Alone, Peers
from fastroute.solver.queues import starts as queue_starts
from fastroute.solver.queues.loading import loading_of
from fastroute.solver.results import Record
from fastroute.solver.settings import RunSettings, require_fit
from fastroute.solver.tuning import TUNING, Tuning

MAX_THREADS = 1024
_TIMETABLE_GAP = 1e-3  # of the solve that a congested timetable takes its times from


def fastest_flows(game: Game) -> Assignment:
    """Everyone on the route that is fastest at no load, or with fewer steps if that is too long."""
    if game.options.time.has_queues:
        return assignment(Runner(game).solve(RunSettings(game.options.time.gap, max_iterations=0)))
    with naming_stranded(game):
        return Assignment(game.lowered, Runner(game, threads=1).columns().flows())


class _Stage(NamedTuple):
    """One run of the loop. A congested timetable takes two, and small fleets may take more."""

    settings: RunSettings
    warm_start: Earlier
    resume: Result | None
    iterations: int = 0  # so far


class _Last(NamedTuple):
    """The last solve of a runner that goes on."""

    result: Result
    kept: WarmState | None


class Runner:
    """Solves `game`, which may be replaced between solves. The tasks stand while they fit it.

    One that `goes_on` starts each solve where the last ended. Any other builds traffic, bounds and
    working sets afresh, so that its flows are those of a new one.
    """

    def __init__(
        self,
        game: Game,
        *,
        threads: int | None = None,
        peers: Peers | None = None,
        tuning: Tuning = TUNING,
        goes_on: bool = False,
    ) -> None:
        self.game, self.peers, self.tuning, self._goes_on = game, peers or Alone(), tuning, goes_on
        cores = usable_cores()
        self.threads = cores if threads is None else whole("threads", threads, 1, MAX_THREADS)
        self.team = Team(min(self.threads, cores))
        self._work: Workload | None = None
        self._last: _Last | None = None
        self._too_large = np.inf  # for a fleet to be pooled

    def branch(self) -> "Runner":
        """One that goes on from the same solve, and has no effect on this one."""
        other = copy.copy(self)
        other.team = Team(self.team.size)
        return other

    def solve(
        self, settings: RunSettings, *, warm_start: Earlier = None, resume: Result | None = None
    ) -> Result:
        require_fit(settings, self.game, resume, self.peers.size)
        record = Record(settings.stored(self.threads), resume)
        if warm_start is None and self._last and starts.fits(self._last.result, self.game):
            warm_start = self._last.result
        stage = _Stage(settings, warm_start, resume)
        if self.game.options.timetable == "congested":
            if resume:
                self.game = with_link_times(self.game, resume.game.lowered.link_times)
            if self.game.lowered.link_times is None:
                gap = max(settings.gap, _TIMETABLE_GAP)
                rough = replace(settings, gap=gap, max_iterations=None)
                first = self._solve_pooled(stage._replace(settings=rough), record)
                if first.status not in (Status.SOLVED, Status.STALLED):
                    return first
                times = np.empty(0) if self.peers.rank else assignment(first).mean_times
                self.game = with_link_times(self.game, self.peers.share(times))
                stage, record.log.history = self._after(first, settings), []
        return self._solve_pooled(stage, record)

    def _after(self, earlier: Result, settings: RunSettings) -> _Stage:
        """Of several processes, only the first has the flows to start from."""
        return _Stage(settings, earlier if self.peers.size == 1 else None, None)

    def _solve_pooled(self, stage: _Stage, record: Record) -> Result:
        """Solve with small fleets pooled, and with fewer of them while the gap is missed."""
        whole, settings, gap = self.game.lowered, stage.settings, stage.settings.gap
        while True:
            size = small_fleets.largest_pooled(whole, gap, self._too_large, self.tuning)
            pooling = whole.pooling._replace(fleets=size)
            if stage.resume and not whole.time.has_queues:
                pooling = assignment(stage.resume).lowered.pooling
            if pooling.fleets:
                stage = stage._replace(settings=replace(settings, gap=gap / 2))
            lowered = whole if pooling == whole.pooling else replace(whole, pooling=pooling)
            result = self._run(lowered, stage, record)
            if result.status is not Status.SOLVED or result.relative_gap <= gap:
                return result
            self._too_large = small_fleets.too_large(pooling.fleets, result.relative_gap / gap)
            stage = self._after(result, settings)._replace(iterations=result.iterations)
            record.log.history.pop()

    def _run(self, lowered: Lowered, stage: _Stage, record: Record) -> Result:
        settings, kept = stage.settings, None
        if self._work:
            lowered.sharing(self._work.lowered)
        with self.running(lowered, textbook=bool(settings.textbook)):
            engine: Engine[Any]
            state: Callable[..., Result]
            if lowered.time.has_queues:
                loading, trip = loading_of(self.game, self.team)
                start = stage.warm_start, stage.resume
                engine = queue_starts.engine(self.game, loading, settings.gap, self.tuning, *start)
                state = partial(record.of_queues, self.game, trip, self.team)
            else:
                engine = self._flow_engine(lowered, stage)
                state = partial(record.of_flows, self.game, engine.generation.work)

            def checkpoint(now: Round[Any]) -> None:
                result = state(now, Status.INTERRUPTED)
                if settings.checkpoint and self.peers.rank == 0:
                    settings.checkpoint(result)

            last, status = Loop[Any](settings, record.log, engine, self.peers).run(checkpoint)
            if isinstance(engine, FlowEngine):
                state = partial(state, kept=(kept := engine.generation.warm_state()))
            del engine  # so that its tables make room for the result
            result = state(last, status)
        self._last = _Last(result, kept) if self._goes_on else None
        return result

    @contextmanager
    def running(self, lowered: Lowered | None = None, *, textbook: bool = False) -> Iterator[None]:
        """Runs the threads, and turns a lack of memory or of a route into an InputError."""
        room = within_memory(lowered or self.game.lowered, textbook, self.threads, self.peers.size)
        with room, self.team, naming_stranded(self.game):
            yield

    def columns(self, warm: WarmFlows | None = None) -> ColumnGeneration:
        """The first working sets: those of a warm start, or the fastest routes."""
        lowered = self.game.lowered
        return ColumnGeneration(
            self._workload(lowered), self.tuning, warm or starts.cold(lowered).flows
        )

    def _workload(self, lowered: Lowered) -> Workload:
        again = self._goes_on and lowered.time.by_routes
        if self._work and lowered.has_structure_of(self._work.lowered):
            tasks = self._work.tasks
        else:
            tasks = make_tasks(lowered, self.peers, self.team, again=again)
        self._work = Workload(lowered, tasks, self.team, self.peers, again)
        return self._work

    def _flow_engine(self, lowered: Lowered, stage: _Stage) -> FlowEngine:
        (settings, earlier, resume, iterations), last = stage, self._last
        goes_on = last and last.result is earlier and not resume
        if goes_on and last and last.kept and (tasks := tasks_in(lowered, last.kept)):
            work = self._work = Workload(lowered, tasks, self.team, self.peers, again=True)
            start = starts.Start(last.kept, starts.prices_of(last.result))
        else:
            work, pooled = self._workload(lowered), with_lowered(self.game, lowered)
            start = starts.resumed(resume, pooled) if resume else starts.warm(earlier, pooled)
        engine = flow_engine(work, self.tuning, settings, start, resume)
        engine.method.iterations += iterations
        return engine
