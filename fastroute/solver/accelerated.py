"""The default way to step: random blocks, an adaptive metric, and a safeguard over both."""

import numpy as np

from fastroute.jit import kernel
from fastroute.model.arrays import Array, Floats, Ints
from fastroute.model.latency import evaluate
from fastroute.solver.certificate import Audit, Gap
from fastroute.solver.iforb import Rule
from fastroute.solver.sweeps import Sweeps
from fastroute.solver.traffic import Traffic, price_at


_BLOCKS = 128
_INERTIA = 0.3
_REDUCTION = 0.1  # of the gap, that a round aims for on its working sets
_PATIENCE = 8  # rounds without progress before the safeguard steps in
_LEVELS = 6
_GATE = 0.1
_IDLE = 2
_FLOOR = 1.0
_LAG = 1.0
_DN = .5
_AIM = 0.2
_SW0 = 2
_SW1 = 2
_MAXSW = 50
_NEG = 0.1
_UP = 4.0
_DOWN = 0.1
_RHO = 3.0


class Accelerated:
    """An iteration is a round: sweeps over the working sets, then the best responses."""

    def __init__(self, traffic: Traffic, tolerance: float) -> None:
        self.traffic, self.tolerance = traffic, tolerance
        self.iterations = 0
        self.level = self.idle = 0  # of the safeguard, and rounds since the last progress
        self.best = np.full(3, np.inf)
        self.violation = np.inf
        if traffic.limited:
            self._softest = _first_penalties(traffic)
            traffic.edges["penalty"] = self._softest

    def state(self) -> dict[str, Array]:
        state = {"safeguard": np.array([self.level, self.idle, self.violation, *self.best])}
        if self.traffic.limited:
            state["penalty"] = self.traffic.edges["penalty"].copy()
        return state

    def restore(self, state: dict[str, Array]) -> None:
        level, idle, self.violation = state["safeguard"][:3].tolist()
        self.level, self.idle, self.best = (
            int(min(level, _LEVELS)),
            int(min(idle, _PATIENCE)),
            state["safeguard"][3:],
        )
        if self.traffic.limited:
            self.traffic.edges["penalty"] = state["penalty"]

    def begin(self, audit: Audit, gap: Gap, most: float) -> int:
        """Plan a round. Returns the most sweeps that it may take, or 0 if all has stalled."""
        # While steep latencies fall from an overload, only the excess itself shows progress.
        merit = np.array([max(gap.relative_gap, gap.limit_violation), audit.excess, gap.scale])
        if merit[0] < 0.97 * self.best[0] or merit[2] < 0.5 * self.best[2]:
            self.best, self.idle = np.minimum(self.best, merit), 0
        else:
            self.idle += 1
        if self.idle >= _PATIENCE * (1 + self.level):
            self.level, self.idle = self.level + 1, 0
        if self.level > _LEVELS:
            return 0
        self.gap, self.sweeps = gap, 0
        self.aim = max(_REDUCTION * gap.relative_gap, _AIM * self.tolerance, 1e-17)
        self.scale = self.aim * gap.scale
        at_stake = audit.marginal - gap.scale + gap.relative_gap * gap.scale - audit.excess
        self.pricing = audit.excess <= _GATE * at_stake or self.idle >= _IDLE
        if self.traffic.limited and self.pricing:
            self._adapt_penalties(audit.excess / gap.scale)
        self.iterations += 1
        return int(min(_SW0 + _SW1 * self.iterations, _MAXSW))

    def sweep(self, sweeps: Sweeps) -> bool:
        """Step every choice once. Says whether the round has met its aim."""
        traffic, caution = self.traffic, 2.0**self.level
        if traffic.limited and self.sweeps and self.pricing:
            _absorb(traffic.edges, sweeps.arcs, sweeps.load, traffic.unit)
        rule = Rule(
            blocks=_BLOCKS,
            inertia=_INERTIA,
            reflection=1 - 1 / caution,
            caution=caution,
            negligible=_NEG * self.scale / max(sweeps.size, 1),
            social=traffic.game.options.system_optimum,
            unit=traffic.unit,
        )
        excess = sweeps.sweep(rule, (self.iterations << 16) + self.sweeps, self.scale)
        self.sweeps += 1
        if not (traffic.limited and self.pricing):
            return excess <= 1
        aim = max(self.aim, _REDUCTION * self.gap.limit_violation)
        misfit = _misfit(traffic.edges, sweeps.arcs, sweeps.load, traffic.unit)
        return excess <= 1 and misfit <= aim

    def _adapt_penalties(self, excess: float) -> None:
        """Stiffen the links whose loads lag behind the flows' progress, and relax those ahead."""
        traffic = self.traffic
        load, limit, price = traffic.watched_state()
        traffic.multiplier[traffic.watched] = price
        misfit = np.zeros(traffic.width)
        np.maximum.at(misfit, traffic.watched % traffic.width, abs(load / limit - 1) * (price > 0))
        lagging = misfit > max(0.25 * self.violation, _LAG * excess, 0.5 * self.tolerance)
        factor = np.where(
            lagging, _UP, np.where(misfit < _DOWN * max(excess, self.tolerance), _DN, 1.0)
        )
        penalty = traffic.edges["penalty"] * factor
        traffic.edges["penalty"] = penalty.clip(_FLOOR * self._softest, 1e12 * self._softest)
        self.violation = misfit.max()


def _first_penalties(traffic: Traffic) -> Floats:
    """Per edge: the slope at the limit, plus a typical link's cost for each limit's worth."""
    game, penalty = traffic.game, np.zeros(traffic.width)
    limit = np.where(game.limit < np.inf, game.limit, 0.0)
    typical = game.cost(np.minimum(limit, game._capacity)).mean() or 1.0
    slope = evaluate(game._latency, np.minimum(limit, game.vehicles.sum()), derivative=1)
    penalty[game._graph.edge[: limit.size]] = _RHO * (slope + typical / game.limit)
    return penalty


@kernel
def _absorb(edges: Array, arcs: Array, load: Ints, unit: float) -> None:
    """The dual step: each multiplier becomes the price that the flows last saw."""
    for position, arc in enumerate(arcs):
        if edges[arc.edge].limit < np.inf:
            arc.multiplier = price_at(edges[arc.edge], arc.multiplier, load[position] * unit)


@kernel
def _misfit(edges: Array, arcs: Array, load: Ints, unit: float) -> float:
    """How far the load of a priced arc is from its limit at most, relatively."""
    worst = 0.0
    for position, arc in enumerate(arcs):
        edge, vehicles = edges[arc.edge], load[position] * unit
        if edge.limit < np.inf and price_at(edge, arc.multiplier, vehicles) > 0:
            worst = max(worst, abs(vehicles / edge.limit - 1))
    return worst
