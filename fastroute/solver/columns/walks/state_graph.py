"""Costs-to-go for a batch of destinations, one a vector lane, at the costs that all share.

A state is a vertex at a step. Most states are of no use to a batch: no route through them can beat
what its commodities already have. A forward pass finds the others, and a backward pass fills in
only those.
"""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.intrinsics import (
    LANES,
    add,
    any_less,
    load_lanes,
    lowest_bit,
    minimum,
    prefetch,
    signed,
    splat,
    store_lanes,
    unsigned,
)
from fastroute.native.jit import inlined, subkernel
from fastroute.native.records import aligned_table, record

STATE = record(vertex=np.uint32, step=np.int32, first_move=np.uint32, last_move=np.uint32)
# `onward` is the first move of the state that it leads to, which a search can so ask for early.
MOVE = record(cost=np.float64, to=np.uint32, edge=np.uint32, onward=np.uint32)
# A supply. One search looks for its walks below `budget`, which is at most `to_beat`.
SOURCE = record(
    to_beat=np.float64,
    budget=np.float64,
    vertex=np.uint32,
    next=np.int32,
    state=np.int32,
    lane=np.uint8,
    settled=np.bool_,
)


class Goal(NamedTuple):
    """What the walks of a task's batches aim for. A first axis of length 1 holds for all."""

    bound: Array  # (batches, vertices, LANES), float32: never above the cost-to-go
    ending: Floats  # (batches, vertices, LANES): the cost of not having arrived at the horizon
    steer: Floats  # (1 or steps, edges): the costs by which states are chosen, never above the true
    overrun: bool = False  # whether a link may be entered that ends after the horizon
    reach: float = np.inf  # walks that `steer` puts this far above the bound are not looked for
    negligible: float = 0.0  # a commodity that would gain less takes in no new walk
    rough: bool = False  # whether the table's lower bound will do for such a commodity
    loose: bool = False  # whether a held arc may lead nowhere


class Atlas(NamedTuple):
    states: Array
    moves: Array  # the useful arcs out of each state
    to_go: Floats  # (states, LANES)
    order: Ints  # the states by step
    state_at: Ints  # (ring of steps, vertices), where `reached`
    reached: Ints  # (ring of steps, words): a bit a vertex, so that memory is read in order
    waiting: Array  # per step of the ring: whether any is reached
    first_source: Ints  # per step, a list of SOURCE records linked by `next`
    goal_of: Ints  # per vertex, a bit for each lane that ends there


