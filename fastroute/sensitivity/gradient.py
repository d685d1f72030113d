"""How a weighted sum of volumes, or the total cost, answers each parameter of a game."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Floats, sums
from fastroute.problem.cost import minded_loads
from fastroute.problem.game import Game, class_weights
from fastroute.problem.latency import evaluate
from fastroute.problem.roads import latency_per_free_time
from fastroute.result import Result, assignment
from fastroute.sensitivity.adjoint import Linearised
from fastroute.solution.assignment import Assignment
from fastroute.solution.outcome import Status
from fastroute.solution.splits import in_driving_order, population_totals

TIGHT_GAP = 1e-10  # above it, routes that matter have still to enter or leave


@dataclass(frozen=True, eq=False)
class Gradient:
    """Per link, in the order of `network.links`, but `demand` is per population."""

    toll: Floats  # for a unit of cost added to the link
    capacity: Floats
    free_time: Floats
    demand: Floats


def gradient(result: Result, weights: Any = None) -> Gradient:
    """The derivatives of `weights . volumes` with everyone re-routing, in steady state or slices.

    `weights` has one for each link, or for each slice and link. By default the objective is the
    total cost less the tolls paid.
    """
    found = Sensitivity(result, weights)
    if found.caveat:
        warnings.warn(found.caveat, stacklevel=2)
    return Gradient(found.toll, found.capacity, found.free_time, found.demand)


def obstacle(game: Game) -> str:
    """Why this game's equilibrium cannot be differentiated, if it cannot."""
    time = game.options.time
    if not time.by_routes or time.has_queues:
        return f"gradients need steady state or slices without queues, and not {time.title}"
    return "gradients do not allow for a local_cost" if game.local_cost is not None else ""


def toll_costs(game: Game) -> Floats:
    """What each class pays in tolls, as a cost: shape (classes, 1 or steps, links)."""
    weights = class_weights(game, "toll_weight")
    return weights[:, None, None] * game.lowered.by_arc(game.lowered.roads.toll)


def external_costs(solution: Assignment) -> Floats:
    """What one more car equivalent costs all others on each link; over slices, the mean."""
    load, links = solution.load, solution.lowered.links
    vehicles = solution.class_load.sum(axis=0)[:, :links]
    total = (load * (vehicles * solution.lowered.latency(load, 1))).sum(axis=0)
    return np.divide(total, load.sum(axis=0), out=np.zeros(links), where=total > 0)


