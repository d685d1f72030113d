"""Prices for the limits, by an augmented Lagrangian with a penalty for each road.

An arc's price is max(0, multiplier + penalty * (load - limit)), and a dual step makes the price the
multiplier. A low penalty makes those steps short, and a high one makes the flows slow to settle.
The residual is how far the load of a priced arc is from its limit, relatively.

Rounds are eager at first: a dual step comes whenever the flows on the working sets have answered
the last. But these may lack the way round a limit, and then prices overshoot and can circle. So
where progress stops, rounds turn strict: a dual step waits for the certificate to show that all of
Omega has answered, as the theory asks.
"""

import math
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import kernel
from fastroute.native.tally import BINS, enter, totals
from fastroute.problem.cost import price_at
from fastroute.problem.latency import evaluate
from fastroute.solver.latency.certificate import Evaluation, Gap
from fastroute.solver.latency.master.active_arcs import ActiveArcs
from fastroute.solver.latency.master.sweeps import Master, SweepSums
from fastroute.solver.latency.traffic import Traffic, weighed
from fastroute.solver.tuning import Tuning


class _Imbalance(NamedTuple):
    """How far the loads and prices of the active arcs are from complementarity."""

    residual: float  # the worst
    violation: float
    slack: float  # price * |limit - load|
    energy: float  # (dual step)**2 / penalty


class Multipliers:
    """Takes the dual steps on a traffic's multipliers, and adapts the penalties of its roads."""

    def __init__(self, traffic: Traffic, tolerance: float, tuning: Tuning) -> None:
        self.traffic, self.tolerance, self.tuning = traffic, tolerance, tuning
        self.first = traffic.roads["penalty"] = _first_penalties(traffic, tuning)
        self.residual = np.inf  # at the last round that moved the multipliers
        self._residuals, self._tallies = np.empty(self.first.size), np.empty((1, 2, BINS), np.int64)

    def state(self) -> dict[str, Array]:
        penalty = self.traffic.roads["penalty"].copy()
        return {"penalty": penalty, "misfit": np.array([self.residual])}

    def restore(self, state: dict[str, Array]) -> None:
        self._set_penalties(state["penalty"])
        self.residual = state["misfit"].item()

    def begin(
        self, evaluation: Evaluation, gap: Gap, aim: float, *, strict: bool, laboured: bool
    ) -> float:
        """Plan a round that aims for the gap `aim`. Returns the relative excess to aim for.

        The last round `laboured` if its flows took very long to settle.
        """
        traffic, tuning, tolerance = self.traffic, self.tuning, self.tolerance
        load, limit, price = traffic.watched_state()
        roads, penalty = traffic.road_of(traffic.watched), traffic.roads["penalty"]
        excess, paid = evaluation.excess / gap.scale, math.fsum(price * load) / gap.scale
        # Loads aim below their limits, by as much as adds half of the last aim to the gap.
        self.margin = tolerance / max(2 * paid / tuning.last_aim, 1 / tuning.margin)
        over = load - limit * (1 - self.margin)
        before = traffic.multiplier[traffic.watched]
        after = np.maximum(before + penalty[roads] * over, 0.0)
        residual = np.zeros(penalty.size)
        np.maximum.at(residual, roads, np.where(price > 0, abs(over) / limit - self.margin, 0.0))

        answered = excess <= tuning.answered * max(paid, gap.relative_gap - excess)
        self.eager = answered and not strict
        if self.eager:
            self.aim, self.scale, penalty = aim, gap.scale, penalty / 2
            self.doublings, self.window = 0, list[float]()
        elif not strict:  # prices are a small part of the gap, so the flows go first
            return aim * max(excess, tolerance) / max(gap.relative_gap, tolerance)
        else:
            met = tuning.lagging * tolerance
            enough = max(((after - before) ** 2 / penalty[roads]).sum() / gap.scale, met)
            aim = tuning.reduction * enough
            if excess <= enough:
                lagging = residual > max(self.residual / tuning.strict_factor, met)
                lagging &= excess <= max(tuning.answered * paid, met)  # else routes are missing
                penalty = np.where(lagging, penalty * tuning.strict_factor, penalty)
                penalty = np.maximum(penalty, self.first)
            elif laboured:
                penalty = penalty / tuning.strict_factor
            else:
                return aim
        traffic.multiplier[traffic.watched], self.residual = after, residual.max()
        self._set_penalties(penalty)
        return aim

    def step(self, master: Master, sums: SweepSums) -> bool:
        """Update the multipliers within a round if the flows have caught up with them.

        Return whether the round is over.
        """
        worst = _imbalance(master.active, self.margin, self._residuals, self._tallies[0])
        now = _Imbalance(*worst, *totals(self._tallies))
        tuning, allowed = self.tuning, self.aim * self.scale
        if sums.excess + now.slack <= allowed and now.violation <= self.aim:
            return True
        if sums.energy > now.energy:  # the flows still move more than the multipliers would
            return False
        beyond = now.violation * self.scale if now.violation > self.aim else 0.0
        behind = max(beyond, now.slack) > max(sums.excess, allowed / 2)
        self.window = [*self.window, now.residual] if behind else []
        lags = len(self.window) > tuning.window and now.residual > self.window[0] / 2
        when_near, when_far = tuning.doublings
        most_doublings = when_far if now.residual > tuning.far_residual else when_near
        if lags and self.doublings >= most_doublings:
            return True  # the working sets must lack a way round
        _dual_step(master.active, self.margin)
        if lags:
            self.doublings += 1
            lagging = self._residuals > tuning.lagging * now.residual
            penalty = self.traffic.roads["penalty"]
            self._set_penalties(np.where(lagging, 2 * penalty, penalty))
        if len(self.window) > tuning.window:
            self.window = [now.residual]
        return False

    def _set_penalties(self, penalty: Floats) -> None:
        least, most = self.tuning.penalty_range
        self.traffic.roads["penalty"] = penalty.clip(least * self.first, most * self.first)


