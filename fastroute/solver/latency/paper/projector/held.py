"""The variables that are held for one population, as a graph of states (rho) and arcs (M).

Both are numbered from 1 in the order in which they were added, and 0 ends a linked list. With `y`
on it, a variable costs `y * (shared + own) + metric * y**2 / 2`.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined
from fastroute.native.records import record
from fastroute.solver.latency.paper.projector.rules import Rules

# `before` is the variable's value in the iterate that the point came from, and `segment` its place
# in the restricted problem.
_VARIABLE = dict.fromkeys(("shared", "own", "metric", "flow", "before"), np.float64)
ARC = record(
    **_VARIABLE,
    segment=np.uint32,
    edge=np.uint32,
    head=np.uint32,
    sibling=np.uint32,  # the next arc out of the same state
)
STATE = record(
    **_VARIABLE,
    supply=np.float64,
    to_go=np.float64,  # the least marginal cost from here on, over the held variables
    least=np.float64,  # a lower bound on that cost over all variables
    segment=np.uint32,
    junction=np.uint32,  # its node in the restricted problem, if walks merge here
    key=np.uint32,  # its number among all states
    step=np.uint32,
    node=np.uint32,
    first_arc=np.uint32,
    neighbour=np.uint32,  # the next state at the same step
    ways_in=np.uint32,
    ways_out=np.uint32,
)
ARRIVED = 1  # the first state to be held is the goal at the horizon
_COUNTS = record(states=np.int64, arcs=np.int64)


class Objective(NamedTuple):
    """The dense parts of a population's objective, each with an entry for every variable."""

    cost: Floats
    scale: float  # of that cost
    metric: Floats  # empty if it is `even_metric` everywhere
    even_metric: float


class Held(NamedTuple):
    """One thread's memory."""

    states: Array
    arcs: Array
    counts: Array  # one record: how many of each there are
    first_at: Ints  # per step, its list of states
    order: Ints  # the states by step
    state_of: Ints  # per state of the game, the held one or 0


def empty_held(rules: Rules, room: int) -> Held:
    """Return room for so many states, and as many arcs."""
    steps = rules.horizon + 1
    return Held(
        np.empty(room + 1, STATE),
        np.empty(room + 1, ARC),
        np.zeros(1, _COUNTS),
        np.zeros(steps, np.uint32),
        np.empty(room, np.uint32),
        np.zeros(steps * rules.is_zone.size, np.uint32),
    )


@inlined
def has_room(held: Held, arcs: int) -> bool:
    """Return whether so many more arcs can be held, each with two new states."""
    counts = held.counts[0]
    return max(counts.arcs + arcs, counts.states + 2 * arcs) < held.states.size


@inlined
def marginal(variable: Any) -> float:
    """Return the slope of a held variable's cost at its flow."""
    return variable.shared + (variable.own + variable.metric * variable.flow)


@inlined
def hold_state(rules: Rules, objective: Objective, held: Held, step: Any, node: Any) -> Any:
    """Return the number of the held state of `node` at `step`, which is added if it is new."""
    key = unsigned(step) * unsigned(rules.is_zone.size) + unsigned(node)
    if held.state_of[key]:
        return held.state_of[key]
    held.counts[0].states += 1
    number = held.state_of[key] = np.uint32(held.counts[0].states)
    state = held.states[number]
    _set_costs(state, objective, unsigned(rules.horizon * rules.edges.size) + key)
    state.key, state.step, state.node, state.supply, state.first_arc = key, step, node, 0.0, 0
    state.neighbour, held.first_at[state.step] = held.first_at[state.step], number
    return number


@inlined
def hold_arc(rules: Rules, objective: Objective, held: Held, step: Any, edge: Any) -> Any:
    """Return the number of the held arc of an EDGE at `step`, which is added if it is new."""
    tail = held.states[hold_state(rules, objective, held, step, edge.tail)]
    number = tail.first_arc
    while number:
        if held.arcs[number].edge == edge.number:
            return number
        number = held.arcs[number].sibling
    held.counts[0].arcs += 1
    number = np.uint32(held.counts[0].arcs)
    arc = held.arcs[number]
    _set_costs(arc, objective, unsigned(step) * unsigned(rules.edges.size) + edge.number)
    arc.edge = edge.number
    arc.head = hold_state(rules, objective, held, unsigned(step) + edge.steps, edge.head)
    arc.sibling, tail.first_arc = tail.first_arc, number
    return number


@inlined
def sort_states(held: Held) -> None:
    """Overwrite `held.order` with the states by step, and within a step the latest first."""
    size = 0
    for number in held.first_at:
        while number:
            held.order[size], size = number, size + 1
            number = held.states[number].neighbour


@inlined
def release(held: Held) -> None:
    """Let go of all variables."""
    for state in held.states[1 : held.counts[0].states + 1]:
        held.state_of[state.key] = 0
    held.first_at[:] = 0
    held.counts[0].states = held.counts[0].arcs = 0


@inlined
def _set_costs(variable: Any, objective: Objective, number: Any) -> None:
    variable.shared = objective.scale * objective.cost[number]
    variable.metric = objective.metric[number] if objective.metric.size else objective.even_metric
    variable.own = variable.flow = variable.before = 0.0


@inlined
def drop_idle_arcs(held: Held) -> None:
    """Stop holding the arcs that have no flow, no own cost and no earlier value."""
    for state in held.states[1 : held.counts[0].states + 1]:
        way, state.first_arc = state.first_arc, 0
        while way:
            arc = held.arcs[way]
            sibling, arc.segment = arc.sibling, 0
            if arc.flow > 0 or arc.own != 0 or arc.before != 0:
                arc.sibling, state.first_arc = state.first_arc, way
            way = sibling
