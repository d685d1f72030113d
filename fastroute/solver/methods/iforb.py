"""The paper's inertial forward-reflected-backward step (I-FoRB), on the working sets."""

from fastroute.solver.master.step import Rule
from fastroute.solver.master.sweeps import Master, SweepSums
from fastroute.solver.methods.rounds import Rounds


class IFoRB(Rounds):
    def _step(self, master: Master, rule: Rule, seed: int) -> SweepSums:
        stiffness, inertia = self.tuning.iforb_stiffness * rule.stiffness, self.tuning.iforb_inertia
        return master.sweep(
            rule._replace(reflection=1.0, inertia=inertia, stiffness=stiffness), seed
        )
