"""The default way to step: random blocks, an adaptive metric, inertia, and a safeguard over all."""

import numpy as np

from fastroute.native.arrays import Array
from fastroute.solver.certificate import Evaluation, Gap
from fastroute.solver.columns.protocol import Effort
from fastroute.solver.master.multipliers import Multipliers
from fastroute.solver.master.step import Rule
from fastroute.solver.master.sweeps import Master, SweepSums
from fastroute.solver.traffic import Traffic
from fastroute.solver.tuning import Tuning

_ROUNDING = 1e-17


class Rounds:
    """An iteration is a round: sweeps over the working sets, then the best responses.

    Each level of the safeguard halves the steps, damps the inertia and brings the reflection
    closer to the paper's.
    """

    def __init__(self, traffic: Traffic, tolerance: float, tuning: Tuning) -> None:
        self.traffic, self.tolerance, self.tuning = traffic, tolerance, tuning
        self.iterations = self.sweeps = 0
        self.negligible = self.excess = 0.0
        self.level = self.idle = 0  # of the safeguard, and rounds since the last progress
        self.best = np.full(2, np.inf)
        self.multipliers = Multipliers(traffic, tolerance, tuning) if traffic.limited else None

    def state(self) -> dict[str, Array]:
        state = {"safeguard": np.array([self.level, self.idle, *self.best])}
        state["last_round"] = np.array([self.sweeps, self.negligible])
        return state | self.multipliers.state() if self.multipliers else state

    def restore(self, state: dict[str, Array]) -> None:
        counts, self.best = np.split(state["safeguard"], [2])
        self.level, self.idle = map(
            int,
            counts.clip(0, [self.tuning.levels, self.tuning.patience * (1 + self.tuning.levels)]),
        )
        self.sweeps, self.negligible = state["last_round"].tolist()
        if self.multipliers:
            self.multipliers.restore(state)

    def effort(self) -> Effort:
        return Effort(self.iterations, self.negligible, self.idle > 0)

    def begin(self, evaluation: Evaluation, gap: Gap, most: float) -> int:
        eased = 0.0 if self.multipliers else self.tuning.easing * gap.relative_gap / self.best[0]
        eased = min(max(eased, self.tuning.reduction), self.tuning.most_reduction)
        boldness = max(evaluation.sweeps / self.tuning.cheap, 1.0)
        self._guard(gap)
        if self.level > self.tuning.levels:
            return 0
        found = gap.relative_gap - evaluation.slack / gap.scale
        aim = max(eased / boldness * found, self.tuning.last_aim * self.tolerance, _ROUNDING)
        lag = min(max(eased * found / aim, 1.0), self.tuning.lag)
        if self.multipliers:
            strict, laboured = (
                self.level > 0 or self.idle >= self.tuning.strict_rounds,
                self.sweeps >= self.tuning.labour,
            )
            aim = self.multipliers.begin(evaluation, gap, aim, strict=strict, laboured=laboured)
        self.allowed, self.sweeps = aim * gap.scale, 0
        share = (
            self.tuning.growth * lag * self.allowed / self.traffic.game.commodities.vehicles.size
        )
        self.negligible = share if found < self.tuning.overloaded else 0.0
        self.iterations += 1
        return min(
            4 + (self.tuning.first_sweeps << min(self.iterations - 1, 20)), self.tuning.most_sweeps
        )

    def sweep(self, master: Master) -> bool:
        caution = 2.0 ** max(0, self.level - (self.tuning.gentle if self.multipliers else 0))
        negligible = self.tuning.negligible * self.allowed / max(master.size, 1)
        if self.idle and not self.sweeps:
            negligible = 0.0  # dust on a dear way can keep a bush from taking in a good one
        rest = self.tuning.rest if master.size > self.tuning.many and self.level == 0 else 1
        rule = Rule(
            self.tuning, self.tuning.blocks, stiffness=caution, negligible=negligible, rest=rest
        )
        sums = self._step(master, rule, (self.iterations << 16) + self.sweeps)
        self.sweeps += 1
        if self.multipliers and self.multipliers.eager:
            return self.multipliers.step(master, sums)
        # That excess is from before this sweep, which will have cut it about as the last one did.
        fall = sums.excess / self.excess if self.sweeps > 1 and self.excess > 0 else 1.0
        self.excess = sums.excess
        return sums.excess * min(max(fall, self.tuning.fall), 1.0) <= self.allowed

    def _step(self, master: Master, rule: Rule, seed: int) -> SweepSums:
        raise NotImplementedError

    def _guard(self, gap: Gap) -> None:
        # While steep latencies fall from an overload, only the costs themselves show progress.
        merit = np.array([max(gap.relative_gap, gap.limit_violation), gap.scale])
        if (merit < self.best * self.tuning.progress).any():
            self.best, self.idle = np.minimum(self.best, merit), 0
        else:
            self.idle += 1
        if self.idle >= self.tuning.patience * (1 + self.level):
            self.level, self.idle = self.level + 1, 0
