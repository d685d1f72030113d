"""The plain parts of a solve's outcome, which the solver makes and files hold."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints


class Status(StrEnum):
    """How a solve ended. Each status is a string, and equals its name in lower case.

    Attributes
    ----------
    SOLVED
        Flow is conserved, and the relative gap and the limit violation are within the gap asked.
    INFEASIBLE
        No routing keeps within the limits. The result's prices are the proof.
    ITERATION_LIMIT
        The run reached `max_iterations`.
    TIME_LIMIT
        The run reached `time_limit`.
    STALLED
        The gap stopped falling, and the best round was kept. A larger gap may be within reach.
    INTERRUPTED
        The run was stopped on request, or this is a checkpoint of a run that went on.

    Examples
    --------
    >>> status = fr.solve(fr.read("data/bridges")).status
    >>> status is fr.Status.SOLVED, status == "solved"
    (True, True)
    """

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"


class Progress(NamedTuple):
    """The state of a solve after one round: a named tuple, which `progress` is called with.

    A result's `history` has a record with these fields for each round.

    Attributes
    ----------
    iterations : int
        The iterations so far, counted across resumes.
    seconds : float
        The time so far, counted across resumes and without compiling.
    relative_gap : float
        What the players could still gain, each acting alone, as a share of their marginal costs.
        Before the last round it may be a bound or an estimate.
    limit_violation : float
        The largest share by which a load passes its limit.
    total_cost : float
        The cost of all trips, in vehicles times the unit of `free_time`.

    Examples
    --------
    >>> rounds = []
    >>> result = fr.solve(fr.read("data/bridges"), progress=rounds.append)
    >>> rounds[0].iterations, bool(rounds[-1].relative_gap <= 1e-6)
    (0, True)
    """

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

    @classmethod
    def of(cls, price: Floats) -> "Prices":
        """Return the prices above 0 of a table with shape (steps, links)."""
        step, link = np.nonzero(price > 0)
        return cls(step, link, price[step, link])

    def take(self, rows: Ints) -> "Prices":
        return Prices(self.step[rows], self.link[rows], self.value[rows])

    def dense(self, steps: int, links: int) -> Floats:
        """Return the price of every arc, with shape (steps, links)."""
        price = np.zeros((steps, links))
        price[self.step, self.link] = self.value
        return price


NO_PRICES = Prices(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
