"""The closed loop from start to end, with checkpoints."""

import time
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any

from fastroute.base.checks import number
from fastroute.base.errors import InputError
from fastroute.model.options import MAX_HORIZON
from fastroute.problem.differences import differences
from fastroute.problem.game import Game, require_game
from fastroute.simulation.incidents.queue_simulation import QUEUE_SETTINGS
from fastroute.simulation.incidents.replanning import queue_settings, replan
from fastroute.simulation.record import Simulation
from fastroute.simulation.state import Settings, Step
from fastroute.simulation.stepwise.receding import RecedingHorizon


def simulate(
    game: Game,
    horizon: int | None = None,
    *,
    steps: int | None = None,
    time_limit: float | None = None,
    resume: Simulation | None = None,
    progress: Callable[[Step], object] | None = None,
    checkpoint: Callable[[Simulation], object] | None = None,
    checkpoint_every: float | None = None,
    stop: Callable[[], bool] | None = None,
    **settings: Any,
) -> Simulation:
    """Plan and drive until everyone arrives, or for `steps` steps in all.

    `horizon` and `settings` are those of `RecedingHorizon`. Without `steps`, Algorithm 2 gives up
    once nobody has arrived for a long while. `resume` is an earlier run of the same game and
    settings. `checkpoint` gets the run every `checkpoint_every` seconds, between steps. After
    `time_limit` seconds, or once `stop` returns true, the run ends with its complete steps.

    With queues, everyone plans anew at the start of each change. Of the settings, `gap` and
    `threads` apply, and a checkpoint follows each plan.
    """
    if require_game(game, "simulate").options.time.has_queues:
        run = queue_settings(
            game, time_limit, stop, settings | {"horizon": horizon, "steps": steps}
        )
        if resume is not None:
            _require_same(resume, game, QUEUE_SETTINGS._replace(gap=run.gap))
        keep = None if checkpoint_every is None else checkpoint
        return replan(game, run, settings.get("threads"), resume, progress, keep)
    if steps is not None and (number("steps", steps, positive=True) % 1 or steps > MAX_HORIZON):
        raise InputError(f"steps is {steps}; it must be a whole number from 1 to {MAX_HORIZON:,}")
    interval = inf if checkpoint_every is None else number("checkpoint_every", checkpoint_every)
    deadline = time.monotonic() + (inf if time_limit is None else number("time_limit", time_limit))

    def halt() -> bool:
        return bool(stop and stop()) or time.monotonic() >= deadline

    loop = RecedingHorizon(game, horizon, **settings)
    if resume is not None:
        _require_same(resume, game, loop._settings)
        loop._restore(resume)
    saved = time.monotonic()
    while not loop.done:
        if len(loop.history) >= (steps or MAX_HORIZON) or (not steps and _stuck(loop)):
            return replace(loop.result(), status="step_limit")
        if halt() or loop._make_plan(halt) is None:
            late = time.monotonic() >= deadline
            return replace(loop.result(), status="time_limit" if late else "interrupted")
        if loop._stranded():
            return replace(loop.result(), status="stranded")
        step = loop.step()
        if progress:
            progress(step)
        if checkpoint and time.monotonic() - saved >= interval:
            checkpoint(loop.result())
            saved = time.monotonic()
    return loop.result()


def _stuck(loop: RecedingHorizon) -> bool:
    """Whether nobody has arrived for as long as the planner's patience lasts."""
    patience, history = loop._planner.patience, loop.history
    before = history[-patience - 1].arrived if len(history) > patience else 0.0
    return len(history) >= max(patience, 1) and history[-1].arrived <= before + 1e-15


def _require_same(saved: Simulation, game: Game, settings: Settings) -> None:
    if not isinstance(saved, Simulation):
        raise InputError("resume takes a Simulation, as simulate and fastroute.load return")
    pairs = zip(Settings._fields, saved.settings, settings, strict=True)
    found = differences(saved.game, game)
    found += [_change(name, then, now) for name, then, now in pairs if then != now]
    if found:
        raise InputError(f"cannot resume a different simulation: {'; '.join(found)}")


def _change(name: str, *values: Any) -> str:
    if name == "known_paths":
        return "the known paths differ"
    then, now = ("not set" if value is None else value for value in values)
    return f"{name} was {then} and is {now}"
