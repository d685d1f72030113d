"""Contracts each working set to its paired alternative segments, where flow can still move.

A state is a vertex at a step. All that leaves a branching state meets again at one state, its
immediate post-dominator. The stretch between the two is in play, and stretches that overlap make
one PAS, which a union-find collects. The other arcs carry a flow that is fixed.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import signed
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import overwrite, record
from fastroute.problem.cost import Costs, at_step, term_at
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.columns.tasks import Task
from fastroute.solver.latency.columns.working_sets import (
    EntryBuffer,
    WorkingSets,
    arrives,
    ring_size,
)
from fastroute.solver.latency.master.pas import EXTRA, PAS, SEGMENT, PasList

# One for each entry. The first entry out of a state also stands for the state. Two more states
# follow: the destination, and the end, which it shares with those who need not arrive.
_STATE = record(
    next=np.int32,  # the state that the entry leads to
    ways_out=np.int32,
    post_dominator=np.int32,
    until=np.int32,  # the last post-dominator of the stretches that the state lies in, or 0
    source=np.int32,  # a node from which a segment leads here, or -1
    parent=np.int32,  # in the union-find, whose root is the last node of a PAS
    first_member=np.int32,  # of a root: the first node of its PAS, or -1
    next_member=np.int32,
    number=np.int32,  # within its PAS
    is_node=np.bool_,  # segments begin and end at nodes
)


class _ContractionWorkspace(NamedTuple):
    """One thread's memory, whose pages are touched only as far as they are used."""

    horizon: int
    epsilon: float
    state_at: Ints  # (ring of steps, vertices)
    states: Array
    nodes: Ints  # the states that are nodes, and then the roots
    out: PasList
    entry_of: Ints  # per arc of `out`


class _Owner(NamedTuple):
    """The commodity whose working set is being contracted."""

    commodity: Any
    vehicle_class: int
    costs: Costs  # of its class
    entries: Array
    first_entry: int  # among its task's
    ending: Floats  # (vertices, LANES): the cost of not having arrived


class _Sizes(NamedTuple):
    """How many PASs, segments, nodes and arcs have been written."""

    records: int
    segments: int
    nodes: int
    arcs: int


