"""The queues of a solution as outputs show them: by link and slice, in the network's units."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fastroute.native.arrays import Floats
from fastroute.native.threads import Team
from fastroute.problem.lowered import Lowered
from fastroute.solver.queues.outputs.integrals import DelayIntegrals, exit_cuts
from fastroute.solver.queues.outputs.slice_sums import VEHICLES, add_slice_sums
from fastroute.solver.queues.plan import Plan


class LinkQueues:
    """See `Queues` for what the members mean."""

    def __init__(
        self,
        lowered: Lowered,
        plans: Sequence[Plan],
        integrals: DelayIntegrals,
        threads: int,
    ) -> None:
        self._plans, self._integrals, self._threads = plans, integrals, threads
        self._links, self._delays, self._slices = plans[-1].links, plans[-1].delays, lowered.horizon
        self._edges = lowered.graph.edge[: lowered.links]
        self._rows = self._delays.row[self._edges]

    @cached_property
    def queue(self) -> Floats:
        ends = np.arange(1, self._slices + 1) * self._links.grid.cells
        return self._delays.queue[:, ends.clip(max=self._delays.cells)][self._rows].T

    @cached_property
    def longest_queue(self) -> Floats:
        return self._most_in_slices(self._delays.queue)

    @property
    def longest_wait(self) -> Floats:
        return self._most_in_slices(self._waits)

    @property
    def peak_queue(self) -> Floats:
        return self._delays.queue.max(axis=1)[self._rows]

    @property
    def peak_wait(self) -> Floats:
        return self._waits.max(axis=1)[self._rows]

    @property
    def capacity(self) -> Floats:
        """The most that each link lets in during each slice; infinite if it cannot congest."""
        links = self._links
        capacity = np.tile(links.rate * links.grid.cells, (self._slices, 1))
        ends = np.arange(self._slices + 1) * links.grid.cells
        capacity[:, links.timed] = np.diff(links.served_at(ends)).T
        return capacity[:, self._edges]

    @cached_property
    def arrivals(self) -> Floats:
        cuts = exit_cuts(self._links, self._delays, self._slices)
        each = np.ones_like(self._links.pce)
        sums = np.zeros((4, *cuts.shape))
        with Team(self._threads) as team:
            for plan in self._plans:
                add_slice_sums(plan, self._integrals, cuts, each, sums, team, last_only=True)
        return sums[VEHICLES].sum(axis=0)

    @cached_property
    def _waits(self) -> Floats:
        """The wait by row and cell, in the network's unit, and 0 where nobody queues."""
        wait = self._delays.lag.copy()
        wait[: len(self._delays.wait)] = self._delays.wait
        return np.where(self._delays.queue > 0, wait * self._links.grid.cell, 0.0)

    def _most_in_slices(self, table: Floats) -> Floats:
        """Return by slice and link the most in a table by row and cell, at both ends too."""
        cells = self._links.grid.cells
        within = np.arange(self._slices)[:, None] * cells + np.arange(cells + 1)
        return table[:, within.clip(max=self._delays.cells)].max(axis=2)[self._rows].T
