"""The kernel that runs column generation for each population of a task."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.solver.latency.paper.projector import pricing, restricted
from fastroute.solver.latency.paper.projector.bounds import Bounds, add_local_costs, fill_bounds
from fastroute.solver.latency.paper.projector.held import (
    ARRIVED,
    Held,
    Objective,
    drop_idle_arcs,
    has_room,
    hold_arc,
    hold_state,
    marginal,
    release,
    sort_states,
)
from fastroute.solver.latency.paper.projector.rules import Rules

DONE, OUTPUT_FULL, HELD_FULL, FACTOR_FULL, STRANDED = range(5)  # how a population's turn ends
_TIE = 2e-14  # costs closer than this, relatively, differ by rounding alone
# A detour and the way that it replaces have up to 4 variables a step. If it gains less than this a
# step, it may move under 1e-12, which the restricted problem takes for no flow.
_DUST = 4e-12
# For so many passes, the arcs that got no flow are dropped again. Later all are kept, so that
# ties cannot go round for ever.
_DROPPING_PASSES = 16


class Rows(NamedTuple):
    """Sparse rows of omega, as in CSR but in any order within a row. Repeated entries add up."""

    start: Ints
    variable: Ints  # int32
    value: Floats
    before: Floats  # the same entry of an earlier point, which a projection starts from


class Job(NamedTuple):
    """For each of some populations, `min <scale * cost - metric * point, y> + <metric * y, y> / 2`.

    That is the projection of `point - scale * cost / metric`. A `linear` job finds the best
    response `min <scale * cost + point, y>`, for each supply alone.
    """

    populations: Ints  # those of a group stand together
    points: Rows
    scale: Floats  # per population of the job, above 0
    costs: Floats  # (1 or classes, variables); infinite on closed links
    local_factor: float  # so many times the local cost is added to them
    metric: Floats  # per variable and at least 1, or empty for 1
    linear: bool


class Responses(NamedTuple):
    """What a linear job finds beside its rows."""

    least: Floats  # per supply of the game: the cost of its cheapest walk
    spent: Floats  # per population of the job: the cost of the rows' `before`


class Workspace(NamedTuple):
    """One thread's memory."""

    bounds: Bounds
    held: Held
    problem: restricted.Restricted
    search: pricing.Search


@kernel
def generate(
    rules: Rules,
    job: Job,
    first: int,
    dense: bool,
    space: Workspace,
    out: Rows,
    responses: Responses,
) -> tuple[int, int]:
    """Solve the job's populations from position `first` on, and append their rows to `out`.

    Returns how it ended, and at which position. If `dense`, it holds every variable and does only
    one. If `out` has no entries, it writes no rows. A linear job also fills in `responses`.
    """
    held, bounds, cost = space.held, space.bounds, job.costs[0]
    for position in range(first, job.populations.size):
        population = job.populations[position]
        group, last = rules.groups[population], rules.groups[job.populations[position - 1]]
        differs = group.goal != last.goal or group.row != last.row
        if position == first or differs or group.vehicle_class != last.vehicle_class:
            cost = job.costs[min(group.vehicle_class, len(job.costs) - 1)]
            if rules.has_local_cost:
                add_local_costs(rules, group, cost, job.local_factor, bounds.group_costs)
                cost = bounds.group_costs
            fill_bounds(rules, group.goal, cost, bounds)

        objective = Objective(cost, job.scale[position], job.metric, 0.0 if job.linear else 1.0)
        supplies = range(rules.supplies.start[population], rules.supplies.start[population + 1])
        status = _start(rules, job, position, objective, dense, space)
        if status == DONE and len(supplies):
            status = _improve(rules, objective, job.linear, space)
        if status == DONE and job.linear:
            for supply in supplies:
                key = rules.supplies.step[supply] * rules.is_zone.size + rules.supplies.node[supply]
                responses.least[supply] = held.states[held.state_of[key]].to_go
            responses.spent[position] = _cost_before(held)
        if status == DONE and out.variable.size:
            status = _write_row(rules, held, position, out)
        release(held)
        if status != DONE or dense:
            return status, position + (status == DONE)
    return DONE, job.populations.size


