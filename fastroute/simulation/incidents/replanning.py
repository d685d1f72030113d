"""The closed loop with queues: an equilibrium, and a new one whenever a change becomes known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.checks import refuse_unknown
from fastroute.base.errors import InputError
from fastroute.native.arrays import Floats, Ints
from fastroute.native.cores import usable_cores
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.problem.populations import Supplies
from fastroute.simulation import state
from fastroute.simulation.record import Simulation
from fastroute.simulation.state import STEP, Settings, Step
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows, no_flows
from fastroute.solution.outcome import Progress, Status
from fastroute.solver.loop import Log, Loop
from fastroute.solver.queues.clearing import stuck
from fastroute.solver.queues.engine import QueueEngine
from fastroute.solver.queues.journeys import Handover
from fastroute.solver.queues.links import Grid, Links, make_grid, make_links
from fastroute.solver.queues.loading import Loading
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.replanning import Restart, restart
from fastroute.solver.queues.solution import QueueAssignment
from fastroute.solver.queues.trees import departures_of, no_routes
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings
from fastroute.store.atomic import File

QUEUE_SETTINGS = Settings(None, None, 0.0, (), True, 0, 0.0)  # only the gap is free


class Stage(NamedTuple):
    """A plan, who came to it from the one before, and how its solve ended."""

    plan: Plan
    handover: Handover | None
    relative_gap: float
    iterations: int
    seconds: float


class QueueSimulation(Simulation):
    """`history` has a record a slice. If it stopped early, everyone keeps to the last plan."""

    def __init__(self, game: Game, gap: float, status: str, stages: Sequence[Stage]) -> None:
        self.stages, self.begins = tuple(stages), news(game, grid := make_grid(game))[: len(stages)]
        ends = [*map(float, self.begins[1:]), np.inf]
        plans = [own.plan._replace(until=end) for own, end in zip(stages, ends, strict=True)]
        handovers = [own.handover for own in stages if own.handover]
        self._trip = departures_of(game.lowered, grid)[1]
        self._held = solution = QueueAssignment(game, self._trip, plans, handovers)
        size, nowhere = game.populations, np.empty(0, np.int64)
        ahead = Supplies(np.zeros(size + 1, np.int64), nowhere, nowhere, np.empty(0))
        unsolved = [own.relative_gap for own in stages if own.relative_gap > gap]
        vars(self).update(
            game=solution.stated,
            settings=QUEUE_SETTINGS._replace(gap=gap),
            status=status,
            history=self._history(),
            vehicles=game.vehicles,
            notes=tuple(f"warning: a plan reached a gap of only {g:.1e}" for g in unsolved),
            _turns=no_flows(size),
            _state=state.State(ahead, state.Plan(no_flows(size), 0), None, (), nowhere),
        )

    @cached_property
    def flows(self) -> Flows:
        return self._held.by_population

    @cached_property
    def paid(self) -> Floats:
        return self._held.population_totals("cost")

    @cached_property
    def first_routes(self) -> QueueAssignment | None:
        """Everyone on the first plan's routes, whatever happens; None if some never get through."""
        first, links = self.stages[0].plan, self._held.links
        if len(self.stages) == 1:
            return self._held
        with Team(usable_cores()) as team:
            loading = Loading(links, first.departures, team)
            plan = first._replace(links=links, delays=loading.load(first.trees, loading.afresh()))
            stranded = stuck(links, plan.delays).any()
            return None if stranded else QueueAssignment(self.game, self._trip, [plan], team=team)

    @cached_property
    def first_plan_cost(self) -> float | None:
        return None if self.first_routes is None else self.first_routes.total_cost

    @cached_property
    def undisturbed(self) -> QueueAssignment:
        """The first plan, had there been no incident."""
        return QueueAssignment(self.game, self._trip, [self.stages[0].plan])

    def save(self, path: File, *, overwrite: bool = True) -> None:
        from fastroute.simulation.file import write_incidents

        write_incidents(path, self, overwrite=overwrite)

    @cached_property
    def _driven(self) -> Assignment:
        return self._held

    @cached_property
    def _on_shortest_paths(self) -> None:
        return None

    def _history(self) -> Any:
        solution, cells = self._held, self._held.links.grid.cells
        history = np.zeros(solution.lowered.horizon, STEP)
        history["step"], history["potential"] = np.arange(history.size), np.nan
        history["cost"] = (solution.class_load * solution.class_cost).sum(axis=(0, 2))
        history["arrived"] = solution.arrivals.cumsum() / solution.arrivals.sum()
        history["arrived"][-1], history["terminal_weight"] = 1.0, np.nan
        for begins, stage in zip(self.begins // cells, self.stages, strict=True):
            own = history[min(begins, history.size - 1) :]
            own["relative_gap"] = stage.relative_gap
            own["iterations"][0] += stage.iterations
            own["seconds"][0] += stage.seconds
        return history


def news(game: Game, grid: Grid) -> Ints:
    """The cells at which plans are made: the first, and the start of each change."""
    starts = _starts(game, grid)
    return np.union1d(0, starts[starts < grid.end])


def _starts(game: Game, grid: Grid) -> Ints:
    changes = game.changes
    return np.empty(0, np.int64) if changes is None else changes.steps(grid.cell, grid.end)[0]


class Moment(NamedTuple):
    """When a plan is made, the links as they are then known, and the arrivals so far."""

    now: int
    links: Links
    past: Floats


def moments(game: Game, stages: Sequence[Stage], team: Team) -> Iterator[Moment]:
    """Each in turn. Before the next, the caller must have put this one's plan into `stages`."""
    grid, past = make_grid(game), np.zeros((game.lowered.graph.link.size, 0))
    for number, now in enumerate(news(game, grid).tolist()):
        if number:
            plan = stages[number - 1].plan
            loading = Loading(plan.links, plan.departures, team, past)
            past = loading.arrivals(loading.load(plan.trees, plan.delays), now)
        begun = _starts(game, grid) <= now
        known = game.changes.take(begun) if game.changes and begun.any() else None
        yield Moment(now, make_links(game, grid, known), past)


def restart_at(game: Game, before: Plan, moment: Moment, team: Team) -> Restart:
    plan = before._replace(until=float(moment.now))
    return restart(game.lowered.graph, plan, moment.links, moment.past, team)


def replan(
    game: Game,
    settings: RunSettings,
    threads: int | None,
    resume: Simulation | None,
    progress: Callable[[Step], object] | None,
    checkpoint: Callable[[Simulation], object] | None,
) -> QueueSimulation:
    """Make the plans that `resume` lacks, or was stopped in. `checkpoint` follows each."""
    earlier = resume.stages if isinstance(resume, QueueSimulation) else ()
    if resume and resume.status != "arrived" and earlier[-1].relative_gap > settings.gap:
        earlier = earlier[:-1]
    runner, stages, began = Runner(game, threads=threads), list(earlier), Log()
    with runner.running():
        for moment in islice(moments(game, stages, runner.team), len(earlier), None):
            if checkpoint and len(stages) > len(earlier):
                checkpoint(QueueSimulation(game, settings.gap, "interrupted", stages))
            left = settings.time_limit and max(settings.time_limit - began.elapsed, 0.0)
            before = stages[-1].plan if stages else None
            stage, status = _plan(
                runner, replace(settings, time_limit=left), before, moment, progress
            )
            stages.append(stage)
            if status in (Status.TIME_LIMIT, Status.INTERRUPTED):
                return QueueSimulation(game, settings.gap, str(status), stages)
    return QueueSimulation(game, settings.gap, "arrived", stages)


def _plan(
    runner: Runner,
    settings: RunSettings,
    before: Plan | None,
    moment: Moment,
    progress: Callable[[Step], object] | None,
) -> tuple[Stage, Status]:
    game, grid, log, handover = runner.game, moment.links.grid, Log(), None
    if before is None:
        trees = no_routes(departures := departures_of(game.lowered, grid)[0])
    else:
        departures, handover, trees = restart_at(game, before, moment, runner.team)
    loading = Loading(moment.links, departures, runner.team, moment.past)
    engine = QueueEngine(game, loading, trees, settings.gap, runner.tuning.queues)
    engine.begin()
    done = max(1 - departures.vehicles.sum() / game.vehicles.sum(), 0.0)  # or on their last link

    def tell(own: Progress) -> None:
        figures = (np.nan, np.nan, own.relative_gap, own.iterations, own.seconds)
        if progress:
            progress(Step(moment.now // grid.cells, own.total_cost, done, *figures))

    last, status = Loop(replace(settings, progress=tell), log, engine, runner.peers).run(
        lambda _: None
    )
    return Stage(last.solution.plan, handover, last.gap.error, last.iterations, log.elapsed), status


def queue_settings(
    game: Game, time_limit: float | None, stop: Callable[[], bool] | None, given: dict[str, Any]
) -> RunSettings:
    """From those of `simulate`. Flows are expected ones in any case."""
    refuse_unknown(given, (*Settings._fields, "steps", "threads"), "setting")
    for name, value in given.items():
        if value and name not in ("gap", "threads", "expected"):
            raise InputError(f"{name} does not apply with queues, where whole routes are planned")
    gap = game.options.time.gap if given.get("gap") is None else given["gap"]
    return RunSettings(gap, time_limit=time_limit, stop=stop)
