"""The corridor to which the first best responses of a large game keep.

With everyone on the fastest route, almost any walk beats the one in use, and exact best responses
would explore every state. So while roads are overloaded, the first rounds look only at the walks
that would cost little more than the fastest on empty roads. Their gap is an upper bound.
"""

import math

from fastroute.native.lanes import LANES
from fastroute.problem.lowered import Lowered
from fastroute.solver.tuning import Tuning


def needs_corridor(lowered: Lowered, tuning: Tuning) -> bool:
    work = lowered.horizon * lowered.graph.link.size * lowered.destinations / LANES
    # The cost on empty roads says little about walks with local costs, or that need not arrive.
    return work >= tuning.large and lowered.epsilon == 0 and lowered.local_cost is None


def corridor_after(first: float, rounds: float, tuning: Tuning) -> float:
    """Return how much more than the fastest a walk may cost on empty roads, after `rounds`.

    That is `first * widening**rounds` in the first few rounds, and infinite from then on.
    """
    return first * tuning.widening**rounds if rounds < tuning.corridor_rounds else math.inf
