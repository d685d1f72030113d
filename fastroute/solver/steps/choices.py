"""Working sets contracted to what can still change.

A chain of arcs without a branch carries one flow: a segment. Segments meet at junctions. Where all
of a population's flow passes one junction, what lies before and after are separate choices, and a
stretch with a single route is no choice at all.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastroute.model.graph import Graph
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import join, record, trimmed
from fastroute.solver.responses.shards import Shard
from fastroute.solver.responses.working_sets import WorkingSets
from fastroute.solver.traffic import LocalTerms, term_at

# Junctions are numbered from 0 so that segments lead upward, to the sink, number `junctions`.
# Under epsilon the last junction is the destination: its negative supply is the vehicles that must
# arrive, `reward` is that constraint's multiplier, and the last segment carries the surplus.
CHOICE = record(
    key=np.int64,  # the same in every process
    first_segment=np.int64,
    first_junction=np.int64,
    first_arc=np.int64,
    segments=np.int32,
    junctions=np.int32,
    arcs=np.int32,
    span=np.int32,  # bounds the entries of the projector's factor
    vehicles=np.float64,
    share=np.float64,
    quantum=np.float64,
    reward=np.float64,
    metric=np.float64,  # the part of the metric that does not come from latencies
    excess=np.float64,
)
SEGMENT = record(
    tail=np.uint32,
    head=np.uint32,
    arcs=np.uint32,
    flow=np.float64,
    last_flow=np.float64,
    last_marginal=np.float64,  # NaN before the first step
    linear=np.float64,
    quadratic=np.float64,
)
# One held arc. The first arc out of a state also stands for the state.
_LINK = record(
    supply=np.float64, next=np.int32, ways_in=np.int32, ways_out=np.int32, junction=np.int32
)
_ARRIVED, _STRAYED = 2**31 - 2, 2**31 - 1


class Choices(NamedTuple):
    choices: Array
    segments: Array  # of each choice, sorted by tail
    supply: Floats  # per junction
    arcs: Ints  # of each segment in turn


_NONE = Choices(np.empty(0, CHOICE), np.empty(0, SEGMENT), np.empty(0), np.empty(0, np.uint32))


class _Rules(NamedTuple):
    horizon: int
    epsilon: float
    local: LocalTerms
    ending: Floats


def contract(
    graph: Graph,
    rules: tuple[int, float, LocalTerms, Floats],
    shard: Shard,
    sets: WorkingSets,
    state_at: Ints,
) -> tuple[Choices, Ints]:
    """A shard's choices, and for each of their arcs its position in `sets.entries`."""
    room = sets.entries.size + shard.populations.size
    out = Choices(
        np.empty(room // 2 + 1, CHOICE),
        np.empty(room, SEGMENT),
        np.empty(room),
        np.empty(room, "u4"),
    )
    entry_of, links = np.empty(room, np.uint32), np.empty(room, _LINK)
    sizes = _contract(graph, _Rules(*rules), shard, sets, state_at, links, out, entry_of)
    return Choices(*map(trimmed, out, sizes)), trimmed(entry_of, sizes[3])


def join_choices(parts: Sequence[Choices]) -> Choices:
    joined = parts[0] if len(parts) == 1 else Choices(*map(join, zip(_NONE, *parts, strict=True)))
    _place(joined.choices)
    return joined


def updated(sets: WorkingSets, segments: Array, entry_of: Ints) -> WorkingSets:
    """A copy of `sets` with the flows of `segments`, and without the arcs that have none."""
    start, entries = sets.start.copy(), join([sets.entries])
    return WorkingSets(start, entries[: _update(WorkingSets(start, entries), segments, entry_of)])


@kernel
def _place(choices: Array) -> None:
    segment = junction = arc = 0
    for choice in choices:
        choice.first_segment, choice.first_junction, choice.first_arc = segment, junction, arc
        segment += choice.segments
        junction += choice.junctions
        arc += choice.arcs


@kernel
def _update(sets: WorkingSets, segments: Array, entry_of: Ints) -> int:
    arc = 0
    for segment in segments:
        for entry in entry_of[arc : arc + segment.arcs]:
            sets.entries[entry].vehicles = segment.flow
        arc += segment.arcs
    size = first = 0
    for member in range(1, sets.start.size):
        for position in range(first, sets.start[member]):
            sets.entries[size] = sets.entries[position]
            size += sets.entries[position].vehicles > 0
        first, sets.start[member] = sets.start[member], size
    return size


@kernel
def _contract(
    graph: Graph,
    rules: _Rules,
    shard: Shard,
    sets: WorkingSets,
    state_at: Ints,
    links: Array,
    out: Choices,
    entry_of: Ints,
) -> tuple[int, int, int, int]:
    """Overwrite `out` and `entry_of`. Returns how much of each array of `out` is used."""
    sizes = (0, 0, 0, 0)
    for bundle in range(shard.first.size - 1):
        ending = rules.ending[min(bundle, rules.ending.shape[0] - 1)]
        for member in range(shard.first[bundle], shard.first[bundle + 1]):
            entries = sets.entries[sets.start[member] : sets.start[member + 1]]
            if _branches(graph, entries):
                _connect(graph, rules.horizon, shard, member, entries, state_at, links)
                held = (shard.populations[member], entries, links, sets.start[member])
                sizes = _cut(graph, rules, ending, held, out, entry_of, sizes)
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
def _connect(
    graph: Graph,
    horizon: int,
    shard: Shard,
    member: int,
    entries: Array,
    state_at: Ints,
    links: Array,
) -> None:
    """Overwrite `links`: where each arc leads, and each state's degrees and supply."""
    supplies, mask = shard.supplies, state_at.shape[0] - 1
    supply, ways_out = supplies.start[member + 1] - 1, 0
    for position in range(entries.size - 1, -1, -1):
        entry, link = entries[position], links[position]
        head, end = graph.head[entry.edge], entry.step + graph.duration[entry.edge]
        if head == shard.populations[member].goal:
            link.next = _ARRIVED
        elif end >= horizon:
            link.next = _STRAYED
        else:
            link.next = state_at[end & mask, head]
            links[link.next].ways_in += 1
        ways_out += 1
        if position == 0 or not _same_state(graph, entries[position - 1], entry):
            tail = graph.tail[entry.edge]
            state_at[entry.step & mask, tail] = position
            link.ways_in, link.ways_out, link.supply, ways_out = 0, ways_out, 0.0, 0
            if supplies.step[supply] == entry.step and supplies.node[supply] == tail:
                link.supply = supplies.vehicles[supply]
                supply = max(supply - 1, supplies.start[member])


@inlined
def _is_junction(link: Any) -> bool:
    return link.ways_in != 1 or link.ways_out != 1 or link.supply > 0


@inlined
def _cut(
    graph: Graph,
    rules: _Rules,
    ending: Floats,
    held: tuple[Any, Array, Array, int],
    out: Choices,
    entry_of: Ints,
    sizes: tuple[int, int, int, int],
) -> tuple[int, int, int, int]:
    """Append one population's choices. Returns the new sizes."""
    population, entries, links, first_entry = held
    _, segments, junctions, arcs = sizes
    state, reach, flowing = 0, 0, 0.0
    while state < entries.size:
        link = links[state]
        if _is_junction(link):
            inflow = link.supply
            if 0 < reach <= state:  # nothing passes this junction by
                ends = (segments, junctions, arcs)
                sizes = _close(population, links, state, 0.0, out, sizes, ends)
                _, segments, junctions, arcs = sizes
                inflow += flowing
            flowing += link.supply
            link.junction, out.supply[junctions] = junctions - sizes[2], inflow
            junctions += 1
            for way in range(state, state + link.ways_out):
                segment = _new_segment(out.segments[segments], link.junction, entries[way].vehicles)
                position, last = way, way
                while position == way or (
                    position < _ARRIVED and not _is_junction(links[position])
                ):
                    entry, local = entries[position], rules.local
                    out.arcs[arcs] = entry.step * graph.link.size + entry.edge
                    entry_of[arcs] = first_entry + position
                    if local.present:
                        row, step, edge = population.row, entry.step, entry.edge
                        segment.linear += term_at(local.linear, row, step, edge)
                        segment.quadratic += term_at(local.quadratic, row, step, edge)
                    segment.arcs, arcs = segment.arcs + 1, arcs + 1
                    last, position = position, links[position].next
                if position == _STRAYED:
                    segment.linear += ending[graph.head[entries[last].edge], population.lane]
                segment.head, reach, segments = position, max(reach, position), segments + 1
        state += link.ways_out
    must_arrive = (1 - rules.epsilon) * population.vehicles if reach == _STRAYED else 0.0
    return _close(population, links, _ARRIVED, must_arrive, out, sizes, (segments, junctions, arcs))


@inlined
def _new_segment(segment: Any, tail: int, flow: float) -> Any:
    segment.tail, segment.arcs, segment.linear, segment.quadratic = tail, 0, 0.0, 0.0
    segment.flow, segment.last_flow, segment.last_marginal = flow, flow, np.nan
    return segment


@inlined
def _close(
    population: Any,
    links: Array,
    sink: int,
    must_arrive: float,
    out: Choices,
    sizes: tuple[int, int, int, int],
    ends: tuple[int, int, int],
) -> tuple[int, int, int, int]:
    """Make a choice of the segments since `sizes`, or drop them if they do not branch."""
    choices, first_segment, first_junction, first_arc = sizes
    last_segment, last_junction, last_arc = ends
    junctions = last_junction - first_junction
    if last_segment - first_segment == junctions:
        return sizes
    span, arrived = 0, 0.0
    for segment in out.segments[first_segment:last_segment]:
        if segment.head < sink:
            segment.head = links[segment.head].junction
            span += segment.head - segment.tail
        elif segment.head == _STRAYED and must_arrive > 0:
            segment.head = junctions + 1
        else:
            segment.head, arrived = junctions, arrived + segment.flow
    if must_arrive > 0:
        surplus = _new_segment(out.segments[last_segment], junctions, max(arrived - must_arrive, 0))
        surplus.head, out.supply[last_junction] = junctions + 1, -must_arrive
        last_segment, last_junction, span = last_segment + 1, last_junction + 1, span + junctions

    choice = out.choices[choices]
    choice.key = (population.number << 32) + out.arcs[first_arc]
    choice.segments, choice.junctions = last_segment - first_segment, last_junction - first_junction
    choice.arcs, choice.span = last_arc - first_arc, span
    choice.vehicles, choice.share = population.vehicles, population.share
    choice.quantum, choice.reward, choice.metric = population.quantum, 0.0, 0.0
    choice.excess = np.inf
    return choices + 1, last_segment, last_junction, last_arc
