"""Prices as proof: if the cheapest routing pays more than price . limit, nothing fits."""

import math

import numpy as np

from fastroute.flows.outcome import Prices, Progress
from fastroute.solver.columns.generation import SparseSets
from fastroute.solver.traffic import Traffic

_MARGIN = 1e-9  # far above the rounding of either side
_FIRST = 4  # the first round that may try a proof; feasible games have mostly settled by then
_RARER = 16  # after each so many rounds, tries are a round further apart
_STUCK = 0.7  # the violation fails to fall if it keeps this share over two rounds
_CLOSE = 50  # the bisection ends within one part in this many: each step costs a round


def proves(sets: SparseSets, traffic: Traffic, prices: Prices) -> bool:
    roads = sets.game.roads
    budget = math.fsum(prices.value * roads.limit[roads.of(prices.step, prices.link)])
    return sets.least_payment(traffic, prices) > budget * (1 + _MARGIN)


def worth_trying(history: list[Progress], tolerance: float) -> bool:
    """A proof costs as much as a round, so try only while the violation fails to fall."""
    violation, rounds = [row.limit_violation for row in history[-3:]], len(history)
    if rounds < _FIRST or violation[-1] <= tolerance or rounds % (1 + rounds // _RARER):
        return False
    return violation[-1] > _STUCK * violation[0]


def find_proof(sets: SparseSets, traffic: Traffic, prices: Prices) -> Prices | None:
    """Prices that prove the limits infeasible, on as few arcs as a bisection finds, or None."""
    if not proves(sets, traffic, prices):
        return None
    # Limits that merely bind keep small prices while those of the clash grow without bound.
    by_size = np.argsort(-prices.value, kind="stable")
    too_few, enough = 0, by_size.size
    proof = prices
    while enough - too_few > max(1, enough // _CLOSE):
        middle = max(too_few + 1, math.isqrt(max(too_few, 1) * enough))
        fewer = prices.take(np.sort(by_size[:middle]))
        if proves(sets, traffic, fewer):
            enough, proof = middle, fewer
        else:
            too_few = middle
    return proof
