"""How hard each link is worked, and what that adds up to."""

from functools import cached_property
from typing import Protocol

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, sums
from fastroute.problem.latency import evaluate
from fastroute.problem.lowered import Lowered


class Queues(Protocol):
    """Point queues. Lengths are in car equivalents, and waits in the network's unit of time."""

    @property
    def queue(self) -> Floats:
        """By slice and link, the queue at the end of the slice."""

    @property
    def longest_queue(self) -> Floats:
        """By slice and link, the longest queue within the slice."""

    @property
    def longest_wait(self) -> Floats:
        """By slice and link, the longest wait of a vehicle that joins the queue in the slice."""

    @property
    def peak_queue(self) -> Floats:
        """Each link's longest queue."""

    @property
    def peak_wait(self) -> Floats:
        """Each link's longest wait."""

    @property
    def arrivals(self) -> Floats:
        """The vehicles that reach their destination in each slice."""


class Usage:
    """Figures per link, from each class's vehicles by step on the links and turns.

    Delay is the time above that of the empty link, summed over vehicles. Saturation is load over
    capacity. `step`, `link`, `road`, `by_class`, `load` and `cost` run over the arcs in use.
    """

    queues: Queues | None = None

    def __init__(self, lowered: Lowered, arc_load: Floats) -> None:
        self.lowered, roads, class_load = lowered, lowered.roads, arc_load[:, :, : lowered.links]
        self.turn_cost = arc_load[:, :, lowered.links :].sum(axis=1) @ lowered.turns.penalty
        self.step, self.link = np.nonzero(class_load.any(axis=0))
        self.road = roads.of(self.step, self.link)
        self.by_class = class_load[:, self.step, self.link]
        self.entering = self.by_class.sum(axis=0)
        self.load = lowered.pce @ self.by_class
        self.cost = evaluate(roads.latency[self.road], self.load) if self.load.size else self.load
        self.arc_delay = self.cost - roads.free_cost[self.road]
        self.arc_time = self.cost - roads.fixed[self.road]
        self.arc_saturation = self.load / roads.capacity[self.road]
        self.vehicles = self.per_link(self.entering)
        self.delay = self.per_link(self.entering * self.arc_delay)
        self.saturation = self.peak_of(self.arc_saturation)
        # The capacity of a link with neither delay nor limit is often a placeholder.
        self.congestible = sums(roads.link, roads.congestible * 1.0, lowered.links) > 0

    def per_link(self, values: Floats) -> Floats:
        return sums(self.link, values, self.lowered.links)

    def peak_of(self, values: Floats) -> Floats:
        """Return each link's highest value in any step, from `values` on the arcs in use."""
        peak = np.zeros(self.lowered.links)
        np.maximum.at(peak, self.link, values)
        return peak

    def mean_of(self, values: Floats, if_empty: Floats) -> Floats:
        """Return each link's mean of `values` over its vehicles, or `if_empty` if it has none."""
        total = self.per_link(self.entering * values)
        return np.divide(total, self.vehicles, out=if_empty.copy(), where=self.vehicles > 0)

    def at_peak(self, values: Array) -> Array:
        """Return each link's value in the first step of its highest saturation; 0 if unused."""
        rows = np.flatnonzero(self.arc_saturation == self.saturation[self.link])
        links, first = np.unique(self.link[rows], return_index=True)
        per_link = np.zeros(self.lowered.links, values.dtype)
        per_link[links] = values[rows[first]]
        return per_link

    def by_step(self, values: Floats, steps: int) -> Floats:
        """Return `values` on the arcs in use as a table of shape (steps, links), 0 elsewhere."""
        table, kept = np.zeros((steps, self.lowered.links)), self.step < steps
        table[self.step[kept], self.link[kept]] = values[kept]
        return table

    @cached_property
    def peak_step(self) -> Ints:
        return self.at_peak(self.step).astype(np.int64)

    @property
    def time(self) -> Floats:
        """Each link's mean time for a vehicle."""
        roads = self.lowered.roads
        return self.mean_of(self.arc_time, (roads.free_cost - roads.fixed)[: self.lowered.links])

    @property
    def over_capacity(self) -> int:
        return int(np.count_nonzero(self.saturation[self.congestible] > 1))

    @property
    def strained_links(self) -> tuple[str, int]:
        """A label for the links whose demand exceeds their capacity, and their number."""
        return "Links over capacity", self.over_capacity

    @property
    def strain(self) -> Floats:
        """The figure by which links rank as the busiest."""
        return self.saturation * self.congestible

    @property
    def limit_use(self) -> float:
        """The highest ratio of load to limit on any arc."""
        return float((self.load / self.lowered.roads.limit[self.road]).max(initial=0))

    @cached_property
    def class_cost(self) -> Floats:
        """What each class pays in all."""
        parts = zip(self.lowered.classes, self.by_class, strict=True)
        links = [vehicles @ (self.cost + terms.surcharge[self.road]) for terms, vehicles in parts]
        return np.array(links) + self.turn_cost

    @property
    def class_figures(self) -> Floats:
        """Each class's time on links, its delay and its tolls."""
        tolls = self.lowered.roads.toll[self.road]
        return np.array(
            [self.by_class @ per_arc for per_arc in (self.arc_time, self.arc_delay, tolls)]
        )

    @property
    def total_cost(self) -> float:
        return float(self.class_cost.sum())


def largest(values: Array, most: int) -> Ints:
    """Return the positions of the `most` largest positive values, largest first."""
    return np.argsort(-values, kind="stable")[: min(most, np.count_nonzero(values > 0))]
