"""Gathering a result, by commodity and by population, from the tasks of every process."""

from collections.abc import Callable

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, offsets, select, sums
from fastroute.native.jit import kernel
from fastroute.native.threads import PerThread, Team
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.solution.conservation import CONSERVED, Conservation
from fastroute.solution.flows import Flows, empty_flows
from fastroute.solver.latency.columns.packing import StoredSets, unpack
from fastroute.solver.latency.columns.tasks import Workload
from fastroute.solver.latency.columns.working_sets import EntryBuffer, WorkingSets
from fastroute.solver.peers import Peers

_GRAIN = 50_000  # populations that are worth a thread


def own_flows(work: Workload, sets: list[StoredSets], team: Team) -> Flows:
    """Return the flows of this process's commodities, in the game's order of commodities."""
    lowered, buffers = work.lowered, PerThread(EntryBuffer)

    def visit(write: Callable[..., None], out: object) -> None:
        def one(task: int, thread: int) -> None:
            unpacked = unpack(sets[task], buffers[thread])
            write(work.tasks[task].commodities, unpacked, lowered.graph.link, lowered.width, out)

        team.map(one, range(len(sets)))

    visit(_count_flows, counts := np.zeros(lowered.commodities.vehicles.size, np.int64))
    visit(_copy_flows, flows := empty_flows(offsets(counts)))
    return flows


def are_conserved(work: Workload, flows: Flows) -> bool:
    """Return whether every commodity of every process is conserved and keeps the rules."""
    conservation = Conservation(work.lowered)
    work.team.map(lambda task, _: conservation.check(flows, task.commodities["number"]), work.tasks)
    return bool(work.peers.share(conservation.error.max(keepdims=True)).max() <= CONSERVED)


def is_balanced(lowered: Lowered, load: Floats) -> bool:
    """Return whether the flows together are conserved at every node, given each edge's load."""
    graph, commodities = lowered.graph, lowered.commodities
    leaving = sums(graph.node[graph.tail], load, lowered.nodes)
    leaving += sums(commodities.destination, commodities.vehicles, lowered.nodes)
    coming = sums(graph.node[graph.head], load, lowered.nodes)
    coming += sums(commodities.supplies.node, commodities.supplies.vehicles, lowered.nodes)
    return bool(abs(leaving - coming).max() <= CONSERVED * commodities.vehicles.sum())


def all_flows(peers: Peers, flows: Flows) -> Flows:
    """Return the flows of all processes on rank 0, and no flows on the other ranks."""
    if peers.size == 1:
        return flows
    counts = np.diff(flows.start)
    mine = np.flatnonzero(counts)
    owner, sizes = peers.collect(mine), peers.collect(counts[mine])
    counts[:] = 0
    counts[owner] = sizes
    items = select(offsets(sizes), np.argsort(owner))[1]
    return Flows(offsets(counts), *(peers.collect(column)[items] for column in flows[1:]))


def population_excess(work: Workload, parts: list[Floats], team: Team) -> Floats:
    """Return each population's excess on every process, from each task's excess per supply.

    The excess of a pool's supply is shared among its populations in proportion to their vehicles.
    """
    commodities, supplies = work.lowered.commodities, work.lowered.populations.supplies
    excess, out = np.zeros(commodities.supplies.node.size), np.empty(supplies.start.size - 1)

    def put(task: int, _: int) -> None:
        _scatter(work.tasks[task].commodities, parts[task], commodities.supplies.start, excess)

    team.map(put, range(len(parts)))
    if work.peers.size > 1:
        mine = np.flatnonzero(excess)
        excess[work.peers.share(mine)] = work.peers.share(excess[mine])
    place = np.empty(0, np.int64) if commodities.place is None else commodities.place

    def add_up(part: slice) -> None:
        some = supplies._replace(start=supplies.start[part.start : part.stop + 1])
        _share_out(excess, commodities.supplies.vehicles, place, some, out[part])

    team.split(add_up, out.size, _GRAIN)
    return out


@kernel
def _scatter(commodities: Array, values: Floats, start: Ints, out: Floats) -> None:
    """Write a task's `values` per supply to `out`, which is in the game's order of supplies."""
    position = 0
    for commodity in commodities:
        for supply in range(start[commodity.number], start[commodity.number + 1]):
            out[supply], position = values[position], position + 1


@kernel
def _share_out(excess: Floats, pooled: Floats, place: Ints, given: Supplies, out: Floats) -> None:
    """Overwrite `out` with each population's excess, the sum over its supplies in `given`.

    With pools, a supply gets `excess * its vehicles / pooled` of the commodity's supply at `place`.
    Without them `place` is empty, and `excess` is already per supply of a population.
    """
    for population in range(out.size):
        out[population] = 0.0
        for supply in range(given.start[population], given.start[population + 1]):
            if place.size:
                out[population] += (
                    excess[place[supply]] / pooled[place[supply]] * given.vehicles[supply]
                )
            else:
                out[population] += excess[supply]


@kernel
def _count_flows(commodities: Array, sets: WorkingSets, link: Ints, width: int, out: Ints) -> None:
    """Overwrite each commodity's item of `out` with its number of flows on links and turns."""
    for member, commodity in enumerate(commodities):
        count = 0
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            count += (entry.vehicles > 0) & (link[entry.edge] < width)
        out[commodity.number] = count


@kernel
def _copy_flows(commodities: Array, sets: WorkingSets, link: Ints, width: int, out: Flows) -> None:
    """Write each commodity's positive flows on links and turns to its list in `out`."""
    for member, commodity in enumerate(commodities):
        position = out.start[commodity.number]
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            if entry.vehicles > 0 and link[entry.edge] < width:
                out.step[position], out.link[position] = entry.step, link[entry.edge]
                out.vehicles[position] = entry.vehicles
                position += 1
