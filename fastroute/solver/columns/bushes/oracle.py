"""The oracle of steady state and slices: it hands each task to the kernels of this folder."""

from functools import partial

import numpy as np

from fastroute.graph.forest import weights
from fastroute.native.arrays import Floats
from fastroute.native.lanes import LANES
from fastroute.native.threads import PerThread
from fastroute.problem.cost import Costs
from fastroute.solver.columns.bushes.grow import Terms, cheapest_routes, empty_workspace, respond
from fastroute.solver.columns.bushes.start import FreeFlow, first_bushes
from fastroute.solver.columns.protocol import Effort, Oracle, Response, WarmFlows
from fastroute.solver.columns.tasks import Workload
from fastroute.solver.columns.working_sets import EntryBuffer, WorkingSets


class BushOracle(Oracle):
    def __init__(self, work: Workload) -> None:
        game, self._tasks = work.game, work.tasks
        self._graph, self._lags = game.graph, game.lags.lag
        self._spaces = PerThread(partial(empty_workspace, game.graph))
        self._buffers = PerThread(EntryBuffer)
        free = map(game.edge_costs, range(len(game.classes)))
        self._free = [FreeFlow(game.graph, cost, weights(cost), self._lags) for cost in free]

    def start(self, task: int, thread: int, warm: WarmFlows) -> WorkingSets:
        mine, edges = self._tasks[task], self._graph.link.size
        room = min(mine.commodities.size * edges, 128 * mine.supplies.node.size) + edges
        inputs = (self._free[mine.vehicle_class], mine, warm, self._spaces[thread])
        return self._buffers[thread].fill(mine, room, partial(first_bushes, *inputs))

    def begin(self, costs: list[Costs], effort: Effort, *, bare: bool = False) -> bool:
        terms = partial(Terms, self._graph, self._lags, effort.negligible, effort.lagging)
        self._terms = [terms(own, weights(own.shared)) for own in costs]
        return True

    def respond(self, task: int, thread: int, sets: WorkingSets) -> Response:
        mine, room = self._tasks[task], 2 * sets.entries.size + 1024
        excess, space = np.empty(mine.supplies.node.size), self._spaces[thread]
        write = partial(respond, self._terms[mine.vehicle_class], mine, sets, space, excess)
        return Response(self._buffers[thread].fill(mine, room, write), excess, *space.sums)

    def least(self, task: int, thread: int, sets: WorkingSets) -> Floats:
        mine = self._tasks[task]
        terms, cheapest = self._terms[mine.vehicle_class], np.empty(mine.supplies.node.size)
        cheapest_routes(terms, mine, sets, self._spaces[thread], cheapest)
        return mine.supplies.vehicles * cheapest

    def ending(self, task: int) -> Floats:
        return np.empty((1, 0, LANES))  # every route arrives
