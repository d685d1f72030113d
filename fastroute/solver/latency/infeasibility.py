"""Farkas' proof of infeasibility: prices at which any routing pays more than price . limit."""

import math
from collections.abc import Callable

import numpy as np

from fastroute.problem.lowered import Lowered
from fastroute.solution.outcome import Prices, Progress
from fastroute.solver.tuning import Tuning

_MARGIN = 1e-9  # far above the rounding of either side

LeastPayment = Callable[[Prices], float]  # of all vehicles, if arcs cost these prices and no more


def proves(lowered: Lowered, least_payment: LeastPayment, prices: Prices) -> bool:
    """Return whether the cheapest routing at `prices` alone pays more than `price . limit`."""
    roads = lowered.roads
    budget = math.fsum(prices.value * roads.limit[roads.of(prices.step, prices.link)])
    return least_payment(prices) > budget * (1 + _MARGIN)


def worth_trying(history: list[Progress], tolerance: float, tuning: Tuning) -> bool:
    """Return whether the violation has failed to halve of late. A proof costs a whole round."""
    last = [row.limit_violation for row in history[-1 - tuning.window :]]
    return len(last) > tuning.window and last[-1] > max(tolerance, last[0] / 2)


def find_proof(lowered: Lowered, least_payment: LeastPayment, prices: Prices) -> Prices | None:
    """Prices that prove the limits infeasible, on as few arcs as a bisection finds, or None."""
    if not proves(lowered, least_payment, prices):
        return None
    # Limits that merely bind keep small prices while those of the clash grow without bound.
    by_size = np.argsort(-prices.value, kind="stable")
    too_few, enough, proof = 0, by_size.size, prices
    while enough - too_few > 1:
        middle = max(too_few + 1, math.isqrt(max(too_few, 1) * enough))
        fewer = prices.take(np.sort(by_size[:middle]))
        if proves(lowered, least_payment, fewer):
            enough, proof = middle, fewer
        else:
            too_few = middle
    return proof
