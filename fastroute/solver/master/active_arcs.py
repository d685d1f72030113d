"""The arcs in play, numbered side by side, and the crowd of choices that can move flow on each."""

import math

import numpy as np

from fastroute.native.arrays import Array, Index, Ints
from fastroute.native.intrinsics import prefetch, unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.native.threads import Team
from fastroute.solver.master.pas import Choices
from fastroute.solver.peers import Peers
from fastroute.solver.traffic import UNIT_BITS, Traffic

_CROWD = record(arc=np.int64, weight=np.int64)
_GRAIN, _MOST_THREADS = 300_000, 8  # arcs that are worth a thread; each has a table of all arcs
_AHEAD = 24


def crowd_unit(traffic: Traffic) -> float:
    return math.sqrt(traffic.unit * 2.0**UNIT_BITS) / 2.0**36


def number_arcs(choices: Choices, traffic: Traffic, team: Team, peers: Peers) -> Array:
    """The crowds of all processes' arcs and of the watched ones.

    Overwrites `choices.arcs` with their positions in that list. Each thread first lists its own.
    """
    arcs, mine, position = choices.arcs, choices.choices, traffic.positions[0]
    threads = max(1, min(team.size, _MOST_THREADS, arcs.size // _GRAIN))
    shares = [
        mine[k * mine.size // threads : (k + 1) * mine.size // threads] for k in range(threads)
    ]
    rooms = np.empty((threads, min(arcs.size + traffic.watched.size, position.size)), _CROWD)

    def list_own(thread: int) -> Array:
        table, room = traffic.positions[thread], rooms[thread]
        return room[: _number(shares[thread], arcs, crowd_unit(traffic), table, room)]

    lists = team.run(list_own, threads, lambda: None)
    watched, crowds = np.zeros(traffic.watched.size, _CROWD), lists[0]
    watched["arc"] = traffic.watched
    for more in (*lists[1:], watched):
        crowds = rooms[0][: _enlist(more, position, rooms[0], crowds.size)]
    if peers.size > 1:
        everyones = peers.share(crowds)
        crowds = np.empty_like(everyones)
        crowds = crowds[: _enlist(everyones, position, crowds, 0)]
    else:  # the first thread's list begins the whole one, so its positions stand
        shares[0], lists[0] = shares[0][:0], lists[0][:0]

    def renumber(thread: int) -> None:
        _renumber(shares[thread], arcs, position.take(lists[thread]["arc"]))

    team.run(renumber, threads, lambda: None)
    return crowds


@kernel
def _number(choices: Array, arcs: Ints, unit: float, position: Ints, crowds: Array) -> int:
    """Overwrite `crowds` with the distinct arcs, and `arcs` with where each is in it."""
    size, last = 0, arcs.size - 1
    for choice in choices:
        weight = np.int64(np.sqrt(choice.vehicles) / unit) + 1
        for item in range(choice.first_arc, choice.first_arc + choice.arcs):
            prefetch(position, arcs[unsigned(min(item + _AHEAD, last))])
            size = _add(arcs[item], weight, position, crowds, size)
            arcs[item] = position[arcs[item]]
    return size


@kernel
def _enlist(more: Array, position: Ints, crowds: Array, size: int) -> int:
    for place, crowd in enumerate(more):
        prefetch(position, more[min(place + _AHEAD, more.size - 1)].arc)
        size = _add(np.uint32(crowd.arc), crowd.weight, position, crowds, size)
    return size


@inlined
def _add(arc: Index, weight: Index, position: Ints, crowds: Array, size: int) -> int:
    """Add to an arc's crowd. `position` is never cleared: it counts only where `crowds` agrees."""
    if position[arc] < size and crowds[position[arc]].arc == arc:
        crowds[position[arc]].weight += weight
        return size
    position[arc], crowds[size].arc, crowds[size].weight = size, arc, weight
    return size + 1


@kernel
def _renumber(choices: Array, arcs: Ints, position: Ints) -> None:
    if choices.size:
        own = arcs[choices[0].first_arc : choices[-1].first_arc + choices[-1].arcs]
        for item, arc in enumerate(own):
            own[item] = position[arc]
