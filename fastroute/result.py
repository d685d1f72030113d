"""What a solve returns. A result is also a checkpoint: the solve can go on from it."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.notes import Note, is_warning
from fastroute.native.arrays import Array, Floats
from fastroute.problem.game import Game
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import Prices, Status
from fastroute.solution.protocol import Solution


class _SplitOnRequest:
    """A field that, where it was given as None, is the assignment's flows by population."""

    def __get__(self, result: Any, _: Any = None) -> Flows:
        if result is None:
            raise AttributeError("there is no default")
        return vars(result)["flows"] or result._solved.by_population

    def __set__(self, result: Any, flows: Flows | None) -> None:
        vars(result)["flows"] = flows


class _OnRequest:
    """A field that may be given as a function, which is called when the field is first read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, _: Any = None) -> Any:
        if result is None:
            return self
        if callable(value := vars(result)[self._name]):
            value = vars(result)[self._name] = value()
        return value

    def __set__(self, result: Any, value: Any) -> None:
        vars(result)[self._name] = value


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a solve returns: conserved flows, prices, and the certificate of the two.

    Check `status` first, since a run that ends early also returns conserved flows. Costs are in
    the network's unit of time, and arrays by arc have the shape (steps, links).

    Attributes
    ----------
    game : Game
        What was solved. With queues, its horizon lasts until everyone has arrived.
    status : Status
        Why the run ended. If the game is infeasible, the prices are the proof.
    relative_gap : float
        A bound on the share of all cost that the players could save, each acting alone. For
        operators in queues it holds only for small changes of routes; see docs/operators.md.
    limit_violation : float
        The most by which a load exceeds its limit, as a share of the limit.
    total_cost : float
        The cost of all trips, without prices or local costs.
    excess : ndarray
        For each population, a bound on what it could gain alone.
    flows : Flows
        The flows that are not zero, by population. Pools are split when this is first read, which
        can take much memory.
    iterations : int
        The rounds taken, in this run and those that it resumed.
    seconds : float
        The time that they took, without compiling.
    history : ndarray
        A record for each round, with the fields of `Progress`.
    settings : dict
        The options of the run, such as `gap`, `threads` and `method`.

    Examples
    --------
    >>> roads = fr.Network([1, 1], [2, 2], free_time=[10, 20], capacity=1000)
    >>> game = fr.Game(roads, fr.Demand(1, 2, 1500), queues=True, slice_length=5, period=60)
    >>> result = fr.solve(game, gap=1e-6)
    >>> print(result.status, result.trip_cost.round(1), result.load.sum(axis=0).round())
    solved [18.3] [1167.  333.]
    """

    game: Game
    status: Status
    _solved: Solution
    _prices: Prices
    excess: Floats
    relative_gap: float
    limit_violation: float
    total_cost: float
    iterations: int
    seconds: float
    history: Array
    settings: dict[str, Any]  # gap, max_iterations, time_limit, threads, textbook, method
    _state: dict[str, Array]  # what else the solver needs to go on
    flows: _SplitOnRequest = _SplitOnRequest()
    _notes: tuple[Note, ...] = ()  # on how the run was made

    @property
    def load(self) -> Floats:
        """Vehicles, as car equivalents, on each arc, with shape (steps, links)."""
        return solution_of(self).load

    @property
    def cost(self) -> Floats:
        """What each arc costs a vehicle at the game's own weights, without its price."""
        return solution_of(self).cost

    @cached_property
    def price(self) -> Floats:
        """Each arc's price per car equivalent."""
        return self._prices.dense(self.game.horizon, self.game.network.links.size)

    @property
    def trip_cost(self) -> Floats:
        """Each population's expected cost per vehicle, without prices or local costs."""
        return solution_of(self).population_totals("cost") / self.game.vehicles

    @property
    def regret(self) -> Floats:
        """The most that each population could save per vehicle by deviating alone."""
        return self.excess / self.game.vehicles

    @property
    def clashing_links(self) -> Array:
        """The ids of the links whose limits cannot all hold; empty unless infeasible."""
        links = np.unique(self._prices.link)
        return self.game.network.links[links if self.status is Status.INFEASIBLE else links[:0]]

    @cached_property
    def warnings(self) -> tuple[Note, ...]:
        """The notes that cast doubt on the answer: those on the input, and then those on the run.

        Each is a `Note`, with a `kind` to test for.
        """
        notes = (*self.game.notes, *self._notes, *solution_of(self).notes(self.status))
        return tuple(note for note in notes if is_warning(note))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the run file, atomically. `fastroute.load` reads it.

        Parameters
        ----------
        path : str or path
            The file, usually ending in ".h5".
        overwrite : bool, default True
            Whether to replace a file that exists. If not, that raises InputError.
        """
        from fastroute.store.run_file import write_run

        write_run(
            path,
            self,
            solution_of(self),
            self._prices,
            self._state,
            known_gains(self),
            overwrite=overwrite,
        )

    @cached_property
    def _solution(self) -> Solution:
        """The solver's solution, unless `dataclasses.replace` put in another game or flows."""
        return self._solved.replaced(self.game, vars(self)["flows"])

    def __repr__(self) -> str:
        figures = f"relative gap {self.relative_gap:.2e}, total cost {self.total_cost:,.8g}"
        return f"<Result: {self.status}, {figures}>"

    def _repr_html_(self) -> str:
        rows = {
            "Status": self.status,
            "Relative gap": f"{self.relative_gap:.2e}",
            "Limit violation": f"{self.limit_violation:.2e}",
            "Total cost": f"{self.total_cost:,.8g}",
            "Populations": f"{self.game.populations:,}",
            "Iterations": f"{self.iterations:,}",
        }
        cells = (f"<tr><th>{name}</th><td>{value}</td></tr>" for name, value in rows.items())
        return f"<table>{''.join(cells)}</table>"


for _name in ("_solved", "excess"):
    setattr(Result, _name, _OnRequest(_name))


def solution_of(result: Result) -> Solution:
    """Return the flows or routes as the solver holds them. Nothing is split into populations."""
    return result._solution


def assignment(result: Result) -> Assignment:
    """Return the flows on links, for a caller that has no use for a solution of whole routes."""
    if isinstance(solution := solution_of(result), Assignment):
        return solution
    raise InputError("this does not apply with queues, where vehicles keep to whole routes")


def known_gains(result: Result) -> dict[str, Any] | None:
    """Return the gains that were found for a result. They are empty if that is still to be done."""
    return vars(result).get("_gains")


def remember_gains(result: Result, gains: dict[str, Any] | None) -> None:
    """Keep these gains with a result, though not with one that `dataclasses.replace` makes."""
    vars(result)["_gains"] = gains


def sparse_prices(result: Result) -> Prices:
    return result._prices


def solver_state(result: Result) -> dict[str, Array]:
    return result._state
