"""From a game and settings to a result: chooses the start, builds an engine, and runs the loop."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.checks import whole
from fastroute.base.errors import InputError
from fastroute.flows.assignment import Assignment
from fastroute.flows.flows import Flows
from fastroute.flows.outcome import HISTORY, NO_PRICES, Progress, Status
from fastroute.native.cores import usable_cores
from fastroute.native.threads import Team
from fastroute.problem.game import Game, with_link_times, with_lowered
from fastroute.problem.lowered import Lowered
from fastroute.problem.lowering import require_paper_variables
from fastroute.queues.assignment import QueueAssignment
from fastroute.queues.loading import loading_of
from fastroute.result import Result, assignment
from fastroute.solver import queue_starts, small_fleets, starts
from fastroute.solver.columns import gather
from fastroute.solver.columns.generation import ColumnGeneration
from fastroute.solver.columns.kept import Kept, tasks_in
from fastroute.solver.columns.protocol import Columns, WarmFlows
from fastroute.solver.columns.tasks import Workload, make_tasks
from fastroute.solver.columns.working_sets import naming_stranded
from fastroute.solver.flow_engine import FlowEngine
from fastroute.solver.loop import Log, Loop, Round
from fastroute.solver.memory import within_memory
from fastroute.solver.methods.gradient_projection import GradientProjection
from fastroute.solver.methods.iforb import IFoRB
from fastroute.solver.methods.protocol import Method
from fastroute.solver.paper.full_sets import FullSets, needs_full_sets
from fastroute.solver.paper.textbook import AsPrinted
from fastroute.solver.peers import Alone, Peers
from fastroute.solver.queue_engine import Loaded, QueueEngine
from fastroute.solver.settings import RunSettings, Textbook
from fastroute.solver.starts import Earlier
from fastroute.solver.traffic import Traffic
from fastroute.solver.tuning import TUNING, Tuning

MAX_THREADS = 1024
_TIMETABLE_GAP = 1e-3  # of the solve that a congested timetable takes its times from
_METHODS = {"default": GradientProjection, "iforb": IFoRB}


def fastest_flows(game: Game) -> Assignment:
    """Everyone on the route that is fastest at no load, or with fewer steps if that is too long."""
    if game.options.time.has_queues:
        return assignment(Runner(game).solve(RunSettings(game.options.time.gap, max_iterations=0)))
    with naming_stranded(game):
        return Assignment(game.lowered, Runner(game, threads=1).columns().flows())


class _Start(NamedTuple):
    game: Game  # with the pools that it is solved in
    warm_start: Earlier
    resume: Result | None
    iterations: int


class _Last(NamedTuple):
    """The last solve of a runner that goes on."""

    result: Result
    kept: Kept | None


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
        self._largest_pooled = np.inf  # of the fleets: larger ones have proved to matter

    def branch(self) -> "Runner":
        other = copy.copy(self)
        other.team = Team(self.team.size)
        return other

    def solve(
        self, settings: RunSettings, *, warm_start: Earlier = None, resume: Result | None = None
    ) -> Result:
        self._check(settings, resume)
        log = Log()
        if resume:
            log.earlier = resume.seconds
            log.history = [Progress(*row) for row in resume.history.tolist()[:-1]]
        if warm_start is None and self._last and starts.fits(self._last.result, self.game):
            warm_start = self._last.result
        if self.game.options.timetable == "congested":
            if resume:
                self.game = with_link_times(self.game, resume.game.lowered.link_times)
            if self.game.lowered.link_times is None:
                rough = replace(
                    settings, gap=max(settings.gap, _TIMETABLE_GAP), max_iterations=None
                )
                first, resume = self._pooled(settings, rough, log, warm_start, resume), None
                if first.status not in (Status.SOLVED, Status.STALLED):
                    return first
                times = np.empty(0) if self.peers.rank else assignment(first).mean_times
                self.game = with_link_times(self.game, self.peers.share(times))
                warm_start, log.history = first if self.peers.size == 1 else None, []
        return self._pooled(settings, settings, log, warm_start, resume)

    def _pooled(
        self,
        asked: RunSettings,
        settings: RunSettings,
        log: Log,
        warm_start: Earlier,
        resume: Result | None,
    ) -> Result:
        """Solve with small fleets pooled, and with fewer of them while the gap is missed."""
        game, iterations = self.game.lowered, 0
        while True:
            size = small_fleets.largest_pooled(
                game, settings.gap, self._largest_pooled, self.tuning
            )
            pooling = game.pooling._replace(fleets=size)
            if resume and not game.time.has_queues:
                pooling = assignment(resume).game.pooling
            lowered = game if pooling == game.pooling else replace(game, pooling=pooling)
            own = replace(settings, gap=settings.gap / 2) if pooling.fleets else settings
            start = _Start(with_lowered(self.game, lowered), warm_start, resume, iterations)
            result = self._run(asked, own, log, start)
            if result.status is not Status.SOLVED or result.relative_gap <= settings.gap:
                return result
            self._largest_pooled = pooling.fleets * settings.gap / result.relative_gap / 4
            warm_start = result if self.peers.size == 1 else None
            resume, iterations = None, result.iterations
            log.history.pop()

    def _run(self, asked: RunSettings, settings: RunSettings, log: Log, start: _Start) -> Result:
        """Results record the settings that were `asked` for."""

        def checkpoint(now: Round[Any]) -> None:
            result = self._result(now, Status.INTERRUPTED, asked, log)
            if settings.checkpoint and self.peers.rank == 0:
                settings.checkpoint(result)

        game = start.game.lowered
        if self._work:
            game.sharing(self._work.game)
        make = self._queue_engine if game.time.has_queues else self._flow_engine
        with self.running(game, textbook=bool(settings.textbook)):
            loop: Loop[Any] = Loop(settings, log, make(settings, start), self.peers)
            last, status = loop.run(checkpoint)
            kept = loop.engine.generation.kept() if isinstance(loop.engine, FlowEngine) else None
            del loop  # so that its tables make room for the result
            result = self._result(last, status, asked, log, kept)
        self._last = _Last(result, kept) if self._goes_on else None
        return result

    @contextmanager
    def running(self, game: Lowered | None = None, *, textbook: bool = False) -> Iterator[None]:
        """Runs the threads, and turns a lack of memory or of a route into an InputError."""
        room = within_memory(game or self.game.lowered, textbook, self.threads, self.peers.size)
        with room, self.team, naming_stranded(self.game):
            yield

    def columns(self, warm: WarmFlows | None = None) -> ColumnGeneration:
        """The first working sets: those of a warm start, or the fastest routes."""
        game = self.game.lowered
        return ColumnGeneration(self._workload(game), self.tuning, warm or starts.cold(game).flows)

    def _workload(self, game: Lowered) -> Workload:
        again = self._goes_on and game.time.by_routes
        if self._work and game.has_structure_of(self._work.game):
            tasks = self._work.tasks
        else:
            tasks = make_tasks(game, self.peers, self.team, again=again)
        self._work = Workload(game, tasks, self.team, self.peers, again)
        return self._work

    def _check(self, settings: RunSettings, resume: Result | None) -> None:
        textbook = bool(settings.textbook)
        if not (resume is None or isinstance(resume, Result)):
            raise InputError("resume must be a Result; fastroute.load reads one from a file")
        if textbook:
            require_paper_variables(self.game.lowered, "textbook mode")
        if self.game.options.time.has_queues and settings.method != "default":
            raise InputError(f"the method {settings.method!r} does not apply with queues")
        if self.game.options.time.has_queues and self.peers.size > 1:
            raise InputError("a solve with queues runs in one process only; leave out --mpi")
        if self.peers.size > 1 and (textbook or needs_full_sets(self.game.lowered)):
            raise InputError(
                "textbook mode and smooth or negative local costs run in one process only"
            )
        if resume is not None and resume.settings.get("textbook", False) != textbook:
            raise InputError("a run resumes only in the mode it began in, textbook or not")
        began = resume.settings.get("method", "default") if resume else settings.method
        if began != settings.method and not textbook:
            raise InputError(f"the run to resume began with the method {began!r}, and keeps to it")

    def _flow_engine(self, settings: RunSettings, given: _Start) -> FlowEngine:
        game, resume, last = given.game.lowered, given.resume, self._last
        kept = last.kept if last and last.result is given.warm_start and not resume else None
        if last and kept and (tasks := tasks_in(game, kept)):
            work = self._work = Workload(game, tasks, self.team, self.peers, again=True)
            start = starts.Start(kept, starts.prices_of(last.result))
        else:
            start = (
                starts.resumed(resume, given.game)
                if resume
                else starts.warm(given.warm_start, given.game)
            )
            work = self._workload(game)
        traffic, generation = (
            Traffic(game, self.team),
            ColumnGeneration(work, self.tuning, start.flows),
        )
        traffic.set_multipliers(start.multipliers)
        method: Method = _METHODS[settings.method](traffic, settings.gap, self.tuning)
        columns: Columns = generation
        if settings.textbook or needs_full_sets(game):
            columns = full = FullSets(game, traffic, generation.flows())
            if settings.textbook:
                steps = settings.textbook if isinstance(settings.textbook, Textbook) else Textbook()
                method = AsPrinted(full, steps, self.tuning)
        else:
            generation.put_on(traffic)
        method.iterations = resume.iterations if resume else given.iterations
        if resume:
            for part in (columns, method):
                part.restore(starts.saved_state(resume, part.state()))
        traffic.refresh(traffic.watched)
        return FlowEngine(traffic, generation, columns, method, settings.gap)

    def _queue_engine(self, settings: RunSettings, given: _Start) -> QueueEngine:
        warm_start, resume = given.warm_start, given.resume
        game, (loading, self._trip) = self.game, loading_of(self.game, self.team)
        if resume:
            starts.require_same_game(resume, game)
            trees = queue_starts.trees_of(resume)
        else:
            trees = queue_starts.warm(warm_start, game, loading)
        engine = QueueEngine(game, loading, trees, settings.gap, self.tuning.queues)
        if resume:
            engine.restore(queue_starts.saved_state(resume, engine), resume.iterations)
        else:
            engine.begin()
        return engine

    def _result(
        self,
        now: Round[Any],
        status: Status,
        settings: RunSettings,
        log: Log,
        kept: Kept | None = None,
    ) -> Result:
        game, prices, gap, total_cost = self.game, NO_PRICES, now.gap, now.total_cost
        held: Any
        excess: Any
        if isinstance(now.solution, Loaded):
            plan, found = now.solution
            held = QueueAssignment(game, self._trip, [plan], team=self.team)
            assert found is not None
            game, excess, total_cost = held.stated, held.excess(found), held.total_cost
        else:
            (evaluation, prices), work = now.solution, self._work
            assert work is not None
            if kept and self._last and status is Status.SOLVED and not work.game.pooling.fleets:
                conserved = gather.is_balanced(work.game, kept.load)
                held = partial(_gathered, work.game, evaluation.flows)
                excess = partial(evaluation.excesses, Team(1))
            else:
                flows, excess = evaluation.flows(self.team), evaluation.excesses(self.team)
                conserved = status is not Status.SOLVED or gather.are_conserved(work, flows)
                if work.game.pooling.fleets and kept and status is Status.SOLVED:
                    gap, excess = small_fleets.exactly(work, kept, flows, gap, excess)
                held = Assignment(work.game, gather.all_flows(self.peers, flows))
                if work.game.pooling.fleets and status is not Status.SOLVED:
                    gap, excess = small_fleets.at_most(held, gap, excess)
            status = status if conserved else Status.STALLED
        figures: dict[str, Any] = {"relative_gap": gap.relative_gap, "total_cost": total_cost}
        log.history[-1] = log.history[-1]._replace(**figures)
        return Result(
            game=game,
            status=status,
            _assignment=held,
            _prices=prices,
            excess=excess,
            limit_violation=gap.limit_violation,
            iterations=now.iterations,
            seconds=log.earlier + log.elapsed,
            history=np.array(log.history, HISTORY),
            settings=settings.stored(self.threads),
            _state=now.state,
            flows=None,
            **figures,
        )


def _gathered(game: Lowered, flows: Callable[[Team], Flows]) -> Assignment:
    return Assignment(game, flows(Team(1)))
