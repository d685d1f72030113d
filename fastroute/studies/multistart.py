"""Minimises a costly function with kinks and local minima: L-BFGS-B from several starts."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, cycle

import numpy as np

from fastroute.native.arrays import Floats

Function = Callable[[Floats], tuple[float, Floats]]  # a value and its gradient

# A descent ends once its last `_PATIENCE` points gain less than these shares of the best gain
# so far, and of its own distance from the best.
_PATIENCE, _OF_GAIN, _OF_DISTANCE = 8, 0.005, 0.1
_POLISH = 1 / 4  # the share of the budget that is kept for the last descents from the best point
_FRUITLESS = 6  # starts in a row without a gain, and one for each variable, end the search
_REDRAWN = 1 / 3  # the share of the best point's variables that a later start draws anew
_LBFGS = {"maxcor": 30, "maxls": 12, "gtol": 0.0, "ftol": 1e-9}


class Abandoned(Exception):
    """Raised to end the present descent, as at a point where the function has no value."""


class Multistart:
    """A search for the least value between bounds. `best` is the point, and `least` its value.

    The function and the variables should be of order 1, and a gain negative.
    """

    def __init__(self, low: Floats, high: Floats) -> None:
        self.low, self.high = low, high
        self.best, self.least, self.calls, self.starts = low, np.inf, 0, 0

    def run(self, function: Function, starts: Iterable[Floats], reach: Floats, budget: int) -> None:
        """Descend from `starts` and from random points up to `low + reach`, in `budget` calls."""
        exploring, fruitless = budget - int(_POLISH * budget), 0
        for start in chain(starts, self._random_starts(reach)):
            if self.calls >= exploring or fruitless >= _FRUITLESS + reach.size:
                break
            self.starts, before = self.starts + 1, self.least
            last_call = min(exploring, self.calls + max(budget // 3, 1))  # leaves room for others
            self._descend(function, start, last_call, _PATIENCE)
            fruitless = 0 if before - self.least > _OF_GAIN * abs(self.least) else fruitless + 1
        before = np.inf
        while self.least < before:  # L-BFGS-B stops at a kink, and may get on from a restart
            before = self.least
            self._descend(function, self.best, budget, budget)

    def _random_starts(self, reach: Floats) -> Iterator[Floats]:
        """Yield in turn a new point, and the best with some variables redrawn (basin hopping)."""
        rng, size = np.random.default_rng(0), reach.size
        for share in cycle([1.0, _REDRAWN]):
            most = np.minimum(self.high, self.low + rng.uniform(0.1, 1) * reach)
            redrawn = rng.permutation(size) < share * size
            yield np.where(redrawn, rng.uniform(self.low, most), self.best)

    def _descend(self, function: Function, start: Floats, last_call: int, patience: int) -> None:
        from scipy.optimize import Bounds, minimize

        trail = [np.inf]  # this descent's least value after each call

        def watched(point: Floats) -> tuple[float, Floats]:
            needed = _OF_GAIN * max(-self.least, 0.0) + _OF_DISTANCE * (trail[-1] - self.least)
            is_slow = len(trail) > patience and trail[-1 - patience] - trail[-1] <= needed
            if is_slow or self.calls >= last_call:
                raise Abandoned
            self.calls += 1
            value, gradient = function(point)
            trail.append(min(trail[-1], value))
            if value < self.least:
                self.best, self.least = point.copy(), value
            return value, gradient

        bounds, start = Bounds(self.low, self.high), start.clip(self.low, self.high)
        with suppress(Abandoned):
            minimize(watched, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_LBFGS)