@subkernel
def _start(
    rules: Rules, job: Job, position: int, objective: Objective, dense: bool, space: Workspace
) -> int:
    """Hold the variables of a population's point, and its cheapest walks at the dense cost."""
    held, bounds, points, supplies = space.held, space.bounds, job.points, rules.supplies
    population, horizon = job.populations[position], unsigned(rules.horizon)
    edges, nodes = np.uint32(rules.edges.size), np.uint32(rules.is_zone.size)
    if not has_room(held, points.start[position + 1] - points.start[position] + 1):
        return HELD_FULL
    hold_state(rules, objective, held, horizon, rules.groups[population].goal)  # ARRIVED
    for entry in range(points.start[position], points.start[position + 1]):
        variable = np.uint32(points.variable[entry])
        if variable >= horizon * edges:
            key = np.uint32(variable - horizon * edges)
            step = np.uint32(key // nodes)
            state = held.states[hold_state(rules, objective, held, step, key - step * nodes)]
            _add_entry(state, points, entry, job.linear)
            continue
        step = np.uint32(variable // edges)
        edge = rules.edges[variable - step * edges]
        if bounds.is_open[edge.number] and step + edge.steps <= horizon:
            arc = held.arcs[hold_arc(rules, objective, held, step, edge)]
            _add_entry(arc, points, entry, job.linear)

    if dense and not _hold_every_arc(rules, bounds, objective, held):
        return HELD_FULL

    for supply in range(supplies.start[population], supplies.start[population + 1]):
        if not has_room(held, rules.horizon + 1):
            return HELD_FULL
        source = hold_state(rules, objective, held, supplies.step[supply], supplies.node[supply])
        state = held.states[source]
        state.supply += supplies.vehicles[supply]
        if bounds.to_goal[state.key] < np.inf:
            _hold_cheapest_walk(rules, bounds, bounds.to_goal, objective, held, state)
        elif rules.epsilon == 1 and bounds.to_elsewhere[state.key] < np.inf:
            _hold_cheapest_walk(rules, bounds, bounds.to_elsewhere, objective, held, state)
        else:
            return STRANDED
    return DONE


@inlined
def _hold_every_arc(rules: Rules, bounds: Bounds, objective: Objective, held: Held) -> bool:
    """Hold all of Omega_i, and return whether it fits."""
    for step in range(rules.horizon):
        if not has_room(held, rules.edges.size):
            return False
        for edge in bounds.open_edges[: bounds.first_out[rules.is_zone.size]]:
            if step + edge.steps <= rules.horizon:
                hold_arc(rules, objective, held, step, edge)
    return True


@inlined
def _add_entry(variable: Any, points: Rows, entry: int, linear: bool) -> None:
    variable.own += points.value[entry] * (1.0 if linear else -variable.metric)
    variable.before += points.before[entry]
    variable.flow = max(variable.before, 0.0)


@inlined
def _hold_cheapest_walk(
    rules: Rules, bounds: Bounds, to_go: Floats, objective: Objective, held: Held, source: Any
) -> None:
    """Hold the walk from a held state that follows `to_go`, a table of `bounds`."""
    nodes, horizon = unsigned(rules.is_zone.size), unsigned(rules.horizon)
    step, node = unsigned(source.step), source.node
    while step < horizon:
        best, least = unsigned(0), np.inf
        for place in range(bounds.first_out[node], bounds.first_out[node + unsigned(1)]):
            edge = bounds.open_edges[place]
            if step + edge.steps <= horizon:
                cost = objective.cost[step * unsigned(rules.edges.size) + edge.number]
                cost += to_go[(step + edge.steps) * nodes + edge.head]
                best, least = (unsigned(place) if cost < least else best), min(least, cost)
        edge = bounds.open_edges[best]
        hold_arc(rules, objective, held, step, edge)
        step, node = step + edge.steps, edge.head


@subkernel
def _improve(rules: Rules, objective: Objective, linear: bool, space: Workspace) -> int:
    """Solve on the held variables and add better detours, in turn, until there is none."""
    bounds, held, problem, search = space
    arrived, passes = held.states[ARRIVED], 0
    floor = 0.0 if linear or rules.epsilon == 0 else 1 - rules.epsilon
    while True:
        sort_states(held)
        order, reward = held.order[: held.counts[0].states], 0.0
        restricted.fill_costs_to_go(rules, held, order)
        if linear:
            restricted.take_cheapest_walks(held, order)
        else:
            restricted.contract(held, order, floor, problem)
            if problem.pas[0].fill >= problem.projection.elimination.factor.size:
                return FACTOR_FULL
            reward = restricted.project_held(held, floor, problem)
            arrived.own -= reward  # the search must value an arrival as the floor does
            restricted.fill_costs_to_go(rules, held, order)

        tolerance = _TIE * _largest_cost_to_go(held) + (0.0 if linear else _DUST * rules.horizon)
        pricing.fill_rebates(rules, bounds, objective, held, order, search)
        targets = pricing.find_detours(rules, bounds, objective, held, tolerance, search)
        arrived.own += reward
        arcs, passes = held.counts[0].arcs, passes + 1
        if targets and passes <= _DROPPING_PASSES:
            drop_idle_arcs(held)
        if not pricing.hold_detours(rules, objective, held, search, targets):
            return HELD_FULL
        if held.counts[0].arcs == arcs:
            return DONE


@inlined
def _largest_cost_to_go(held: Held) -> float:
    """Return the largest cost-to-go in size, among the states with flow."""
    largest = 0.0
    for state in held.states[1 : held.counts[0].states + 1]:
        largest = max(largest, abs(state.to_go) if state.flow > 0 else 0.0)
    return largest


@inlined
def _cost_before(held: Held) -> float:
    """Return the sum over the held variables of `before` times their linear cost."""
    total = 0.0
    for state in held.states[1 : held.counts[0].states + 1]:
        total += state.before * marginal(state) if state.before else 0.0
    for arc in held.arcs[1 : held.counts[0].arcs + 1]:
        total += arc.before * marginal(arc) if arc.before else 0.0
    return total


@inlined
def _write_row(rules: Rules, held: Held, position: int, out: Rows) -> int:
    """Append to `out` the held variables that have flow, or had some before."""
    size, edges = out.start[position], rules.edges.size
    if size + held.counts[0].states + held.counts[0].arcs > out.variable.size:
        return OUTPUT_FULL
    for state in held.states[1 : held.counts[0].states + 1]:
        size = _write_entry(out, size, rules.horizon * edges + state.key, state)
        way = state.first_arc
        while way:
            arc = held.arcs[way]
            size, way = _write_entry(out, size, state.step * edges + arc.edge, arc), arc.sibling
    out.start[position + 1] = size
    return DONE


@inlined
def _write_entry(out: Rows, size: int, number: int, variable: Any) -> int:
    """Write a variable to `out`, and return the new size, which counts it only if it is wanted."""
    at = unsigned(size)
    out.variable[at], out.value[at], out.before[at] = number, variable.flow, variable.before
    return size + (variable.flow > 0 or variable.before != 0)
