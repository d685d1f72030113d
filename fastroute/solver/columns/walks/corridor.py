"""How far the first best responses of a large game look.

With everyone on the fastest route, almost any walk beats the one in use, and exact best responses
would explore every state. So while roads are overloaded, the first rounds keep to a corridor: the
walks that would cost little more than the fastest on empty roads. Their gap is an upper bound.
"""

import math

from fastroute.native.intrinsics import LANES
from fastroute.problem.lowered import Lowered

FIRST_REACH = 0.1  # of the mean trip's cost on empty roads
_WIDENING, _ROUNDS = 1.4, 4
_LARGE = 1e6  # arcs times tables; exact rounds of a smaller game take milliseconds


def begins_short(game: Lowered) -> bool:
    work = game.horizon * game.graph.link.size * game.destinations / LANES
    # The cost on empty roads says little about walks with local costs, or that need not arrive.
    return work >= _LARGE and game.epsilon == 0 and game.local_cost is None


def reach_after(first: float, rounds: float) -> float:
    return first * _WIDENING**rounds if rounds < _ROUNDS else math.inf