def _first_penalties(traffic: Traffic, tuning: Tuning) -> Floats:
    """Return each road's first penalty, in cost per car equivalent beyond its limit.

    That is `tuning.penalty * (l'(limit) + a typical road's cost / limit)`.
    """
    roads = traffic.lowered.roads
    limit = np.where(roads.limit < np.inf, roads.limit, 0.0)
    typical = evaluate(roads.latency, np.minimum(limit, roads.capacity)).mean() or 1.0
    most = traffic.lowered.populations.vehicles.sum()
    slope = evaluate(roads.latency, np.minimum(limit, most), derivative=1)
    return traffic.by_road(tuning.penalty * (slope + typical / roads.limit))


@kernel
def _dual_step(active: ActiveArcs, margin: float) -> None:
    """Overwrite each multiplier in `active.arcs` with the price at `load + margin * limit`."""
    for position, arc in enumerate(active.arcs):
        road = active.roads[arc.road]
        if road.limit < np.inf:
            load = weighed(active.load, position, active.mix.size)
            arc.multiplier = price_at(road, arc.multiplier, load + margin * road.limit)


@kernel
def _imbalance(
    active: ActiveArcs, margin: float, residuals: Floats, tallies: Ints
) -> tuple[float, float]:
    """Return the largest residual and the largest relative violation of a limit.

    A priced arc's residual is `|load / limit - (1 - margin)|`. It overwrites `residuals` with each
    road's largest, and the two rows of `tallies` with the slack and the energy of _Imbalance.
    """
    residuals[:], tallies[:] = 0.0, 0
    residual = violation = 0.0
    for position, arc in enumerate(active.arcs):
        road, load = active.roads[arc.road], weighed(active.load, position, active.mix.size)
        if road.limit < np.inf and (arc.multiplier > 0 or load > (1 - margin) * road.limit):
            price = price_at(road, arc.multiplier, load)
            move = price_at(road, arc.multiplier, load + margin * road.limit) - arc.multiplier
            enter(tallies[0], price * abs(load - road.limit))
            enter(tallies[1], move * move / road.penalty)
            violation = max(violation, load / road.limit - 1)
            if price > 0:
                residuals[arc.road] = max(residuals[arc.road], abs(load / road.limit - 1 + margin))
                residual = max(residual, residuals[arc.road])
    return residual, violation
