"""Prices for the limits, by an augmented Lagrangian with a penalty for each link.

An arc's price is max(0, multiplier + penalty * (load - limit)). Its misfit is how far its load is
from its limit, relatively, if it has a price.
"""

import numpy as np

from fastroute.model.latency import evaluate
from fastroute.native.arrays import Array, Floats
from fastroute.native.jit import kernel
from fastroute.solver.certificate import Gap
from fastroute.solver.steps.iforb import Field
from fastroute.solver.steps.sweeps import Sweeps
from fastroute.solver.traffic import Traffic, price_at, weighed

_FIRST = 0.3  # of a link's natural penalty
_RANGE = (1e-3, 1e13)  # of the first penalty
_REDUCTION = 0.01  # of the violation, that a round aims for
_WINDOW = 3  # sweeps in which a large misfit must fall


class Pricing:
    def __init__(self, traffic: Traffic, tolerance: float) -> None:
        self.traffic, self.tolerance = traffic, tolerance
        self.first = traffic.roads["penalty"] = _first_penalties(traffic)
        self.misfit = np.inf  # the worst at the last round

    def state(self) -> dict[str, Array]:
        return {"penalty": self.traffic.roads["penalty"].copy(), "misfit": np.array([self.misfit])}

    def restore(self, state: dict[str, Array]) -> None:
        self._set_penalties(state["penalty"])
        self.misfit = state["misfit"].item()

    def begin(self, gap: Gap, excess: float, aim: float) -> None:
        """Stiffen the links whose misfit lags behind the relative `excess`; relax those ahead."""
        traffic, excess = self.traffic, min(excess, 0.01)
        load, limit, price = traffic.watched_state()
        traffic.multiplier[traffic.watched] = price
        misfit = np.zeros(traffic.roads.size)
        np.maximum.at(misfit, traffic.road_of(traffic.watched), abs(load / limit - 1) * (price > 0))
        lagging = misfit > max(0.25 * self.misfit, 30 * excess, 0.5 * self.tolerance)
        ahead = misfit < 3 * max(excess, self.tolerance)
        factor = np.where(lagging, 10.0, np.where(ahead, 0.5, 1.0))
        self._set_penalties(traffic.roads["penalty"] * factor)
        self.misfit, self.misfits = misfit.max(), list[float]()
        self.aim = max(aim, _REDUCTION * gap.limit_violation)

    def step(self, sweeps: Sweeps) -> None:
        _absorb(sweeps.fields[0])

    def ends_round(self, sweeps: Sweeps, flows_settled: bool) -> bool:
        misfit = _misfit(sweeps.fields[0])
        self.misfits.append(misfit)
        # If the working sets hold no way round a limit, more steps would only inflate its price.
        if len(self.misfits) > _WINDOW and misfit > max(0.02, 0.9 * self.misfits[-1 - _WINDOW]):
            return True
        return flows_settled and misfit <= self.aim

    def _set_penalties(self, penalty: Floats) -> None:
        self.traffic.roads["penalty"] = penalty.clip(*(end * self.first for end in _RANGE))


def _first_penalties(traffic: Traffic) -> Floats:
    """A link's natural penalty is its slope at the limit, plus a typical cost over the limit."""
    roads = traffic.game.roads
    limit = np.where(roads.limit < np.inf, roads.limit, 0.0)
    typical = evaluate(roads.latency, np.minimum(limit, roads.capacity)).mean() or 1.0
    most = traffic.game.populations.vehicles.sum()
    slope = evaluate(roads.latency, np.minimum(limit, most), derivative=1)
    return traffic.by_road(_FIRST * (slope + typical / roads.limit))


@kernel
def _absorb(field: Field) -> None:
    """The dual step: each multiplier becomes the price that the flows last saw."""
    for position, arc in enumerate(field.arcs):
        road = field.roads[arc.road]
        if road.limit < np.inf:
            load = weighed(field.load, position, field.mix.size)
            arc.multiplier = price_at(road, arc.multiplier, load)


@kernel
def _misfit(field: Field) -> float:
    """How far the load of a priced arc is from its limit at most, relatively."""
    worst = 0.0
    for position, arc in enumerate(field.arcs):
        road, load = field.roads[arc.road], weighed(field.load, position, field.mix.size)
        if road.limit < np.inf and price_at(road, arc.multiplier, load) > 0:
            worst = max(worst, abs(load / road.limit - 1))
    return worst
