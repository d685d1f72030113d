"""The first walks: vehicles split as a guide says, and else take the fastest route.

Where that breaks a rule, the commodity starts again without the guide. Where even that does, as it may
with closures or forbidden ends, it takes the cheapest walk that keeps them all.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.flows.flows import Flows
from fastroute.graph.dijkstra import Tree, empty_tree, grow_tree
from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import LANES
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.solver.columns.protocol import Guide
from fastroute.solver.columns.tasks import Task
from fastroute.solver.columns.working_sets import (
    ENTRY,
    FULL,
    NO_WAY,
    Spare,
    WorkingSets,
    append_entry,
    arrives,
    refuse_stranded,
    ring_size,
    send_on,
    sort_entries,
)
from fastroute.solver.traffic import at_step

_ILLEGAL = -2
_GUIDED, _FASTEST, _EXACT = range(3)  # the attempts
_LATE = 1e-10  # of a commodity: what rounding may add to those who do not arrive


class _Terms(NamedTuple):
    horizon: int
    epsilon: float
    first_wait: int  # the position of the first wait in `graph.edge`, or -1 if there are none
    cost: Floats  # (1 or steps, edges), on empty roads; infinite where closed
    least: Floats  # per edge, over the steps
    duration: Floats  # per edge; infinite where always closed
    ending: Floats  # (1 or batches, vertices, LANES)


class _Scratch(NamedTuple):
    fastest: Tree
    fewest: Tree  # by steps; grown only when needed
    to_go: Floats  # (steps + 1, vertices), over legal walks; filled only when needed
    ready: Ints  # whether `fewest` and `to_go` are those of the current lane
    stock: Floats  # (ring of steps, vertices): vehicles that will be there
    occupied: Ints  # (ring of steps, vertices): the vertices that have a stock
    filled: Ints  # per step of the ring: how many are occupied
    guided: Floats  # per edge, at the current step
    ways: Array  # ENTRY: those out of one state


def first_walks(
    game: Lowered, task: Task, guide: Guide, cost: Floats, ending: Floats, spare: Spare
) -> tuple[WorkingSets, Array]:
    """Conserved flows, and lower bounds on cost-to-go of shape (batches, vertices, LANES)."""
    graph, ring, least = game.graph, ring_size(game), cost.min(axis=0)
    duration = np.where(least < np.inf, graph.duration, np.inf)
    first_wait = game.width if game.waits else -1
    terms = _Terms(game.horizon, game.epsilon, first_wait, cost, least, duration, ending)
    bound = np.zeros((task.first.size - 1, graph.vertices, LANES), np.float32)
    room = task.supplies.node.size * min(game.horizon, 128)
    while True:
        scratch = _Scratch(
            empty_tree(graph),
            empty_tree(graph),
            np.empty((game.horizon + 1, graph.vertices)),
            np.zeros(2, np.int64),
            np.zeros((ring, graph.vertices)),
            np.empty((ring, graph.vertices), np.uint32),
            np.zeros(ring, np.int64),
            np.zeros(graph.link.size),
            np.empty(graph.link.size, ENTRY),
        )
        sets = spare.sets(task.commodities.size, room + graph.link.size)
        if (size := _start(graph, terms, task, guide, scratch, sets, bound)) != FULL:
            return sets.cut(refuse_stranded(size, game, task)), bound
        room *= 4


@kernel
def _start(
    graph: Graph,
    terms: _Terms,
    task: Task,
    guide: Guide,
    scratch: _Scratch,
    sets: WorkingSets,
    bound: Array,
) -> int:
    """Overwrite `sets` and `bound`. Returns the size, FULL, or NO_WAY less a supply."""
    size, supplies, flows = 0, task.supplies, guide.flows
    for batch in range(task.first.size - 1):
        lane, ending = -1, terms.ending[min(batch, terms.ending.shape[0] - 1)]
        for member in range(task.first[batch], task.first[batch + 1]):
            commodity = task.commodities[member]
            if commodity.lane != lane:
                lane, scratch.ready[:] = commodity.lane, 0
                grow_tree(graph, terms.least, np.int64(commodity.goal), scratch.fastest)
                for vertex, cost in enumerate(scratch.fastest.cost):
                    # Rounded down, so that it stays a bound in single precision.
                    bound[batch, vertex, lane] = min(cost * (1 - 2e-7), 1e38) * (cost > 1e-30)
            advice, end = guide.of[commodity.number], _ILLEGAL
            for attempt in range(_GUIDED if advice >= 0 else _FASTEST, _EXACT + 1):
                hints = (flows, flows.start[advice], flows.start[advice + 1] * (attempt == _GUIDED))
                if attempt == _EXACT:
                    _fill_legal(graph, terms, commodity, ending, scratch)
                    for supply in range(supplies.start[member], supplies.start[member + 1]):
                        if scratch.to_go[supplies.step[supply], supplies.node[supply]] == np.inf:
                            return NO_WAY - supply
                where = (supplies, member, commodity, ending, attempt)
                end = _follow(graph, terms, where, hints, scratch, sets.entries, size)
                if end != _ILLEGAL:
                    break
            if end < 0:
                return FULL
            size = sets.start[member + 1] = end
    return size


@inlined
def _follow(
    graph: Graph,
    terms: _Terms,
    where: tuple[Supplies, int, Any, Floats, int],
    hints: tuple[Flows, int, int],
    scratch: _Scratch,
    entries: Array,
    size: int,
) -> int:
    """Append one commodity's flows, step by step. Returns the new size, FULL or _ILLEGAL."""
    supplies, member, commodity, ending, attempt = where
    guide, hint, last_hint = hints
    stock, guided, count = scratch.stock, scratch.guided, scratch.filled
    supply, mask = supplies.start[member], count.size - 1
    left, strayed, stuck = commodity.vehicles, 0.0, False
    for step in range(supplies.step[supply], terms.horizon + 1):
        if size + guided.size > entries.size:
            return FULL
        while supply < supplies.start[member + 1] and supplies.step[supply] == step:
            _deliver(scratch, step & mask, supplies.node[supply], supplies.vehicles[supply])
            supply += 1
        first_hint, first_entry, done = hint, size, 0
        while hint < last_hint and guide.step[hint] <= step:
            if guide.step[hint] == step:
                guided[graph.edge[guide.link[hint]]] += guide.vehicles[hint]
            hint += 1

        while done < count[step & mask]:  # turns add to it
            vertex, done = scratch.occupied[step & mask, done], done + 1
            vehicles, stock[step & mask, vertex] = stock[step & mask, vertex], 0.0
            first = size
            if step < terms.horizon:
                ways = _ways_on(graph, terms, commodity, (step, vertex, vehicles, attempt), scratch)
                if ways:
                    size = send_on(scratch.ways[:ways], vehicles, commodity.quantum, entries, size)
            if size == first:
                left, strayed = left - vehicles, strayed + vehicles
                stuck |= step < terms.horizon or ending[vertex, commodity.lane] == np.inf
            for entry in entries[first:size]:
                if arrives(graph, graph.head[entry.edge], commodity.goal):
                    left -= entry.vehicles
                else:
                    end = step + graph.duration[entry.edge]
                    _deliver(scratch, end & mask, graph.head[entry.edge], entry.vehicles)
        count[step & mask] = 0
        for used in range(first_hint, hint):
            guided[graph.edge[guide.link[used]]] = 0.0
        sort_entries(entries, first_entry, size)
        if left == 0:
            break
    return _ILLEGAL if stuck or strayed > (terms.epsilon + _LATE) * commodity.vehicles else size


