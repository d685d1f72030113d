"""The oracle of steady state and slices: it hands each task to the kernels of this folder."""

from functools import partial

import numpy as np

from fastroute.graph.forest import weights
from fastroute.native.arrays import Array, Floats
from fastroute.native.lanes import LANES
from fastroute.native.records import copied
from fastroute.native.threads import PerThread
from fastroute.problem.cost import Costs
from fastroute.solution.flows import Flows
from fastroute.solver.latency.columns.bushes.grow import (
    BushFindings,
    BushTerms,
    Tight,
    cheapest_routes,
    empty_workspace,
    no_tight_edges,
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

_ROOM = 2  # places for each edge in a batch's list of tight ones, since some are relaxed twice
_WORN = 0.3  # once a repair scans more vertices than this share of the list, the list is made anew


class BushOracle(Oracle):
    """Finds best responses along routes, from shortest-path trees and by A*.

    With the `tight` edges of an earlier solve it repairs trees, and leaves settled pools alone. Its
    flows then depend on that solve, which a checkpoint does not hold. Vehicles that need a new
    route take the cheapest at each class's `costs`, by default those of empty roads.
    """

    def __init__(
        self, work: Workload, costs: list[Floats] | None = None, tight: list[Tight] | None = None
    ) -> None:
        lowered, self._tasks, self._settles = work.lowered, work.tasks, tight is not None
        self._graph, self._lags = lowered.graph, lowered.lags.lag
        self._spaces = PerThread(partial(empty_workspace, lowered.graph))
        self._buffers = PerThread(EntryBuffer)
        self._pools = PerThread(partial(empty_pool_workspace, lowered.graph))
        self.tight = list(tight or map(no_tight_edges, work.tasks))
        costs = costs or list(map(lowered.edge_costs, range(len(lowered.classes))))
        self._free = [FreeFlow(self._graph, cost, weights(cost), self._lags) for cost in costs]

    def start(self, task: int, thread: int, warm: WarmFlows) -> WorkingSets:
        mine, edges = self._tasks[task], self._graph.link.size
        room = min(mine.commodities.size * edges, 128 * mine.supplies.node.size) + edges
        inputs = self._free[mine.vehicle_class], mine, warm, self.tight[task], self._spaces[thread]
        return self._buffers[thread].fill(mine, room, partial(first_bushes, *inputs))

    def mend(self, task: int, thread: int, sets: WorkingSets, stale: Array) -> WorkingSets:
        """Return `sets` with each `stale` commodity loaded again, on open links only."""
        mine, room = self._tasks[task], 2 * sets.entries.size + self._graph.link.size
        earlier = Stale(sets, stale, self.tight[task])
        inputs = (self._free[mine.vehicle_class], mine, earlier, self._spaces[thread])
        return self._buffers[thread].fill(mine, room, partial(mended_bushes, *inputs))

    def begin(self, costs: list[Costs], effort: Effort, *, bare: bool = False) -> bool:
        rules = (self._graph, self._lags, effort.negligible, effort.lagging, self._settles)
        self._terms = [BushTerms(*rules, paid, weights(paid.shared)) for paid in costs]
        return True

    def respond(self, task: int, thread: int, sets: WorkingSets) -> Response:
        mine, space = self._tasks[task], self._spaces[thread]
        earlier, batches = self.tight[task], mine.first.size - 1
        lists_tight = self._settles and not earlier.edges.size
        tight = no_tight_edges(mine, _ROOM * self._graph.link.size * batches if lists_tight else 0)
        findings = BushFindings(np.empty(mine.supplies.node.size), tight)
        inputs = self._terms[mine.vehicle_class], mine, sets, earlier, space, findings
        grown = self._buffers[thread].fill(
            mine, 2 * sets.entries.size + 1024, partial(respond, *inputs)
        )
        marginal, travel, scans = space.sums
        if lists_tight:
            self.tight[task] = tight._replace(edges=copied(tight.edges[: tight.first[-1]]))
        elif scans > _WORN * earlier.edges.size:
            self.tight[task] = no_tight_edges(mine)
        return Response(grown, findings.excess, marginal, travel)

    def least(self, task: int, thread: int, sets: WorkingSets) -> Floats:
        mine = self._tasks[task]
        terms, cheapest = self._terms[mine.vehicle_class], np.empty(mine.supplies.node.size)
        cheapest_routes(terms, mine, sets, self.tight[task], self._spaces[thread], cheapest)
        return mine.supplies.vehicles * cheapest

    def own_terms(self, task: int, thread: int, flows: Flows, members: Members) -> None:
        """Fill in `members` for this task's pools, whose `flows` are in the order driven."""
        mine, memory = self._tasks[task], (self._spaces[thread], self._pools[thread])
        terms = self._terms[mine.vehicle_class]
        respond_in_pools(terms, mine, self.tight[task], flows, members, *memory)

    def ending(self, task: int) -> Floats:
        return np.empty((1, 0, LANES))  # every route arrives
