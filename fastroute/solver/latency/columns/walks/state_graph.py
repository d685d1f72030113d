"""The time-expanded graph pruned for one batch, with its costs-to-go at the shared costs.

A state is a vertex at a step. Most states are of no use to a batch: no walk through them can beat
what its commodities already have. A forward pass finds the others, and a backward dynamic program
fills in only those, one destination a vector lane.
"""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.intrinsics import lowest_bit, prefetch, signed, unsigned
from fastroute.native.jit import inlined, subkernel
from fastroute.native.lanes import LANES
from fastroute.native.records import aligned_table, record
from fastroute.solver.tuning import Tuning

STATE = record(vertex=np.uint32, step=np.int32, first_move=np.uint32, last_move=np.uint32)
# `onward` is the first move of the state that it leads to, which a search can so ask for early.
MOVE = record(cost=np.float64, tail=np.uint32, to=np.uint32, edge=np.uint32, onward=np.uint32)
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


class WalkQuery(NamedTuple):
    """What the walks of a task's batches aim for. A first axis of length 1 holds for all."""

    tuning: Tuning
    bound: Array  # (batches, vertices, LANES), float32: never above the cost-to-go
    ending: Floats  # (batches, vertices, LANES): the cost of not having arrived at the horizon
    steer: Floats  # (1 or steps, edges): the costs by which states are chosen, never above the true
    corridor: float = np.inf  # walks that `steer` puts this far above the bound are not looked for
    negligible: float = 0.0  # a commodity that would gain less takes in no new walk
    rough: bool = False  # whether the table's lower bound will do for such a commodity
    overrun: bool = False  # whether a link may be entered that ends after the horizon
    dead_ends: bool = False  # whether a held arc may lead nowhere


class StateGraph(NamedTuple):
    """One thread's memory for the states of one batch, and the moves (arcs) between them."""

    states: Array
    moves: Array  # the useful arcs out of each state
    overspent: Floats  # (states, LANES), in the forward pass: the least of cost so far - budget
    to_go: Floats  # (states, LANES), from the backward pass on, in the same memory
    order: Ints  # the states by step
    state_at: Ints  # (ring of steps, vertices), where `reached`
    reached: Ints  # (ring of steps, words): a bit a vertex, so that memory is read in order
    waiting: Array  # per step of the ring: whether any is reached
    first_source: Ints  # per step, a list of SOURCE records linked by `next`
    goal_of: Ints  # per vertex, a bit for each lane that ends there


