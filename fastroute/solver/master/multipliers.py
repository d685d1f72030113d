"""Prices for the limits, by an augmented Lagrangian with a penalty for each road.

An arc's price is max(0, multiplier + penalty * (load - limit)), and a dual step makes the price the
multiplier. A low penalty makes those steps short, and a high one makes the flows slow to settle.

Dual steps are eager at first: they come whenever the working sets have answered the last. But these
may lack the way round a limit, and then prices overshoot and can circle. So where progress stops,
a dual step waits for the certificate to show that all of Omega has answered, as the theory asks.
"""

import math
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import kernel
from fastroute.native.tally import BINS, enter, total
from fastroute.problem.cost import price_at
from fastroute.problem.latency import evaluate
from fastroute.solver.certificate import Evaluation, Gap
from fastroute.solver.master.active_arcs import ActiveArcs
from fastroute.solver.master.sweeps import Master, SweepSums
from fastroute.solver.traffic import Traffic, weighed
from fastroute.solver.tuning import Tuning


class _Imbalance(NamedTuple):
    residual: float  # how far the load of a priced arc is from its aim at most, relatively
    violation: float
    slack: float  # price * |limit - load|
    energy: float  # (dual step)**2 / penalty


class Multipliers:
    def __init__(self, traffic: Traffic, tolerance: float, tuning: Tuning) -> None:
        self.traffic, self.tolerance, self.tuning = traffic, tolerance, tuning
        self.first = traffic.roads["penalty"] = _first_penalties(traffic, tuning)
        self.residual = np.inf  # at the last round that moved the multipliers
        self._residuals, self._tallies = np.empty(self.first.size), np.empty((1, 2, BINS), np.int64)

    def state(self) -> dict[str, Array]:
        return {
            "penalty": self.traffic.roads["penalty"].copy(),
            "misfit": np.array([self.residual]),
        }

    def restore(self, state: dict[str, Array]) -> None:
        self._set_penalties(state["penalty"])
        self.residual = state["misfit"].item()

    def begin(
        self, evaluation: Evaluation, gap: Gap, aim: float, *, strict: bool, laboured: bool
    ) -> float:
        """Plan a round that aims for the gap `aim`. Returns the relative excess to aim for.

        The last round `laboured` if its flows took very long to settle.
        """
        traffic, excess = self.traffic, evaluation.excess / gap.scale
        load, limit, price = traffic.watched_state()
        roads, penalty = traffic.road_of(traffic.watched), traffic.roads["penalty"]
        paid = math.fsum(price * load) / gap.scale
        self.margin = (
            self.tolerance
            * self.tuning.margin_share
            / max(paid, self.tuning.margin_share / self.tuning.margin)
        )
        over = load - limit * (1 - self.margin)
        before = traffic.multiplier[traffic.watched]
        after = np.maximum(before + penalty[roads] * over, 0.0)
        residual = np.zeros(penalty.size)
        np.maximum.at(residual, roads, (abs(over) / limit - self.margin) * (price > 0))

        self.eager = False
        if strict:
            energy = ((after - before) ** 2 / penalty[roads]).sum() / gap.scale
            enough = max(self.tuning.strict_energy * energy, self.tuning.floor * self.tolerance)
            aim = max(self.tuning.strict_aim * enough, self.tuning.strict_aim2 * excess)
            if excess <= enough:
                lagging = residual > max(
                    self.residual / self.tuning.strict_factor, self.tuning.lagging * self.tolerance
                )
                lagging &= excess <= max(
                    self.tuning.answered * paid, self.tuning.floor * self.tolerance
                )  # else routes lack
                penalty = np.maximum(penalty * self.tuning.strict_factor**lagging, self.first)
            elif laboured:
                penalty = penalty / self.tuning.strict_factor
            else:
                return aim
        elif excess <= self.tuning.answered * max(paid, gap.relative_gap - excess):
            self.eager, self.doublings, self.window, penalty = True, 0, list[float](), penalty / 2
            self.scale, self.allowed = (
                gap.scale,
                max(aim, self.tuning.enough_gap * self.tolerance) * gap.scale,
            )
            self.leeway = max(
                aim,
                self.tuning.enough_violation * self.tolerance,
                self.tuning.violation_reduction * gap.limit_violation,
            )
        else:
            return aim * max(excess, self.tolerance) / max(gap.relative_gap, self.tolerance)
        traffic.multiplier[traffic.watched], self.residual = after, residual.max()
        self._set_penalties(penalty)
        return aim

    def step(self, master: Master, sums: SweepSums) -> bool:
        """In a eager round, take a dual step if it is time. Says whether the round is over."""
        worst = _imbalance(master.active, self.margin, self._residuals, self._tallies[0])
        now = _Imbalance(*worst, total(self._tallies, 0), total(self._tallies, 1))
        if sums.excess + now.slack <= self.allowed and now.violation <= self.leeway:
            return True
        if sums.energy > self.tuning.answered * now.energy:
            return False
        beyond = now.violation * self.scale * (now.violation > self.leeway)
        behind = max(beyond, now.slack) > max(sums.excess, self.allowed / 2)
        self.window = [*self.window, now.residual] if behind else []
        lags = len(self.window) > self.tuning.window and now.residual > self.window[0] / 2
        may_double = self.doublings < self.tuning.doublings[now.residual > self.tuning.far_residual]
        if lags and not may_double and now.residual > self.tuning.stuck * self.window[0]:
            return True
        _dual_step(master.active, self.margin)
        if lags and may_double:
            self.doublings += 1
            lagging = self._residuals > self.tuning.lagging * now.residual
            self._set_penalties(self.traffic.roads["penalty"] * (1 + lagging))
        if len(self.window) > self.tuning.window:
            self.window = [now.residual]
        return False

    def _set_penalties(self, penalty: Floats) -> None:
        self.traffic.roads["penalty"] = penalty.clip(
            *(end * self.first for end in self.tuning.penalty_range)
        )


def _first_penalties(traffic: Traffic, tuning: Tuning) -> Floats:
    """A road's natural penalty is its slope at the limit, plus a typical cost over the limit."""
    roads = traffic.game.roads
    limit = np.where(roads.limit < np.inf, roads.limit, 0.0)
    typical = evaluate(roads.latency, np.minimum(limit, roads.capacity)).mean() or 1.0
    most = traffic.game.populations.vehicles.sum()
    slope = evaluate(roads.latency, np.minimum(limit, most), derivative=1)
    return traffic.by_road(tuning.penalty * (slope + typical / roads.limit))


@kernel
def _dual_step(active: ActiveArcs, margin: float) -> None:
    """The dual step."""
    for position, arc in enumerate(active.arcs):
        road = active.roads[arc.road]
        if road.limit < np.inf:
            load = weighed(active.load, position, active.mix.size)
            arc.multiplier = price_at(road, arc.multiplier, load + margin * road.limit)


@kernel
def _imbalance(
    active: ActiveArcs, margin: float, residuals: Floats, tallies: Ints
) -> tuple[float, float]:
    """The worst residual and violation. Overwrites each road's, and the slack and energy."""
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
