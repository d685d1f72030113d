"""The closed loop from start to end, with checkpoints."""

import time
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any

from fastroute.base.checks import number, share, switch
from fastroute.base.errors import InputError
from fastroute.model.options import MAX_HORIZON
from fastroute.problem.differences import differences
from fastroute.problem.game import Game, require_game
from fastroute.simulation.incidents.queue_simulation import QUEUE_SETTINGS
from fastroute.simulation.incidents.replanning import queue_settings, replan
from fastroute.simulation.record import Simulation
from fastroute.simulation.spillback.outcome import spill_back
from fastroute.simulation.state import Settings, Step
from fastroute.simulation.stepwise.receding import RecedingHorizon
from fastroute.simulation.vehicles import checked_seed
from fastroute.solver.teams import team_of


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
    informed: float = 1.0,
    spillback: bool = False,
    **settings: Any,
) -> Simulation:
    """Plan, drive one step and plan again, until everyone has arrived.

    Each of the game's changes becomes known only at its start, whereas `fr.solve` foresees it. See
    docs/simulation.md.

    With queues, everyone plans anew at the start of each change, and the steps are the slices.
    Flows are then expected ones: `horizon` and `steps` do not apply, and of the settings only `gap`
    and `threads` do. See docs/queues.md#an-incident-that-nobody-foresaw.

    Parameters
    ----------
    game : Game
        A game in the paper's steps, in clock time or with queues.
    horizon : int, optional
        The steps that a plan looks ahead, as in Algorithm 2. By default it covers whole trips.
    steps : int, optional
        Stop after so many steps, counted across resumes. Without it, Algorithm 2 gives up once
        nobody has arrived in ten times the steps of the longest known path.
    time_limit : float, optional
        Stop after so many seconds, with the steps that are complete. By default there is no limit.
    resume : Simulation, optional
        An earlier run of the same game and settings to go on from. It drives the same flows as an
        uninterrupted one.
    progress : callable, optional
        Called with a `Step` after each step, or with queues after each round of a plan.
    checkpoint : callable, optional
        Called with the `Simulation` so far, between steps, or with queues between plans.
    checkpoint_every : float, optional
        The seconds between checkpoints. With queues, any value gives one between every two plans.
        Without it, `checkpoint` is never called.
    stop : callable, optional
        Polled without arguments. Once it returns true, the run ends with its complete steps.
    informed : float, default 1
        With queues, the share of single drivers who hear of changes. The others keep their routes,
        unless one closes for good. Operators always hear.
    spillback : bool, default False
        With queues, then draws whole vehicles by `seed` and drives them on links that fill. That
        checks the routes, and is no equilibrium. `fr.views(run).totals()` has the figures.
    **settings
        `terminal_weight`, `stage_weight`, `known_paths`, `expected`, `seed`, `gap`, `threads`,
        `textbook` and `method`, as in `RecedingHorizon`. With queues the default gap is that of
        `fr.solve`.

    Returns
    -------
    Simulation
        What was driven. Its `status` says whether everyone arrived.

    Raises
    ------
    InputError
        In steady state or slices without queues, where nobody is under way; if a setting does not
        go with the game; or if `resume` is of another game or has other settings.

    Examples
    --------
    A crash narrows the high street in step 1. Re-planning costs less than keeping the first plan:

    >>> game = fr.read("data/bridges", changes="data/bridges/crash.csv")
    >>> run = fr.simulate(game, expected=True)
    >>> run.status, round(run.total_cost, -1), round(run.first_plan_cost, -1)
    ('arrived', 25800.0, 28190.0)
    """
    informed, spillback = share("informed", informed), switch("spillback", spillback)
    if require_game(game, "simulate").options.time.has_queues:
        seed = checked_seed(settings.pop("seed", 0) or 0) if spillback else 0
        run = queue_settings(
            game, time_limit, stop, settings | {"horizon": horizon, "steps": steps}
        )
        if resume is not None:
            any_seed = resume.settings.seed if isinstance(resume, Simulation) else 0
            wanted = QUEUE_SETTINGS._replace(gap=run.gap, seed=any_seed)  # no plan depends on it
            _require_same(resume, game, wanted, run.algorithm, informed)
        keep = None if checkpoint_every is None else checkpoint
        planned = replan(game, run, informed, settings.get("threads"), resume, progress, keep)
        if not (spillback and planned.status == "arrived"):
            return planned
        with team_of(settings.get("threads")) as team:
            return planned.with_spillback(spill_back(planned.solution, seed, team))
    if spillback:
        raise InputError("spillback applies only with queues, with slice_length and period")
    if informed < 1:
        raise InputError("informed applies only with queues; in other models everyone re-plans")
    if steps is not None and (number("steps", steps, positive=True) % 1 or steps > MAX_HORIZON):
        raise InputError(f"steps is {steps}; it must be a whole number from 1 to {MAX_HORIZON:,}")
    interval = inf if checkpoint_every is None else number("checkpoint_every", checkpoint_every)
    deadline = time.monotonic() + (inf if time_limit is None else number("time_limit", time_limit))

    def halt() -> bool:
        return bool(stop and stop()) or time.monotonic() >= deadline

    loop = RecedingHorizon(game, horizon, **settings)
    if resume is not None:
        _require_same(resume, game, loop._settings, loop._solver.algorithm)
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
    """Return whether nobody has arrived in the last `patience` steps, which the planner sets."""
    patience, history = loop._planner.patience, loop.history
    before = history[-patience - 1].arrived if len(history) > patience else 0.0
    return len(history) >= max(patience, 1) and history[-1].arrived <= before + 1e-15


def _require_same(
    saved: Simulation,
    game: Game,
    settings: Settings,
    algorithm: dict[str, Any],
    informed: float = 1.0,
) -> None:
    if not isinstance(saved, Simulation):
        raise InputError("resume takes a Simulation, as simulate and fastroute.load return")
    pairs = [*zip(Settings._fields, saved.settings, settings, strict=True)]
    pairs += [(name, saved.algorithm.get(name), value) for name, value in algorithm.items()]
    pairs.append(("informed", getattr(saved, "informed", 1.0), informed))
    differing = differences(saved.game, game)
    differing += [_change(name, then, now) for name, then, now in pairs if then != now]
    if differing:
        raise InputError(f"cannot resume a different simulation: {'; '.join(differing)}")


def _change(name: str, *values: Any) -> str:
    if name == "known_paths":
        return "the known paths differ"
    then, now = ("not set" if value is None else value for value in values)
    return f"{name} was {then} and is {now}"
