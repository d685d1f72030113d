"""The arcs that each population holds, in flat arrays with offsets."""

from typing import NamedTuple

import numpy as np

from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.native.arrays import Array, Ints, offsets, select
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.native.threads import Team
from fastroute.solver.peers import Peers
from fastroute.solver.responses.shards import Shard
from fastroute.solver.traffic import to_units

ENTRY = record(vehicles=np.float64, edge=np.uint32, step=np.int32)
FULL = -1  # what a kernel returns when its output array is too small


class WorkingSets(NamedTuple):
    """The arcs that each population of a shard holds, sorted by step and edge."""

    start: Ints
    entries: Array


def ring_size(game: Game) -> int:
    """A power of two above the longest link's steps, so that `step & (size - 1)` never clashes."""
    return 1 << min(int(game.duration.max()), game.horizon).bit_length()


def gather_flows(game: Game, shards: list[Shard], sets: list[WorkingSets], team: Team) -> Flows:
    """The flows in `sets`, in the game's order of populations."""
    link, links = game._graph.link, game.network.links.size
    counts = np.zeros(game.populations, np.int64)
    pairs = [(shard.populations, held) for shard, held in zip(shards, sets, strict=True)]
    team.map(lambda pair, _: _count_flows(*pair, link, links, counts), pairs)
    start = offsets(counts)
    flows = Flows(start, *(np.empty(start[-1], kind) for kind in ("u2", "u4", "f8")))
    team.map(lambda pair, _: _copy_flows(*pair, link, links, flows), pairs)
    return flows


def collect_flows(flows: Flows, peers: Peers) -> Flows:
    """The flows of all processes on rank 0, and none elsewhere."""
    if peers.size == 1:
        return flows
    counts = np.diff(flows.start)
    mine = np.flatnonzero(counts)
    owner, sizes = peers.collect(mine), peers.collect(counts[mine])
    counts[:] = 0
    counts[owner] = sizes
    items = select(offsets(sizes), np.argsort(owner))[1]
    return Flows(offsets(counts), *(peers.collect(column)[items] for column in flows[1:]))


@kernel
def _count_flows(populations: Array, sets: WorkingSets, link: Ints, links: int, out: Ints) -> None:
    for member, population in enumerate(populations):
        count = 0
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            count += (entry.vehicles > 0) & (link[entry.edge] < links)
        out[population.number] = count


@kernel
def _copy_flows(populations: Array, sets: WorkingSets, link: Ints, links: int, out: Flows) -> None:
    for member, population in enumerate(populations):
        position = out.start[population.number]
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            if entry.vehicles > 0 and link[entry.edge] < links:
                out.step[position], out.link[position] = entry.step, link[entry.edge]
                out.vehicles[position] = entry.vehicles
                position += 1


@kernel
def add_loads(entries: Array, width: int, unit: float, load: Ints) -> None:
    for entry in entries:
        load[entry.step * width + entry.edge] += to_units(entry.vehicles, unit)


@inlined
def append_entry(entries: Array, size: int, step: int, edge: int, vehicles: float) -> int:
    entry = entries[size]
    entry.step, entry.edge, entry.vehicles = step, edge, vehicles
    return size + 1


@inlined
def sort_entries(entries: Array, first: int, last: int) -> None:
    """Sort entries that are in order of step by edge too. Few share a step: insertion will do."""
    for position in range(first + 1, last):
        entry = entries[position]
        step, edge, vehicles = entry.step, entry.edge, entry.vehicles
        hole = position
        while hole > first and entries[hole - 1].step == step and entries[hole - 1].edge > edge:
            entries[hole] = entries[hole - 1]
            hole -= 1
        append_entry(entries, hole, step, edge, vehicles)
