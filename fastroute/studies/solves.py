"""The many solves of one search, which share a gap, a time limit and a request to stop."""

from collections.abc import Callable
from typing import Any

from fastroute.base.checks import number
from fastroute.base.errors import InfeasibleBase, InputError
from fastroute.problem.game import Game
from fastroute.result import Result
from fastroute.solution.outcome import Status
from fastroute.solver.solver import Solver, solve
from fastroute.studies.deadline import Deadline
from fastroute.studies.multistart import Abandoned

_ROUNDS = 300  # after which a solve is given up


class Ended(Exception):
    """Raised to end the whole search. Its argument is the status."""


class Solves:
    def __init__(
        self,
        gap: float,
        threads: int | None,
        time_limit: float | None,
        stop: Callable[[], bool] | None,
    ) -> None:
        self.gap, self._threads = number("gap", gap, positive=True), threads
        self.deadline = Deadline(time_limit, stop)

    def solver(self, game: Game) -> Solver:
        return Solver(game, threads=self._threads)

    def solve(self, solver: Solver, start: Result | None = None) -> Result:
        """Solve the solver's game, or raise Ended at the deadline and Abandoned at a stall.

        A solve that stalls short of the search's gap still counts if it meets the default gap.
        """
        result = None
        if not self.deadline.is_due():
            limits: dict[str, Any] = {"max_iterations": _ROUNDS, "stop": self.deadline.is_due}
            result = solver.solve(gap=self.gap, warm_start=start, **limits)
        if result is None or result.status is Status.INTERRUPTED:
            raise Ended(self.deadline.status)
        if result.status is Status.INFEASIBLE:
            raise InfeasibleBase
        error = max(result.relative_gap, result.limit_violation)
        if error > max(self.gap, result.game.lowered.default_gap):
            raise Abandoned(f"stalls at a gap of {error:.1e}")
        return result

    def afresh(self, game: Game) -> Result | None:
        """Solve cold, as a user would, even past the time limit. Return None after a stop."""
        if (stop := self.deadline.stop)():
            return None
        result = solve(game, gap=self.gap, threads=self._threads, max_iterations=_ROUNDS, stop=stop)
        return None if result.status is Status.INTERRUPTED else result

    def require(self, what: str, solver: Solver, start: Result | None = None) -> Result:
        """Solve a game that the search cannot do without, and raise InputError if it stalls."""
        try:
            return self.solve(solver, start)
        except Abandoned as why:
            raise InputError(f"{what} {why}; ask for a larger gap") from None
