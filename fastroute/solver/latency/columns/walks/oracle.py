"""The oracle of steps and clock time: it hands each task to the kernels of this folder."""

import math
from functools import partial

import numpy as np

from fastroute.native.arrays import Array, Floats, owners, sums
from fastroute.native.lanes import LANES
from fastroute.native.records import copied
from fastroute.native.threads import PerThread
from fastroute.problem.cost import Costs
from fastroute.solver.latency.certificate import least_cost
from fastroute.solver.latency.columns.protocol import Effort, Response, WarmFlows
from fastroute.solver.latency.columns.tasks import Task, Workload
from fastroute.solver.latency.columns.walks import grow
from fastroute.solver.latency.columns.walks.corridor import corridor_after, needs_corridor
from fastroute.solver.latency.columns.walks.start import first_walks
from fastroute.solver.latency.columns.walks.state_graph import WalkQuery
from fastroute.solver.latency.columns.working_sets import EntryBuffer, WorkingSets
from fastroute.solver.tuning import Tuning

_CHEAPER = 1 - 1e-5  # the bounds are single precision, so a smaller gain may be rounding


class WalkOracle:
    """Finds best responses in the time-expanded graph. A `cold` large game gets a corridor."""

    def __init__(self, work: Workload, tuning: Tuning, *, cold: bool) -> None:
        lowered, tasks = work.lowered, work.tasks
        self._game, self._tasks, self._peers = lowered, tasks, work.peers
        self._tuning, self._buffers = tuning, PerThread(EntryBuffer)
        self._spaces = PerThread(partial(grow.empty_workspace, lowered, tuning))
        self._free = [
            lowered.edge_costs(vehicle_class) for vehicle_class in range(len(lowered.classes))
        ]
        self._owners = [owners(task.supplies.start) for task in tasks]
        shape = (1, lowered.graph.vertices, LANES)
        self._no_bound, self._no_ending = np.zeros(shape, np.float32), np.full(shape, np.inf)
        self._bounds, self._endings = [self._no_bound] * len(tasks), [*map(self._ending, tasks)]
        narrow = cold and needs_corridor(lowered, tuning)
        self._first_corridor = math.nan if narrow else math.inf  # NaN until the bounds are known

    def start(self, task: int, thread: int, warm: WarmFlows) -> WorkingSets:
        mine, buffer = self._tasks[task], self._buffers[thread]
        free, ending = self._free[mine.vehicle_class], self._endings[task]
        sets, self._bounds[task] = first_walks(self._game, mine, warm, free, ending, buffer)
        return sets

    def begin(self, costs: list[Costs], effort: Effort, *, bare: bool = False) -> bool:
        if math.isnan(self._first_corridor):
            self._first_corridor = self._tuning.corridor * self._mean_free_trip() or math.inf
        corridor = corridor_after(self._first_corridor, effort.rounds, self._tuning)
        self._costs, self._bare, self._rough = costs, bare, corridor < math.inf
        self._corridor = corridor if effort.negligible == 0 else math.inf
        # Under epsilon a commodity's excess is known only after both of its searches.
        self._negligible = 0.0 if self._game.epsilon else effort.negligible
        if corridor_after(self._first_corridor, effort.rounds - 2, self._tuning) < math.inf:
            self._spaces.clear()  # the first tables are the largest, and pages once touched stay
        return not self._rough

    def respond(self, task: int, thread: int, sets: WorkingSets) -> Response:
        grown, spent, least = self._search(task, thread, sets)
        supplies, slack = self._tasks[task].supplies, 0.0
        if self._corridor < math.inf:  # a walk outside it may cost this little
            outside = supplies.vehicles * (self._free_trips(task) + self._corridor)
            least, slack = np.minimum(least, outside), (least - outside).clip(min=0).sum()
        excess = np.zeros(least.size)  # a commodity is a population, so its first supply has it all
        excess[supplies.start[:-1]] = spent["marginal"] - np.bincount(self._owners[task], least)
        marginal, travel = spent["marginal"].sum(), spent["travel"].sum()
        return Response(grown, excess.clip(min=0), marginal, travel, slack)

    def least(self, task: int, thread: int, sets: WorkingSets) -> Floats:
        return self._search(task, thread, sets, dead_ends=True)[2]

    def ending(self, task: int) -> Floats:
        return self._endings[task]

    def state(self) -> dict[str, Array]:
        return {"first_reach": np.array([self._first_corridor])}

    def restore(self, state: dict[str, Array]) -> None:
        self._first_corridor = state["first_reach"].item()

    def saving_with_time(self, task: int, thread: int, sets: WorkingSets) -> Floats:
        """Return the cost that each commodity of a task could save without the horizon."""
        bound = self._bounds[task]
        query = self._query(task, bound, self._no_ending)
        # Roads are empty after the horizon, so the bound is what the rest of a trip costs.
        beyond = query._replace(ending=bound.astype(float), overrun=True)
        now, later = (self._run(task, thread, sets, one)[1].cheapest for one in (query, beyond))
        gain = np.where(later < now * _CHEAPER, now - later, 0.0)
        return sums(self._owners[task], gain * self._tasks[task].supplies.vehicles)

    def _search(
        self, task: int, thread: int, sets: WorkingSets, *, dead_ends: bool = False
    ) -> tuple[WorkingSets, Array, Floats]:
        """Return the grown sets, each commodity's sums, and each supply's part of its least cost.

        With an epsilon between 0 and 1 it searches twice: for walks that arrive, and for those that
        may end anywhere.
        """
        epsilon, vehicles = self._game.epsilon, self._tasks[task].supplies.vehicles
        bound, ending = self._bounds[task], self._endings[task]
        if self._bare:
            bound, ending = self._no_bound, np.where(ending < np.inf, 0.0, np.inf)
        query = self._query(task, bound, self._no_ending, dead_ends)
        if epsilon < 1:
            sets, arriving = self._run(task, thread, sets, query)
            if epsilon == 0:
                return sets, arriving.sums, vehicles * arriving.cheapest
            sets = sets._replace(entries=copied(sets.entries))
        query = query._replace(bound=self._no_bound, ending=ending)
        sets, anywhere = self._run(task, thread, sets, query)
        if epsilon == 1:
            return sets, anywhere.sums, vehicles * anywhere.cheapest
        walks = arriving.cheapest, anywhere.cheapest
        return sets, anywhere.sums, least_cost(self._owners[task], vehicles, *walks, epsilon)

    def _query(self, task: int, bound: Array, ending: Floats, dead_ends: bool = False) -> WalkQuery:
        vehicle_class = self._tasks[task].vehicle_class
        steer = (
            self._free[vehicle_class]
            if self._corridor < math.inf
            else self._costs[vehicle_class].shared
        )
        query = WalkQuery(self._tuning, bound, ending, steer, self._corridor, self._negligible)
        return query._replace(rough=self._rough, dead_ends=dead_ends)

    def _run(
        self, task: int, thread: int, sets: WorkingSets, query: WalkQuery
    ) -> tuple[WorkingSets, grow.WalkFindings]:
        mine, room = self._tasks[task], 3 * sets.entries.size + 1024
        job = grow.Job(self._game.graph, self._costs[mine.vehicle_class], mine, sets)
        findings = grow.empty_findings(mine, sets)
        write = partial(grow.respond, job, query, self._spaces[thread], findings)
        return self._buffers[thread].fill(mine, room, write), findings

    def _ending(self, task: Task) -> Floats:
        """Return the terminal cost of each vertex, with shape (1 or batches, vertices, LANES)."""
        if self._game.epsilon == 0:
            return self._no_ending
        rows = np.zeros((task.first.size - 1, LANES), np.int64)
        rows[owners(task.first), task.commodities["lane"]] = task.commodities["row"]
        costs = self._game.terminal_costs(rows.ravel()).reshape(*rows.shape, -1)
        return np.ascontiguousarray(costs.transpose(0, 2, 1))

    def _free_trips(self, task: int) -> Floats:
        """Return a tight lower bound on what a vehicle of each supply pays on empty roads."""
        mine, owner = self._tasks[task], self._owners[task]
        batch, lane = owners(mine.first)[owner], mine.commodities["lane"][owner]
        return self._bounds[task][batch, mine.supplies.node, lane].astype(float)

    def _mean_free_trip(self) -> float:
        """Return the mean of `_free_trips` over the vehicles of all processes."""
        tasks = enumerate(self._tasks)
        totals = [(task.supplies.vehicles * self._free_trips(n)).sum() for n, task in tasks]
        vehicles = self._game.populations.vehicles.sum()
        return math.fsum(self._peers.share(np.array(totals, float))) / vehicles
