"""The restricted problem: the best flows on the variables that are held.

Each chain of variables without a branch becomes one segment of a PAS, on which the master problem's
dual Newton method projects.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, subkernel
from fastroute.solver.latency.master.laplacian import solve_laplacian
from fastroute.solver.latency.master.pas import PAS, SEGMENT
from fastroute.solver.latency.master.projection import (
    Projection,
    begin_projection,
    empty_projection,
    finish_projection,
)
from fastroute.solver.latency.paper.projector.held import ARRIVED, Held, marginal
from fastroute.solver.latency.paper.projector.rules import Rules

_QUANTUM = 2.0**-52  # of a probability: sums of its multiples are exact
_LOOSE = 1e-12  # the share of its weight by which an unused segment couples its ends
_SINK = 2**32 - 1  # stands for the last node while the others are still being counted


class Restricted(NamedTuple):
    """One thread's memory. Segment 0 has no flow, and stands for the variables on no walk."""

    pas: Array  # one record
    segments: Array
    leads_to: Ints  # per segment, the held state at which it ends, or 0 if its `head` is known
    supply: Floats
    earliest: Ints  # per node, the first that has a segment to it
    projection: Projection


def empty_restricted(room: int, fill: int) -> Restricted:
    """Return room for so many states, as many arcs, and `fill` entries of a Laplacian's factor."""
    pas, size = np.zeros(1, PAS), 2 * room + 2
    pas["vehicles"], pas["quantum"] = 1.0, _QUANTUM
    return Restricted(
        pas,
        np.empty(size, SEGMENT),
        np.empty(size, np.uint32),
        np.empty(size),
        np.empty(size, np.uint32),
        empty_projection(size, fill),
    )


@subkernel
def fill_costs_to_go(rules: Rules, held: Held, order: Ints) -> None:
    """Overwrite each held state's `to_go`, and count its `ways_out` on which a walk can end."""
    for number in order[::-1]:
        state = held.states[number]
        may_end = number == ARRIVED or (rules.epsilon > 0 and state.step == rules.horizon)
        best = 0.0 if may_end else np.inf
        state.ways_in = state.ways_out = 0
        way = state.first_arc
        while way:
            arc = held.arcs[way]
            cost = marginal(arc) + held.states[arc.head].to_go
            best, way = min(best, cost), arc.sibling
            state.ways_out += cost < np.inf
        state.to_go = marginal(state) + best


@subkernel
def take_cheapest_walks(held: Held, order: Ints) -> None:
    """Overwrite the flows with those in which every supply follows the costs-to-go."""
    for number in order:
        held.states[number].flow = held.states[number].supply
    for number in order:
        state = held.states[number]
        way, best, least = state.first_arc, np.uint32(0), np.inf
        while way:
            arc = held.arcs[way]
            cost, arc.flow = marginal(arc) + held.states[arc.head].to_go, 0.0
            if cost < least:
                best, least = way, cost
            way = arc.sibling
        if best:
            held.arcs[best].flow = state.flow
            held.states[held.arcs[best].head].flow += state.flow


