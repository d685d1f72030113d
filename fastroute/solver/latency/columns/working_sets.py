"""Working sets: the arcs that each commodity holds, which are the columns generated so far."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Ints, owners
from fastroute.native.intrinsics import fetch_add, prefetch
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.columns.tasks import Task
from fastroute.solver.latency.traffic import FINE, Traffic, to_units

ENTRY = record(vehicles=np.float64, edge=np.uint32, step=np.int32)
FULL = -1  # what a kernel returns when its output array is too small
NO_WAY = -2  # and, less a supply's position, when that supply cannot move within the rules
TIE = 2e-14  # costs closer than this, relatively, differ by rounding alone
_AHEAD = 16  # entries


class WorkingSets(NamedTuple):
    """The arcs that each commodity of a task holds, in the order driven.

    Walks are sorted by step and edge. In a bush, the edges out of a vertex stand together.
    """

    start: Ints
    entries: Array


class _Stranded(Exception):
    """The origin and the goal, as vertices, and the step of vehicles that cannot be routed."""


@contextmanager
def naming_stranded(game: Game) -> Iterator[None]:
    """Turn a start's failure to route some vehicles into an InputError that names their nodes."""
    try:
        yield
    except _Stranded as error:
        *vertices, step = error.args
        origin, destination = game.network.nodes[game.lowered.graph.node[vertices]]
        why = "every walk meets a closure, overruns the horizon or ends where none may"
        raise InputError(
            f"the vehicles that leave {origin} for {destination} in step {step} cannot be routed: "
            + ("closures cut every route" if game.lowered.time.by_routes else why)
        ) from None


class EntryBuffer:
    """One thread's room for entries. It is used again, since fresh memory is slow to touch."""

    def __init__(self) -> None:
        self._entries = np.empty(0, ENTRY)

    def entries(self, room: int) -> Array:
        if self._entries.size < room:
            self._entries = np.empty(2 * room, ENTRY)
        return self._entries

    def fill(self, task: Task, room: int, write: Callable[[WorkingSets], int]) -> WorkingSets:
        """Return the sets that the kernel `write` puts in this buffer, which grows until they fit.

        `write` returns the number of entries, or FULL, or NO_WAY less a supply that has no route.
        """
        start = np.zeros(task.commodities.size + 1, np.int64)
        while (size := write(WorkingSets(start, self.entries(room)))) == FULL:
            room = 2 * self._entries.size
        if size <= NO_WAY:
            supply, supplies = NO_WAY - size, task.supplies
            goal = task.commodities["goal"][owners(supplies.start)[supply]]
            raise _Stranded(supplies.node[supply], goal, supplies.step[supply])
        return WorkingSets(start, self._entries[:size])


def ring_size(lowered: Lowered) -> int:
    """Return the length of a ring buffer over steps, which `step & (size - 1)` indexes.

    It is a power of two above the longest link's steps, so no two steps in use share a place.
    """
    return 1 << min(int(lowered.graph.duration.max()), lowered.horizon).bit_length()


def add_loads(traffic: Traffic, task: Task, sets: WorkingSets, *, fine: bool = False) -> None:
    """Add the flows to `traffic.load`, or what that leaves over to `traffic.fine`, atomically."""
    load = (traffic.fine if fine else traffic.load)[traffic.mix.layer[task.vehicle_class] :]
    _add_loads(sets.entries, traffic.edges, traffic.lowered.layers, traffic.unit, fine, load)


@kernel
def _add_loads(entries: Array, edges: int, layers: int, unit: float, fine: bool, out: Ints) -> None:
    """Add each entry's vehicles to its arc in `out` atomically, in whole units of load.

    With `fine`, add what that rounding leaves over instead, in multiples of FINE units.
    """
    for position, entry in enumerate(entries):
        later = entries[min(position + _AHEAD, entries.size - 1)]
        prefetch(out, (later.step * edges + later.edge) * layers)
        units = to_units(entry.vehicles, unit)
        if fine:
            units = int(np.rint((entry.vehicles / unit - units) / FINE))
        fetch_add(out, (entry.step * edges + entry.edge) * layers, units)


@inlined
def arrives(graph: Graph, vertex: int, goal: int) -> bool:
    """Return whether `vertex` is `goal`, or an approach to the junction that `goal` stands for."""
    return vertex == goal or (vertex >= graph.entry.size and graph.arrival[vertex] == goal)


@inlined
def append_entry(entries: Array, size: int, step: int, edge: int, vehicles: float) -> int:
    """Overwrite `entries[size]`, and return the new size."""
    entry = entries[size]
    entry.step, entry.edge, entry.vehicles = step, edge, vehicles
    return size + 1


@inlined
def send_on(ways: Array, vehicles: float, quantum: float, entries: Array, size: int) -> int:
    """Split `vehicles` over `ways` in proportion to their vehicles, in whole quanta.

    It overwrites `ways` with the parts, appends those above 0 to `entries`, and returns the new
    size.
    """
    main, total, rest = 0, 0.0, vehicles
    for position, way in enumerate(ways):
        main, total = position if way.vehicles > ways[main].vehicles else main, total + way.vehicles
    for position, way in enumerate(ways):
        if position != main:
            part = np.rint(way.vehicles * (vehicles / total) / quantum) * quantum
            way.vehicles = part if part < rest else 0.0
            rest -= way.vehicles
    ways[main].vehicles = rest  # the most used way takes what rounding leaves
    for way in ways:
        if way.vehicles > 0:
            size = append_entry(entries, size, way.step, way.edge, way.vehicles)
    return size


@inlined
def sort_entries(entries: Array, first: int, last: int) -> None:
    """Sort `entries[first:last]`, which are in order of step, by edge too, in place.

    Few entries share a step, so insertion sort will do.
    """
    for position in range(first + 1, last):
        entry = entries[position]
        step, edge, vehicles = entry.step, entry.edge, entry.vehicles
        hole = position
        while hole > first and entries[hole - 1].step == step and entries[hole - 1].edge > edge:
            entries[hole] = entries[hole - 1]
            hole -= 1
        append_entry(entries, hole, step, edge, vehicles)