class Sensitivity:
    """One adjoint solve, from which each derivative follows on request.

    `weights` that are `by_class` have the shape (classes, links). Classes that share their pools
    are then taken to re-route in the mix that each link has of them, which is an approximation.
    """

    def __init__(
        self, result: Result | Any, weights: Any = None, *, by_class: bool = False
    ) -> None:
        _require_fit(result)
        self.result, self.solution = result, assignment(result)
        solution, lowered = self.solution, self.solution.lowered
        self._system = system = Linearised(solution, result.price)
        self._vehicles = solution.class_load.sum(axis=0)
        self._is_cost, self._gradient = weights is None, np.zeros(solution.class_load.shape)
        self._beyond_pool: Any = ()  # each class's weights less its pools'
        if self._is_cost:
            self._gradient += lowered.pce[:, None, None] * self._vehicles * system.slope
            self._gradient[:, :, : lowered.links] -= toll_costs(result.game)
        elif by_class:
            own = np.array([system.with_turns(row) for row in weights])
            self._gradient = _pool_means(solution, own)
            self._beyond_pool = own - self._gradient
        else:
            self._gradient += system.with_turns(_checked(weights, lowered.horizon, lowered.links))
        self._adjoint = system.adjoint(self._gradient, with_costs=self._is_cost)

    @property
    def caveat(self) -> str:
        if (gap := max(self.result.relative_gap, self.result.limit_violation)) <= TIGHT_GAP:
            return ""
        return (
            f"the run's gap of {gap:.0e} is too loose for gradients, and some links' may be far "
            f"off; solve it to a gap of {TIGHT_GAP:g} or less"
        )

    @property
    def toll(self) -> Floats:
        return self.class_toll.sum(axis=0)

    @cached_property
    def class_toll(self) -> Floats:
        """For a unit of cost that only one class pays: shape (classes, links)."""
        return 0.0 - self._adjoint.flow[:, :, : self.solution.lowered.links].sum(axis=1)

    @cached_property
    def capacity(self) -> Floats:
        """A latency depends on (load + background) / capacity alone, and a limit may follow it."""
        lowered, options, links = (
            self.solution.lowered,
            self.result.game.options,
            self.solution.lowered.links,
        )
        slope, curvature = self._system.slope[:, :links], self._system.curvature[:, :links]
        roads, capacity = lowered.roads, lowered.by_arc(lowered.roads.capacity)
        traffic = self.solution.load + lowered.by_arc(roads.latency["background"])
        total = self._through(
            -slope * traffic / capacity, -(slope + curvature * traffic) / capacity
        )
        if ratio := options.limit_ratio:
            follows = lowered.by_arc(roads.limit == ratio * roads.capacity)
            total += ratio * (follows * self._adjoint.limit[:, :links]).sum(axis=0)
        return options.per_step * total

    @cached_property
    def free_time(self) -> Floats:
        lowered, stated = self.solution.lowered, self.result.game
        latency = lowered.by_arc(
            latency_per_free_time(stated.network, stated.options, lowered.roads)
        )
        return self._through(*(evaluate(latency, self.solution.load, order) for order in (0, 1)))

    @cached_property
    def demand(self) -> Floats:
        """The mean of g - M' z - pce * mu over a population's routes."""
        lowered, system, (flow, minded, limit, own) = (
            self.solution.lowered,
            self._system,
            self._adjoint,
        )
        pce, commodities = lowered.pce[:, None, None], lowered.commodities
        effect = system.slope * flow.sum(axis=0) + system.curvature * minded + limit
        values = self._gradient - pce * effect - system.slope * minded_loads(lowered, pce * flow)
        if self._is_cost:
            values += self.solution.class_cost
        total = population_totals(lowered, self.solution.flows, values)
        for number, rest in enumerate(self._beyond_pool):
            if rest.any():
                members = lowered.populations.vehicle_class == number
                total[members] += population_totals(lowered, self.solution.flows, rest[None])[
                    members
                ]
        # Fleets of a fixed size gain no own term when their population grows.
        whole = commodities.share == 1
        total -= sums(commodities.population[whole], own[whole], total.size)
        return total / lowered.populations.vehicles

    def _through(self, time: Floats, slope: Floats) -> Floats:
        """The derivative in a parameter of each link, which moves l and l' at these rates."""
        (flow, minded, *_), links = self._adjoint, self.solution.lowered.links
        weight = (self._vehicles if self._is_cost else 0.0) - flow.sum(axis=0)
        return (weight[:, :links] * time - minded[:, :links] * slope).sum(axis=0)


def _pool_means(solution: Assignment, tables: Floats) -> Floats:
    """For each class, the mean of these tables over the vehicles that share its pools."""
    means, pool = tables.copy(), solution.lowered.pool_class
    for first in np.flatnonzero(np.bincount(pool) > 1):
        vehicles = solution.class_load[pool == first] + 1e-300
        means[pool == first] = np.average(tables[pool == first], axis=0, weights=vehicles)
    return means


def _require_fit(result: Result) -> None:
    if not isinstance(result, Result):
        raise InputError("gradients need the Result of a solve")
    if why := obstacle(result.game):
        raise InputError(why)
    if result.status is Status.INFEASIBLE:
        raise InputError("no flow fits the limits, so there is no equilibrium to differentiate")
    solution = assignment(result)
    if not in_driving_order(solution.lowered.graph, solution.flows):
        raise InputError("gradients need flows as the solver gives them; solve from these first")


def _checked(weights: Any, steps: int, links: int) -> Floats:
    try:
        table = np.array(weights, np.float64)
    except (TypeError, ValueError):
        raise InputError("weights must be numbers, in the order of the links") from None
    if table.shape not in ((links,), (steps, links)):
        raise InputError(f"weights has shape {table.shape}, not ({links},) or ({steps}, {links})")
    if not np.isfinite(table).all():
        raise InputError("weights must be finite")
    return table
