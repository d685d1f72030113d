"""From a game and settings to a result: chooses the start, builds an engine, and runs the loop."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastroute.native.threads import Team
from fastroute.problem.game import Game, with_link_times
from fastroute.problem.lowered import Lowered
from fastroute.result import Result, assignment, solution_of
from fastroute.solution.outcome import Status
from fastroute.solution.protocol import Solution
from fastroute.solver.earlier_runs import can_start_from
from fastroute.solver.engine import Round, RunRequest
from fastroute.solver.latency import small_fleets
from fastroute.solver.latency.columns.working_sets import naming_stranded
from fastroute.solver.latency.starts import Earlier
from fastroute.solver.loop import Loop
from fastroute.solver.memory_guard import within_memory
from fastroute.solver.peers import Alone, Peers
from fastroute.solver.results import Record
from fastroute.solver.settings import RunSettings, settings_for
from fastroute.solver.teams import checked_threads, team_of
from fastroute.solver.time_models import implementation
from fastroute.solver.tuning import TUNING, Tuning

_TIMETABLE_GAP = 1e-3  # of the solve that a congested timetable takes its times from


def fastest_solution(game: Game, threads: int | None) -> Solution:
    """Return everyone on the route that is fastest on empty roads."""
    with team_of(threads) as team:
        return implementation(game.lowered).solution.fastest(game, team)


class _Pass(NamedTuple):
    """One run of the loop. A congested timetable takes two, and small fleets may take more."""

    settings: RunSettings
    warm_start: Earlier
    resume: Result | None
    iterations: int = 0  # so far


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
        self.threads, self.team = checked_threads(threads), team_of(threads)
        self._last: Result | None = None  # if it goes on
        self._reusable: dict[type, Any] = {}  # from the last run, by its kind of engine
        self._too_large = np.inf  # for a fleet to be pooled

    def branch(self) -> "Runner":
        """Return a runner that goes on from the same solve, and has no effect on this one."""
        other = copy.copy(self)
        other.team = Team(self.team.size)
        return other

    def solve(
        self, settings: RunSettings, *, warm_start: Earlier = None, resume: Result | None = None
    ) -> Result:
        settings, notes = settings_for(settings, self.game, resume, self.peers.size)
        record = Record(settings.stored(self.threads), notes, resume)
        if warm_start is None and self._last and can_start_from(self._last, self.game):
            warm_start = self._last
        this_pass = _Pass(settings, warm_start, resume)
        if self.game.options.timetable == "congested":
            if resume:
                self.game = with_link_times(self.game, resume.game.lowered.link_times)
            if self.game.lowered.link_times is None:
                gap = max(settings.gap, _TIMETABLE_GAP)
                rough = replace(settings, gap=gap, max_iterations=None)
                first = self._solve_pooled(this_pass._replace(settings=rough), record)
                if first.status not in (Status.SOLVED, Status.STALLED):
                    return first
                times = np.empty(0) if self.peers.rank else assignment(first).mean_times
                self.game = with_link_times(self.game, self.peers.share(times))
                this_pass, record.log.history = self._after(first, settings), []
        return self._solve_pooled(this_pass, record)

    def _after(self, earlier: Result, settings: RunSettings) -> _Pass:
        """Return a pass that starts from `earlier`, if one process has all its flows."""
        return _Pass(settings, earlier if self.peers.size == 1 else None, None)

    def _solve_pooled(self, this_pass: _Pass, record: Record) -> Result:
        """Solve with small fleets pooled, and with fewer of them while the gap is missed."""
        whole, settings, gap = self.game.lowered, this_pass.settings, this_pass.settings.gap
        while True:
            size = small_fleets.largest_pooled(whole, gap, self._too_large, self.tuning)
            pooling = whole.pooling._replace(fleets=size)
            if this_pass.resume:
                pooling = solution_of(this_pass.resume).lowered.pooling
            if pooling.fleets:
                this_pass = this_pass._replace(settings=replace(settings, gap=gap / 2))
            lowered = whole if pooling == whole.pooling else replace(whole, pooling=pooling)
            result = self._run(lowered, this_pass, record)
            if result.status is not Status.SOLVED or result.relative_gap <= gap:
                return result
            self._too_large = small_fleets.too_large(pooling.fleets, result.relative_gap / gap)
            this_pass = self._after(result, settings)._replace(iterations=result.iterations)
            record.log.history.pop()

    def _run(self, lowered: Lowered, this_pass: _Pass, record: Record) -> Result:
        settings, textbook = this_pass.settings, bool(this_pass.settings.textbook)
        kind = implementation(lowered, textbook=textbook).engine
        follows = (
            self._last is not None and this_pass.warm_start is self._last and not this_pass.resume
        )
        request = RunRequest(
            self.game,
            lowered,
            settings,
            this_pass.warm_start,
            this_pass.resume,
            this_pass.iterations,
            team=self.team,
            peers=self.peers,
            tuning=self.tuning,
            goes_on=self._goes_on,
            reusable=self._reusable.get(kind),
            follows=follows,
        )
        with self.running(lowered, textbook=textbook):
            engine = kind.start(request)

            def checkpoint(now: Round[Any]) -> None:
                result = record.result(now, engine.conclude(now, Status.INTERRUPTED))
                if settings.checkpoint and self.peers.rank == 0:
                    settings.checkpoint(result)

            final, status = Loop(settings, record.log, engine, self.peers).run(checkpoint)
            reusable = engine.close()  # so that its tables make room for the result
            result = record.result(final, engine.conclude(final, status))
        self._last, self._reusable = result if self._goes_on else None, {kind: reusable}
        return result

    @contextmanager
    def running(self, lowered: Lowered | None = None, *, textbook: bool = False) -> Iterator[None]:
        """Run the threads, and turn a lack of memory or of a route into an InputError."""
        lowered = lowered or self.game.lowered
        engine = implementation(lowered, textbook=textbook).engine
        expected = engine.footprint(lowered, threads=self.threads, processes=self.peers.size)
        with within_memory(lowered, expected), self.team, naming_stranded(self.game):
            yield
