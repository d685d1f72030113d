"""The best response of the paper's steps and of clock time."""

import math
from functools import partial

import numpy as np

from fastroute.native.arrays import Array, Floats, owners
from fastroute.native.intrinsics import LANES
from fastroute.native.records import copied
from fastroute.native.threads import PerThread
from fastroute.problem.lowered import Lowered
from fastroute.solver.certificate import least_cost
from fastroute.solver.columns.protocol import Effort, Guide, Response
from fastroute.solver.columns.tasks import Task
from fastroute.solver.columns.walks.corridor import FIRST_REACH, begins_short, reach_after
from fastroute.solver.columns.walks.grow import Found, empty_workspace, respond
from fastroute.solver.columns.walks.start import first_walks
from fastroute.solver.columns.walks.state_graph import Goal
from fastroute.solver.columns.working_sets import Spare, WorkingSets
from fastroute.solver.peers import Peers
from fastroute.solver.traffic import Costs

_CHEAPER = 1 - 1e-5  # the tables are single precision, so a smaller gain may be rounding


class WalkFinder:
    def __init__(self, game: Lowered, tasks: list[Task], peers: Peers, *, cold: bool) -> None:
        self.game, self.tasks, self.peers = game, tasks, peers
        self._spaces = PerThread(partial(empty_workspace, game))
        self._spare = PerThread(Spare)
        self._free = [game.edge_costs(own) for own in range(len(game.classes))]
        self._owners = [owners(task.supplies.start) for task in tasks]
        shape = (1, game.graph.vertices, LANES)
        self._no_bound, self._no_ending = np.zeros(shape, np.float32), np.full(shape, np.inf)
        self._bounds, self._endings = [self._no_bound] * len(tasks), [*map(self._ending, tasks)]
        self._first_reach = math.nan if cold and begins_short(game) else math.inf

    def start(self, task: int, thread: int, guide: Guide) -> WorkingSets:
        mine = self.tasks[task]
        free, ending = self._free[mine.vehicle_class], self._endings[task]
        sets, self._bounds[task] = first_walks(
            self.game, mine, guide, free, ending, self._spare[thread]
        )
        return sets

    def begin(self, costs: list[Costs], effort: Effort, *, bare: bool = False) -> bool:
        if math.isnan(self._first_reach):
            self._first_reach = FIRST_REACH * self._mean_free_trip() or math.inf
        reach = reach_after(self._first_reach, effort.rounds)
        self._costs, self._bare, self._rough = costs, bare, reach < math.inf
        self._reach = reach if effort.negligible == 0 else math.inf
        # Under epsilon a commodity's excess is known only after both of its searches.
        self._negligible = 0.0 if self.game.epsilon else effort.negligible
        if reach_after(self._first_reach, effort.rounds - 2) < math.inf:
            self._spaces.clear()  # the first tables are the largest, and pages once touched stay
        return not self._rough

    def respond(self, task: int, thread: int, sets: WorkingSets) -> Response:
        found, least = self._search(task, thread, sets)
        marginal, doubt = found.bills["marginal"], 0.0
        if self._reach < math.inf:  # a walk outside the corridor may cost this little
            vehicles = self.tasks[task].supplies.vehicles
            outside = np.minimum(least, vehicles * (self._free_trips(task) + self._reach))
            least, doubt = outside, (least - outside).sum()
        excess = np.maximum(marginal - np.bincount(self._owners[task], least), 0.0)
        return Response(found.sets, excess, marginal.sum(), found.bills["travel"].sum(), doubt)

    def least(self, task: int, thread: int, sets: WorkingSets) -> Floats:
        return self._search(task, thread, sets, loose=True)[1]

    def ending(self, task: int) -> Floats:
        return self._endings[task]

    def state(self) -> dict[str, Array]:
        return {"first_reach": np.array([self._first_reach])}

    def restore(self, state: dict[str, Array]) -> None:
        self._first_reach = state["first_reach"].item()

    def saving_beyond_horizon(self, task: int, thread: int, sets: WorkingSets) -> Floats:
        """What each commodity could save if it had all the time it wants."""
        bound = self._bounds[task]
        # Roads are empty after the horizon, so the bound is what the rest of a trip costs.
        now = self._run(task, thread, sets, bound, self._no_ending).cheapest
        later = self._run(task, thread, sets, bound, bound.astype(float), overrun=True).cheapest
        gain = np.where(later < now * _CHEAPER, now - later, 0.0)
        vehicles = self.tasks[task].supplies.vehicles
        return np.bincount(self._owners[task], gain * vehicles).astype(float)

    def _search(
        self, task: int, thread: int, sets: WorkingSets, *, loose: bool = False
    ) -> tuple[Found, Floats]:
        """What was found, and each supply's part of its commodity's least cost."""
        epsilon, vehicles = self.game.epsilon, self.tasks[task].supplies.vehicles
        bound, ending = self._bounds[task], self._endings[task]
        if self._bare:
            bound, ending = self._no_bound, np.where(ending < np.inf, 0.0, np.inf)
        if epsilon < 1:
            arriving = self._run(task, thread, sets, bound, self._no_ending, loose=loose)
            if epsilon == 0:
                return arriving, vehicles * arriving.cheapest
            sets = arriving.sets._replace(entries=copied(arriving.sets.entries))
        anywhere = self._run(task, thread, sets, self._no_bound, ending, loose=loose)
        if epsilon == 1:
            return anywhere, vehicles * anywhere.cheapest
        walks = arriving.cheapest, anywhere.cheapest
        return anywhere, least_cost(self._owners[task], vehicles, *walks, epsilon)

    def _run(
        self,
        task: int,
        thread: int,
        sets: WorkingSets,
        bound: Array,
        ending: Floats,
        *,
        overrun: bool = False,
        loose: bool = False,
    ) -> Found:
        mine = self.tasks[task]
        costs = self._costs[mine.vehicle_class]
        steer = self._free[mine.vehicle_class] if self._reach < math.inf else costs.shared
        goal = Goal(
            bound, ending, steer, overrun, self._reach, self._negligible, self._rough, loose
        )
        return respond(
            self.game.graph, costs, goal, mine, sets, self._spaces[thread], self._spare[thread]
        )

    def _ending(self, task: Task) -> Floats:
        if self.game.epsilon == 0:
            return self._no_ending
        rows = np.zeros((task.first.size - 1, LANES), np.int64)
        rows[owners(task.first), task.commodities["lane"]] = task.commodities["row"]
        costs = self.game.terminal_costs(rows.ravel()).reshape(*rows.shape, -1)
        return np.ascontiguousarray(costs.transpose(0, 2, 1))

    def _free_trips(self, task: int) -> Floats:
        """What each supply's trip costs on empty roads, or just under."""
        mine, owner = self.tasks[task], self._owners[task]
        batch, lane = owners(mine.first)[owner], mine.commodities["lane"][owner]
        return self._bounds[task][batch, mine.supplies.node, lane].astype(float)

    def _mean_free_trip(self) -> float:
        totals = [
            (p.supplies.vehicles * self._free_trips(n)).sum() for n, p in enumerate(self.tasks)
        ]
        vehicles = self.game.populations.vehicles.sum()
        return math.fsum(self.peers.share(np.array(totals, float))) / vehicles
