"""Column generation: each round adds the arcs of the best responses, and drops the unused ones."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.lanes import LANES
from fastroute.native.threads import Answer, PerThread
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import Prices
from fastroute.solver.latency.certificate import Evaluation
from fastroute.solver.latency.columns.bushes.oracle import BushOracle
from fastroute.solver.latency.columns.contraction import Contractor, updated
from fastroute.solver.latency.columns.gather import own_flows, population_excess
from fastroute.solver.latency.columns.packing import StoredSets, stored, unpack
from fastroute.solver.latency.columns.protocol import Effort, Oracle, WarmFlows
from fastroute.solver.latency.columns.tasks import Workload
from fastroute.solver.latency.columns.warm_state import WarmState, go_on_from
from fastroute.solver.latency.columns.working_sets import EntryBuffer, WorkingSets, add_loads
from fastroute.solver.latency.master.pas import PasBuffer, PasList
from fastroute.solver.latency.traffic import Traffic
from fastroute.solver.tuning import Tuning

_LEEWAY = 3  # times the last round's PASs: room for the next, whose unused pages cost nothing


class _TaskSums(NamedTuple):
    """What a task adds to the Evaluation. The four costs in the middle are its Response's."""

    missing: float = 0.0  # tasks that a stop cut off
    excess: float = 0.0
    marginal: float = 0.0
    travel: float = 0.0
    slack: float = 0.0
    arcs: float = 0.0  # in the working sets, and one more for each commodity


class _TaskOutcome(NamedTuple):
    """One task after its best responses."""

    sets: StoredSets
    excess: Floats
    totals: _TaskSums


