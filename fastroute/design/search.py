"""Minimises a costly function with kinks and local minima: L-BFGS-B from several starts."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from fastroute.native.arrays import Floats

# A descent ends once its last `_PATIENCE` points gain less than these shares of the best gain
# so far, and of its own distance from the best.
_PATIENCE, _OF_GAIN, _OF_DISTANCE = 6, 0.005, 0.1
_POLISH = 1 / 6  # the share of the budget that is kept for a last descent from the best point
_REDRAWN = 1 / 3  # the share of the best point's variables that a later start draws anew
_LBFGS = {"maxcor": 30, "maxls": 5, "gtol": 0.0, "ftol": 1e-9}


class Abandoned(Exception):
    """The present descent is to end. The function raises it where it has no value."""


class Search:
    """`function` gives a value and its gradient. Both it and the variables should be of order 1.

    Values are relative to doing nothing, so a gain is negative.
    """

    def __init__(
        self, function: Callable[[Floats], tuple[float, Floats]], low: Floats, high: Floats
    ) -> None:
        self.function, self.low, self.high = function, low, high
        self.best, self.least, self.calls, self.starts = low, np.inf, 0, 0

    def run(self, starts: Iterable[Floats], budget: int) -> None:
        """Call the function at most `budget` times."""
        exploring = budget - int(_POLISH * budget)
        for start in starts:
            if self.calls >= exploring:
                break
            self.starts += 1
            self._descend(start, min(exploring, self.calls + max(budget // 3, 1)), _PATIENCE)
        self._descend(self.best, budget, budget)

    def hops(self, reach: Floats, count: int) -> Iterator[Floats]:
        """Basin hopping: the best point, with some variables drawn up to `reach` above `low`."""
        rng, size = np.random.default_rng(0), reach.size
        for _ in range(count):
            redrawn = rng.permutation(size) < _REDRAWN * size
            drawn = rng.uniform(self.low, np.minimum(self.high, self.low + reach))
            yield np.where(redrawn, drawn, self.best)

    def _descend(self, start: Floats, last_call: int, patience: int) -> None:
        from scipy.optimize import Bounds, minimize

        own = [np.inf]  # this descent's least value after each call

        def watched(point: Floats) -> tuple[float, Floats]:
            needed = _OF_GAIN * max(-self.least, 0.0) + _OF_DISTANCE * (own[-1] - self.least)
            is_slow = len(own) > patience and own[-1 - patience] - own[-1] <= needed
            if is_slow or self.calls >= last_call:
                raise Abandoned
            self.calls += 1
            value, gradient = self.function(point)
            own.append(min(own[-1], value))
            if value < self.least:
                self.best, self.least = point.copy(), value
            return value, gradient

        bounds, start = Bounds(self.low, self.high), start.clip(self.low, self.high)
        with suppress(Abandoned):
            minimize(watched, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_LBFGS)
