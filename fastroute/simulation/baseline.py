"""Routing without traffic information, and the congestion that it causes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from fastroute.native.arrays import Floats
from fastroute.problem.game import Game, require_game
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solver.runner import fastest_solution


class Baseline(NamedTuple):
    flows: Flows
    load: Floats  # in car equivalents, with shape (steps, links)
    total_cost: float


class _Pooled(Baseline):
    """Holds the Assignment as its first item, since splitting pools may not even fit in memory."""

    _make = Baseline._make  # type: ignore[assignment]  # so _replace gives a plain one

    @property
    def flows(self) -> Any:
        return self.__getnewargs__()[0].by_population

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(getattr(self, name) for name in self._fields[index])
        return getattr(self, self._fields[index])

    def __iter__(self) -> Iterator[Any]:
        return iter(self[:])

    def __add__(self, other: Any) -> Any:
        return self[:] + other

    def __radd__(self, other: Any) -> Any:
        return other + self[:]

    def __getnewargs__(self) -> Any:
        return tuple.__getitem__(self, slice(None))


def shortest_paths(game: Game) -> Baseline:
    """Everyone on the route that is fastest on empty roads, whatever the limits.

    A population whose fastest route does not fit the horizon takes one with the fewest steps.
    """
    solution = fastest_solution(require_game(game, "shortest_paths"), None)
    if isinstance(solution, Assignment) and solution.lowered.commodities.place is None:
        return Baseline(solution.by_population, solution.load, solution.total_cost)
    return _Pooled(solution, solution.load, solution.total_cost)  # type: ignore[arg-type]
