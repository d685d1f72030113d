"""The default way to step: random blocks, an adaptive metric, and a safeguard over both."""

import numpy as np

from fastroute.native.arrays import Array
from fastroute.solver.certificate import Audit, Gap
from fastroute.solver.steps.iforb import Rule
from fastroute.solver.steps.pricing import Pricing
from fastroute.solver.steps.sweeps import Sweeps
from fastroute.solver.traffic import Traffic

_BLOCKS = 128
_INERTIA = 0.3  # the paper allows up to 1/3
_REDUCTION = 0.1  # of the gap, that a round aims for on its working sets
_NEGLIGIBLE = 0.2  # of a choice's equal share of that aim
_REST = 8  # a choice with negligible excess is looked at once in this many sweeps,
_MANY = 10_000  # if there are this many choices
_PATIENCE = 8  # rounds without progress before the safeguard steps in
_LEVELS = 6
_TINY = 5000  # arcs


class Accelerated:
    """An iteration is a round: sweeps over the working sets, then the best responses.

    Each level of the safeguard halves the steps and brings the reflection closer to the paper's.
    """

    def __init__(self, traffic: Traffic, tolerance: float) -> None:
        self.traffic, self.tolerance = traffic, tolerance
        # In a tiny game a round costs as much as ten sweeps, in calls from Python alone.
        self.reduction = _REDUCTION / (4 if traffic.load.size < _TINY else 1)
        self.iterations = 0
        self.level = self.idle = 0  # of the safeguard, and rounds since the last progress
        self.best = np.full(2, np.inf)
        self.pricing = Pricing(traffic, tolerance) if traffic.limited else None

    def state(self) -> dict[str, Array]:
        state = {"safeguard": np.array([self.level, self.idle, *self.best])}
        return state | self.pricing.state() if self.pricing else state

    def restore(self, state: dict[str, Array]) -> None:
        counts, self.best = np.split(state["safeguard"], [2])
        self.level, self.idle = map(int, counts.clip(0, [_LEVELS, _PATIENCE * (1 + _LEVELS)]))
        if self.pricing:
            self.pricing.restore(state)

    def begin(self, audit: Audit, gap: Gap, most: float) -> int:
        """Plan a round. Returns the most sweeps that it may take, or 0 if all has stalled."""
        self._guard(gap)
        if self.level > _LEVELS:
            return 0
        aim = max(self.reduction * gap.relative_gap, 0.2 * self.tolerance, 1e-17)
        self.allowed, self.sweeps = aim * gap.scale, 0
        # Multipliers wait until flows answer the prices in force, or they would overshoot.
        at_stake = audit.marginal - gap.scale + gap.relative_gap * gap.scale - audit.excess
        self.moving = self.pricing if audit.excess <= 0.5 * at_stake or self.idle >= 2 else None
        if self.moving:
            self.moving.begin(gap, audit.excess / gap.scale, aim)
        self.iterations += 1
        return min(4 + 4 * self.iterations, 100) * (1 + self.level)

    def sweep(self, sweeps: Sweeps) -> bool:
        """Step the choices once. Says whether the round is over."""
        if self.moving and self.sweeps:
            self.moving.step(sweeps)
        caution = 2.0**self.level
        rule = Rule(
            blocks=_BLOCKS,
            inertia=_INERTIA,
            reflection=1 - 1 / caution,
            caution=caution,
            negligible=_NEGLIGIBLE * self.allowed / max(sweeps.size, 1),
            rest=_REST if sweeps.size > _MANY and self.level == 0 else 1,
        )
        settled = sweeps.sweep(rule, (self.iterations << 16) + self.sweeps, self.allowed) <= 1
        self.sweeps += 1
        return self.moving.ends_round(sweeps, settled) if self.moving else settled

    def _guard(self, gap: Gap) -> None:
        # While steep latencies fall from an overload, only the costs themselves show progress.
        merit = np.array([max(gap.relative_gap, gap.limit_violation), gap.scale])
        if merit[0] < 0.97 * self.best[0] or merit[1] < 0.5 * self.best[1]:
            self.best, self.idle = np.minimum(self.best, merit), 0
        else:
            self.idle += 1
        if self.idle >= _PATIENCE * (1 + self.level):
            self.level, self.idle = self.level + 1, 0
