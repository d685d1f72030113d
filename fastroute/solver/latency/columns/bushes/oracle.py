"""The oracle of steady state and slices: it hands each task to the kernels of this folder."""

from functools import partial

import numpy as np

from fastroute.graph.forest import weights
from fastroute.native.arrays import Array, Floats
from fastroute.native.lanes import LANES
from fastroute.native.threads import PerThread
from fastroute.problem.cost import Costs
from fastroute.solution.flows import Flows
from fastroute.solver.latency.columns.bushes.grow import (
    BushTerms,
    cheapest_routes,
    empty_workspace,
    respond,
)
from fastroute.solver.latency.columns.bushes.members import (
    Members,
    empty_pool_workspace,
    respond_in_pools,
)
from fastroute.solver.latency.columns.bushes.start import (
    FreeFlow,
    Stale,
    first_bushes,
    mended_bushes,
)
from fastroute.solver.latency.columns.protocol import Effort, Oracle, Response, WarmFlows
from fastroute.solver.latency.columns.tasks import Workload
from fastroute.solver.latency.columns.working_sets import EntryBuffer, WorkingSets


class BushOracle(Oracle):
    """Finds best responses along routes, from shortest-path trees and by A*.

    Given each class's `costs` at the end of an earlier solve, it leaves settled pools alone, and
    vehicles that need a new route take the cheapest at those. Its flows then depend on that solve,
    which a checkpoint does not hold.
    """

    def __init__(self, work: Workload, costs: list[Floats] | None = None) -> None:
        lowered, self._tasks, self._settles = work.lowered, work.tasks, costs is not None
        self._graph, self._lags = lowered.graph, lowered.lags.lag
        self._spaces = PerThread(partial(empty_workspace, lowered.graph))
        self._buffers = PerThread(EntryBuffer)
        self._pools = PerThread(partial(empty_pool_workspace, lowered.graph))
        costs = costs or list(map(lowered.edge_costs, range(len(lowered.classes))))
        self._free = [FreeFlow(self._graph, cost, weights(cost), self._lags) for cost in costs]

    def start(self, task: int, thread: int, warm: WarmFlows) -> WorkingSets:
        mine, edges = self._tasks[task], self._graph.link.size
        room = min(mine.commodities.size * edges, 128 * mine.supplies.node.size) + edges
        earlier = warm if warm.flows.link.size else None
        inputs = self._free[mine.vehicle_class], mine, earlier, self._spaces[thread]
        return self._buffers[thread].fill(mine, room, partial(first_bushes, *inputs))

    def mend(self, task: int, thread: int, sets: WorkingSets, stale: Array) -> WorkingSets:
        """Return `sets` with each `stale` commodity loaded again, on open links only."""
        mine, room = self._tasks[task], 2 * sets.entries.size + self._graph.link.size
        inputs = self._free[mine.vehicle_class], mine, Stale(sets, stale), self._spaces[thread]
        return self._buffers[thread].fill(mine, room, partial(mended_bushes, *inputs))

    def begin(self, costs: list[Costs], effort: Effort, *, bare: bool = False) -> bool:
        rules = (self._graph, self._lags, effort.negligible, effort.lagging, self._settles)
        self._terms = [BushTerms(*rules, paid, weights(paid.shared)) for paid in costs]
        return True

    def respond(self, task: int, thread: int, sets: WorkingSets) -> Response:
        mine, space = self._tasks[task], self._spaces[thread]
        excess, room = np.empty(mine.supplies.node.size), 2 * sets.entries.size + 1024
        inputs = self._terms[mine.vehicle_class], mine, sets, space, excess
        grown = self._buffers[thread].fill(mine, room, partial(respond, *inputs))
        return Response(grown, excess, *space.sums.tolist())

    def least(self, task: int, thread: int, sets: WorkingSets) -> Floats:
        mine = self._tasks[task]
        terms, cheapest = self._terms[mine.vehicle_class], np.empty(mine.supplies.node.size)
        cheapest_routes(terms, mine, sets, self._spaces[thread], cheapest)
        return mine.supplies.vehicles * cheapest

    def own_terms(self, task: int, thread: int, flows: Flows, members: Members) -> None:
        """Fill in `members` for this task's pools, whose `flows` are in the order driven."""
        mine, memory = self._tasks[task], (self._spaces[thread], self._pools[thread])
        terms = self._terms[mine.vehicle_class]
        respond_in_pools(terms, mine, flows, members, *memory)

    def ending(self, task: int) -> Floats:
        return np.empty((1, 0, LANES))  # every route arrives