class Contractor:
    """Contracts one task after another, in memory that belongs to one thread."""

    def __init__(self, lowered: Lowered) -> None:
        surcharged = any(terms.surcharge.any() for terms in lowered.classes)
        self._has_extras = lowered.epsilon > 0 or lowered.local_cost is not None or surcharged
        self._game = lowered
        self._space = self._workspace(0)

    def contract(
        self, costs: Costs, ending: Floats, task: Task, sets: WorkingSets
    ) -> tuple[PasList, Ints]:
        """Return a task's PASs, valid until the next call, and each arc's position in `sets`."""
        size = sets.entries.size + task.commodities.size
        if self._space.entry_of.size < size:
            self._space = self._workspace(2 * size)
        *sizes, arcs = _contract(self._game.graph, costs, ending, task, sets, self._space)
        return self._space.out.cut([*sizes, arcs, sizes[1]]), self._space.entry_of[:arcs].copy()

    def _workspace(self, size: int) -> _ContractionWorkspace:
        lowered, (arcs, entry_of) = self._game, np.empty((2, size), np.uint32)
        extras = np.empty(size if self._has_extras else 0, EXTRA)
        records, segments = np.empty(size // 2 + 1, PAS), np.empty(size, SEGMENT)
        out = PasList(records, segments, np.empty(size), arcs, extras)
        state_at = np.zeros((ring_size(lowered), lowered.graph.vertices), np.uint32)
        states, nodes = np.empty(size + 2, _STATE), np.empty(2 * size + 2, np.uint32)
        return _ContractionWorkspace(
            lowered.horizon, lowered.epsilon, state_at, states, nodes, out, entry_of
        )


def updated(sets: WorkingSets, segments: Array, entry_of: Ints, room: EntryBuffer) -> WorkingSets:
    """`sets` with the flows of `segments` and without the arcs that have none, in `room`."""
    start, entries = np.zeros(sets.start.size, np.int64), room.entries(sets.entries.size)
    if not np.may_share_memory(entries, sets.entries):
        overwrite(entries[: sets.entries.size], sets.entries)
    size = _update(WorkingSets(sets.start, entries), segments, entry_of, start)
    return WorkingSets(start, entries[:size])


@kernel
def _update(sets: WorkingSets, segments: Array, entry_of: Ints, new_start: Ints) -> int:
    """Carry the flows of `segments` over to `sets.entries`, and drop the entries left empty.

    `entry_of` gives the entry of each arc of the segments. It overwrites `sets.entries` and the
    offsets `new_start`, and returns the number of entries left.
    """
    entries, arc, size = sets.entries, 0, 0
    for segment in segments:
        before = entries[entry_of[arc]].vehicles if segment.arcs else 0.0
        for position in entry_of[arc : arc + segment.arcs]:
            entries[position].vehicles += segment.flow - before  # exact, in whole quanta
        arc += segment.arcs
    for member in range(1, new_start.size):
        for entry in entries[sets.start[member - 1] : sets.start[member]]:
            entries[size] = entry  # branch-free: the next overwrites it if it has no flow
            size += entry.vehicles > 0
        new_start[member] = size
    return size


@kernel
def _contract(
    graph: Graph,
    costs: Costs,
    endings: Floats,
    task: Task,
    sets: WorkingSets,
    space: _ContractionWorkspace,
) -> tuple[int, int, int, int]:
    """Overwrite `space` with the PASs of a task's working sets, and return their _Sizes."""
    sizes = _Sizes(0, 0, 0, 0)
    for batch in range(task.first.size - 1):
        ending = endings[min(batch, endings.shape[0] - 1)]
        for member in range(task.first[batch], task.first[batch + 1]):
            begin, end = sets.start[member], sets.start[member + 1]
            fork = _first_fork(graph, sets.entries[begin:end])
            if fork >= 0:
                # What comes before that has no part in any PAS, but for arrivals under epsilon.
                first = begin if space.epsilon else begin + fork
                entries = sets.entries[first:end]
                commodity = task.commodities[member]
                owner = _Owner(commodity, task.vehicle_class, costs, entries, first, ending)
                surplus = _find_post_dominators(graph, commodity, entries, space)
                nodes = _find_nodes(commodity, entries, space)
                for root in space.nodes[nodes : _list_members(nodes, space)]:
                    sizes = _append_pas(graph, owner, surplus, root, space, sizes)
    return sizes.records, sizes.segments, sizes.nodes, sizes.arcs


@inlined
def _same_state(graph: Graph, entry: Any, other: Any) -> bool:
    """Return whether two entries leave the same vertex at the same step."""
    return entry.step == other.step and graph.tail[entry.edge] == graph.tail[other.edge]


@inlined
def _first_fork(graph: Graph, entries: Array) -> int:
    """Return the first entry out of a state that has several, or -1 if none has."""
    for position in range(1, entries.size):
        if _same_state(graph, entries[position - 1], entries[position]):
            return position - 1
    return -1


@inlined
def _find_post_dominators(
    graph: Graph, commodity: Any, entries: Array, space: _ContractionWorkspace
) -> float:
    """Overwrite `space.states` and `space.state_at`, with each state's immediate post-dominator.

    The working set is acyclic, so one backward pass of Cooper, Harvey and Kennedy's method does it.
    Returns the surplus: the vehicles that arrive, less the `(1 - epsilon) * vehicles` that must.
    """
    states, state_at, mask = space.states, space.state_at, space.state_at.shape[0] - 1
    end = entries.size + 1
    destination, arrived = end if space.epsilon == 1 else entries.size, 0.0
    _new_state(states, end - 1, 0, end)
    _new_state(states, end, 0, end)
    ways_out = common = 0
    for position in range(entries.size - 1, -1, -1):
        entry = entries[position]
        head, later = graph.head[entry.edge], entry.step + graph.duration[entry.edge]
        if arrives(graph, head, commodity.goal):
            onward, arrived = destination, arrived + entry.vehicles
        else:
            onward = end if later >= space.horizon else signed(state_at[later & mask, head])
        states[position].next = onward
        while ways_out and onward != common:
            if onward < common:
                onward = states[onward].post_dominator
            else:
                common = states[common].post_dominator
        ways_out, common = ways_out + 1, onward
        if position == 0 or not _same_state(graph, entries[position - 1], entry):
            state_at[entry.step & mask, graph.tail[entry.edge]] = position
            _new_state(states, position, ways_out, common)
            ways_out = 0
    return arrived - (1 - space.epsilon) * commodity.vehicles


@inlined
def _new_state(states: Array, position: int, ways_out: int, post_dominator: int) -> None:
    """Overwrite `states[position]` with a state that belongs to no PAS yet."""
    state = states[position]
    state.ways_out, state.post_dominator, state.is_node = ways_out, post_dominator, ways_out != 1
    state.until, state.parent = post_dominator if ways_out > 1 else 0, position
    state.source = state.first_member = -1


@inlined
def _unite(states: Array, one: int, other: int) -> None:
    """Put two nodes into one PAS by Rem's union-find algorithm, overwriting `states.parent`."""
    while one != other:
        one, other = min(one, other), max(one, other)
        later, states[one].parent = signed(states[one].parent), max(other, states[one].parent)
        one = other if later == one else later


@inlined
def _find_nodes(commodity: Any, entries: Array, space: _ContractionWorkspace) -> int:
    """Overwrite `space.nodes` with the states at which segments begin, and return their number.

    These are the states at which arcs part, meet or change their flow, from a branching state up to
    its post-dominator. Those that a segment joins are united in `space.states`.
    """
    states, state, size = space.states, 0, 0
    while state <= entries.size:
        here = states[state]
        if here.until:
            source = signed(here.source)
            if here.is_node:
                _unite(states, state if source < 0 else source, state)
                space.nodes[size], size, source = state, size + 1, state
            for position in range(state, state + here.ways_out):
                onward = signed(states[position].next)
                there = states[onward]
                if onward == here.until:
                    there.is_node = True
                    continue
                if there.source >= 0:
                    _unite(states, signed(there.source), source)
                    there.is_node = True
                there.until, there.source = max(there.until, here.until), source
                # Those who join a chain have no say in it. A pool can leave them out of its flow.
                if not commodity.pooled:
                    way_on = entries[min(onward, entries.size - 1)]
                    there.is_node |= way_on.vehicles != entries[position].vehicles
        state += max(here.ways_out, 1)
    return size


@inlined
def _list_members(nodes: int, space: _ContractionWorkspace) -> int:
    """Link each PAS's nodes in `space.states` into a list in driving order, held by its root.

    The roots are appended to `space.nodes`, after its first `nodes`. Returns where they end.
    """
    states, last = space.states, nodes
    for rank in range(nodes - 1, -1, -1):
        state = signed(space.nodes[rank])
        here = states[state]
        here.parent = states[here.parent].parent
        root = states[here.parent]
        if root.first_member < 0:
            space.nodes[last], last = state, last + 1
        here.next_member, root.first_member = root.first_member, state
    return last


@inlined
def _append_pas(
    graph: Graph,
    owner: _Owner,
    surplus: float,
    root: int,
    space: _ContractionWorkspace,
    before: _Sizes,
) -> _Sizes:
    """Append the PAS of `root` to `space.out` and `space.entry_of`, and return the new sizes.

    A segment runs from one node to the next, and a node's supply is its flow out less its flow in.
    A PAS that carries no vehicles is left out. The nodes get their numbers in `space.states`.
    """
    commodity, entries, states, out = owner.commodity, owner.entries, space.states, space.out
    supply, sink = out.supply[before.nodes :], states[root].until
    state, nodes = states[root].first_member, 0
    while state >= 0:
        states[state].number, supply[nodes], nodes = nodes, 0.0, nodes + 1
        state = states[state].next_member

    segments, arcs = before.segments, before.arcs
    state, fill, vehicles = states[root].first_member, 0, 0.0
    while state >= 0:
        here = states[state]
        for way in range(state, state + here.ways_out):
            segment = _new_segment(out, segments, here.number, entries[way].vehicles)
            position, last, first_arc = way, way, arcs
            while position == way or not states[position].is_node:
                step, edge = entries[position].step, entries[position].edge
                out.arcs[arcs] = step * graph.link.size + edge
                space.entry_of[arcs] = owner.first_entry + position
                if out.extras.size:
                    _add_terms(owner.costs, commodity, step, edge, out.extras[segments])
                last, position, arcs = position, states[position].next, arcs + 1
            segment.arcs, head = arcs - first_arc, graph.head[entries[last].edge]
            ends_late = position > entries.size and not arrives(graph, head, commodity.goal)
            if ends_late and out.extras.size:
                out.extras[segments].linear += owner.ending[head, commodity.lane]
            supply[here.number] += segment.flow
            if position == sink:
                segment.head, vehicles = nodes, vehicles + segment.flow
            else:
                segment.head = states[position].number
                fill += states[position].number - here.number
                supply[segment.head] -= segment.flow
            segments += 1
        if state == entries.size:  # the destination, under epsilon
            vehicles -= supply[here.number]
            supply[here.number] += surplus
            _new_segment(out, segments, here.number, max(surplus, 0.0)).head = nodes
            segments += 1
        state = here.next_member
    if vehicles == 0:
        return before

    pas = out.records[before.records]
    pas.key = (commodity.number << 32) + out.arcs[before.arcs]
    pas.vehicle_class = owner.vehicle_class
    pas.segments, pas.nodes, pas.arcs = segments - before.segments, nodes, arcs - before.arcs
    pas.vehicles, pas.share, pas.quantum = vehicles, commodity.share, commodity.quantum
    pas.fill, pas.reward, pas.metric, pas.excess = fill, 0.0, 0.0, np.inf
    return _Sizes(before.records + 1, segments, before.nodes + nodes, arcs)


@inlined
def _new_segment(out: PasList, position: int, tail: int, flow: float) -> Any:
    """Write a segment without arcs or extra costs at `position` of `out`, and return it."""
    segment = out.segments[position]
    segment.tail, segment.arcs, segment.flow, segment.velocity = tail, 0, flow, 0.0
    if out.extras.size:
        extra = out.extras[position]
        extra.linear, extra.quadratic, extra.last_marginal = 0.0, 0.0, np.nan
    return segment


@inlined
def _add_terms(costs: Costs, commodity: Any, step: int, edge: int, extra: Any) -> None:
    """Add one arc's local cost and class surcharge to its segment's EXTRA record `extra`."""
    if costs.local.present:
        extra.linear += term_at(costs.local.linear, commodity.row, step, edge)
        extra.quadratic += term_at(costs.local.quadratic, commodity.row, step, edge)
    if costs.surcharge.size:
        extra.linear += at_step(costs.surcharge, step, edge)
