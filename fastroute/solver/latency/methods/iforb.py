"""The paper's inertial forward-reflected-backward step (I-FoRB), on the working sets."""

from fastroute.solver.latency.master.pas_step import Rule
from fastroute.solver.latency.master.sweeps import Master, SweepSums
from fastroute.solver.latency.methods.rounds import Rounds


class IFoRB(Rounds):
    def _step(self, master: Master, rule: Rule, seed: int) -> SweepSums:
        stiffer, inertia = self.tuning.iforb
        rule = rule._replace(stiffness=stiffer * rule.stiffness, reflection=1.0, inertia=inertia)
        return master.sweep(rule, seed)
