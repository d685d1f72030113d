"""What the projector's kernels know of a game: the paper's graph, and each population's trips.

A state is a node at a step, numbered `step * nodes + node`. In omega, `M` of an edge at a step is
variable `step * edges + edge`, and `rho` of a state is variable `horizon * edges + state`.
"""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.model.local_cost import LocalCost
from fastroute.native.arrays import Array, Floats, Ints, owners
from fastroute.native.records import record
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.solver.latency.paper.layout import edge_ends

EDGE = record(number=np.uint32, tail=np.uint32, head=np.uint32, steps=np.uint32)
# Populations that agree in these see the same dense costs, and so share their bounds.
GROUP = record(goal=np.uint32, vehicle_class=np.uint32, row=np.uint32)


class Rules(NamedTuple):
    """The sets Omega_i of a game in the paper's steps or in clock time.

    Closed links are not in here: they have an infinite cost.
    """

    edges: Array  # EDGE: the links, and then a wait loop for each node
    by_tail: Ints  # the edges' numbers, sorted by tail
    # Every node's first edge, then every node's second, and so on. In this order, relaxing an edge
    # does not wait for the one before.
    interleaved: Ints
    is_zone: Array
    horizon: int
    epsilon: float
    waits: bool
    graph: Graph  # and its `duration` as floats, for the fewest steps to a goal
    duration: Floats
    linear: Floats  # of the local cost, with shape (1 or rows, 1 or steps, 1 or links)
    terminal: Floats  # (1 or rows, 1 or nodes)
    has_local_cost: bool
    groups: Array  # GROUP, per population
    supplies: Supplies  # per population, as shares of it


def rules_of(lowered: Lowered) -> Rules:
    """Return the rules of a game in the paper's steps or in clock time, without turns."""
    graph, who, nodes = lowered.graph, lowered.populations, np.arange(lowered.nodes)
    links = graph.edge[: lowered.links]
    edges = np.empty(links.size + nodes.size, EDGE)
    edges["number"] = np.arange(edges.size)
    edges["tail"], edges["head"] = edge_ends(lowered)
    edges["steps"] = np.append(graph.duration[links], np.ones_like(nodes))

    cost = lowered.local_cost if isinstance(lowered.local_cost, LocalCost) else LocalCost()
    groups = np.zeros(who.destination.size, GROUP)
    groups["goal"], groups["vehicle_class"] = who.destination, who.vehicle_class
    if max(len(cost.linear), len(cost.terminal)) > 1:
        groups["row"] = lowered.cost_rows()
    shares = who.supplies.vehicles / who.vehicles[owners(who.supplies.start)]
    by_tail = np.argsort(edges["tail"], kind="stable").astype(np.uint32)
    tails = edges["tail"][by_tail]
    rank = np.arange(edges.size) - np.searchsorted(tails, tails)
    return Rules(
        edges,
        by_tail,
        by_tail[np.argsort(rank, kind="stable")],
        graph.entry != nodes,
        lowered.horizon,
        float(lowered.epsilon),
        lowered.waits,
        graph,
        graph.duration.astype(np.float64),
        cost.linear,
        cost.terminal,
        bool(cost.linear.any() or cost.terminal.any()),
        groups,
        who.supplies._replace(vehicles=shares),
    )