def empty_atlas(graph: Graph, horizon: int, ring: int) -> Atlas:
    """Room for every state. The pages that no batch reaches are never touched."""
    vertices = graph.vertices
    states = (horizon + 1) * vertices
    return Atlas(
        np.empty(states, STATE),
        np.empty(horizon * graph.link.size + 1, MOVE),
        aligned_table(states + 1, LANES),
        np.empty(states, np.uint32),
        np.empty((ring, vertices), np.uint32),
        np.zeros((ring, vertices // 64 + 1), np.int64),
        np.zeros(ring, np.bool_),
        np.full(horizon + 1, -1),
        np.zeros(vertices, np.uint8),
    )


@subkernel
def explore(
    graph: Graph, cost: Floats, goal: Goal, bound: Array, sources: Array, atlas: Atlas
) -> int:
    """List the states and moves of every walk that might be within a source's budget.

    Meanwhile `to_go` holds the least of (cost so far - budget). Returns the number of states.
    """
    horizon, mask = cost.shape[0], atlas.reached.shape[0] - 1
    states = visited = moves = 0
    last_step = 2**32 if goal.overrun else horizon
    store_lanes(atlas.to_go, 0, splat(np.inf))
    for step in range(horizon + 1):
        source, atlas.first_source[step] = atlas.first_source[step], -1
        while source >= 0:
            origin = sources[source]
            origin.state, states = _reach(atlas, step & mask, origin.vertex, splat(np.inf), states)
            lead = atlas.to_go[origin.state, origin.lane]
            atlas.to_go[origin.state, origin.lane] = min(lead, -origin.budget)
            source = origin.next
        while atlas.waiting[step & mask]:  # twice if turns, which take no step, lead on to exits
            first, first_move = visited, moves
            steer = goal.steer[min(step, goal.steer.shape[0] - 1)]
            visited = _take_reached(atlas, step, visited)
            for here in atlas.order[first:visited]:
                state = atlas.states[here]
                state.first_move = moves
                if step < horizon:
                    _mark_goals(atlas, here, state.vertex, np.inf)
                    moves = _useful_moves(graph, steer, bound, last_step - step, atlas, here, moves)
                state.last_move = moves
            for move in atlas.moves[first_move:moves]:
                there = add(load_lanes(atlas.to_go, move.to), splat(move.cost))
                move.cost = cost[step, move.edge]
                head, end = graph.head[move.edge], min(step + graph.duration[move.edge], horizon)
                prefetch(cost, end * cost.shape[1] + graph.first_out[head])
                move.to, states = _reach(atlas, end & mask, head, there, states)
    return states


@inlined
def _take_reached(atlas: Atlas, step: int, visited: int) -> int:
    """Append the states reached at this step to `order`. Returns its new size."""
    layer = step & (atlas.reached.shape[0] - 1)
    reached, atlas.waiting[layer] = atlas.reached[layer], False
    for word, bits in enumerate(reached):
        while bits:
            vertex, bits = unsigned(64 * word + lowest_bit(bits)), bits & (bits - 1)
            here = atlas.order[visited] = atlas.state_at[layer, vertex]
            atlas.states[here].vertex, atlas.states[here].step = vertex, step
            visited += 1
    reached[:] = 0
    return visited


@inlined
def _useful_moves(
    graph: Graph, cost: Floats, bound: Array, steps_left: int, atlas: Atlas, here: int, moves: int
) -> int:
    """Append the moves out of a state, each with `to` still that state. Returns the new count."""
    so_far, vertex = load_lanes(atlas.to_go, here), atlas.states[here].vertex
    for edge in range(graph.first_out[vertex], graph.first_out[vertex + unsigned(1)]):
        move = atlas.moves[unsigned(moves)]
        move.cost, move.edge, move.to = cost[edge], edge, here
        least = add(add(so_far, splat(cost[edge])), load_lanes(bound, graph.head[edge]))
        moves += any_less(least, splat(0.0)) & (graph.duration[edge] <= steps_left)
    return moves


@subkernel
def fill_costs_to_go(atlas: Atlas, states: int, horizon: int, ending: Floats) -> None:
    for position in range(states - 1, -1, -1):
        here = atlas.order[position]
        state = atlas.states[here]
        best = load_lanes(ending, state.vertex) if state.step == horizon else splat(np.inf)
        for move in range(state.first_move, state.last_move):
            way = atlas.moves[move]
            way.onward = atlas.states[way.to].first_move
            best = minimum(best, add(splat(way.cost), load_lanes(atlas.to_go, way.to)))
        store_lanes(atlas.to_go, here, best)
        _mark_goals(atlas, here, state.vertex, 0.0)


@inlined
def _reach(atlas: Atlas, layer: int, vertex: int, value: object, states: int) -> tuple[int, int]:
    """Lower a state's lanes to `value`, adding it if it is new. Returns it and the new count."""
    word, bit = unsigned(vertex >> 6), 1 << (vertex & 63)
    row = unsigned(layer)
    new = atlas.reached[row, word] & bit == 0
    state = atlas.state_at[row, vertex] = np.uint32(states) if new else atlas.state_at[row, vertex]
    atlas.reached[row, word] |= bit
    atlas.waiting[row] = True
    store_lanes(atlas.to_go, state, minimum(value, load_lanes(atlas.to_go, state)))
    store_lanes(atlas.to_go, states + new, splat(np.inf))  # ready for the next new one
    return signed(state), states + new


@inlined
def _mark_goals(atlas: Atlas, state: int, vertex: Index, value: float) -> None:
    lanes = np.int64(atlas.goal_of[vertex])
    while lanes:
        atlas.to_go[state, lowest_bit(lanes)] = value
        lanes &= lanes - 1