class ColumnGeneration:
    """This process's working sets, with their first flows. `put_on` adds these to a traffic."""

    def __init__(self, work: Workload, tuning: Tuning, warm: WarmFlows | WarmState) -> None:
        lowered, self.work, self.tuning = work.lowered, work, tuning
        self._contractors = PerThread(partial(Contractor, lowered))
        self._entries = PerThread(EntryBuffer)
        self._tables = lowered.graph.link.size * lowered.destinations * len(lowered.classes) / LANES
        self._expected = PasBuffer().sizes
        self._stepped: dict[int, tuple[Array, Ints]] = {}  # a task's segments and their entries
        self.oracle: Oracle
        if isinstance(warm, WarmState):
            self.oracle, self._stored = go_on_from(warm, work)
            return
        if lowered.time.by_routes:
            self.oracle = BushOracle(work)
        else:
            from fastroute.solver.latency.columns.walks.oracle import WalkOracle

            self.oracle = WalkOracle(work, tuning=tuning, cold=warm.flows.link.size == 0)
        self._start(warm)

    def each_task(
        self, do: Callable[[int, int], Answer], stop: Callable[[], bool] = bool
    ) -> list[Answer]:
        """`do(task, thread)` on all threads."""
        return self.work.team.map(do, range(len(self.work.tasks)), stop)

    def sets(self, task: int, thread: int = 0) -> WorkingSets:
        """Return a task's sets at their latest flows, valid until the thread's next call."""
        sets = unpack(self._stored[task], buffer := self._entries[thread])
        return updated(sets, *self._stepped[task], buffer) if task in self._stepped else sets

    def put_on(self, traffic: Traffic) -> None:
        """Add every process's flows to the loads of `traffic`, and use its costs from now on."""
        self.traffic = traffic
        self._add_loads(fine=False)
        traffic.share_loads(self.work.peers)

    def evaluate(self, stop: Callable[[], bool], effort: Effort) -> Evaluation | None:
        if self.traffic.fine.size:
            self.traffic.fine[:] = 0
            self._add_loads(fine=True)
            self.traffic.refine(self.work.peers)
        exact = self.oracle.begin(self.traffic.costs, effort)
        parts = self.each_task(self._generate, stop)
        mine = np.array([part.totals if part else _TaskSums(missing=1) for part in parts], float)
        table = self.work.peers.share(mine.ravel()).reshape(-1, len(_TaskSums._fields))
        # fsum is exact, so the order of the tasks does not matter.
        total = _TaskSums._make(map(math.fsum, table.T.tolist()))
        if total.missing:
            return None
        self._stored = [part.sets for part in parts]
        work = self.tuning.overhead + total.arcs + self._tables
        flows = partial(own_flows, self.work, self._stored)
        excesses = partial(population_excess, self.work, [part.excess for part in parts])
        sums = total.excess, total.marginal, total.travel
        return Evaluation(*sums, exact, flows, excesses, work, total.slack)

    def cancel_free_loops(self) -> bool:
        """Restart from the last flows without loops on free links. False if they have none."""
        lowered = self.work.lowered
        if not (
            lowered.time.by_routes
            and lowered.width > lowered.links
            and 0 in lowered.roads.free_cost
        ):
            return False
        from fastroute.solver.latency.columns.bushes.free_loops import (
            without_free_loops,  # slow to import
        )

        cancelled = without_free_loops(lowered, self.traffic.costs, flows := self.flows())
        if not self.work.peers.share(np.array([cancelled is not None])).any():
            return False
        self._start(WarmFlows(cancelled or flows, np.arange(flows.start.size - 1)))
        self.traffic.load[:] = 0
        self.put_on(self.traffic)
        return True

    def contracted(self) -> PasList:
        buffer = PasBuffer(self._expected)

        def contract(number: int, thread: int) -> tuple[slice, Ints]:
            task, sets = self.work.tasks[number], self.sets(number, thread)
            costs, ending = self.traffic.costs[task.vehicle_class], self.oracle.ending(number)
            part, entry_of = self._contractors[thread].contract(costs, ending, task, sets)
            return buffer.append(part), entry_of

        parts, whole = self.each_task(contract), buffer.joined(self.work.team)
        self._expected = [_LEEWAY * size for size in buffer.sizes]
        self._stepped = {n: (whole.segments[at], entries) for n, (at, entries) in enumerate(parts)}
        return whole

    def warm_state(self) -> WarmState | None:
        """Return what a later solve along routes can go on from, or None for a game of walks."""
        if not isinstance(self.oracle, BushOracle):
            return None
        traffic, lowered = self.traffic, self.work.lowered
        load = traffic.load.reshape(lowered.horizon, -1, lowered.layers).sum(
            axis=(0, 2), dtype=float
        )
        return WarmState(lowered, self.work.tasks, self._stored, traffic.costs, traffic.unit * load)

    def flows(self) -> Flows:
        return own_flows(self.work, self._stored, self.work.team)

    def before_sweep(self) -> None:
        """Do nothing, since the kernels compute every cost of these working sets themselves."""

    def state(self) -> dict[str, Array]:
        return self.oracle.state()

    def restore(self, state: dict[str, Array]) -> None:
        self.oracle.restore(state)

    def least_payment(self, traffic: Traffic, prices: Prices) -> float:
        """Return the least that all vehicles can pay if arcs cost `prices` and nothing else."""
        self.oracle.begin(traffic.bare_costs(prices), Effort(), bare=True)
        paid = self.each_task(lambda n, k: self.oracle.least(n, k, self.sets(n, k)).sum())
        return math.fsum(self.work.peers.share(np.array(paid, float)))

    def _start(self, warm: WarmFlows) -> None:
        self._stored = self.each_task(lambda n, k: stored(self.work, self.oracle.start(n, k, warm)))

    def _add_loads(self, *, fine: bool) -> None:
        tasks = self.work.tasks
        self.each_task(lambda n, k: add_loads(self.traffic, tasks[n], self.sets(n, k), fine=fine))

    def _generate(self, number: int, thread: int) -> _TaskOutcome:
        """Find one task's best responses, and pack its grown working sets for the next round."""
        task = self.work.tasks[number]
        response = self.oracle.respond(number, thread, self.sets(number, thread))
        self._stepped.pop(number, None)  # frees its memory for the next task's
        sums = (response.excess.sum(), response.marginal, response.travel, response.slack)
        totals = _TaskSums(0, *sums, arcs=response.sets.entries.size + task.commodities.size)
        return _TaskOutcome(stored(self.work, response.sets), response.excess, totals)
