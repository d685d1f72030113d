"""Routing without traffic information, and the congestion that it causes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from fastroute.native.arrays import Floats
from fastroute.problem.game import Game, require_game
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solver.runner import fastest_solution


class Baseline(NamedTuple):
    """Everyone on the fastest route of empty roads: the named tuple from `fr.shortest_paths`.

    Attributes
    ----------
    flows : Flows
        Each population's flows. In steady state and slices they are split into populations only
        when read, which can take much memory.
    load : ndarray, shape (steps, links)
        The car equivalents on each arc.
    total_cost : float
        The cost of all trips under the congestion that follows, in vehicles times the unit of
        `free_time`.

    Examples
    --------
    >>> network = fr.Network(["a", "a"], ["b", "b"], [1, 2], capacity=10, b=[1, 0.5], power=1)
    >>> flows, load, total_cost = fr.shortest_paths(fr.Game(network, fr.Demand("a", "b", 10)))
    >>> load[0].round(3), round(total_cost, 3)
    (array([10.,  0.]), 20.0)
    """

    flows: Flows
    load: Floats
    total_cost: float


class _Pooled(Baseline):
    """A `Baseline` that holds the pooled Assignment as its first item.

    Splitting the pools into populations may not even fit in memory.
    """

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
    """Put everyone on the route that is fastest on empty roads, whatever the limits.

    A population whose fastest route does not fit the horizon takes one with the fewest steps. This
    is the paper's baseline. To judge a closure or a toll, use `Views.compare` instead.

    Parameters
    ----------
    game : Game
        The roads and the trips.

    Returns
    -------
    Baseline
        The flows, and the loads and the total cost that they cause.

    Examples
    --------
    >>> game = fr.read("data/bridges")
    >>> round(fr.shortest_paths(game).total_cost), round(fr.solve(game, gap=1e-9).total_cost)
    (30632, 24071)
    """
    solution = fastest_solution(require_game(game, "shortest_paths"), None)
    if isinstance(solution, Assignment) and solution.lowered.commodities.place is None:
        return Baseline(solution.by_population, solution.load, solution.total_cost)
    return _Pooled(solution, solution.load, solution.total_cost)  # type: ignore[arg-type]
