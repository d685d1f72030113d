"""How hard each link is worked in the model with queues."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats
from fastroute.problem.lowered import Lowered
from fastroute.solution.usage import Usage
from fastroute.solver.queues.outputs.link_queues import LinkQueues


class Arcs(NamedTuple):
    """Sums over those who are let in, with shape (classes, slices, links and turns)."""

    vehicles: Floats
    time: Floats
    wait: Floats
    toll: Floats

    def mean(self, totals: Floats, links: int) -> Floats:
        """Return by slice and link the mean per vehicle of sums that are laid out like these."""
        vehicles = self.vehicles.sum(axis=0)
        mean = np.divide(totals.sum(axis=0), vehicles, out=0 * vehicles, where=vehicles > 0)
        return mean[:, :links]


class QueueUsage(Usage):
    """Delay is the wait in queues, and capacity what a link could let in."""

    queues: LinkQueues

    def __init__(
        self, lowered: Lowered, arcs: Arcs, queues: LinkQueues, cost: Floats, class_cost: Floats
    ) -> None:
        super().__init__(lowered, arcs.vehicles)
        self.queues, self._arcs, self._class_cost = queues, arcs, class_cost
        used = self.step, self.link
        self.cost, capacity = cost[used], queues.capacity[used]
        self.arc_delay = arcs.mean(arcs.wait, lowered.links)[used]
        self.arc_time = arcs.mean(arcs.time, lowered.links)[used]
        limited = (capacity < np.inf) & self.congestible[self.link]
        use = np.minimum(self.load / np.maximum(capacity, 1e-300), 1.0)  # but for rounding
        self.arc_saturation = np.where(limited, use, self.arc_saturation)
        self.delay = self.per_link(self.entering * self.arc_delay)
        self.saturation = self.peak_of(self.arc_saturation)

    @property
    def strained_links(self) -> tuple[str, int]:
        return "Links with a queue", int(np.count_nonzero(self.queues.peak_queue))

    @property
    def strain(self) -> Floats:
        """The figure by which links rank as the busiest: delay, since many are exactly full."""
        return self.delay if self.delay.any() else super().strain

    @cached_property
    def class_cost(self) -> Floats:
        return (self._arcs.vehicles * self._class_cost).sum(axis=(1, 2))

    @property
    def class_figures(self) -> Floats:
        tables = (self._arcs.time, self._arcs.wait, self._arcs.toll)
        return np.array([table[:, :, : self.lowered.links].sum(axis=(1, 2)) for table in tables])
