"""The default method: scaled gradient projection, with momentum steps and adaptive restart.

Where two commodities trade places on a steep link, each alone can move only a little. In a momentum
step all go on along their last moves at once, so moves that offset each other stay offset.
"""

from functools import cached_property

from fastroute.solver.latency.master.pas_step import Rule
from fastroute.solver.latency.master.sweeps import Master, SweepSums
from fastroute.solver.latency.methods.rounds import Rounds


class GradientProjection(Rounds):
    streak = 0  # momentum steps since the last restart
    alignment = 0.0  # of the sweeps since the last momentum step with the moves before them

    @cached_property
    def _may_shift(self) -> bool:
        lowered = self.traffic.lowered
        is_large = lowered.destinations * self.traffic.edges >= self.tuning.worth_shifting
        return bool(lowered.time.by_routes and is_large)

    def _step(self, master: Master, rule: Rule, seed: int) -> SweepSums:
        stride = self.tuning.stride
        rule = rule._replace(shifts=self._may_shift and self.sweeps < self.tuning.shifting)
        if self.sweeps and self.sweeps % stride == 0:
            # The first moves of a round are those onto new routes, which are no trend to follow.
            self.streak = self.streak + 1 if self.alignment >= 0 and self.sweeps > stride else 0
            momentum = self.streak / (self.streak + rule.stiffness**2)
            master.sweep(rule._replace(blocks=1, rest=1, momentum=momentum))
            self.alignment = 0.0
        # The safeguard's stiffer steps also reflect, which stops a cycle that they alone only slow.
        sums = master.sweep(rule._replace(reflection=1 - 1 / rule.stiffness), seed)
        self.alignment += sums.alignment + sums.energy
        return sums
