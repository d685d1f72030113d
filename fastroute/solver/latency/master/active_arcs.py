"""The active arcs, on which some PAS can move flow, copied side by side for the sweeps."""

import math
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.intrinsics import prefetch, unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.solver.latency.master.pas import PasList
from fastroute.solver.latency.traffic import UNIT_BITS, Mix, Traffic
from fastroute.solver.peers import Peers

# An arc's overlap is the sum of sqrt(vehicles) over the PASs that hold it.
_ARC = record(road=np.uint32, overlap=np.float32, multiplier=np.float64)
_OVERLAP = record(arc=np.int64, units=np.int64)  # in integers, whose sum has no order
_NUMBERED, _COPIED = 300_000, 32_000  # arcs that are worth a thread
_MOST_THREADS = 8  # each has a table of all arcs
_AHEAD = 24


class ActiveArcs(NamedTuple):
    """What a sweep reads of each active arc. Threads share all of it but `load`."""

    roads: Array
    mix: Mix
    arcs: Array  # _ARC
    load: Ints  # the layers of each arc in turn
    numbers: Ints  # of each arc in the traffic


def activate(whole: PasList, traffic: Traffic, peers: Peers) -> ActiveArcs:
    """Return the arcs of every process's PASs, and those that the traffic watches for a limit.

    It overwrites `whole.arcs` with positions among them.
    """
    unit = math.sqrt(traffic.unit * 2.0**UNIT_BITS) / 2.0**36
    overlaps = _number_arcs(whole, traffic, peers, unit)
    arcs, load = (
        np.empty(overlaps.size, _ARC),
        np.empty(overlaps.size * traffic.lowered.layers, "i8"),
    )
    active = ActiveArcs(traffic.roads, traffic.mix, arcs, load, overlaps["arc"].copy())
    multiplier = traffic.multiplier if traffic.limited else traffic.multiplier[:0]
    tables = (traffic.road_at.ravel(), traffic.load, multiplier)

    def copy(part: slice) -> None:
        _copy_in(overlaps[part], unit, *tables, active, part.start)

    traffic.team.split(copy, arcs.size, _COPIED)
    return active


def write_back(active: ActiveArcs, traffic: Traffic) -> None:
    """Give the traffic the loads and the multipliers, and bring its costs up to date."""
    all_loads, loads = (
        holder.load.reshape(-1, traffic.lowered.layers) for holder in (traffic, active)
    )

    def copy(part: slice) -> None:
        all_loads[active.numbers[part]] = loads[part]
        if traffic.limited:
            traffic.multiplier[active.numbers[part]] = active.arcs["multiplier"][part]

    traffic.team.split(copy, active.arcs.size, _COPIED)
    traffic.refresh(active.numbers)


def _number_arcs(whole: PasList, traffic: Traffic, peers: Peers, unit: float) -> Array:
    """Return the distinct arcs as _OVERLAP records, and overwrite `whole.arcs` with their places.

    Each thread lists the arcs of some PASs, and the lists of all threads and processes are merged.
    """
    arcs, team, position = whole.arcs, traffic.team, traffic.positions[0]
    threads = min(team.threads_for(arcs.size, _NUMBERED), _MOST_THREADS)
    shares = np.array_split(whole.records, threads)
    rooms = np.empty((threads, min(arcs.size + traffic.watched.size, position.size)), _OVERLAP)

    def list_arcs(thread: int) -> Array:
        table, room = traffic.positions[thread], rooms[thread]
        return room[: _number(shares[thread], arcs, unit, table, room)]

    lists = team.run(list_arcs, threads)
    watched, overlaps = np.zeros(traffic.watched.size, _OVERLAP), lists[0]
    watched["arc"] = traffic.watched
    for more in (*lists[1:], watched):
        overlaps = rooms[0][: _merge(more, position, rooms[0], overlaps.size)]
    if peers.size > 1:
        everyones = peers.share(overlaps)
        overlaps = np.empty_like(everyones)
        overlaps = overlaps[: _merge(everyones, position, overlaps, 0)]
    else:  # the first thread's list begins the whole one, so its positions stand
        shares[0], lists[0] = shares[0][:0], lists[0][:0]
    team.run(lambda k: _renumber(shares[k], arcs, position.take(lists[k]["arc"])), threads)
    return overlaps


@kernel
def _number(records: Array, arcs: Ints, unit: float, position: Ints, overlaps: Array) -> int:
    """Overwrite `overlaps` with the distinct arcs of `records`, and return their number.

    An overlap is counted in multiples of `unit`. The PASs' items of `arcs` are overwritten with
    their places in `overlaps`, and so is each arc's item of `position`.
    """
    size, last = 0, arcs.size - 1
    for pas in records:
        units = np.int64(np.sqrt(pas.vehicles) / unit) + 1
        for item in range(pas.first_arc, pas.first_arc + pas.arcs):
            prefetch(position, arcs[unsigned(min(item + _AHEAD, last))])
            size = _add(arcs[item], units, position, overlaps, size)
            arcs[item] = position[arcs[item]]
    return size


@kernel
def _merge(more: Array, position: Ints, overlaps: Array, size: int) -> int:
    """Add `more` to `overlaps[:size]`, updating `position`, and return the new size."""
    for place, overlap in enumerate(more):
        prefetch(position, more[min(place + _AHEAD, more.size - 1)].arc)
        size = _add(np.uint32(overlap.arc), overlap.units, position, overlaps, size)
    return size


@inlined
def _add(arc: Index, units: Index, position: Ints, overlaps: Array, size: int) -> int:
    """Add `units` to an arc's item of `overlaps[:size]`, or append one. Return the new size.

    `position` gets the arc's place. The two make a sparse set, so it need never be cleared.
    """
    if position[arc] < size and overlaps[position[arc]].arc == arc:
        overlaps[position[arc]].units += units
        return size
    position[arc], overlaps[size].arc, overlaps[size].units = size, arc, units
    return size + 1


@kernel
def _renumber(records: Array, arcs: Ints, position: Ints) -> None:
    """Overwrite each item of `arcs` that belongs to `records` with `position[item]`."""
    if records.size:
        theirs = arcs[records[0].first_arc : records[-1].first_arc + records[-1].arcs]
        for item, arc in enumerate(theirs):
            theirs[item] = position[arc]


@kernel
def _copy_in(
    overlaps: Array,
    unit: float,
    road_at: Ints,
    load: Ints,
    multiplier: Floats,
    out: ActiveArcs,
    first: int,
) -> None:
    """Overwrite `out.arcs` and `out.load` from `first` on, for the arcs of `overlaps`.

    Without limits, `multiplier` is empty.
    """
    layers = out.mix.size.size
    for position, overlap in enumerate(overlaps, first):
        for layer in range(layers):
            out.load[position * layers + layer] = load[overlap.arc * layers + layer]
        arc = out.arcs[position]
        arc.road = road_at[np.uint32(overlap.arc) % np.uint32(road_at.size)]
        arc.overlap = overlap.units * unit
        arc.multiplier = multiplier[overlap.arc] if multiplier.size else 0.0
