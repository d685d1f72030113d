"""The first walks: vehicles split as a warm start says, and else take the fastest route.

Where that breaks a rule, the commodity starts again without the warm start. Where even that does,
as it may with closures or forbidden ends, it takes the cheapest walk that keeps them all.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.dijkstra import PathTree, empty_tree, grow_tree
from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.lanes import LANES
from fastroute.problem.cost import at_step
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.solution.flows import Flows
from fastroute.solver.latency.columns.protocol import WarmFlows
from fastroute.solver.latency.columns.tasks import Task
from fastroute.solver.latency.columns.working_sets import (
    ENTRY,
    FULL,
    NO_WAY,
    EntryBuffer,
    WorkingSets,
    append_entry,
    arrives,
    ring_size,
    send_on,
    sort_entries,
)

_ILLEGAL = -2
_WARM, _FASTEST, _EXACT = range(3)  # the attempts
_LATE = 1e-10  # of a commodity: what rounding may add to those who do not arrive


class _WalkRules(NamedTuple):
    """What makes a walk legal for one class, and what it costs on empty roads."""

    graph: Graph
    horizon: int
    epsilon: float
    first_wait: int  # the position of the first wait in `graph.edge`, or -1 if there are none
    cost: Floats  # (1 or steps, edges), on empty roads; infinite where closed
    least: Floats  # per edge, over the steps
    duration: Floats  # per edge; infinite where always closed
    ending: Floats  # (1 or batches, vertices, LANES)


class _StartWorkspace(NamedTuple):
    fastest: PathTree
    fewest: PathTree  # by steps; grown only when needed
    to_go: Floats  # (steps + 1, vertices), over legal walks; filled only when needed
    ready: Ints  # whether `fewest` and `to_go` are those of the current lane
    stock: Floats  # (ring of steps, vertices): vehicles that will be there
    occupied: Ints  # (ring of steps, vertices): the vertices that have a stock
    filled: Ints  # per step of the ring: how many are occupied
    earlier: Floats  # per edge, at the current step
    ways: Array  # ENTRY: those out of one state


class _Attempt(NamedTuple):
    """One try at routing a commodity: by its warm flows, the fastest route, or exactly."""

    kind: int
    commodity: Any
    ending: Floats  # (vertices, LANES)
    supplies: Supplies
    first_supply: int
    last_supply: int
    warm: Flows
    first_warm: int
    last_warm: int


def first_walks(
    lowered: Lowered, task: Task, warm: WarmFlows, cost: Floats, ending: Floats, buffer: EntryBuffer
) -> tuple[WorkingSets, Array]:
    """Conserved flows, and lower bounds on cost-to-go of shape (batches, vertices, LANES)."""
    graph, ring, least = lowered.graph, ring_size(lowered), cost.min(axis=0)
    duration = np.where(least < np.inf, graph.duration, np.inf)
    first_wait, steps = lowered.width if lowered.waits else -1, lowered.horizon + 1
    rules = _WalkRules(
        graph, lowered.horizon, lowered.epsilon, first_wait, cost, least, duration, ending
    )
    bound = np.zeros((task.first.size - 1, graph.vertices, LANES), np.float32)

    def write(out: WorkingSets) -> int:
        trees, to_go = (empty_tree(graph), empty_tree(graph)), np.empty((steps, graph.vertices))
        stock, ready = np.zeros((ring, graph.vertices)), np.zeros(2, np.int64)
        occupied, filled = np.empty(stock.shape, np.uint32), np.zeros(ring, np.int64)
        earlier, ways = np.zeros(graph.link.size), np.empty(graph.link.size, ENTRY)
        scratch = _StartWorkspace(*trees, to_go, ready, stock, occupied, filled, earlier, ways)
        return _start(rules, task, warm, scratch, out, bound)

    room = task.supplies.node.size * min(lowered.horizon, 128) + graph.link.size
    return buffer.fill(task, room, write), bound


@kernel
def _start(
    rules: _WalkRules,
    task: Task,
    warm: WarmFlows,
    scratch: _StartWorkspace,
    sets: WorkingSets,
    bound: Array,
) -> int:
    """Overwrite `sets` with a task's first walks, and `bound` with the free-flow costs-to-go.

    It overwrites `scratch` too. Returns the number of entries, or FULL, or NO_WAY less a supply
    that has no legal walk.
    """
    graph, size, supplies, flows = rules.graph, 0, task.supplies, warm.flows
    for batch in range(task.first.size - 1):
        lane, ending = -1, rules.ending[min(batch, rules.ending.shape[0] - 1)]
        for member in range(task.first[batch], task.first[batch + 1]):
            commodity = task.commodities[member]
            if commodity.lane != lane:
                lane, scratch.ready[:] = commodity.lane, 0
                grow_tree(graph, rules.least, np.int64(commodity.goal), scratch.fastest)
                for vertex, cost in enumerate(scratch.fastest.cost):
                    # Rounded down, so that it stays a bound in single precision.
                    bound[batch, vertex, lane] = min(cost * (1 - 2e-7), 1e38) if cost > 1e-30 else 0
            first, last = supplies.start[member], supplies.start[member + 1]
            mine, end = warm.of[commodity.number], _ILLEGAL
            for kind in range(_WARM if mine >= 0 else _FASTEST, _EXACT + 1):
                items = (flows.start[mine], flows.start[mine + 1]) if kind == _WARM else (0, 0)
                if kind == _EXACT:
                    _fill_legal(rules, commodity, ending, scratch)
                    for supply in range(first, last):
                        if scratch.to_go[supplies.step[supply], supplies.node[supply]] == np.inf:
                            return NO_WAY - supply
                attempt = _Attempt(kind, commodity, ending, supplies, first, last, flows, *items)
                end = _follow(rules, attempt, scratch, sets.entries, size)
                if end != _ILLEGAL:
                    break
            if end < 0:
                return FULL
            size = sets.start[member + 1] = end
    return size


@inlined
def _follow(
    rules: _WalkRules, attempt: _Attempt, scratch: _StartWorkspace, entries: Array, size: int
) -> int:
    """Append a commodity's flows to `entries`, moving its vehicles forward a step at a time.

    It overwrites `scratch`. Returns the new size, or FULL, or _ILLEGAL if some vehicles get stuck
    or more than the share epsilon fail to arrive.
    """
    graph, commodity, supplies = rules.graph, attempt.commodity, attempt.supplies
    warm, item = attempt.warm, attempt.first_warm
    stock, earlier, count = scratch.stock, scratch.earlier, scratch.filled
    supply, mask = attempt.first_supply, count.size - 1
    left, strayed, stuck = commodity.vehicles, 0.0, False
    for step in range(supplies.step[supply], rules.horizon + 1):
        if size + earlier.size > entries.size:
            return FULL
        while supply < attempt.last_supply and supplies.step[supply] == step:
            _deliver(scratch, step & mask, supplies.node[supply], supplies.vehicles[supply])
            supply += 1
        first_item, first_entry, done = item, size, 0
        while item < attempt.last_warm and warm.step[item] <= step:
            if warm.step[item] == step:
                earlier[graph.edge[warm.link[item]]] += warm.vehicles[item]
            item += 1

        while done < count[step & mask]:  # turns add to it
            vertex, done = scratch.occupied[step & mask, done], done + 1
            vehicles, stock[step & mask, vertex] = stock[step & mask, vertex], 0.0
            first = size
            if step < rules.horizon:
                ways = _ways_on(rules, attempt, step, vertex, vehicles, scratch)
                if ways:
                    size = send_on(scratch.ways[:ways], vehicles, commodity.quantum, entries, size)
            if size == first:
                left, strayed = left - vehicles, strayed + vehicles
                stuck |= step < rules.horizon or attempt.ending[vertex, commodity.lane] == np.inf
            for entry in entries[first:size]:
                if arrives(graph, graph.head[entry.edge], commodity.goal):
                    left -= entry.vehicles
                else:
                    end = step + graph.duration[entry.edge]
                    _deliver(scratch, end & mask, graph.head[entry.edge], entry.vehicles)
        count[step & mask] = 0
        for used in range(first_item, item):
            earlier[graph.edge[warm.link[used]]] = 0.0
        sort_entries(entries, first_entry, size)
        if left == 0:
            break
    return _ILLEGAL if stuck or strayed > (rules.epsilon + _LATE) * commodity.vehicles else size


@inlined
def _ways_on(
    rules: _WalkRules,
    attempt: _Attempt,
    step: int,
    vertex: int,
    vehicles: float,
    scratch: _StartWorkspace,
) -> int:
    """Overwrite `scratch.ways` with the arcs that leave a state, weighted by who takes them.

    These are the warm flows there if it has any, and otherwise one arc: the fastest, or that of
    fewest steps if time is short, or in an exact attempt the cheapest legal one. Returns their
    number, which is 0 if the vehicles cannot go on.
    """
    graph, commodity = rules.graph, attempt.commodity
    steps_left, ways, total = rules.horizon - step, 0, 0.0
    edges = range(graph.first_out[vertex], graph.first_out[vertex + 1])
    if attempt.kind == _WARM:
        for edge in edges:
            if scratch.earlier[edge] > 0 and _may_enter(rules, step, edge):
                ways = append_entry(scratch.ways, ways, step, edge, scratch.earlier[edge])
                total += scratch.earlier[edge]
        # A warm start lists no waiting: those whom it does not send on are the ones who wait.
        if rules.first_wait >= 0 and total < vehicles and vertex < graph.stops:
            _grow_fewest(rules, commodity.goal, scratch)
            if rules.epsilon > 0 or scratch.fewest.steps[vertex] < steps_left:
                wait = graph.edge[rules.first_wait + vertex]
                ways = append_entry(scratch.ways, ways, step, wait, vehicles - total)
        if ways:
            return ways

    best = scratch.fastest.next_edge[vertex]
    if attempt.kind == _EXACT:
        least = np.inf
        for edge in edges:
            through = _through(rules, step, edge, scratch.to_go)
            if through < least:
                best, least = np.int64(edge), through
    elif scratch.fastest.steps[vertex] > steps_left and rules.epsilon < 1:
        _grow_fewest(rules, commodity.goal, scratch)
        best = scratch.fewest.next_edge[vertex]
    if best < 0 or not _may_enter(rules, step, best):
        return 0
    return append_entry(scratch.ways, 0, step, best, vehicles)


@inlined
def _may_enter(rules: _WalkRules, step: int, edge: int) -> bool:
    """Return whether `edge` is open at `step`, and ends by the horizon."""
    in_time = step + rules.graph.duration[edge] <= rules.horizon
    return in_time and at_step(rules.cost, step, edge) < np.inf


@inlined
def _through(rules: _WalkRules, step: int, edge: int, to_go: Floats) -> float:
    """Return an arc's cost plus `to_go` at its end, or infinity if it ends after the horizon."""
    end, head = step + rules.graph.duration[edge], rules.graph.head[edge]
    return at_step(rules.cost, step, edge) + to_go[end, head] if end <= rules.horizon else np.inf


