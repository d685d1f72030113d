"""The solved game that a worker's scenarios all go on from, so that their order does not matter."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from fastroute.problem.game import Game
from fastroute.result import Result
from fastroute.solution.outcome import Status
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings

Value = TypeVar("Value")

_TIGHTER = 10  # times: a base that only just met the gap would cost every scenario a round
_lock, _latest = threading.Lock(), dict[str, Any]()


def base_gap(game: Game, gap: float) -> float:
    """Return the gap to which to solve a base, given the `gap` of its scenarios.

    It is tighter in steady state, where the last digit is cheap.
    """
    return gap if game.options.time.step else gap / _TIGHTER


def primed(
    game: Game, settings: RunSettings, threads: int, earlier: Result | None = None
) -> Runner | None:
    """Return a runner that has solved the game, for scenarios to go on from; None after a stop.

    Walks are solved a second time, warm as the scenarios are.
    """
    runner = Runner(game, threads=threads, goes_on=True)
    first = RunSettings(base_gap(game, settings.gap), method=settings.method, stop=settings.stop)
    result = runner.solve(settings if earlier else first, warm_start=earlier)
    if result.status is Status.SOLVED and not game.options.time.by_routes:
        result = runner.solve(settings)
    return None if result.status is Status.INTERRUPTED else runner


def remembered(key: str, make: Callable[[], Value | None]) -> Value | None:
    """Return the value of `make()`, cached in this process until another key is asked for."""
    with _lock:
        if _latest.get(key) is None:
            _latest.clear()
            _latest[key] = make()
        return _latest[key]
