"""What a group of populations shares: its open edges, and its costs-to-go at the dense cost."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.dijkstra import PathTree, empty_tree, grow_tree
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, subkernel
from fastroute.problem.cost import term_at
from fastroute.solver.latency.paper.projector.rules import EDGE, Rules


class Bounds(NamedTuple):
    """One thread's tables, for the group that it is working on."""

    is_open: Array  # per edge
    open_edges: Array  # EDGE, sorted by tail
    interleaved: Array  # the same in the order of `Rules.interleaved`
    first_out: Ints  # per node, offsets into `open_edges`
    fewest_steps: Ints  # per node, to the goal, and at most the horizon
    to_goal: Floats  # per state: the least cost of arriving, without that of the goal's last rho
    to_elsewhere: Floats  # and that of ending at another node; empty without epsilon
    group_costs: Floats  # room for the dense cost, if the group has a local cost to add to it
    tree: PathTree


def empty_bounds(rules: Rules) -> Bounds:
    edges, nodes = rules.edges.size, rules.is_zone.size
    states = (rules.horizon + 1) * nodes
    return Bounds(
        np.empty(edges, np.bool_),
        np.empty(edges, EDGE),
        np.empty(edges, EDGE),
        np.empty(nodes + 1, np.uint32),
        np.empty(nodes, np.uint32),
        np.empty(states),
        np.empty(states if rules.epsilon else 0),
        np.empty(rules.horizon * edges + states if rules.has_local_cost else 0),
        empty_tree(rules.graph),
    )


@inlined
def bound_at(rules: Rules, bounds: Bounds, state: Any, scale: float, arrival: float) -> float:
    """Return the least cost from a state on, at `scale` times the dense cost.

    The goal's last rho costs `arrival` instead.
    """
    least = scale * bounds.to_goal[state] + arrival
    if rules.epsilon > 0:
        least = min(least, scale * bounds.to_elsewhere[state])
    return least


@subkernel
def add_local_costs(rules: Rules, group: Any, shared: Floats, factor: float, out: Floats) -> None:
    """Overwrite `out` with `shared` plus `factor` times the group's linear and terminal costs.

    A node at which nobody may end costs infinity, whatever the factor.
    """
    edges, nodes, linear = rules.edges.size, rules.is_zone.size, rules.linear
    for variable in range(shared.size):
        out[variable] = shared[variable]
    for step in range(rules.horizon):
        for link in range(edges - nodes):
            cost = term_at(linear, group.row, step, min(link, linear.shape[2] - 1))
            out[step * edges + link] += factor * cost
    terminal = rules.terminal[min(group.row, rules.terminal.shape[0] - 1)]
    for node in range(nodes):
        if node != group.goal:
            cost = terminal[min(node, terminal.size - 1)]
            out[out.size - nodes + node] += factor * cost if cost < np.inf else np.inf


@subkernel
def fill_bounds(rules: Rules, goal: int, cost: Floats, bounds: Bounds) -> None:
    """Overwrite `bounds` for the populations that go to `goal`, at this `cost` of each variable."""
    nodes, horizon = rules.is_zone.size, rules.horizon
    _list_open_edges(rules, goal, bounds)
    grow_tree(rules.graph, rules.duration, rules.graph.entry[goal], bounds.tree)
    for node in range(nodes):
        bounds.fewest_steps[node] = min(bounds.tree.cost[node], horizon)
    bounds.fewest_steps[goal] = 0

    last = horizon * nodes
    bounds.to_goal[last:] = np.inf
    bounds.to_goal[last + goal] = 0.0
    _fill_costs_to_go(rules, bounds, cost, bounds.to_goal)
    if rules.epsilon > 0:
        for node in range(nodes):
            bounds.to_elsewhere[last + node] = cost[cost.size - nodes + node]
        bounds.to_elsewhere[last + goal] = np.inf
        _fill_costs_to_go(rules, bounds, cost, bounds.to_elsewhere)


@inlined
def _list_open_edges(rules: Rules, goal: int, bounds: Bounds) -> None:
    """List in `bounds` the edges that trips to `goal` may take.

    It overwrites `is_open`, `open_edges`, `interleaved` and `first_out`.
    Nobody enters a zone but the goal, or leaves a goal that is a zone.
    """
    links, size = rules.edges.size - rules.is_zone.size, 0
    bounds.first_out[0] = 0
    for number in rules.by_tail:
        edge = rules.edges[number]
        if number >= links:
            is_open = rules.waits or edge.tail == goal
        elif edge.tail == goal and rules.is_zone[goal]:
            is_open = False
        else:
            is_open = edge.head in (goal, edge.tail) or not rules.is_zone[edge.head]
        bounds.is_open[number] = is_open
        if is_open:
            bounds.open_edges[size] = edge
            size += 1
        bounds.first_out[edge.tail + 1] = size  # every node is the tail of its wait loop
    size = 0
    for number in rules.interleaved:
        if bounds.is_open[number]:
            bounds.interleaved[size] = rules.edges[number]
            size += 1


@subkernel
def _fill_costs_to_go(rules: Rules, bounds: Bounds, cost: Floats, to_go: Floats) -> None:
    """Fill in `to_go` from its last step backwards, by dynamic programming."""
    edges, nodes, horizon = rules.edges.size, rules.is_zone.size, rules.horizon
    open_edges = bounds.interleaved[: bounds.first_out[nodes]]
    for step in range(horizon - 1, -1, -1):
        here, later = to_go[step * nodes : (step + 1) * nodes], to_go[step * nodes :]
        of_edge, of_node = cost[step * edges :], cost[horizon * edges + step * nodes :]
        here[:] = np.inf
        for edge in open_edges:
            if edge.steps <= horizon - step:
                onward = later[edge.steps * unsigned(nodes) + edge.head]
                here[edge.tail] = min(here[edge.tail], of_edge[edge.number] + onward)
        for node in range(nodes):
            here[node] += of_node[node]
