"""The plain parts of a solve's outcome, which the solver makes and files hold."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints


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

    def dense(self, steps: int, links: int) -> Floats:
        price = np.zeros((steps, links))
        price[self.step, self.link] = self.value
        return price


NO_PRICES = Prices(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
