"""What both methods share: how far each round sweeps, and the safeguard against cycling.

A round aims to cut the gap tenfold on the working sets. Going further would waste sweeps on sets
that the next best responses change. A method supplies `_step`, which is one sweep.
"""

from abc import ABC, abstractmethod

import numpy as np

from fastroute.native.arrays import Array
from fastroute.solver.latency.certificate import Evaluation, Gap
from fastroute.solver.latency.columns.protocol import Effort
from fastroute.solver.latency.master.multipliers import Multipliers
from fastroute.solver.latency.master.pas_step import Rule
from fastroute.solver.latency.master.sweeps import Master, SweepSums
from fastroute.solver.latency.traffic import Traffic
from fastroute.solver.tuning import Tuning

_ROUNDING = 1e-17


class Rounds(ABC):
    """An iteration is a round. Each level of the safeguard halves the steps."""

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
        (counts, self.best), levels = np.split(state["safeguard"], [2]), self.tuning.levels
        self.level, self.idle = map(int, counts.clip(0, [levels, self._patience(levels)]))
        self.sweeps, self.negligible = state["last_round"].tolist()
        if self.multipliers:
            self.multipliers.restore(state)

    def effort(self) -> Effort:
        """Return how thorough the search for best responses at the end of this round must be."""
        return Effort(self.iterations, self.negligible, lagging=self.idle > 0)

    def begin(self, evaluation: Evaluation, gap: Gap, sweeps: float) -> int:
        """Plan a round, and return its most sweeps, or 0 if the run has stalled.

        `sweeps` is the work of the evaluation, counted in sweeps.
        """
        tuning = self.tuning
        self._guard(gap)
        if self.level > tuning.levels:
            return 0
        known_gap = gap.relative_gap - evaluation.slack / gap.scale
        aim = tuning.reduction * known_gap / max(sweeps, 1.0)
        aim = max(aim, tuning.last_aim * self.tolerance, _ROUNDING)
        if self.multipliers:
            strict = self.level > 0 or self.idle >= tuning.patience / 2
            laboured = self.sweeps >= tuning.most_sweeps / 2
            aim = self.multipliers.begin(evaluation, gap, aim, strict=strict, laboured=laboured)
        self.allowed, self.sweeps = aim * gap.scale, 0
        commodities = self.traffic.lowered.commodities.vehicles.size
        self.negligible = self.allowed / commodities if known_gap < tuning.overloaded else 0.0
        self.iterations += 1
        return tuning.most_sweeps

    def sweep(self, master: Master) -> bool:
        """Step the flows and the prices once, and return whether the round is over."""
        tuning = self.tuning
        negligible = tuning.last_aim * self.allowed / max(master.size, 1)
        if self.idle and not self.sweeps:
            # After a round without progress, every PAS steps once. A tiny flow left on a dear edge
            # raises its tail's height in the bush, which can bar a cheaper detour to that vertex.
            negligible = 0.0
        few = master.size * tuning.segment_work < tuning.overhead  # then resting saves no time
        rest = 1 if self.level or few else tuning.rest
        rule = Rule(tuning.step, master.blocks, 2.0**self.level, negligible, rest)
        sums = self._step(master, rule, (self.iterations << 16) + self.sweeps)
        self.sweeps += 1
        if self.multipliers and self.multipliers.eager:
            return self.multipliers.step(master, sums)
        # That excess is from before this sweep, which will have cut it about as the last one did.
        fall = sums.excess / self.excess if self.sweeps > 1 and self.excess > 0 else 1.0
        self.excess = sums.excess
        return sums.excess * min(max(fall, tuning.fall), 1.0) <= self.allowed

    @abstractmethod
    def _step(self, master: Master, rule: Rule, seed: int) -> SweepSums:
        """Sweep once over all commodities, by `rule` with the method's reflection and inertia."""

    def _guard(self, gap: Gap) -> None:
        """Count the rounds without progress, and raise the safeguard's level after too many."""
        # While steep latencies fall from an overload, only the costs themselves show progress.
        merit = np.array([gap.error, gap.scale])
        if (merit < self.best * self.tuning.progress).any():
            self.best, self.idle = np.minimum(self.best, merit), 0
        else:
            self.idle += 1
        if self.idle >= self._patience(self.level):
            self.level, self.idle = self.level + 1, 0

    def _patience(self, level: int) -> int:
        """Return how many rounds without progress the safeguard waits at this level."""
        return self.tuning.patience * (1 + level)