@inlined
def _ways_on(
    graph: Graph,
    terms: _Terms,
    commodity: Any,
    state: tuple[int, int, float, int],
    scratch: _Scratch,
) -> int:
    """Write the ways on from one state, and their weights, to `scratch.ways`. Returns how many."""
    step, vertex, vehicles, attempt = state
    steps_left, ways, total = terms.horizon - step, 0, 0.0
    edges = range(graph.first_out[vertex], graph.first_out[vertex + 1])
    if attempt == _GUIDED:
        for edge in edges:
            if scratch.guided[edge] > 0 and _may_enter(graph, terms, step, edge):
                ways = append_entry(scratch.ways, ways, step, edge, scratch.guided[edge])
                total += scratch.guided[edge]
        # A guide lists no waiting: those whom it does not send on are the ones who wait.
        if terms.first_wait >= 0 and total < vehicles and vertex < graph.stops:
            _grow_fewest(graph, terms, commodity.goal, scratch)
            if terms.epsilon > 0 or scratch.fewest.steps[vertex] < steps_left:
                wait = graph.edge[terms.first_wait + vertex]
                ways = append_entry(scratch.ways, ways, step, wait, vehicles - total)
        if ways:
            return ways

    best = scratch.fastest.next_edge[vertex]
    if attempt == _EXACT:
        least = np.inf
        for edge in edges:
            through = _through(graph, terms, step, edge, scratch.to_go)
            if through < least:
                best, least = np.int64(edge), through
    elif scratch.fastest.steps[vertex] > steps_left and terms.epsilon < 1:
        _grow_fewest(graph, terms, commodity.goal, scratch)
        best = scratch.fewest.next_edge[vertex]
    if best < 0 or not _may_enter(graph, terms, step, best):
        return 0
    return append_entry(scratch.ways, 0, step, best, vehicles)


@inlined
def _may_enter(graph: Graph, terms: _Terms, step: int, edge: int) -> bool:
    return step + graph.duration[edge] <= terms.horizon and at_step(terms.cost, step, edge) < np.inf


@inlined
def _through(graph: Graph, terms: _Terms, step: int, edge: int, to_go: Floats) -> float:
    end = step + graph.duration[edge]
    return (
        at_step(terms.cost, step, edge) + to_go[end, graph.head[edge]]
        if end <= terms.horizon
        else np.inf
    )


@subkernel
def _fill_legal(
    graph: Graph, terms: _Terms, commodity: Any, ending: Floats, scratch: _Scratch
) -> None:
    """The least costs of walks that arrive, or that end anywhere if nobody need arrive."""
    to_go = scratch.to_go
    for step in range(-1 if scratch.ready[1] else terms.horizon, -1, -1):
        for vertex in range(to_go.shape[1] - 1, -1, -1):  # turns lead to later vertices
            least = np.inf
            if arrives(graph, vertex, commodity.goal):
                least = 0.0
            elif step < terms.horizon:
                for edge in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
                    least = min(least, _through(graph, terms, step, edge, to_go))
            elif terms.epsilon == 1:
                least = ending[vertex, commodity.lane]
            to_go[step, vertex] = least
    scratch.ready[1] = 1


@inlined
def _grow_fewest(graph: Graph, terms: _Terms, goal: int, scratch: _Scratch) -> None:
    if not scratch.ready[0]:
        scratch.ready[0] = 1
        grow_tree(graph, terms.duration, np.int64(goal), scratch.fewest)


@inlined
def _deliver(scratch: _Scratch, layer: int, vertex: int, vehicles: float) -> None:
    if scratch.stock[layer, vertex] == 0 and vehicles > 0:
        scratch.occupied[layer, scratch.filled[layer]] = vertex
        scratch.filled[layer] += 1
    scratch.stock[layer, vertex] += vehicles
