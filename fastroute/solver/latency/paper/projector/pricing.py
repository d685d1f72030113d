"""The search for walks that would improve the held flows.

Flows are optimal if no detour from a state with flow costs less than that state's cost-to-go. The
search carries forward what a detour may still spend, its budget, and stops where a lower bound on
the rest exceeds that. The bound is that of the dense cost, less the most that held variables ahead
can take off it: their rebate.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import lowest_bit, unsigned
from fastroute.native.jit import inlined, subkernel
from fastroute.native.records import record
from fastroute.solver.latency.paper.projector.bounds import Bounds, bound_at
from fastroute.solver.latency.paper.projector.held import (
    ARRIVED,
    Held,
    Objective,
    has_room,
    hold_arc,
    marginal,
)
from fastroute.solver.latency.paper.projector.rules import Rules

# `came_by` is the last edge of the detour with the most budget.
LABEL = record(budget=np.float64, came_by=np.uint32)
_NONE = 2**32 - 1
_MOST_BANDS = 64


class Search(NamedTuple):
    """One thread's memory."""

    labels: Array  # per state of the game; the budget is -inf between searches
    reached: Ints  # (steps, words): a bit for each labelled node, so that memory is read in order
    # (steps, bands): the rebate ahead of a state at that step, whose earliest arrival is in that
    # band. Neither falls along a walk, so only the held states that are no earlier in both count.
    rebate: Floats
    band: Ints  # per step of arrival, up to twice the horizon
    surcharge: Floats  # per edge: what the held arcs out of one state cost above the dense cost
    targets: Ints  # the keys of the states at which a better detour ends