@subkernel
def _fill_legal(
    rules: _WalkRules, commodity: Any, ending: Floats, scratch: _StartWorkspace
) -> None:
    """Overwrite `scratch.to_go` with each state's least cost over legal walks, once for a lane.

    A legal walk arrives by the horizon, or pays its `ending` there if nobody need arrive.
    """
    if scratch.ready[1]:
        return
    graph, to_go = rules.graph, scratch.to_go
    for step in range(rules.horizon, -1, -1):
        for vertex in range(to_go.shape[1] - 1, -1, -1):  # turns lead to later vertices
            least = np.inf
            if arrives(graph, vertex, commodity.goal):
                least = 0.0
            elif step < rules.horizon:
                for edge in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
                    least = min(least, _through(rules, step, edge, to_go))
            elif rules.epsilon == 1:
                least = ending[vertex, commodity.lane]
            to_go[step, vertex] = least
    scratch.ready[1] = 1


@inlined
def _grow_fewest(rules: _WalkRules, goal: int, scratch: _StartWorkspace) -> None:
    """Overwrite `scratch.fewest` with the tree of fewest steps to `goal`, once for a lane."""
    if not scratch.ready[0]:
        scratch.ready[0] = 1
        grow_tree(rules.graph, rules.duration, np.int64(goal), scratch.fewest)


@inlined
def _deliver(scratch: _StartWorkspace, layer: int, vertex: int, vehicles: float) -> None:
    """Add `vehicles` to a state's `scratch.stock`, and list it in `scratch.occupied` if new."""
    if scratch.stock[layer, vertex] == 0 and vehicles > 0:
        scratch.occupied[layer, scratch.filled[layer]] = vertex
        scratch.filled[layer] += 1
    scratch.stock[layer, vertex] += vehicles