@subkernel
def contract(held: Held, order: Ints, floor: float, problem: Restricted) -> None:
    """Overwrite `problem` with the PAS of the held walks, after `fill_costs_to_go`.

    If `floor` is above 0, so much must arrive. The last segment then carries the surplus.
    """
    pas, segments, leads_to = problem.pas[0], problem.segments, problem.leads_to
    pas.nodes = pas.segments = 0
    for number in order:
        state = held.states[number]
        is_floored = floor > 0 and number == ARRIVED
        is_used = state.ways_in > 0 or state.supply > 0
        if not is_used:
            state.segment = 0
        elif state.ways_in > 1 or state.supply > 0 or is_floored:
            due = floor if is_floored else 0.0
            state.junction = _add_node(problem, state.supply - due)
            state.segment = _add_segment(problem, state.junction, max(state.flow - due, 0.0))
        fork = np.uint32(_SINK)
        if is_used:
            _extend(problem, state.segment, state)
            if state.ways_out > 1:
                fork = _add_node(problem, 0.0)
            segments[state.segment].head, leads_to[state.segment] = fork, 0

        way = state.first_arc
        while way:
            arc = held.arcs[way]
            head, arc.segment, way = held.states[arc.head], 0, arc.sibling
            if is_used and arc.shared + head.to_go < np.inf:
                branches = state.ways_out > 1
                arc.segment = _add_segment(problem, fork, arc.flow) if branches else state.segment
                _extend(problem, arc.segment, arc)
                head.ways_in += 1
                head.segment, leads_to[arc.segment] = arc.segment, arc.head

    weight, gradient = problem.projection.weight, problem.projection.gradient
    if floor > 0:  # the gradient is at the goal's whole flow, of which the segment has the surplus
        gradient[pas.segments] += floor * weight[pas.segments]
    pas.fill = 0
    for number in range(1, pas.segments + 1):
        segment = segments[number]
        if leads_to[number]:
            segment.head = held.states[leads_to[number]].junction
        if segment.head == _SINK:
            segment.head = pas.nodes
        elif segment.tail < problem.earliest[segment.head]:
            pas.fill += problem.earliest[segment.head] - segment.tail
            problem.earliest[segment.head] = segment.tail
        # The projection counts its segments from 0, and takes the inverse of the metric.
        gradient[number - 1] = gradient[number] + weight[number] * segment.flow
        weight[number - 1] = 1 / weight[number]


@subkernel
def project_held(held: Held, floor: float, problem: Restricted) -> float:
    """Overwrite the held flows with the solution of `problem`. Return the floor's multiplier."""
    pas, space = problem.pas[0], problem.projection
    pas.reward = 0.0
    segments, supply = problem.segments[1 : pas.segments + 1], problem.supply[: pas.nodes]
    begin_projection(pas, segments, supply.size, space)
    if segments.size > 1:
        _solve_on_support(segments, supply, space)
    finish_projection(pas, segments, supply, space, 0.0)
    problem.segments[0].flow = 0.0
    for number, segment in enumerate(segments):
        segment.flow = space.flow[number]
    for state in held.states[1 : held.counts[0].states + 1]:
        state.flow = problem.segments[state.segment].flow
    for arc in held.arcs[1 : held.counts[0].arcs + 1]:
        arc.flow = problem.segments[arc.segment].flow
    if floor == 0:
        return 0.0
    held.states[ARRIVED].flow += floor
    last = pas.segments - 1
    return max(0.0, -space.unclipped[last] / space.weight[last])


@inlined
def _solve_on_support(segments: Array, supply: Floats, space: Projection) -> None:
    """Take a first Newton step on `space.unclipped`, as if every segment with flow kept some.

    From one iterate to the next that is mostly so, and then this step is the last.
    """
    residual, direction = space.residual, space.direction
    for node in range(supply.size):
        residual[node] = supply[node]
    for position, segment in enumerate(segments):
        is_used = segment.flow > 0 or space.unclipped[position] >= 0
        space.coupling[position] = space.weight[position] * (1.0 if is_used else _LOOSE)
        if is_used:
            residual[segment.tail] -= space.unclipped[position]
            residual[segment.head] += space.unclipped[position]
    solve_laplacian(segments, space.coupling, residual[: supply.size], direction, space.elimination)
    for position, segment in enumerate(segments):
        drop = direction[segment.tail] - direction[segment.head]
        space.unclipped[position] += space.weight[position] * drop


@inlined
def _add_node(problem: Restricted, supply: float) -> Any:
    node = np.uint32(problem.pas[0].nodes)
    problem.supply[node] = supply
    problem.earliest[node] = node
    problem.pas[0].nodes += 1
    return node


@inlined
def _add_segment(problem: Restricted, tail: Any, flow: float) -> Any:
    problem.pas[0].segments += 1
    number = np.uint32(problem.pas[0].segments)
    problem.segments[number].tail, problem.segments[number].flow = tail, flow
    problem.projection.gradient[number] = problem.projection.weight[number] = 0.0
    return number


@inlined
def _extend(problem: Restricted, segment: Any, variable: Any) -> None:
    """Add a variable to a segment: its cost at no flow to `gradient`, its metric to `weight`."""
    problem.projection.gradient[segment] += variable.shared + variable.own
    problem.projection.weight[segment] += variable.metric
