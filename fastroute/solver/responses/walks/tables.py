"""Costs-to-go for a bundle of destinations, one a vector lane, at the costs that all share.

A state is a vertex at a step. Most states are of no use to a bundle: no route through them can beat
what its streams already have. A forward pass finds the others, and a backward pass fills in
only those.
"""

from typing import NamedTuple

import numpy as np

from fastroute.model.graph import Graph
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.intrinsics import (
    LANES,
    add,
    any_less,
    load_lanes,
    lowest_bit,
    minimum,
    splat,
    store_lanes,
)
from fastroute.native.jit import inlined, subkernel
from fastroute.native.records import aligned_table, record

STATE = record(vertex=np.uint32, step=np.int32, first_move=np.uint32, last_move=np.uint32)
MOVE = record(cost=np.float64, to=np.uint32, edge=np.uint32)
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
    """What the walks of a parcel's bundles aim for. A first axis of length 1 holds for all."""

    bound: Array  # (bundles, vertices, LANES), float32: never above the cost-to-go
    ending: Floats  # (bundles, vertices, LANES): the cost of not having arrived at the horizon
    overrun: bool = False  # whether a link may be entered that ends after the horizon
    reach: float = np.inf  # walks that cost this much more than the bound are not looked for
    negligible: float = 0.0  # a stream that would gain less takes in no new walk
    loose: bool = False  # whether a held arc may lead nowhere


class Atlas(NamedTuple):
    states: Array
    moves: Array  # the useful arcs out of each state
    to_go: Floats  # (states, LANES)
    order: Ints  # the states by step
    state_at: Ints  # (ring of steps, vertices), where `reached`
    reached: Ints  # (ring of steps, words): a bit a vertex, so that memory is read in order
    first_source: Ints  # per step, a list of SOURCE records linked by `next`
    goal_of: Ints  # per vertex, a bit for each lane that ends there


def empty_atlas(graph: Graph, horizon: int, ring: int) -> Atlas:
    """Room for every state. The pages that no bundle reaches are never touched."""
    vertices = graph.vertices
    states = (horizon + 1) * vertices
    return Atlas(
        np.empty(states, STATE),
        np.empty(horizon * graph.link.size, MOVE),
        aligned_table(states, LANES),
        np.empty(states, np.uint32),
        np.empty((ring, vertices), np.uint32),
        np.zeros((ring, vertices // 64 + 1), np.int64),
        np.full(horizon + 1, -1),
        np.zeros(vertices, np.uint8),
    )


@subkernel
def explore(
    graph: Graph, cost: Floats, bound: Array, overrun: bool, sources: Array, atlas: Atlas
) -> int:
    """List the states and moves of every walk that might beat a source's `to_beat`.

    Meanwhile `to_go` holds the least of (cost so far - to_beat). Returns the number of states.
    """
    horizon, mask = cost.shape[0], atlas.reached.shape[0] - 1
    states = visited = moves = 0
    for step in range(horizon + 1):
        source, atlas.first_source[step] = atlas.first_source[step], -1
        while source >= 0:
            origin = sources[source]
            origin.state, states = _reach(atlas, step & mask, origin.vertex, splat(np.inf), states)
            lead = atlas.to_go[origin.state, origin.lane]
            atlas.to_go[origin.state, origin.lane] = min(lead, -origin.to_beat)
            source = origin.next
        if visited == states:
            continue
        for word in range(atlas.reached.shape[1]):
            while atlas.reached[step & mask, word]:  # read afresh: turns set later bits
                bits = atlas.reached[step & mask, word]
                vertex = np.uint64(64 * word + lowest_bit(bits))
                atlas.reached[step & mask, word] = bits & (bits - 1)
                here = atlas.order[visited] = atlas.state_at[step & mask, vertex]
                visited += 1
                state = atlas.states[here]
                state.vertex, state.step = vertex, step
                state.first_move = state.last_move = moves
                if step == horizon:
                    continue
                _mark_goals(atlas, here, vertex, np.inf)
                so_far = load_lanes(atlas.to_go, here)
                for edge in range(graph.first_out[vertex], graph.first_out[vertex + np.uint64(1)]):
                    head, end = graph.head[edge], step + graph.duration[edge]
                    there = add(so_far, splat(cost[step, edge]))
                    if any_less(add(there, load_lanes(bound, head)), splat(0.0)) and (
                        end <= horizon or overrun
                    ):
                        move = atlas.moves[moves]
                        move.cost, move.edge = cost[step, edge], edge
                        move.to, states = _reach(
                            atlas, min(end, horizon) & mask, head, there, states
                        )
                        moves += 1
                state.last_move = moves
    return states


@subkernel
def fill_costs_to_go(atlas: Atlas, states: int, horizon: int, ending: Floats) -> None:
    for position in range(states - 1, -1, -1):
        here = atlas.order[position]
        state = atlas.states[here]
        best = load_lanes(ending, state.vertex) if state.step == horizon else splat(np.inf)
        for move in range(state.first_move, state.last_move):
            way = atlas.moves[move]
            best = minimum(best, add(splat(way.cost), load_lanes(atlas.to_go, way.to)))
        store_lanes(atlas.to_go, here, best)
        _mark_goals(atlas, here, state.vertex, 0.0)


@inlined
def _reach(atlas: Atlas, layer: int, vertex: int, value: object, states: int) -> tuple[int, int]:
    """Lower a state's lanes to `value`, adding it if it is new. Returns it and the new count."""
    word, bit = vertex >> 6, 1 << (vertex & 63)
    if atlas.reached[layer, word] & bit:
        state = atlas.state_at[layer, vertex]
        store_lanes(atlas.to_go, state, minimum(value, load_lanes(atlas.to_go, state)))
        return state, states
    atlas.reached[layer, word] |= bit
    atlas.state_at[layer, vertex] = states
    store_lanes(atlas.to_go, states, value)
    return states, states + 1


@inlined
def _mark_goals(atlas: Atlas, state: int, vertex: Index, value: float) -> None:
    lanes = np.int64(atlas.goal_of[vertex])
    while lanes:
        atlas.to_go[state, lowest_bit(lanes)] = value
        lanes &= lanes - 1
