"""How a weighted sum of volumes, or the total cost, answers each parameter of a game."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.notes import Note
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
    """The derivatives of one objective, which `fr.gradient` returns.

    Each is in the objective's unit over the parameter's. Links are in the order of
    `network.links`, and in slices a link's change applies in every slice.

    Attributes
    ----------
    toll : ndarray, shape (links,)
        In a unit of cost that is added to the link, for every class.
    capacity : ndarray, shape (links,)
        In the link's capacity for the whole period. A limit from `limit_ratio` moves with it.
    free_time : ndarray, shape (links,)
        In the link's free time. In slices the timetable stays as it is.
    demand : ndarray, shape (populations,)
        In a population's vehicles, after `demand_scale`. Its origins and departures grow alike.

    Examples
    --------
    What one more vehicle of each population adds to the total cost:

    >>> result = fr.solve(fr.read("data/bridges", steady=True, wardrop=True), gap=1e-10)
    >>> fr.gradient(result).demand.round(1)
    array([13.3, 19.1, 11.6, 14.9])
    """

    toll: Floats
    capacity: Floats
    free_time: Floats
    demand: Floats


def gradient(result: Result, weights: Any = None) -> Gradient:
    """Differentiate the total cost, or a weighted sum of volumes, with everyone re-routing.

    The derivatives are exact for the routes in use, so solve to a gap of 1e-10 first. See
    docs/decisions.md#gradients-in-python.

    Parameters
    ----------
    result : Result
        An equilibrium in steady state or slices, without queues or a local cost.
    weights : array_like, shape (links,) or (slices, links), optional
        The objective is then the sum of the links' vehicles times these. By default it is the
        total cost less the tolls paid.

    Returns
    -------
    Gradient
        The derivatives in each link's toll, capacity and free time, and each population's demand.

    Raises
    ------
    InputError
        If the game is of another kind or infeasible, or the weights do not fit it.

    Warns
    -----
    UserWarning
        If the run's gap is above 1e-10. Its argument is a `Note` of the kind "loose_gap".

    Examples
    --------
    A unit of toll on either of two parallel links moves five vehicles to the other:

    >>> network = fr.Network(["a", "a"], ["b", "b"], [1, 2], capacity=10, b=[1, 0.5], power=1)
    >>> game = fr.Game(network, fr.Demand("a", "b", vehicles=20), steady=True, wardrop=True)
    >>> fr.gradient(fr.solve(game, gap=1e-10), weights=[1, 0]).toll.round(3)
    array([-5.,  5.])
    """
    slopes = Sensitivity(result, weights)
    if slopes.caveat:
        warnings.warn(slopes.caveat, stacklevel=2)
    return Gradient(slopes.toll, slopes.capacity, slopes.free_time, slopes.demand)


def obstacle(game: Game) -> str:
    """Return why this game's equilibrium cannot be differentiated, or "" if it can."""
    time = game.options.time
    if not time.keeps_bushes:
        return f"gradients need steady state or slices without queues, and not {time.title}"
    return "gradients do not allow for a local_cost" if game.local_cost is not None else ""


def toll_costs(game: Game) -> Floats:
    """Return the cost of each link's toll to each class: shape (classes, 1 or steps, links)."""
    weights = class_weights(game, "toll_weight")
    return weights[:, None, None] * game.lowered.by_arc(game.lowered.roads.toll)


def external_costs(solution: Assignment) -> Floats:
    """Return the cost that one more car equivalent on each link adds for all its other vehicles.

    Over slices it is the mean, weighted by load.
    """
    load, links = solution.load, solution.lowered.links
    vehicles = solution.class_load.sum(axis=0)[:, :links]
    total = (load * (vehicles * solution.lowered.latency(load, 1))).sum(axis=0)
    return np.divide(total, load.sum(axis=0), out=np.zeros(links), where=total > 0)


class Sensitivity:
    """The derivatives of an objective at an equilibrium, each computed from one adjoint solve.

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
            class_tables = np.array([system.with_turns(row) for row in weights])
            self._gradient = _pool_means(solution, class_tables)
            self._beyond_pool = class_tables - self._gradient
        else:
            self._gradient += system.with_turns(_checked(weights, lowered.horizon, lowered.links))
        self._adjoint = system.adjoint(self._gradient, with_costs=self._is_cost)

    @property
    def caveat(self) -> str:
        """A note if the run's gap is too loose for gradients, and else ""."""
        if (gap := max(self.result.relative_gap, self.result.limit_violation)) <= TIGHT_GAP:
            return ""
        text = (
            f"the run's gap of {gap:.0e} is too loose for gradients, and some links' may be far "
            f"off; solve it to a gap of {TIGHT_GAP:g} or less"
        )
        return Note("loose_gap", text, gap=float(gap), needed=TIGHT_GAP)

    @property
    def limit(self) -> Floats:
        """The objective's derivative with respect to each limit: shape (steps, links and turns)."""
        return self._adjoint.limit

    @property
    def toll(self) -> Floats:
        return self.class_toll.sum(axis=0)

    @cached_property
    def class_toll(self) -> Floats:
        """The objective's derivative with respect to a cost that one class pays on one link.

        Its shape is (classes, links).
        """
        return 0.0 - self._adjoint.flow[:, :, : self.solution.lowered.links].sum(axis=1)

    @cached_property
    def capacity(self) -> Floats:
        """The objective's derivative with respect to each link's capacity for the whole period.

        A latency depends on (load + background) / capacity alone, and a limit may follow it.
        """
        lowered, options = self.solution.lowered, self.result.game.options
        links = lowered.links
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
        lowered, game = self.solution.lowered, self.result.game
        latency = lowered.by_arc(latency_per_free_time(game.network, game.options, lowered.roads))
        return self._through(*(evaluate(latency, self.solution.load, order) for order in (0, 1)))

    @cached_property
    def demand(self) -> Floats:
        """The objective's derivative with respect to each population's number of vehicles.

        That is g - M' z - pce * mu, averaged over the population's routes.
        """
        lowered, system = self.solution.lowered, self._system
        flow, minded, limit, own = self._adjoint
        pce, commodities = lowered.pce[:, None, None], lowered.commodities
        effect = system.slope * flow.sum(axis=0) + system.curvature * minded + limit
        values = self._gradient - pce * effect - system.slope * minded_loads(lowered, pce * flow)
        if self._is_cost:
            values += self.solution.class_cost
        total = population_totals(lowered, self.solution.flows, values)
        for number, rest in enumerate(self._beyond_pool):
            if rest.any():
                members = lowered.populations.vehicle_class == number
                beyond = population_totals(lowered, self.solution.flows, rest[None])
                total[members] += beyond[members]
        # Fleets of a fixed size gain no own term when their population grows.
        whole = commodities.share == 1
        total -= sums(commodities.population[whole], own[whole], total.size)
        return total / lowered.populations.vehicles

    def _through(self, time: Floats, slope: Floats) -> Floats:
        """Return the objective's derivative with respect to a parameter of each link's latency.

        `time` is dl / d(parameter) and `slope` is dl' / d(parameter), with shape (steps, links).
        """
        (flow, minded, *_), links = self._adjoint, self.solution.lowered.links
        weight = (self._vehicles if self._is_cost else 0.0) - flow.sum(axis=0)
        return (weight[:, :links] * time - minded[:, :links] * slope).sum(axis=0)


def _pool_means(solution: Assignment, tables: Floats) -> Floats:
    """Return each class's table replaced by the mean over the classes that share its pools.

    The mean is weighted by each class's vehicles on the arc.
    """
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
