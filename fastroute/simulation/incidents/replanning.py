"""The closed loop with queues: an equilibrium, and a new one whenever a change becomes known."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from fastroute.base.checks import refuse_unknown
from fastroute.base.errors import InputError
from fastroute.problem.game import Game
from fastroute.simulation.incidents.moments import Moment, Stage, append_stage, moments, next_start
from fastroute.simulation.incidents.queue_simulation import QueueSimulation
from fastroute.simulation.record import Simulation
from fastroute.simulation.state import DEFAULT_ALGORITHM, Settings, Step
from fastroute.solution.outcome import Progress, Status
from fastroute.solver.loop import Log, Loop
from fastroute.solver.queues.grid import finer, make_grid
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.starts import tables_of
from fastroute.solver.queues.trees import departures_of, no_routes
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings
from fastroute.solver.time_models import queue_engine


def replan(
    game: Game,
    settings: RunSettings,
    informed: float,
    threads: int | None,
    resume: Simulation | None,
    progress: Callable[[Step], object] | None,
    checkpoint: Callable[[Simulation], object] | None,
) -> QueueSimulation:
    """Simulate a game with queues, with a plan at the start and whenever a change begins.

    Only the plans that `resume` lacks, or was stopped in, are made. `checkpoint` is called between
    plans. All plans share one grid. If it misleads any of them, the run begins again on a finer
    one.
    """
    stages = list(resume.stages) if isinstance(resume, QueueSimulation) else []
    grid = stages[0].plan.links.grid if stages else make_grid(game)
    if resume and resume.status != "arrived" and not stages[-1].is_final(settings.gap):
        stages.pop()
    runner, began, saved = Runner(game, threads=threads), Log(), len(stages)

    def so_far(status: str) -> QueueSimulation:
        return QueueSimulation(game, settings.gap, informed, status, stages, runner.team)

    with runner.running():
        pending = islice(moments(game, grid, stages, informed, runner.team), len(stages), None)
        while moment := next(pending, None):
            if checkpoint and len(stages) > saved:
                checkpoint(so_far("interrupted"))
            left = settings.time_limit and max(settings.time_limit - began.elapsed, 0.0)
            stage, status = _plan(runner, replace(settings, time_limit=left), moment, progress)
            append_stage(stages, stage)
            if status in (Status.TIME_LIMIT, Status.INTERRUPTED):
                return so_far(str(status))
            if status is Status.STALLED and stage.accuracy.is_overruled and not grid.is_fine:
                stages.clear()
                grid, saved = finer(game, grid), 0
                pending = islice(moments(game, grid, stages, informed, runner.team), None)
        return so_far("arrived")


def _plan(
    runner: Runner,
    settings: RunSettings,
    moment: Moment,
    progress: Callable[[Step], object] | None,
) -> tuple[Stage, Status]:
    """Solve for the vehicles that still have a choice, and return the stage and its status."""
    game, grid, log, handover = runner.game, moment.links.grid, Log(), None
    if moment.before is None:
        trees = no_routes(departures := departures_of(game.lowered, grid)[0])
    else:
        departures, handover, trees = next_start(game, moment, runner.team)
    loading = Loading(moment.links, departures, runner.team, moment.past)
    kind = queue_engine(game.lowered)
    engine = kind(game, moment.changes, loading, trees, settings.gap, runner.tuning)
    engine.begin(settings, *tables_of(moment.before, moment.links) if moment.before else ())
    done = max(1 - departures.vehicles.sum() / game.vehicles.sum(), 0.0)  # or on their last link

    def tell(row: Progress) -> None:
        figures = (np.nan, np.nan, row.relative_gap, row.iterations, row.seconds)
        if progress:
            progress(Step(moment.now // grid.cells, row.total_cost, done, *figures))

    loop = Loop(replace(settings, progress=tell), log, engine, runner.peers)
    final, status = loop.run(lambda _: None)
    plan, accuracy, _ = final.snapshot
    return Stage(plan, handover, final.gap.error, final.iterations, log.elapsed, accuracy), status


def queue_settings(
    game: Game, time_limit: float | None, stop: Callable[[], bool] | None, given: dict[str, Any]
) -> RunSettings:
    """Return the solver's settings for each plan, from the keywords `given` to `simulate`.

    Raise InputError for those that do not apply with queues. `expected` is let pass, since the
    flows are expected ones anyway.
    """
    refuse_unknown(given, (*Settings._fields, *DEFAULT_ALGORITHM, "steps", "threads"), "setting")
    for name, value in given.items():
        is_set = value and value != DEFAULT_ALGORITHM.get(name)
        if is_set and name not in ("gap", "threads", "expected"):
            unless = ", unless spillback draws vehicles" if name == "seed" else ""
            why = f"where whole routes are planned{unless}"
            raise InputError(f"{name} does not apply with queues, {why}")
    gap = game.lowered.default_gap if given.get("gap") is None else given["gap"]
    return RunSettings(gap, time_limit=time_limit, stop=stop)
