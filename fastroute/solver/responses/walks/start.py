"""The first working sets: vehicles split as a guide says, and else take the fastest route.

One rule gives the cold start (no guide), the warm start and the exact resume.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.model.graph import Graph, Tree, edge_values, empty_tree, grow_tree
from fastroute.model.populations import Supplies
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import LANES
from fastroute.native.jit import inlined, kernel
from fastroute.native.threads import Team
from fastroute.solver.peers import Alone
from fastroute.solver.responses.shards import Shard, make_shards
from fastroute.solver.responses.working_sets import (
    ENTRY,
    FULL,
    WorkingSets,
    append_entry,
    gather_flows,
    ring_size,
    sort_entries,
)

_LATE = -2


class _Rules(NamedTuple):
    horizon: int
    epsilon: float
    first_wait: int  # the position of the first wait in `graph.edge`, or -1 if there are none
    free_cost: Floats
    duration: Floats


class _Scratch(NamedTuple):
    fastest: Tree
    fewest: Tree  # by steps; grown only when needed
    fewest_root: Ints
    stock: Floats  # (ring of steps, vertices): vehicles that will be there
    occupied: Ints  # (ring of steps, vertices): the vertices that have a stock
    filled: Ints  # per step of the ring: how many are occupied
    guided: Floats  # per edge, at the current step


def no_flows(populations: int) -> Flows:
    start = np.zeros(populations + 1, np.int64)
    return Flows(start, np.empty(0, np.uint16), np.empty(0, np.uint32), np.empty(0))


def first_sets(game: Game, shard: Shard, guide: Flows) -> tuple[WorkingSets, Array]:
    """Conserved flows, and lower bounds on cost-to-go of shape (bundles, vertices, LANES)."""
    graph = game._graph
    vertices, ring = graph.first_out.size - 1, ring_size(game)
    rules = _Rules(
        game.horizon,
        game.options.epsilon,
        game.network.links.size if game.options.wait == "anywhere" else -1,
        edge_values(graph, game._free_cost),
        graph.duration.astype(np.float64),
    )
    bound = np.zeros((shard.first.size - 1, vertices, LANES), np.float32)
    start = np.zeros(shard.populations.size + 1, np.int64)
    room = shard.supplies.node.size * min(game.horizon, 128)
    while True:
        scratch = _Scratch(
            empty_tree(graph),
            empty_tree(graph),
            np.full(1, -1),
            np.zeros((ring, vertices)),
            np.empty((ring, vertices), np.uint32),
            np.zeros(ring, np.int64),
            np.zeros(graph.link.size),
        )
        sets = WorkingSets(start, np.empty(room + graph.link.size, ENTRY))
        size = _start(graph, rules, shard, guide, scratch, sets, bound)
        if size != FULL:
            return WorkingSets(start, sets.entries[:size]), bound
        room *= 4


def fastest_flows(game: Game) -> Flows:
    """Everyone on the route that is fastest at no load, or with fewer steps if that is too long."""
    shards, guide = make_shards(game, Alone()), no_flows(game.populations)
    sets = [first_sets(game, shard, guide)[0] for shard in shards]
    return gather_flows(game, shards, sets, Team(1))


@kernel
def _start(
    graph: Graph,
    rules: _Rules,
    shard: Shard,
    guide: Flows,
    scratch: _Scratch,
    sets: WorkingSets,
    bound: Array,
) -> int:
    """Overwrite `sets` and `bound`. Returns the number of entries, or FULL."""
    size = 0
    for bundle in range(shard.first.size - 1):
        lane = -1
        for member in range(shard.first[bundle], shard.first[bundle + 1]):
            population = shard.populations[member]
            if population.lane != lane:
                lane = population.lane
                grow_tree(graph, rules.free_cost, np.int64(population.goal), scratch.fastest)
                for vertex, cost in enumerate(scratch.fastest.cost):
                    # Rounded down, so that it stays a bound in single precision.
                    bound[bundle, vertex, lane] = min(cost * (1 - 2e-7), 1e38) * (cost > 1e-30)
            first, last = guide.start[population.number], guide.start[population.number + 1]
            for hints in (last - first, 0):
                advice = (guide, first, first + hints)
                where = (shard.supplies, member, population)
                end = _follow(graph, rules, where, advice, scratch, sets.entries, size)
                if end != _LATE:
                    break
            if end < 0:
                return FULL
            size = sets.start[member + 1] = end
    return size


@inlined
def _follow(
    graph: Graph,
    rules: _Rules,
    where: tuple[Supplies, int, Any],
    advice: tuple[Flows, int, int],
    scratch: _Scratch,
    entries: Array,
    size: int,
) -> int:
    """Append one population's flows, step by step. Returns the new size, FULL or _LATE."""
    supplies, member, population = where
    guide, hint, last_hint = advice
    stock, occupied, guided = scratch.stock, scratch.occupied, scratch.guided
    count = scratch.filled
    may_wait = rules.first_wait >= 0 and hint < last_hint
    may_fail = hint < last_hint
    supply, mask = supplies.start[member], count.size - 1
    left, strayed, stuck = population.vehicles, 0.0, False
    for step in range(supplies.step[supply], rules.horizon + 1):
        if size + guided.size > entries.size:
            return FULL
        while supply < supplies.start[member + 1] and supplies.step[supply] == step:
            _deliver(scratch, step & mask, supplies.node[supply], supplies.vehicles[supply])
            supply += 1
        first_hint, first_entry = hint, size
        while hint < last_hint and guide.step[hint] <= step:
            if guide.step[hint] == step:
                guided[graph.edge[guide.link[hint]]] += guide.vehicles[hint]
            hint += 1

        for vertex in occupied[step & mask, : count[step & mask]]:
            vehicles, stock[step & mask, vertex] = stock[step & mask, vertex], 0.0
            first = size
            if step < rules.horizon:
                state = (step, vertex, vehicles, may_wait)
                size = _split(graph, rules, population, state, scratch, entries, size)
            if size == first:
                left, strayed = left - vehicles, strayed + vehicles
                stuck |= step < rules.horizon or vertex >= graph.entry.size
            for entry in entries[first:size]:
                if graph.head[entry.edge] == population.goal:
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
    allowed = rules.epsilon + 1e-10 if rules.epsilon > 0 else 0.0
    return _LATE if may_fail and (stuck or strayed > allowed * population.vehicles) else size


