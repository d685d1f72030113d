"""`Solver`, which keeps a game's structure from one solve to the next, and `solve`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from fastroute.base.checks import whole
from fastroute.base.errors import InputError
from fastroute.flows.assignment import Assignment
from fastroute.flows.outcome import HISTORY, NO_PRICES, Progress, Status
from fastroute.native.cores import usable_cores
from fastroute.native.threads import Team
from fastroute.problem.game import Game, require_game, with_link_times
from fastroute.problem.lowering import require_paper_variables
from fastroute.queues.assignment import QueueAssignment
from fastroute.queues.loading import loading_of
from fastroute.result import Result, assignment
from fastroute.solver import queue_starts, starts
from fastroute.solver.columns import gather
from fastroute.solver.columns.generation import ColumnGeneration
from fastroute.solver.columns.protocol import Columns, WarmFlows
from fastroute.solver.columns.tasks import Task, Workload, make_tasks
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


def solve(
    game: Game,
    *,
    gap: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    textbook: bool | Textbook = False,
    warm_start: Earlier = None,
    resume: Result | None = None,
    progress: Callable[[Progress], object] | None = None,
    checkpoint: Callable[[Result], object] | None = None,
    checkpoint_every: float | None = None,
    stop: Callable[[], bool] | None = None,
    peers: Peers | None = None,
    method: str = "default",
) -> Result:
    """Find the variational generalized Nash equilibrium, to within `gap`.

    The default gap is 1e-6, and with queues 1e-3.

    With `method="iforb"` sweeps take the paper's step, and `textbook` is Algorithm 1 as printed.
    An iteration is a round of sweeps and best responses, or with `textbook` one step.
    `max_iterations` counts across resumes, and `time_limit` (seconds) does not.

    `warm_start` is a result on the same network. `resume` is a result of this very game, and leads
    to the flows that an uninterrupted run would have found; it overrides `warm_start`. `progress`
    is called after each round, and `checkpoint` with a result every `checkpoint_every` seconds.
    Once `stop` returns true, the last certified state is returned. `peers` share the solve, as
    under MPI.
    """
    solver = Solver(require_game(game, "solve"), threads=threads, peers=peers)
    callbacks = (progress, checkpoint, checkpoint_every, stop)
    gap = game.options.time.gap if gap is None else gap
    settings = RunSettings(gap, max_iterations, time_limit, method, textbook, *callbacks)
    return solver.solve(settings, warm_start=warm_start, resume=resume)


def fastest_flows(game: Game) -> Assignment:
    """Everyone on the route that is fastest at no load, or with fewer steps if that is too long."""
    if game.options.time.has_queues:
        return assignment(solve(game, max_iterations=0))
    with naming_stranded(game):
        return Assignment(game.lowered, Solver(game, threads=1).columns().flows())


class Solver:
    """Holds what costs and limits do not affect: the commodities' tasks, and who works on them.

    Each solve builds its traffic, bounds and working sets from the parameters as they then are.
    """

    def __init__(
        self,
        game: Game,
        *,
        threads: int | None = None,
        peers: Peers | None = None,
        tuning: Tuning = TUNING,
    ) -> None:
        self.game, self.peers, self.tuning = game, peers or Alone(), tuning
        cores = usable_cores()
        self.threads = cores if threads is None else whole("threads", threads, 1, MAX_THREADS)
        self.team = Team(min(self.threads, cores))
        self._tasks: list[Task] | None = None

    def update(self, game: Game) -> None:
        """Go on with this game. The tasks stand if it differs in its parameters alone."""
        if not game.lowered.has_structure_of(self.game.lowered):
            self._tasks = None
        self.game = game

    def solve(
        self, settings: RunSettings, *, warm_start: Earlier = None, resume: Result | None = None
    ) -> Result:
        self._check(settings, resume)
        log = Log()
        if resume:
            log.earlier = resume.seconds
            log.history = [Progress(*row) for row in resume.history.tolist()[:-1]]
        if self.game.options.timetable == "congested":
            if resume:
                self.update(with_link_times(self.game, resume.game.lowered.link_times))
            if self.game.lowered.link_times is None:
                rough = replace(
                    settings, gap=max(settings.gap, _TIMETABLE_GAP), max_iterations=None
                )
                first, resume = self._run(settings, rough, log, warm_start, resume), None
                if first.status not in (Status.SOLVED, Status.STALLED):
                    return first
                times = np.empty(0) if self.peers.rank else assignment(first).mean_times
                self.update(with_link_times(self.game, self.peers.share(times)))
                warm_start, log.history = first if self.peers.size == 1 else None, []
        return self._run(settings, settings, log, warm_start, resume)

    def _run(
        self,
        asked: RunSettings,
        settings: RunSettings,
        log: Log,
        warm_start: Earlier,
        resume: Result | None,
    ) -> Result:
        """Results record the settings that were `asked` for."""

        def checkpoint(now: Round[Any]) -> None:
            result = self._result(now, Status.INTERRUPTED, asked, log)
            if settings.checkpoint and self.peers.rank == 0:
                settings.checkpoint(result)

        make = self._queue_engine if self.game.options.time.has_queues else self._flow_engine
        with self.running(textbook=bool(settings.textbook)):
            # The engine is not kept, so that its tables make room for the result.
            loop: Loop[Any] = Loop(settings, log, make(settings, warm_start, resume), self.peers)
            last, status = loop.run(checkpoint)
            del loop
            return self._result(last, status, asked, log)

    @contextmanager
    def running(self, *, textbook: bool = False) -> Iterator[None]:
        """Runs the threads, and turns a lack of memory or of a route into an InputError."""
        room = within_memory(self.game.lowered, textbook, self.threads, self.peers.size)
        with room, self.team, naming_stranded(self.game):
            yield

    def columns(self, warm: WarmFlows | None = None) -> ColumnGeneration:
        """The first working sets: those of a warm start, or the fastest routes."""
        warm = warm or starts.cold(self.game.lowered).flows
        return ColumnGeneration(self._work, self.tuning, warm)

    @property
    def _work(self) -> Workload:
        if self._tasks is None:
            self._tasks = make_tasks(self.game.lowered, self.peers)
        return Workload(self.game.lowered, self._tasks, self.team, self.peers)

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

    def _flow_engine(
        self, settings: RunSettings, warm_start: Earlier, resume: Result | None
    ) -> FlowEngine:
        game = self.game.lowered
        start = starts.resumed(resume, self.game) if resume else starts.warm(warm_start, self.game)
        traffic, generation = Traffic(game, self.team), self.columns(start.flows)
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
        if resume:
            method.iterations = resume.iterations
            for part in (columns, method):
                part.restore(starts.saved_state(resume, part.state()))
        traffic.refresh(traffic.watched)
        return FlowEngine(traffic, generation, columns, method, settings.gap)

    def _queue_engine(
        self, settings: RunSettings, warm_start: Earlier, resume: Result | None
    ) -> QueueEngine:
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

    def _result(self, now: Round[Any], status: Status, settings: RunSettings, log: Log) -> Result:
        game, prices, total_cost = self.game, NO_PRICES, now.total_cost
        held: Assignment
        if isinstance(now.solution, Loaded):
            plan, found = now.solution
            held = queued = QueueAssignment(game, self._trip, [plan], team=self.team)
            assert found is not None
            game, excess, total_cost = queued.stated, queued.excess(found), queued.total_cost
            log.history[-1] = log.history[-1]._replace(total_cost=total_cost)
        else:
            evaluation, prices = now.solution
            flows = evaluation.flows()
            if status is Status.SOLVED and not gather.are_conserved(self._work, flows):
                status = Status.STALLED
            held = Assignment(game.lowered, gather.all_flows(self.peers, flows))
            excess = evaluation.excesses()
        return Result(
            game=game,
            status=status,
            _assignment=held,
            _prices=prices,
            excess=excess,
            relative_gap=now.gap.relative_gap,
            limit_violation=now.gap.limit_violation,
            total_cost=total_cost,
            iterations=now.iterations,
            seconds=log.earlier + log.elapsed,
            history=np.array(log.history, HISTORY),
            settings=settings.stored(self.threads),
            _state=now.state,
            flows=None,
        )
