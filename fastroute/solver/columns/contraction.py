"""Working sets contracted to what can still change.

All that leaves a branching state meets again at one state, its rejoin. The arcs between the two are
in play, and stretches in play that overlap make one choice. The rest carries a flow that is fixed.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import signed
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.solver.columns.tasks import Task
from fastroute.solver.columns.working_sets import WorkingSets, arrives
from fastroute.solver.master.pas import CHOICE, EXTRA, SEGMENT, Choices, cut_choices
from fastroute.solver.traffic import Costs, at_step, term_at

# One held arc. The first arc out of a state also stands for the state. Two more states follow the
# arcs: the destination, and the end, which it shares with those who need not arrive.
_HELD = record(
    next=np.int32,  # the state that the arc leads to
    ways_out=np.int32,
    rejoin=np.int32,
    until=np.int32,  # the last rejoin of the stretches that the state lies in, or 0
    junction=np.int32,  # first the ways in, 2 or more at any junction; then its number, or -1
    group=np.int32,  # a later junction of its choice; finally the last, whose `until` is the sink
    members=np.int32,  # of that last junction: the first one, or -1
    after=np.int32,  # first a junction that leads to it; then the next of its choice; or -1
)


class Deadline(NamedTuple):
    horizon: int
    epsilon: float
    ending: Floats  # (1 or batches, vertices, LANES): the cost of not having arrived


class Room(NamedTuple):
    """One thread's memory. Its pages are touched only as far as they are used."""

    state_at: Ints  # (ring of steps, vertices)
    held: Array
    playing: Ints  # the junctions, and then the last of each choice
    out: Choices
    entry_of: Ints


