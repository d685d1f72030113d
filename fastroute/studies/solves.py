"""The many solves of one search, which share a gap, a time limit and a request to stop."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from fastroute.base.checks import number
from fastroute.base.errors import InfeasibleBase, InputError
from fastroute.problem.game import Game
from fastroute.result import Result
from fastroute.solution.outcome import Status
from fastroute.solver.solver import Solver, solve
from fastroute.studies.multistart import Abandoned

_ROUNDS = 300  # after which a solve is given up


class Ended(Exception):
    """The whole search is over, with this status."""


class Solves:
    def __init__(
        self,
        gap: float,
        threads: int | None,
        time_limit: float | None,
        stop: Callable[[], bool] | None,
    ) -> None:
        self.gap, self._threads = number("gap", gap, positive=True), threads
        self._limit = np.inf if time_limit is None else number("time_limit", time_limit)
        self._began, self._asked = time.perf_counter(), stop or bool

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def solver(self, game: Game) -> Solver:
        return Solver(game, threads=self._threads)

    def solve(self, solver: Solver, start: Result | None = None) -> Result:
        """One that stalls short of the gap still counts, if it has the usual one."""
        result = None
        if not self._stops():
            limits: dict[str, Any] = {"max_iterations": _ROUNDS, "stop": self._stops}
            result = solver.solve(gap=self.gap, warm_start=start, **limits)
        if result is None or result.status is Status.INTERRUPTED:
            raise Ended("time_limit" if self.seconds > self._limit else "interrupted")
        if result.status is Status.INFEASIBLE:
            raise InfeasibleBase
        error = max(result.relative_gap, result.limit_violation)
        if error > max(self.gap, result.game.options.time.gap):
            raise Abandoned(f"stalls at a gap of {error:.1e}")
        return result

    def afresh(self, game: Game) -> Result:
        """What a user's own solve gives, even after a stop."""
        return solve(game, gap=self.gap, threads=self._threads, max_iterations=_ROUNDS)

    def require(self, what: str, solver: Solver, start: Result | None = None) -> Result:
        """A solve that the search cannot do without."""
        try:
            return self.solve(solver, start)
        except Abandoned as why:
            raise InputError(f"{what} {why}; ask for a larger gap") from None

    def _stops(self) -> bool:
        return self._asked() or self.seconds > self._limit