def empty_search(rules: Rules, room: int) -> Search:
    steps, nodes = rules.horizon + 1, rules.is_zone.size
    labels = np.empty(steps * nodes, LABEL)
    labels["budget"] = -np.inf
    bands = min(steps, _MOST_BANDS)
    return Search(
        labels,
        np.zeros((steps, nodes // 64 + 1), np.int64),
        np.zeros((steps + 1, bands)),
        (np.arange(2 * steps).clip(max=rules.horizon) * bands // steps).astype(np.uint32),
        np.zeros(rules.edges.size),
        np.empty(room + nodes, np.uint32),
    )


@subkernel
def fill_rebates(
    rules: Rules, bounds: Bounds, objective: Objective, held: Held, order: Ints, search: Search
) -> None:
    """Overwrite `search.rebate` and each held state's `least`, from the costs-to-go.

    A detour ends at a state with flow, but may go on from one without by any arc.
    """
    horizon, position = rules.horizon, order.size - 1
    scale, arrival = objective.scale, held.states[ARRIVED].to_go
    for step in range(horizon, held.states[order[0]].step - 1, -1):
        here, later = search.rebate[step], search.rebate[step + 1]
        first, next_first = np.int64(search.band[step]), search.band[step + 1]  # none is due sooner
        for band in range(unsigned(first), unsigned(here.size)):
            here[band] = later[band]
        here[first] = later[next_first]
        while position >= 0 and held.states[order[position]].step == step:
            state = held.states[order[position]]
            position -= 1
            bound = bound_at(rules, bounds, state.key, scale, arrival)
            due = np.int64(search.band[step + bounds.fewest_steps[state.node]])
            state.least = state.to_go
            if state.flow == 0 and step < horizon:
                state.least = bound + state.own - later[max(due, next_first)]
                way = state.first_arc
                while way:
                    arc = held.arcs[way]
                    cost = marginal(state) + marginal(arc) + held.states[arc.head].least
                    state.least, way = min(state.least, cost), arc.sibling
            while due >= first and here[due] < bound - state.least:
                here[due] = bound - state.least
                due -= 1


@subkernel
def find_detours(
    rules: Rules,
    bounds: Bounds,
    objective: Objective,
    held: Held,
    tolerance: float,
    search: Search,
) -> int:
    """Find the detours that gain more than `tolerance`, and return how many states they end at.

    Those are put in `search.targets`, and the labels lead back from them.
    """
    for state in held.states[1 : held.counts[0].states + 1]:
        if state.flow > 0:
            _label(search, state.key, state.step, state.node, state.to_go, _NONE)
    targets = 0
    for step in range(unsigned(rules.horizon + 1)):
        reached = search.reached[step]
        for word, bits in enumerate(reached):
            while bits:
                node, bits = unsigned(64 * word + lowest_bit(bits)), bits & (bits - 1)
                if _visit(rules, bounds, objective, held, tolerance, search, step, node):
                    search.targets[targets] = step * unsigned(rules.is_zone.size) + node
                    targets += 1
        reached[:] = 0
    return targets


@inlined
def _visit(
    rules: Rules,
    bounds: Bounds,
    objective: Objective,
    held: Held,
    tolerance: float,
    search: Search,
    step: Any,
    node: Any,
) -> bool:
    """Pass a state's budget on along its edges, and return whether a better detour ends here."""
    nodes, edges = unsigned(rules.is_zone.size), unsigned(rules.edges.size)
    horizon = unsigned(rules.horizon)
    key, scale, arrival = step * nodes + node, objective.scale, held.states[ARRIVED].to_go
    label, state, way = search.labels[key], held.states[held.state_of[key]], np.uint32(0)
    budget, label.budget = label.budget, -np.inf
    if not held.state_of[key]:
        budget -= scale * objective.cost[horizon * edges + key]
        is_target = step == horizon and budget > 0
    elif state.flow > 0:
        budget, way = state.to_go - tolerance - marginal(state), state.first_arc
        is_target = label.came_by != _NONE
    else:
        is_target = step == horizon and budget > state.to_go
        budget, way = budget - marginal(state), state.first_arc

    _set_surcharges(held, way, 1.0, search.surcharge)
    for place in range(bounds.first_out[node], bounds.first_out[node + unsigned(1)]):
        edge = bounds.open_edges[place]
        end = step + edge.steps
        if end <= horizon:
            cost = scale * objective.cost[step * edges + edge.number]
            left, head = budget - (cost + search.surcharge[edge.number]), end * nodes + edge.head
            rebate = search.rebate[end, search.band[end + bounds.fewest_steps[edge.head]]]
            if left > bound_at(rules, bounds, head, scale, arrival) - rebate:
                _label(search, head, end, edge.head, left, edge.number)
    _set_surcharges(held, way, 0.0, search.surcharge)
    return is_target


@subkernel
def hold_detours(
    rules: Rules, objective: Objective, held: Held, search: Search, targets: int
) -> bool:
    """Hold the detours that end at the first `targets` of `search`. Return whether they fit."""
    nodes = np.uint32(rules.is_zone.size)
    for key in search.targets[:targets]:
        if not has_room(held, rules.horizon):
            return False
        step = unsigned(key // nodes)
        label = search.labels[key]
        while label.came_by != _NONE:
            edge, label.came_by = rules.edges[label.came_by], _NONE  # later detours may join here
            step -= edge.steps
            hold_arc(rules, objective, held, step, edge)
            label = search.labels[step * nodes + edge.tail]
    return True


@inlined
def _label(search: Search, key: Any, step: Any, node: Any, budget: float, came_by: Any) -> None:
    """Raise the budget of the state `key`, which is `node` at `step`."""
    label = search.labels[key]
    if budget > label.budget:
        search.reached[step, unsigned(node >> 6)] |= 1 << np.int64(node & 63)
        label.budget, label.came_by = budget, came_by


@inlined
def _set_surcharges(held: Held, way: Any, factor: float, out: Floats) -> None:
    """Overwrite `out` with `factor` times the own marginal cost of arc `way` and its siblings."""
    while way:
        arc = held.arcs[way]
        out[arc.edge], way = factor * (arc.own + arc.metric * arc.flow), arc.sibling