@inlined
def _split(
    graph: Graph,
    rules: _Rules,
    population: Any,
    state: tuple[int, int, float, bool],
    scratch: _Scratch,
    entries: Array,
    size: int,
) -> int:
    """Append the ways on from one state, unless there is none. Returns the new size."""
    step, vertex, vehicles, may_wait = state
    steps_left, guided = rules.horizon - step, scratch.guided
    edges = range(graph.first_out[vertex], graph.first_out[vertex + 1])
    total = 0.0
    for edge in edges:
        if graph.duration[edge] > steps_left:
            guided[edge] = 0.0
        total += guided[edge]
    # A guide lists no waiting: those whom it does not send on are the ones who wait.
    wait = -1
    if may_wait and total < vehicles and vertex < graph.entry.size:
        _grow_fewest(graph, rules, population.goal, scratch)
        if rules.epsilon > 0 or scratch.fewest.steps[vertex] < steps_left:
            wait = graph.edge[rules.first_wait + vertex]
            guided[wait], total = vehicles - total, vehicles

    if total == 0:
        edge = scratch.fastest.next_edge[vertex]
        if scratch.fastest.steps[vertex] > steps_left and rules.epsilon < 1:
            _grow_fewest(graph, rules, population.goal, scratch)
            edge = scratch.fewest.next_edge[vertex]
        if edge < 0 or graph.duration[edge] > steps_left:
            return size
        return append_entry(entries, size, step, edge, vehicles)

    # The most used edge takes what rounding leaves, so no entry is ever empty.
    main, rest = edges.start, vehicles
    for edge in edges:
        main = edge if guided[edge] > guided[main] else main
    for edge in edges:
        part = np.rint(guided[edge] * (vehicles / total) / population.quantum) * population.quantum
        if edge != main and 0 < part < rest:
            size, rest = append_entry(entries, size, step, edge, part), rest - part
    size = append_entry(entries, size, step, main, rest)
    if wait >= 0:
        guided[wait] = 0.0
    return size


@inlined
def _grow_fewest(graph: Graph, rules: _Rules, goal: int, scratch: _Scratch) -> None:
    if scratch.fewest_root[0] != goal:
        scratch.fewest_root[0] = goal
        grow_tree(graph, rules.duration, np.int64(goal), scratch.fewest)


@inlined
def _deliver(scratch: _Scratch, layer: int, vertex: int, vehicles: float) -> None:
    if scratch.stock[layer, vertex] == 0 and vehicles > 0:
        scratch.occupied[layer, scratch.filled[layer]] = vertex
        scratch.filled[layer] += 1
    scratch.stock[layer, vertex] += vehicles
