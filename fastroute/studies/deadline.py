"""A time limit and a request to stop, which hold for all the solves of a study together."""

import math
import time
from collections.abc import Callable

from fastroute.base.checks import number


class Deadline:
    """A study's time limit, in seconds from when this is made, and its request to stop."""

    def __init__(self, time_limit: float | None, stop: Callable[[], bool] | None) -> None:
        self._limit = math.inf if time_limit is None else number("time_limit", time_limit)
        self._began, self.stop = time.perf_counter(), stop or bool

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def is_due(self) -> bool:
        """Return whether the time is up, or a stop was asked for."""
        return self.stop() or self.seconds > self._limit

    @property
    def status(self) -> str:
        """The status of a study that this deadline has cut short."""
        return "time_limit" if self.seconds > self._limit else "interrupted"
