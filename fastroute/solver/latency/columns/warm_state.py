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
from fastroute.solver.latency.columns.bushes.grow import Tight
from fastroute.solver.latency.columns.bushes.oracle import BushOracle
from fastroute.solver.latency.columns.packing import StoredSets, stored, unpack
from fastroute.solver.latency.columns.tasks import Task, Workload, with_supplies
from fastroute.solver.latency.columns.working_sets import EntryBuffer, WorkingSets


class Kept(NamedTuple):
    """None of it is ever overwritten, so many solves can go on from one."""

    lowered: Lowered
    tasks: list[Task]
    sets: list[StoredSets]  # per task, as are the tight edges
    tight: list[Tight]
    costs: list[Costs]  # per class
    load: Floats  # the vehicles on each edge


def tasks_in(lowered: Lowered, kept: Kept) -> list[Task]:
    """The kept tasks with the supplies of `game`. Empty if it has another graph or commodities."""
    if lowered.has_structure_of(kept.lowered):
        return kept.tasks

    def layout(lowered: Lowered) -> list[Any]:
        own = lowered.commodities
        sizes = lowered.time.by_routes, lowered.horizon, len(lowered.classes)
        return [
            sizes,
            *lowered.graph,
            *lowered.lags,
            own.destination,
            own.vehicle_class,
            own.arrival,
        ]

    if not all(map(np.array_equal, layout(lowered), layout(kept.lowered))):
        return []
    return with_supplies(lowered, kept.tasks)


def go_on_from(kept: Kept, work: Workload) -> tuple[BushOracle, list[StoredSets]]:
    """The first bushes of `work`, whose tasks have the same commodities in the same places."""
    lowered, buffers, costs, closed = work.lowered, PerThread(EntryBuffer), [], []
    for number, then in enumerate(kept.costs):
        free, before = lowered.edge_costs(number), then.shared
        costs.append(np.where(np.isinf(free) | np.isinf(before), free, before))
        closed.append(np.isinf(free) & np.isfinite(before))
    oracle = BushOracle(work, costs, kept.tight)

    def mended(number: int, thread: int) -> StoredSets:
        task, sets = work.tasks[number], unpack(kept.sets[number], buffers[thread])
        stale = _resupplied(kept.tasks[number], task)
        if closed[task.vehicle_class].any():
            _mark_holders(sets, closed[task.vehicle_class], stale)
        if not stale.any():
            return kept.sets[number]
        return stored(work, oracle.mend(number, thread, sets, stale))

    return oracle, work.team.map(mended, range(len(work.tasks)))


def _resupplied(before: Task, now: Task) -> Array:
    """Which commodities have other supplies, or another quantum."""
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
    """Mark the commodities that hold any arc of this mask, of shape (slices, edges)."""
    for member in range(marked.size):
        holds = marked[member]
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            holds |= arcs[entry.step, entry.edge]
        marked[member] = holds
