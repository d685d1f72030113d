"""Prices for the limits, by an augmented Lagrangian with a penalty for each road.

An arc's price is max(0, multiplier + penalty * (load - limit)), and a dual step makes the price the
multiplier. A low penalty makes those steps short, and a high one makes the flows slow to settle.

Dual steps are bold at first: they come whenever the working sets have answered the last. But these
may lack the way round a limit, and then prices overshoot and can circle. So where progress stops,
a dual step waits for the certificate to show that all of Omega has answered, as the theory asks.
"""

import math
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import kernel
from fastroute.native.tally import BINS, enter, total
from fastroute.problem.cost import evaluate
from fastroute.solver.certificate import Audit, Gap
from fastroute.solver.master.gradient import Field
from fastroute.solver.master.sweeps import Sweeps, Swept
from fastroute.solver.traffic import Traffic, price_at, weighed

_FIRST = 0.3  # of a road's natural penalty
_RANGE = (0.1, 1e13)  # of the first penalty
_REDUCTION = 0.03  # of the violation, that a round aims for
# Loads aim just inside their limits, since slack costs the certificate far less than violation.
_MARGIN = 30  # times the tolerance at most,
_MARGIN_SHARE = 0.2  # and so that it takes up no more of the tolerance than this
_ENOUGH = (0.7, 0.9)  # of the tolerance: no round aims for a lower gap, or violation

_ANSWERED = 0.5  # bold steps need the flows' excess, or energy, below this share of the prices'
_WINDOW = 2  # dual steps in which the misfit must halve, or penalties double
_STUCK = 0.9  # a misfit that falls no further than this, with no doubling left, ends the round
_DOUBLINGS = (6, 2)  # the most in a round, which bounds how fast prices rise: if near, and if far
_FAR = 0.02  # a misfit so large suggests that routes are missing, more than that prices are low
_LAGGING = 0.1  # of the worst misfit: roads beyond it share in a doubling

_STRICT = 2.0  # a strict step needs an excess below this multiple of its energy,
_FLOOR = 0.01  # or below this share of the tolerance
_STRICT_AIM = (0.2, 0.01)  # a strict round aims for this share of that, or of the excess
_STRICT_FACTOR = 4.0  # by which a strict step expects the misfit to fall, and changes penalties


class _Imbalance(NamedTuple):
    misfit: float  # how far the load of a priced arc is from its aim at most, relatively
    violation: float
    slack: float  # price * |limit - load|
    energy: float  # (dual step)**2 / penalty


