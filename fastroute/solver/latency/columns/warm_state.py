"""What a solve along routes leaves for the next, whose game has other costs, closures or supplies.

Nothing here is a bound or a label: the next solve finds every best response again, only sooner.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, owners
from fastroute.native.jit import kernel
from fastroute.native.threads import PerThread
from fastroute.problem.cost import Costs
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.columns.bushes.oracle import BushOracle
from fastroute.solver.latency.columns.packing import StoredSets, stored, unpack
from fastroute.solver.latency.columns.tasks import Task, Workload, with_supplies
from fastroute.solver.latency.columns.working_sets import EntryBuffer, WorkingSets


class WarmState(NamedTuple):
    """The bushes at the end of a solve. Nothing overwrites them, so many can use one."""

    lowered: Lowered
    tasks: list[Task]
    sets: list[StoredSets]  # per task
    costs: list[Costs]  # per class
    load: Floats  # the vehicles on each edge


def tasks_in(lowered: Lowered, warm: WarmState) -> list[Task]:
    """Return the tasks of `warm` with the supplies of `lowered`.

    The list is empty if `lowered` has another graph or other commodities.
    """
    if lowered.has_structure_of(warm.lowered):
        return warm.tasks

    def layout(lowered: Lowered) -> list[Any]:
        commodities = lowered.commodities
        sizes = lowered.time.by_routes, lowered.horizon, len(lowered.classes)
        return [
            sizes,
            *lowered.graph,
            *lowered.lags,
            commodities.destination,
            commodities.vehicle_class,
            commodities.arrival,
        ]

    if not all(map(np.array_equal, layout(lowered), layout(warm.lowered))):
        return []
    return with_supplies(lowered, warm.tasks)


def go_on_from(warm: WarmState, work: Workload) -> tuple[BushOracle, list[StoredSets]]:
    """Return the oracle and the first bushes of `work`, whose tasks match those of `warm`.

    A bush is loaded again if it holds a link that has closed, or if its supplies have changed.
    """
    lowered, buffers, costs, closed = work.lowered, PerThread(EntryBuffer), [], []
    for number, then in enumerate(warm.costs):
        free, before = lowered.edge_costs(number), then.shared
        costs.append(np.where(np.isinf(free) | np.isinf(before), free, before))
        closed.append(np.isinf(free) & np.isfinite(before))
    oracle = BushOracle(work, costs)

    def mended(number: int, thread: int) -> StoredSets:
        task, sets = work.tasks[number], unpack(warm.sets[number], buffers[thread])
        stale = _resupplied(warm.tasks[number], task)
        if closed[task.vehicle_class].any():
            _mark_holders(sets, closed[task.vehicle_class], stale)
        if not stale.any():
            return warm.sets[number]
        return stored(work, oracle.mend(number, thread, sets, stale))

    return oracle, work.team.map(mended, range(len(work.tasks)))


def _resupplied(before: Task, now: Task) -> Array:
    """Return a mask of the commodities whose supplies or quantum differ between the tasks."""
    changed = before.commodities["quantum"] != now.commodities["quantum"]
    if before is now:
        return changed
    old, new = before.supplies, now.supplies
    changed |= np.diff(old.start) != np.diff(new.start)
    alike = np.flatnonzero(~changed)
    old, new = old.take(alike), new.take(alike)
    differs = (old.node != new.node) | (old.vehicles != new.vehicles)
    changed[alike[owners(new.start)[differs]]] = True
    return changed


@kernel
def _mark_holders(sets: WorkingSets, arcs: Array, marked: Array) -> None:
    """Set `marked` for each commodity that holds an arc of the (slices, edges) mask `arcs`."""
    for member in range(marked.size):
        holds = marked[member]
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            holds |= arcs[entry.step, entry.edge]
        marked[member] = holds