def empty_state_graph(graph: Graph, horizon: int, ring: int) -> StateGraph:
    """Room for every state. The pages that no batch reaches are never touched."""
    vertices, size = graph.vertices, (horizon + 1) * graph.vertices
    states, moves = np.empty(size, STATE), np.empty(horizon * graph.link.size + 1, MOVE)
    table, order = aligned_table(size + 1, LANES), np.empty(size, np.uint32)
    state_at, waiting = np.empty((ring, vertices), np.uint32), np.zeros(ring, np.bool_)
    rings = state_at, np.zeros((ring, vertices // 64 + 1), np.int64), waiting
    first_source, goal_of = np.full(horizon + 1, -1), np.zeros(vertices, np.uint8)
    return StateGraph(states, moves, table, table, order, *rings, first_source, goal_of)


@subkernel
def explore(
    graph: Graph, cost: Floats, query: WalkQuery, bound: Array, sources: Array, pruned: StateGraph
) -> int:
    """Overwrite `pruned` with the states and moves of each walk that may be within its budget.

    This is the forward pass. A move is kept if, in some lane,
    `cost so far + its cost + bound at its head` is below the budget of the source. Each of
    `sources` gets its state. Returns the number of states.
    """
    horizon, mask = cost.shape[0], pruned.reached.shape[0] - 1
    states = visited = moves = 0
    last_step = 2**32 if query.overrun else horizon
    never = lanes.splat(np.inf)
    lanes.store(pruned.overspent, 0, never)
    for step in range(horizon + 1):
        source, pruned.first_source[step] = pruned.first_source[step], -1
        while source >= 0:
            origin = sources[source]
            origin.state, states = _reach(pruned, step & mask, origin.vertex, never, states)
            lead = pruned.overspent[origin.state, origin.lane]
            pruned.overspent[origin.state, origin.lane] = min(lead, -origin.budget)
            source = origin.next
        while pruned.waiting[step & mask]:  # twice if turns, which take no step, lead on to exits
            first, first_move, steps_left = visited, moves, last_step - step
            steer = query.steer[min(step, query.steer.shape[0] - 1)]
            visited = _take_reached(pruned, step, visited)
            for here in pruned.order[first:visited]:
                state = pruned.states[here]
                state.first_move = moves
                if step < horizon:
                    _mark_goals(pruned.overspent, pruned.goal_of[state.vertex], here, np.inf)
                    moves = _useful_moves(graph, steer, bound, steps_left, pruned, here, moves)
                state.last_move = moves
            for move in pruned.moves[first_move:moves]:
                so_far = lanes.load(pruned.overspent, move.tail)
                there = lanes.add(so_far, lanes.splat(steer[move.edge]))
                move.cost = cost[step, move.edge]
                head, end = graph.head[move.edge], min(step + graph.duration[move.edge], horizon)
                prefetch(cost, end * cost.shape[1] + graph.first_out[head])
                move.to, states = _reach(pruned, end & mask, head, there, states)
    return states


@inlined
def _take_reached(pruned: StateGraph, step: int, visited: int) -> int:
    """Move the states reached at `step` from `pruned.reached` to the end of `pruned.order`.

    `visited` is the size of that list, and the new size is returned.
    """
    layer = step & (pruned.reached.shape[0] - 1)
    reached, pruned.waiting[layer] = pruned.reached[layer], False
    for word, bits in enumerate(reached):
        while bits:
            vertex, bits = unsigned(64 * word + lowest_bit(bits)), bits & (bits - 1)
            here = pruned.order[visited] = pruned.state_at[layer, vertex]
            pruned.states[here].vertex, pruned.states[here].step = vertex, step
            visited += 1
    reached[:] = 0
    return visited


@inlined
def _useful_moves(
    graph: Graph,
    cost: Floats,
    bound: Array,
    steps_left: int,
    pruned: StateGraph,
    here: int,
    moves: int,
) -> int:
    """Append to `pruned.moves` those out of state `here` that may stay within a lane's budget.

    A move that takes more than `steps_left` is left out. Returns the new number of moves.
    """
    so_far, vertex = lanes.load(pruned.overspent, here), pruned.states[here].vertex
    for edge in range(graph.first_out[vertex], graph.first_out[vertex + unsigned(1)]):
        move = pruned.moves[unsigned(moves)]  # branch-free: it counts only if it is useful
        move.edge, move.tail = edge, here
        there = lanes.add(so_far, lanes.splat(cost[edge]))
        least = lanes.add(there, lanes.load(bound, graph.head[edge]))
        moves += lanes.any_less(least, lanes.splat(0.0)) & (graph.duration[edge] <= steps_left)
    return moves


@subkernel
def fill_costs_to_go(pruned: StateGraph, states: int, horizon: int, ending: Floats) -> None:
    """Overwrite `pruned.to_go` with each state's least shared cost to each lane's goal.

    This is the backward pass, by dynamic programming. A state at the horizon costs its vertex's
    `ending`. Each move also gets its `onward`.
    """
    for position in range(states - 1, -1, -1):
        here = pruned.order[position]
        state = pruned.states[here]
        best = lanes.load(ending, state.vertex) if state.step == horizon else lanes.splat(np.inf)
        for move in range(state.first_move, state.last_move):
            way = pruned.moves[move]
            way.onward = pruned.states[way.to].first_move
            through = lanes.add(lanes.splat(way.cost), lanes.load(pruned.to_go, way.to))
            best = lanes.minimum(best, through)
        lanes.store(pruned.to_go, here, best)
        _mark_goals(pruned.to_go, pruned.goal_of[state.vertex], here, 0.0)


@inlined
def _reach(
    pruned: StateGraph, layer: int, vertex: int, value: object, states: int
) -> tuple[int, int]:
    """Lower a state's `pruned.overspent` to `value` in each lane, adding the state if it is new.

    The state is `vertex` at the step that is `layer` of the ring. Returns its number, and the new
    number of states.
    """
    word, bit = unsigned(vertex >> 6), 1 << (vertex & 63)
    row = unsigned(layer)
    new = pruned.reached[row, word] & bit == 0  # branch-free: it adds 0 or 1 to `states` below
    state = np.uint32(states) if new else pruned.state_at[row, vertex]
    pruned.state_at[row, vertex] = state
    pruned.reached[row, word] |= bit
    pruned.waiting[row] = True
    lanes.store(pruned.overspent, state, lanes.minimum(value, lanes.load(pruned.overspent, state)))
    lanes.store(pruned.overspent, states + new, lanes.splat(np.inf))  # ready for the next new one
    return signed(state), states + new


@inlined
def _mark_goals(table: Floats, ending_here: Index, state: int, value: float) -> None:
    """Overwrite `table[state]` with `value` in each lane whose bit is set in `ending_here`."""
    bits = np.int64(ending_here)
    while bits:
        table[state, lowest_bit(bits)] = value
        bits &= bits - 1