class Pricing:
    def __init__(self, traffic: Traffic, tolerance: float) -> None:
        self.traffic, self.tolerance = traffic, tolerance
        self.first = traffic.roads["penalty"] = _first_penalties(traffic)
        self.misfit = np.inf  # at the last round that moved the multipliers
        self._misfits, self._tallies = np.empty(self.first.size), np.empty((1, 2, BINS), np.int64)

    def state(self) -> dict[str, Array]:
        return {"penalty": self.traffic.roads["penalty"].copy(), "misfit": np.array([self.misfit])}

    def restore(self, state: dict[str, Array]) -> None:
        self._set_penalties(state["penalty"])
        self.misfit = state["misfit"].item()

    def begin(self, audit: Audit, gap: Gap, aim: float, *, strict: bool, laboured: bool) -> float:
        """Plan a round that aims for the gap `aim`. Returns the relative excess to aim for.

        The last round `laboured` if its flows took very long to settle.
        """
        traffic, excess = self.traffic, audit.excess / gap.scale
        load, limit, price = traffic.watched_state()
        roads, penalty = traffic.road_of(traffic.watched), traffic.roads["penalty"]
        paid = math.fsum(price * load) / gap.scale
        self.margin = self.tolerance * _MARGIN_SHARE / max(paid, _MARGIN_SHARE / _MARGIN)
        over = load - limit * (1 - self.margin)
        before = traffic.multiplier[traffic.watched]
        after = np.maximum(before + penalty[roads] * over, 0.0)
        misfit = np.zeros(penalty.size)
        np.maximum.at(misfit, roads, (abs(over) / limit - self.margin) * (price > 0))

        self.bold = False
        if strict:
            energy = ((after - before) ** 2 / penalty[roads]).sum() / gap.scale
            enough = max(_STRICT * energy, _FLOOR * self.tolerance)
            aim = max(_STRICT_AIM[0] * enough, _STRICT_AIM[1] * excess)
            if excess <= enough:
                lagging = misfit > max(self.misfit / _STRICT_FACTOR, _LAGGING * self.tolerance)
                lagging &= excess <= max(
                    _ANSWERED * paid, _FLOOR * self.tolerance
                )  # else routes lack
                penalty = np.maximum(penalty * _STRICT_FACTOR**lagging, self.first)
            elif laboured:
                penalty = penalty / _STRICT_FACTOR
            else:
                return aim
        elif excess <= _ANSWERED * max(paid, gap.relative_gap - excess):
            self.bold, self.doublings, self.window, penalty = True, 0, list[float](), penalty / 2
            self.scale, self.allowed = gap.scale, max(aim, _ENOUGH[0] * self.tolerance) * gap.scale
            self.leeway = max(aim, _ENOUGH[1] * self.tolerance, _REDUCTION * gap.limit_violation)
        else:
            return aim * max(excess, self.tolerance) / max(gap.relative_gap, self.tolerance)
        traffic.multiplier[traffic.watched], self.misfit = after, misfit.max()
        self._set_penalties(penalty)
        return aim

    def step(self, sweeps: Sweeps, swept: Swept) -> bool:
        """In a bold round, take a dual step if it is time. Says whether the round is over."""
        worst = _imbalance(sweeps.field, self.margin, self._misfits, self._tallies[0])
        now = _Imbalance(*worst, total(self._tallies, 0), total(self._tallies, 1))
        if swept.excess + now.slack <= self.allowed and now.violation <= self.leeway:
            return True
        if swept.energy > _ANSWERED * now.energy:
            return False
        beyond = now.violation * self.scale * (now.violation > self.leeway)
        behind = max(beyond, now.slack) > max(swept.excess, self.allowed / 2)
        self.window = [*self.window, now.misfit] if behind else []
        lags = len(self.window) > _WINDOW and now.misfit > self.window[0] / 2
        may_double = self.doublings < _DOUBLINGS[now.misfit > _FAR]
        if lags and not may_double and now.misfit > _STUCK * self.window[0]:
            return True
        _absorb(sweeps.field, self.margin)
        if lags and may_double:
            self.doublings += 1
            lagging = self._misfits > _LAGGING * now.misfit
            self._set_penalties(self.traffic.roads["penalty"] * (1 + lagging))
        if len(self.window) > _WINDOW:
            self.window = [now.misfit]
        return False

    def _set_penalties(self, penalty: Floats) -> None:
        self.traffic.roads["penalty"] = penalty.clip(*(end * self.first for end in _RANGE))


def _first_penalties(traffic: Traffic) -> Floats:
    """A road's natural penalty is its slope at the limit, plus a typical cost over the limit."""
    roads = traffic.game.roads
    limit = np.where(roads.limit < np.inf, roads.limit, 0.0)
    typical = evaluate(roads.latency, np.minimum(limit, roads.capacity)).mean() or 1.0
    most = traffic.game.populations.vehicles.sum()
    slope = evaluate(roads.latency, np.minimum(limit, most), derivative=1)
    return traffic.by_road(_FIRST * (slope + typical / roads.limit))


@kernel
def _absorb(field: Field, margin: float) -> None:
    """The dual step."""
    for position, arc in enumerate(field.arcs):
        road = field.roads[arc.road]
        if road.limit < np.inf:
            load = weighed(field.load, position, field.mix.size)
            arc.multiplier = price_at(road, arc.multiplier, load + margin * road.limit)


@kernel
def _imbalance(field: Field, margin: float, misfits: Floats, tallies: Ints) -> tuple[float, float]:
    """The worst misfit and violation. Overwrites each road's misfit, and the slack and energy."""
    misfits[:], tallies[:] = 0.0, 0
    misfit = violation = 0.0
    for position, arc in enumerate(field.arcs):
        road, load = field.roads[arc.road], weighed(field.load, position, field.mix.size)
        if road.limit < np.inf and (arc.multiplier > 0 or load > (1 - margin) * road.limit):
            price = price_at(road, arc.multiplier, load)
            move = price_at(road, arc.multiplier, load + margin * road.limit) - arc.multiplier
            enter(tallies[0], price * abs(load - road.limit))
            enter(tallies[1], move * move / road.penalty)
            violation = max(violation, load / road.limit - 1)
            if price > 0:
                misfits[arc.road] = max(misfits[arc.road], abs(load / road.limit - 1 + margin))
                misfit = max(misfit, misfits[arc.road])
    return misfit, violation
