"""Flows together with the game that says whose they are."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Floats, Ints, offsets
from fastroute.native.jit import kernel
from fastroute.problem.commodities import NO_POOLING
from fastroute.problem.lowered import Lowered
from fastroute.solution.flows import Flows, checked_flows
from fastroute.solution.splits import class_flows, population_flows, population_totals, supply_means
from fastroute.solution.usage import Usage


@dataclass(frozen=True, eq=False, repr=False)
class Assignment:
    """A lowered game with its flows, which have a list per commodity, over links and turns."""

    lowered: Lowered
    flows: Flows
    threads: int = field(default=1, kw_only=True)

    @classmethod
    def of_commodities(cls, lowered: Lowered, flows: Flows) -> "Assignment":
        """Check that flows with a list for each commodity fit the game, and wrap them."""
        lists = lowered.commodities.vehicles.size
        return cls(lowered, checked_flows(flows, lists, lowered.width, lowered.horizon))

    @classmethod
    def of_populations(cls, lowered: Lowered, flows: Flows) -> "Assignment":
        """Check and wrap a user's flows, which have a list for each population."""
        flows = checked_flows(
            flows, lowered.populations.vehicles.size, lowered.links, lowered.horizon
        )
        if lowered.width > lowered.links:
            raise InputError("flows on links do not say which turns were taken")
        lowered = (
            lowered if lowered.commodities.place is None else replace(lowered, pooling=NO_POOLING)
        )
        return cls(lowered, flows if lowered.timetable is None else _by_player(lowered, flows))

    @cached_property
    def by_population(self) -> Flows:
        return population_flows(self.lowered, self.flows)

    @cached_property
    def class_load(self) -> Floats:
        """Each class's vehicles on each link and turn: shape (classes, steps, width)."""
        lowered = self.lowered
        loads = np.zeros((len(lowered.classes), lowered.horizon, lowered.width))
        for vehicle_class, flows in self.by_class():
            _add_loads(flows, vehicle_class, loads)
        return loads

    def by_class(self) -> Iterator[tuple[Ints, Flows]]:
        """Yield the flows in parts, within each of which every commodity is of one class.

        Each item is the class of each commodity, and that part's flows.
        """
        lowered, own_class = self.lowered, self.lowered.commodities.vehicle_class
        shares = np.bincount(lowered.pool_class)[lowered.pool_class] > 1
        if not shares.any():
            yield own_class, self.flows
            return
        is_shared = shares[own_class] & (lowered.commodities.population < 0)
        yield own_class, self.flows.where(~is_shared[self.flows.population])
        for number in np.flatnonzero(shares).tolist():
            yield np.full(own_class.size, number), class_flows(lowered, self.flows, number)

    @cached_property
    def load(self) -> Floats:
        """Car equivalents, with shape (steps, links)."""
        return car_equivalents(self.lowered, self.class_load)

    @cached_property
    def cost(self) -> Floats:
        """What each arc costs at the game's own weights, with shape (steps, links)."""
        return self.lowered.latency(self.load)

    @property
    def class_cost(self) -> Floats:
        """What each class pays on each link and turn: shape (classes, steps, width)."""
        return np.array(
            [self.lowered.class_cost(self.cost, c) for c in range(len(self.lowered.classes))]
        )

    @property
    def mean_times(self) -> Floats:
        """Each link's mean time, weighted by load; that of the empty link if it has none."""
        roads, load = self.lowered.roads, self.load
        time = self.cost - roads.fixed[roads.of(*np.indices(load.shape))]
        empty, total = (roads.free_cost - roads.fixed)[: self.lowered.links], load.sum(axis=0)
        return np.divide((load * time).sum(axis=0), total, out=empty, where=total > 0).clip(min=0)

    def flows_of(self, populations: Ints) -> Flows:
        return population_flows(self.lowered, self.flows, populations)

    def arc_values(self, figure: str | Floats) -> Floats:
        """Return the "cost", the "time" or a value per link, by (1 or classes, steps, width)."""
        lowered = self.lowered
        if isinstance(figure, str) and figure == "cost":
            return self.class_cost
        values = np.zeros((1, lowered.horizon, lowered.width))
        if isinstance(figure, str):
            road = lowered.roads.of(np.arange(lowered.horizon)[:, None], np.arange(lowered.links))
            values[:, :, : lowered.links] = self.cost - lowered.roads.fixed[road]
            values[:, :, lowered.links :] = lowered.turns.penalty
        else:
            values[:, :, : lowered.links] = figure
        return values

    def supply_means(self, *figures: str | Floats) -> Floats:
        values = map(self.arc_values, figures)
        return supply_means(self.lowered, self.flows, *values, threads=self.threads)

    def population_totals(self, figure: str | Floats) -> Floats:
        return population_totals(self.lowered, self.flows, self.arc_values(figure), self.threads)

    def usage(self) -> Usage:
        return Usage(self.lowered, self.class_load)

    @cached_property
    def total_cost(self) -> float:
        """What all vehicles pay, without prices or local costs."""
        return float((self.class_load * self.class_cost).sum())


def car_equivalents(lowered: Lowered, class_load: Floats) -> Floats:
    """Return the load by step and link, from each class's vehicles on the links and turns."""
    parts = zip(lowered.pce, class_load[:, :, : lowered.links], strict=True)
    first, *others = (vehicles if pce == 1 else pce * vehicles for pce, vehicles in parts)
    return sum(others, np.ascontiguousarray(first))


def _by_player(lowered: Lowered, flows: Flows) -> Flows:
    """Split each population's flows in slices among its players, by when they are due."""
    assert lowered.timetable is not None
    commodities, graph, owner, slices = (
        lowered.commodities,
        lowered.graph,
        flows.population,
        lowered.horizon,
    )
    row = lowered.timetable.row[lowered.populations.destination[owner]]
    lag = lowered.timetable.lag[row, graph.tail[graph.edge[flows.link]]]
    latest = np.minimum(lag + flows.step.astype(np.int64), slices - 1)
    earliest = np.where(flows.step > 0, latest, 0)
    keys = commodities.population * slices + commodities.arrival
    order = np.argsort(keys, kind="stable")
    first = np.searchsorted(keys[order], owner * slices + earliest)
    if (np.searchsorted(keys[order], owner * slices + latest, side="right") - first != 1).any():
        raise InputError("flows by population do not say in which slice their vehicles set out")
    commodity = order[first]
    rows = np.argsort(commodity, kind="stable")
    start = offsets(np.bincount(commodity, minlength=keys.size))
    return Flows(start, flows.step[rows], flows.link[rows], flows.vehicles[rows])


@kernel
def _add_loads(flows: Flows, vehicle_class: Ints, loads: Floats) -> None:
    for commodity, class_index in enumerate(vehicle_class):
        for entry in range(flows.start[commodity], flows.start[commodity + 1]):
            loads[class_index, flows.step[entry], flows.link[entry]] += flows.vehicles[entry]
