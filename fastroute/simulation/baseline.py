"""Routing without traffic information, and the congestion that it causes."""

from collections.abc import Sequence
from typing import Any

from fastroute.flows.assignment import Assignment
from fastroute.flows.flows import Flows
from fastroute.native.arrays import Floats
from fastroute.problem.game import Game, require_game
from fastroute.solver.solver import fastest_flows


class Baseline(Sequence[Any]):
    """Reads as a named tuple, but splits the flows into populations only if they are asked for."""

    _fields = __match_args__ = ("flows", "load", "total_cost")

    def __init__(self, held: Assignment) -> None:
        self._held = held

    @property
    def flows(self) -> Flows:
        return self._held.by_population

    @property
    def load(self) -> Floats:
        """Car equivalents, with shape (steps, links)."""
        return self._held.load

    @property
    def total_cost(self) -> float:
        return self._held.total_cost

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(getattr(self, name) for name in self._fields[index])
        return getattr(self, self._fields[index])

    def __len__(self) -> int:
        return len(self._fields)

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self, strict=True))

    def __repr__(self) -> str:
        return f"<Baseline: total cost {self.total_cost:,.8g}>"


def shortest_paths(game: Game) -> Baseline:
    """Everyone on the route that is fastest on empty roads, whatever the limits.

    A population whose fastest route does not fit the horizon takes one with the fewest steps.
    """
    return Baseline(fastest_flows(require_game(game, "shortest_paths")))
