"""What a solve returns. A result is also a checkpoint: the solve can go on from it."""

import os
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastroute.model.flows import Flows, total_load, travel_cost
from fastroute.model.game import Game
from fastroute.native.arrays import Array, Floats, Ints


class Status(StrEnum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"  # stopped on request, or a checkpoint of a run that went on


class Progress(NamedTuple):
    """The state after one round, which ends with a certificate."""

    iterations: int
    seconds: float
    relative_gap: float
    limit_violation: float
    total_cost: float


HISTORY = np.dtype(list(Progress.__annotations__.items()))


class Prices(NamedTuple):
    """The non-zero prices. `link` is a position in `network.links`."""

    step: Ints
    link: Ints
    value: Floats

    def take(self, rows: Ints) -> "Prices":
        return Prices(self.step[rows], self.link[rows], self.value[rows])


NO_PRICES = Prices(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Conserved flows, prices, and the certificate of the two.

    `excess` bounds what each population could gain alone. `history` has one HISTORY record a
    round. If the game is infeasible, the prices are the proof.
    """

    game: Game
    status: Status
    flows: Flows
    _prices: Prices
    excess: Floats
    relative_gap: float
    limit_violation: float
    total_cost: float
    iterations: int
    seconds: float
    history: Array
    settings: dict[str, Any]  # gap, max_iterations, time_limit, threads, textbook: JSON values
    _state: dict[str, Array] = field(default_factory=dict)  # what else the solver needs to go on

    @cached_property
    def load(self) -> Floats:
        """Vehicles on each arc, with shape (steps, links)."""
        return total_load(self.game, self.flows)

    @cached_property
    def cost(self) -> Floats:
        """What each arc costs a vehicle, without its price."""
        return self.game.cost(self.load)

    @cached_property
    def price(self) -> Floats:
        """Each arc's price per vehicle."""
        price = np.zeros((self.game.horizon, self.game.network.links.size))
        price[self._prices.step, self._prices.link] = self._prices.value
        return price

    @property
    def trip_cost(self) -> Floats:
        """Each population's expected cost per vehicle, without prices or local costs."""
        return travel_cost(self.game, self.flows, self.cost) / self.game.vehicles

    @property
    def regret(self) -> Floats:
        """The most that each population could save per vehicle by deviating alone."""
        return self.excess / self.game.vehicles

    @property
    def clashing_links(self) -> Array:
        """The ids of the links whose limits cannot all hold; empty unless infeasible."""
        links = np.unique(self._prices.link)
        return self.game.network.links[links if self.status is Status.INFEASIBLE else links[:0]]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the run file, atomically."""
        from fastroute.store.run_file import save

        save(self, path, overwrite=overwrite)

    def __repr__(self) -> str:
        return (
            f"<Result: {self.status}, relative gap {self.relative_gap:.2e}, "
            f"total cost {self.total_cost:,.8g}>"
        )
