"""How far the first best responses of a large game look.

With everyone on the fastest route, almost any walk beats the one in use, and exact best responses
would explore every state. So the first rounds look only for walks that cost little more than the
fastest does on empty roads. Their gap is then an upper bound on the true one.
"""

import math

import numpy as np

from fastroute.native.intrinsics import LANES
from fastroute.result import Result, Status
from fastroute.solver.responses.sparse import SparseSets

_ROUNDS = 4
_FIRST = 0.15  # of the mean trip's cost on empty roads
_LARGE = 1e6  # arcs times tables; exact rounds of a smaller game take milliseconds


def first_reach(sets: SparseSets) -> float:
    game = sets.game
    work = game.horizon * game._graph.link.size * game._destinations / LANES
    # The cost on empty roads says little about walks with local costs, or that need not arrive.
    if work < _LARGE or game.options.epsilon > 0 or game.local_cost is not None:
        return math.inf
    return _FIRST * sets.free_trip_cost() or math.inf


def reach_after(first: float, rounds: int) -> float:
    return first * 2.0**rounds if rounds < _ROUNDS else math.inf


def states_a_bound(result: Result) -> bool:
    """Whether a result was cut short in those first rounds."""
    first = np.min(result._state.get("first_reach", math.inf), initial=math.inf)
    hurried = result.status in (Status.TIME_LIMIT, Status.INTERRUPTED)
    return hurried and reach_after(float(first), result.iterations) < math.inf
