"""The best response of steady state and slices."""

from functools import partial

import numpy as np

from fastroute.graph.forest import weights
from fastroute.native.arrays import Array, Floats
from fastroute.native.intrinsics import LANES
from fastroute.native.threads import PerThread
from fastroute.problem.lowered import Lowered
from fastroute.solver.columns.bushes.grow import cheapest_routes, empty_grove, respond
from fastroute.solver.columns.bushes.start import first_bushes
from fastroute.solver.columns.protocol import Effort, Guide, Response
from fastroute.solver.columns.tasks import Task
from fastroute.solver.columns.working_sets import FULL, Spare, WorkingSets, refuse_stranded
from fastroute.solver.traffic import Costs


class RouteFinder:
    def __init__(self, game: Lowered, tasks: list[Task]) -> None:
        self.game, self.tasks = game, tasks
        self._lags = game.lags.lag
        self._spaces = PerThread(partial(empty_grove, game.graph))
        self._spare = PerThread(Spare)
        self._free = [game.edge_costs(own) for own in range(len(game.classes))]
        self._free_weights = [weights(cost) for cost in self._free]
        self._ending = np.full((1, 0, LANES), np.inf)

    def start(self, task: int, thread: int, guide: Guide) -> WorkingSets:
        graph, mine = self.game.graph, self.tasks[task]
        free, commodities = self._free[mine.vehicle_class], mine.commodities.size
        room = min(commodities * graph.link.size, 128 * mine.supplies.node.size) + graph.link.size
        while True:
            out = self._spare[thread].sets(commodities, room)
            inputs = (
                graph,
                free,
                self._free_weights[mine.vehicle_class],
                self._lags,
                mine,
                guide,
            )
            if (size := first_bushes(*inputs, self._spaces[thread], out)) != FULL:
                return out.cut(refuse_stranded(size, self.game, mine))
            room *= 4

    def begin(self, costs: list[Costs], effort: Effort, *, bare: bool = False) -> bool:
        self._costs = [(own, weights(own.shared)) for own in costs]
        self._negligible = effort.negligible
        return True

    def respond(self, task: int, thread: int, sets: WorkingSets) -> Response:
        mine, room = self.tasks[task], 2 * sets.entries.size + 1024
        inputs = (self.game.graph, *self._costs[mine.vehicle_class], self._lags, mine, sets)
        excess = np.empty(mine.supplies.node.size)
        while True:
            out = self._spare[thread].sets(mine.commodities.size, room)
            size, marginal, travel = respond(
                *inputs, self._spaces[thread], out, excess, self._negligible
            )
            if size != FULL:
                return Response(out.cut(size), excess, marginal, travel)
            room *= 4

    def least(self, task: int, thread: int, sets: WorkingSets) -> Floats:
        mine = self.tasks[task]
        inputs = (self.game.graph, *self._costs[mine.vehicle_class], self._lags, mine, sets)
        cheapest_routes(
            *inputs, self._spaces[thread], cheapest := np.empty(mine.supplies.node.size)
        )
        return mine.supplies.vehicles * cheapest

    def ending(self, task: int) -> Floats:
        return self._ending

    def state(self) -> dict[str, Array]:
        return {}

    def restore(self, state: dict[str, Array]) -> None:
        """Nothing: routes are found from the costs alone."""