def make_room(graph: Graph, ring: int, size: int, *, extras: bool) -> Room:
    """For working sets whose entries and commodities add up to `size`."""
    out = Choices(
        np.empty(size // 2 + 1, CHOICE),
        np.empty(size, SEGMENT),
        np.empty(size),
        np.empty(size, "u4"),
        np.empty(size * extras, EXTRA),
    )
    state_at, held = np.zeros((ring, graph.vertices), np.uint32), np.empty(size + 2, _HELD)
    return Room(state_at, held, np.empty(2 * size + 2, np.uint32), out, np.empty(size, np.uint32))


def contract(
    graph: Graph, deadline: Deadline, costs: Costs, task: Task, sets: WorkingSets, room: Room
) -> tuple[Choices, Ints]:
    """A task's choices, in `room`, and for each of their arcs its position in `sets.entries`."""
    sizes = _contract(graph, deadline, costs, task, sets, room)
    return cut_choices(room.out, (*sizes, sizes[1])), room.entry_of[: sizes[3]].copy()


def updated(sets: WorkingSets, segments: Array, entry_of: Ints) -> WorkingSets:
    """`sets` with the flows of `segments`, and without the arcs that have none. It overwrites."""
    out = WorkingSets(np.zeros(sets.start.size, np.int64), sets.entries)
    return out.cut(_update(sets.start, segments, entry_of, out))


@kernel
def _update(start: Ints, segments: Array, entry_of: Ints, out: WorkingSets) -> int:
    """`out` comes with the old entries, at these offsets."""
    entries, arc, size = out.entries, 0, 0
    for segment in segments:
        before = entries[entry_of[arc]].vehicles if segment.arcs else 0.0
        for position in entry_of[arc : arc + segment.arcs]:
            entries[position].vehicles += segment.flow - before  # exact, in whole quanta
        arc += segment.arcs
    for member in range(1, start.size):
        for entry in entries[start[member - 1] : start[member]]:
            entries[size] = entry
            size += entry.vehicles > 0
        out.start[member] = size
    return size


@kernel
def _contract(
    graph: Graph, deadline: Deadline, costs: Costs, task: Task, sets: WorkingSets, room: Room
) -> tuple[int, int, int, int]:
    """Overwrite `room.out` and `room.entry_of`. Returns how much of each array is used."""
    sizes = (0, 0, 0, 0)
    for batch in range(task.first.size - 1):
        ending = deadline.ending[min(batch, deadline.ending.shape[0] - 1)]
        for member in range(task.first[batch], task.first[batch + 1]):
            commodity = task.commodities[member]
            entries = sets.entries[sets.start[member] : sets.start[member + 1]]
            if not _branches(graph, entries):
                continue
            surplus = _connect(graph, deadline, commodity, entries, room)
            first, last = _find_choices(commodity, entries, room)
            for group in room.playing[first:last]:
                whose = (commodity, task.vehicle_class, entries, sets.start[member], surplus)
                sizes = _append_choice(graph, costs, ending, whose, group, room, sizes)
    return sizes


@inlined
def _same_state(graph: Graph, entry: Any, other: Any) -> bool:
    return entry.step == other.step and graph.tail[entry.edge] == graph.tail[other.edge]


@inlined
def _branches(graph: Graph, entries: Array) -> bool:
    position = 1
    while position < entries.size and not _same_state(
        graph, entries[position - 1], entries[position]
    ):
        position += 1
    return position < entries.size


@inlined
def _connect(graph: Graph, deadline: Deadline, commodity: Any, entries: Array, room: Room) -> float:
    """Fill in where each arc leads, and each state's rejoin. Returns the surplus of arrivals."""
    held, state_at, mask = room.held, room.state_at, room.state_at.shape[0] - 1
    end = entries.size + 1
    destination, arrived = end if deadline.epsilon == 1 else entries.size, 0.0
    _new_state(held, end - 1, 0, end)
    _new_state(held, end, 0, end)
    ways_out = rejoin = 0
    for position in range(entries.size - 1, -1, -1):
        entry = entries[position]
        head, later = graph.head[entry.edge], entry.step + graph.duration[entry.edge]
        if arrives(graph, head, commodity.goal):
            onward, arrived = destination, arrived + entry.vehicles
        else:
            onward = end if later >= deadline.horizon else signed(state_at[later & mask, head])
        held[position].next = onward
        while ways_out and onward != rejoin:
            if onward < rejoin:
                onward = held[onward].rejoin
            else:
                rejoin = held[rejoin].rejoin
        ways_out, rejoin = ways_out + 1, onward
        if position == 0 or not _same_state(graph, entries[position - 1], entry):
            state_at[entry.step & mask, graph.tail[entry.edge]] = position
            _new_state(held, position, ways_out, rejoin)
            ways_out = 0
    return arrived - (1 - deadline.epsilon) * commodity.vehicles


@inlined
def _new_state(held: Array, position: int, ways_out: int, rejoin: int) -> None:
    state = held[position]
    state.ways_out, state.rejoin, state.junction, state.members = ways_out, rejoin, 0, -1
    state.until, state.group = rejoin if ways_out > 1 else 0, position
    state.after = -1


@inlined
def _unite(held: Array, one: int, other: int) -> None:
    """Put two junctions into one choice."""
    while one != other:
        one, other = min(one, other), max(one, other)
        later, held[one].group = signed(held[one].group), max(other, held[one].group)
        one = other if later == one else later


@inlined
def _find_choices(commodity: Any, entries: Array, room: Room) -> tuple[int, int]:
    """List each choice's junctions under its last. Returns where those are in `room.playing`."""
    held, playing = room.held, room.playing
    state = size = 0
    while state <= entries.size:
        here = held[state]
        if here.until:
            source = signed(here.after)
            if here.ways_out != 1 or here.junction != 1:
                _unite(held, state if source < 0 else source, state)
                playing[size], size, source = state, size + 1, state
            else:
                here.junction = -1
            for position in range(state, state + here.ways_out):
                onward = signed(held[position].next)
                there = held[onward]
                if onward == here.until:
                    there.junction += 2
                    continue
                if there.after >= 0:
                    _unite(held, signed(there.after), source)
                there.until, there.after = max(there.until, here.until), source
                # Those who join a chain have no say in it. A pool can leave them out of its flow.
                joined = (
                    entries[min(onward, entries.size - 1)].vehicles != entries[position].vehicles
                )
                there.junction += 1 + (joined and not commodity.pooled)
        state += max(here.ways_out, 1)

    last = size
    for rank in range(size - 1, -1, -1):
        state = signed(playing[rank])
        here = held[state]
        here.group = held[here.group].group
        group = held[here.group]
        if group.members < 0:
            playing[last], last = state, last + 1
        here.after, group.members = group.members, state
    return size, last


@inlined
def _append_choice(
    graph: Graph,
    costs: Costs,
    ending: Floats,
    whose: tuple[Any, int, Array, int, float],
    group: int,
    room: Room,
    sizes: tuple[int, int, int, int],
) -> tuple[int, int, int, int]:
    """Returns the new sizes."""
    commodity, vehicle_class, entries, first_entry, surplus = whose
    (choices, segments, first_junction, arcs), held, out = sizes, room.held, room.out
    supply, sink = out.supply[first_junction:], held[group].until
    state, junctions = held[group].members, 0
    while state >= 0:
        here = held[state]
        here.junction, supply[junctions], junctions = junctions, 0.0, junctions + 1
        state = here.after

    state, span, vehicles = held[group].members, 0, 0.0
    while state >= 0:
        here = held[state]
        for way in range(state, state + here.ways_out):
            segment = _new_segment(out, segments, here.junction, entries[way].vehicles)
            position, last, first_arc = way, way, arcs
            while position == way or (position != sink and held[position].junction < 0):
                step, edge = entries[position].step, entries[position].edge
                out.arcs[arcs] = step * graph.link.size + edge
                room.entry_of[arcs] = first_entry + position
                if out.extras.size:
                    _add_terms(costs, commodity, step, edge, out.extras[segments])
                last, position, arcs = position, held[position].next, arcs + 1
            segment.arcs, head = arcs - first_arc, graph.head[entries[last].edge]
            if (
                out.extras.size
                and position > entries.size
                and not arrives(graph, head, commodity.goal)
            ):
                out.extras[segments].linear += ending[head, commodity.lane]
            supply[here.junction] += segment.flow
            if position == sink:
                segment.head, vehicles = junctions, vehicles + segment.flow
            else:
                segment.head, span = (
                    held[position].junction,
                    span + held[position].junction - here.junction,
                )
                supply[segment.head] -= segment.flow
            segments += 1
        if state == entries.size:
            vehicles -= supply[here.junction]
            supply[here.junction] += surplus
            _new_segment(out, segments, here.junction, max(surplus, 0.0)).head = junctions
            segments += 1
        state = here.after
    if vehicles == 0:
        return sizes

    choice = out.choices[choices]
    choice.key = (commodity.number << 32) + out.arcs[sizes[3]]
    choice.segments, choice.junctions = segments - sizes[1], junctions
    choice.arcs, choice.span, choice.vehicle_class = arcs - sizes[3], span, vehicle_class
    choice.vehicles, choice.share, choice.quantum = vehicles, commodity.share, commodity.quantum
    choice.reward, choice.metric, choice.excess = 0.0, 0.0, np.inf
    return choices + 1, segments, first_junction + junctions, arcs


@inlined
def _new_segment(out: Choices, position: int, tail: int, flow: float) -> Any:
    segment = out.segments[position]
    segment.tail, segment.arcs, segment.flow, segment.drift = tail, 0, flow, 0.0
    if out.extras.size:
        extra = out.extras[position]
        extra.linear, extra.quadratic, extra.last_flow, extra.last_marginal = 0.0, 0.0, flow, np.nan
    return segment


@inlined
def _add_terms(costs: Costs, commodity: Any, step: int, edge: int, extra: Any) -> None:
    if costs.local.present:
        extra.linear += term_at(costs.local.linear, commodity.row, step, edge)
        extra.quadratic += term_at(costs.local.quadratic, commodity.row, step, edge)
    if costs.surcharge.size:
        extra.linear += at_step(costs.surcharge, step, edge)
