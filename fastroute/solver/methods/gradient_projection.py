"""The default way to step: random blocks, an adaptive metric, inertia, and a safeguard over all."""

import numpy as np

from fastroute.native.arrays import Array
from fastroute.solver.certificate import Audit, Gap
from fastroute.solver.master.multipliers import Pricing
from fastroute.solver.master.step import Rule
from fastroute.solver.master.sweeps import BLOCKS, Sweeps
from fastroute.solver.traffic import Traffic

# Of the gap, what a round aims for on its working sets. Where rounds gain little, what holds them
# back is the routes that the sets lack, so the aim eases to _EASING of what the last one achieved.
_REDUCTION, _EASING = (0.1, 0.25), 0.4
_CHEAP = 2  # where an audit costs more sweeps than this, a round aims lower in proportion,
_LAG = 3  # and once that is so many times lower, more commodities take in new arcs
_LAST = 0.4  # of the tolerance: no round aims lower
_ROUNDING = 1e-17  # nor lower than this, which no double resolves
_NEGLIGIBLE = 0.4  # of a choice's equal share of that aim
_GROWTH = 1.0  # of a commodity's equal share of it: one with less excess takes in no new arcs,
_OVERLOADED = 0.1  # unless the gap is above this, when costs may yet fall many times over
_REST = 8  # a choice with negligible excess is looked at once in this many sweeps,
_MANY = 500  # if there are this many choices
_FALL = 0.5  # a sweep is trusted to cut the excess to this share at best
_SLACK = 0.3  # of a step's gain: the next sweep makes it up for less than another Newton step
_STRIDE = 2  # sweeps between coasts; the second takes the noise out of the first
_COASTS = 8  # blocks of a coast, which only keep the changes of load from piling up
_DRAG = 0.3  # inertia is streak / (streak + this), as in Nesterov's method but bolder
_SWEEPS = (12, 20, 36, 68, 132, 260, 500)  # the most in each round: early routes soon go stale
_LABOUR = 200  # sweeps in a round that show the penalties to be too stiff

_PROGRESS = (0.97, 0.5)  # a round makes progress if it cuts the best gap, or the cost, to this
_STRICT = 4  # rounds without progress after which prices move only by strict steps
_PATIENCE = 8  # such rounds, times the next level's number, after which the safeguard goes up
_GENTLE = 2  # levels that only keep the prices strict, in a game with limits
_LEVELS = 6


class Accelerated:
    """An iteration is a round: sweeps over the working sets, then the best responses.

    Each level of the safeguard halves the steps, damps the inertia and brings the reflection
    closer to the paper's.
    """

    def __init__(self, traffic: Traffic, tolerance: float) -> None:
        self.traffic, self.tolerance = traffic, tolerance
        self.iterations = self.sweeps = 0
        self.negligible = self.excess = 0.0
        self.level = self.idle = 0  # of the safeguard, and rounds since the last progress
        self.best = np.full(2, np.inf)
        self.pricing = Pricing(traffic, tolerance) if traffic.limited else None

    def state(self) -> dict[str, Array]:
        state = {"safeguard": np.array([self.level, self.idle, *self.best])}
        state["last_round"] = np.array([self.sweeps, self.negligible])
        return state | self.pricing.state() if self.pricing else state

    def restore(self, state: dict[str, Array]) -> None:
        counts, self.best = np.split(state["safeguard"], [2])
        self.level, self.idle = map(int, counts.clip(0, [_LEVELS, _PATIENCE * (1 + _LEVELS)]))
        self.sweeps, self.negligible = state["last_round"].tolist()
        if self.pricing:
            self.pricing.restore(state)

    def begin(self, audit: Audit, gap: Gap, most: float) -> int:
        eased = 0.0 if self.pricing else _EASING * gap.relative_gap / self.best[0]
        eased = min(max(eased, _REDUCTION[0]), _REDUCTION[1])
        boldness = max(audit.sweeps / _CHEAP, 1.0)
        self._guard(gap)
        if self.level > _LEVELS:
            return 0
        found = gap.relative_gap - audit.doubt / gap.scale
        aim = max(eased / boldness * found, _LAST * self.tolerance, _ROUNDING)
        lag = min(max(eased * found / aim, 1.0), _LAG)
        if self.pricing:
            strict, laboured = self.level > 0 or self.idle >= _STRICT, self.sweeps >= _LABOUR
            aim = self.pricing.begin(audit, gap, aim, strict=strict, laboured=laboured)
        self.allowed, self.sweeps, self.streak, self.thrust = aim * gap.scale, 0, 0, 0.0
        share = _GROWTH * lag * self.allowed / self.traffic.game.commodities.vehicles.size
        self.negligible = share if found < _OVERLOADED else 0.0
        self.iterations += 1
        return _SWEEPS[min(self.iterations, len(_SWEEPS)) - 1]

    def sweep(self, sweeps: Sweeps) -> bool:
        caution = 2.0 ** max(0, self.level - (_GENTLE if self.pricing else 0))
        negligible = _NEGLIGIBLE * self.allowed / max(sweeps.size, 1)
        if self.idle and not self.sweeps:
            negligible = 0.0  # dust on a dear way can keep a bush from taking in a good one
        rest = _REST if sweeps.size > _MANY and self.level == 0 else 1
        if self.sweeps and self.sweeps % _STRIDE == 0:
            # The first moves of a round are those onto new routes, which are no trend to follow.
            self.streak = self.streak + 1 if self.thrust >= 0 and self.sweeps > _STRIDE else 0
            inertia, self.thrust = self.streak / (self.streak + _DRAG * caution**2), 0.0
            sweeps.sweep(Rule(_COASTS, inertia, 0.0, 0.0, negligible, coasts=True), 0)
        rule = Rule(BLOCKS, 0.0, 1 - 1 / caution, caution, negligible, rest, _SLACK)
        swept = sweeps.sweep(rule, (self.iterations << 16) + self.sweeps)
        self.sweeps, self.thrust = self.sweeps + 1, self.thrust + swept.thrust + swept.energy
        if self.pricing and self.pricing.bold:
            return self.pricing.step(sweeps, swept)
        # That excess is from before this sweep, which will have cut it about as the last one did.
        fall = swept.excess / self.excess if self.sweeps > 1 and self.excess > 0 else 1.0
        self.excess = swept.excess
        return swept.excess * min(max(fall, _FALL), 1.0) <= self.allowed

    def _guard(self, gap: Gap) -> None:
        # While steep latencies fall from an overload, only the costs themselves show progress.
        merit = np.array([max(gap.relative_gap, gap.limit_violation), gap.scale])
        if (merit < self.best * _PROGRESS).any():
            self.best, self.idle = np.minimum(self.best, merit), 0
        else:
            self.idle += 1
        if self.idle >= _PATIENCE * (1 + self.level):
            self.level, self.idle = self.level + 1, 0
