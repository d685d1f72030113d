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
    """With a time axis, the last digit would cost more than it saves."""
    return gap if game.options.time.step else gap / _TIGHTER


def primed(
    game: Game, settings: RunSettings, threads: int, earlier: Result | None = None
) -> Runner | None:
    """A runner that has solved the game and noted its trees. None if it was stopped."""
    runner = Runner(game, threads=threads, goes_on=True)
    first = RunSettings(base_gap(game, settings.gap), method=settings.method, stop=settings.stop)
    result = runner.solve(settings if earlier else first, warm_start=earlier)
    if result.status is Status.SOLVED and not game.options.time.has_queues:
        result = runner.solve(settings)
    return None if result.status is Status.INTERRUPTED else runner


def remembered(key: str, make: Callable[[], Value | None]) -> Value | None:
    """What `make` returns, which this process keeps until it is asked for another key."""
    with _lock:
        if _latest.get(key) is None:
            _latest.clear()
            _latest[key] = make()
        return _latest[key]
