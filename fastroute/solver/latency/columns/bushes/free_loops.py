"""Cancels needless loops on links that cost nothing.

A junction with turn rules is several vertices, so an acyclic bush may leave it and come back. On
free links that ties with turning at once. It is an equilibrium, but it inflates their volumes.
"""

from itertools import pairwise

import networkx as nx
import numpy as np

from fastroute.native.arrays import Array, Ints
from fastroute.problem.cost import Costs
from fastroute.problem.lowered import Lowered
from fastroute.solution.flows import Flows, make_flows


def without_free_loops(lowered: Lowered, costs: list[Costs], flows: Flows) -> Flows | None:
    """Return the flows, in any order, with each loop of zero cost replaced by the turn it avoids.

    Return None if there is no such loop.
    """
    graph, owner, edge = lowered.graph, flows.population, lowered.graph.edge[flows.link]
    shared = np.array([class_costs.shared for class_costs in costs])
    cost = shared[lowered.commodities.vehicle_class[owner], flows.step, edge]
    is_turn, vehicles, added = flows.link >= lowered.links, flows.vehicles.copy(), []
    free = np.flatnonzero((cost == 0) & ~is_turn)
    for commodity in np.unique(owner[free[_leads_on(lowered, owner[free], flows.link[free])]]):
        rows, free_ways = np.arange(*flows.start[commodity : commodity + 2]), nx.MultiDiGraph()
        for row in rows[(cost[rows] == 0) | is_turn[rows]]:
            free_ways.add_edge(graph.tail[edge[row]], graph.head[edge[row]], row, cost=cost[row])
        for first in rows[is_turn[rows]]:
            stop, step = graph.tail[edge[first]], flows.step[first]
            for turn in range(graph.first_out[stop], graph.first_out[stop + 1]):
                exits = graph.head[edge[first]], graph.head[turn]
                while vehicles[first] > 0 and (loop := _loop(free_ways, *exits)):
                    loop.append(first)
                    if cost[loop].sum() < lowered.turns.penalty[graph.link[turn] - lowered.links]:
                        break  # it saves a penalty
                    moved = vehicles[loop].min()
                    vehicles[loop] -= moved
                    added.append((commodity, step, graph.link[turn], moved))
                    free_ways.remove_edges_from(e for e in [*free_ways.edges] if not vehicles[e[2]])
    if not added:
        return None
    columns = zip((owner, flows.step, flows.link, vehicles), zip(*added, strict=True), strict=True)
    return make_flows(flows.start.size - 1, *(np.append(*column) for column in columns))


def _loop(free_ways: nx.MultiDiGraph, start: int, end: int) -> list[int]:
    """Return the rows of the flows on the cheapest path between two exits of a junction, or []."""
    path = nx.single_source_dijkstra_path(free_ways, start, weight="cost").get(end, ())
    return [min(free_ways[tail][head]) for tail, head in pairwise(path)]


def _leads_on(lowered: Lowered, owner: Ints, links: Ints) -> Array:
    """Return a mask of the `links` that end where another of the same `owner` begins."""
    graph, edge, first = lowered.graph, lowered.graph.edge[links], owner * lowered.graph.vertices
    return np.isin(first + graph.arrival[graph.head[edge]], first + graph.node[graph.tail[edge]])
