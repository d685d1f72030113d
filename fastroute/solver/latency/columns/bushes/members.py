"""The exact best responses of fleets that travel in a pool, each at its own marginal costs."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import lowest_bit
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.solution.flows import Flows
from fastroute.solver.latency.columns.bushes.astar import Traveller, cheaper_route
from fastroute.solver.latency.columns.bushes.grow import (
    BushTerms,
    BushWorkspace,
    grow_trees,
    lag_row,
)
from fastroute.solver.latency.columns.tasks import Task

# One for each flow of a pool. The first out of a vertex also stands for the vertex.
_WAY = record(
    edge=np.uint32,
    onward=np.int32,  # the first way out of its head, or -1 at the goal
    end=np.int32,  # of a vertex: where its ways end
    split=np.float64,  # the share of the vertex's flow that takes it
    cost=np.float64,
    slope=np.float64,
    stock=np.float64,  # of a vertex: the fleet's vehicles that have reached it
)


class Members(NamedTuple):
    """The supplies of pooled fleets, by commodity."""

    first: Ints
    node: Ints
    vehicles: Floats
    share: Floats  # times the class's pce
    added_cost: Floats  # out: what its own terms add to F . x
    added_excess: Floats  # out: and what they add to its excess


class PoolWorkspace(NamedTuple):
    """One thread's memory."""

    ways: Array
    first_way: Ints  # per vertex; -1 between pools
    waiting: Ints  # a bit for each vertex with a stock
    driven: Ints  # the edges of the fleet at hand


def empty_pool_workspace(graph: Graph) -> PoolWorkspace:
    edges = graph.link.size
    first_way, waiting = np.full(graph.vertices, -1, np.int32), np.zeros(edges // 64 + 1, np.int64)
    return PoolWorkspace(np.empty(edges, _WAY), first_way, waiting, np.empty(edges, np.uint32))


@kernel
def respond_in_pools(
    terms: BushTerms,
    task: Task,
    flows: Flows,
    members: Members,
    space: BushWorkspace,
    pool: PoolWorkspace,
) -> None:
    """Overwrite `members.added_cost` and `members.added_excess` for the fleets in a task's pools.

    A fleet splits as its pool does. Its own terms add `own term . x` to what it pays, and raise the
    cost of its best route, which A* finds. Its excess grows by the first, less its vehicles times
    the second. `space` and `pool` are overwritten too.
    """
    graph, forest, search = terms.graph, space.forest, space.astar
    for batch in range(task.first.size - 1):
        grow_trees(terms, task, batch, space)
        for commodity in task.commodities[task.first[batch] : task.first[batch + 1]]:
            fleets = range(members.first[commodity.number], members.first[commodity.number + 1])
            if not len(fleets):
                continue
            size, lag = _lay_out(terms, flows, commodity, pool), terms.lags[lag_row(task, batch)]
            traveller = Traveller(commodity, lag, forest.to_go, forest.radius[0, commodity.lane])
            for fleet in fleets:
                origin, vehicles = members.node[fleet], members.vehicles[fleet]
                share, cheapest_shared = members.share[fleet], forest.to_go[origin, commodity.lane]
                shared, own_cost, edges = _follow(pool, origin, vehicles, share, search.own)
                mean = (shared + own_cost) / vehicles if edges else np.inf
                cheapest = cheaper_route(graph, terms.costs, traveller, origin, mean, search)[0]
                members.added_cost[fleet] = own_cost
                members.added_excess[fleet] = own_cost - vehicles * (cheapest - cheapest_shared)
                for edge in pool.driven[:edges]:
                    search.own[edge] = 0.0
            for way in pool.ways[:size]:
                pool.first_way[graph.tail[way.edge]] = -1


@inlined
def _lay_out(terms: BushTerms, flows: Flows, commodity: Any, pool: PoolWorkspace) -> int:
    """Overwrite `pool.ways` and `pool.first_way` with a pool's flows, and return their number.

    The flows must be in the order driven.
    """
    graph, begin = terms.graph, flows.start[commodity.number]
    end = size = flows.start[commodity.number + 1] - begin
    while end > 0:
        first, tail, total = end, graph.tail[graph.edge[flows.link[begin + end - 1]]], 0.0
        while first > 0 and graph.tail[graph.edge[flows.link[begin + first - 1]]] == tail:
            first, total = first - 1, total + flows.vehicles[begin + first - 1]
        for position in range(first, end):
            way, step = pool.ways[position], flows.step[begin + position]
            way.edge, way.end, way.stock = graph.edge[flows.link[begin + position]], end, 0.0
            way.onward = pool.first_way[graph.head[way.edge]]
            way.split = flows.vehicles[begin + position] / total
            way.cost = terms.costs.shared[step, way.edge]
            way.slope = terms.costs.latency[step, way.edge].slope
        pool.first_way[tail], end = first, first
    return size


@inlined
def _follow(
    pool: PoolWorkspace, origin: int, vehicles: float, share: float, own_term: Floats
) -> tuple[float, float, int]:
    """Send a fleet from `origin` through the pool, splitting it as the pool does at each vertex.

    On each edge driven it overwrites `own_term` with `share * l' * the fleet's flow`, and lists the
    edge in `pool.driven`. Returns the sums of flow times shared cost and of flow times own term,
    and the number of edges.
    """
    ways, waiting, here = pool.ways, pool.waiting, np.int64(pool.first_way[origin])
    shared, own_cost, edges, left, word = 0.0, 0.0, 0, 0, here >> 6
    if here >= 0:
        ways[here].stock, waiting[word], left = vehicles, 1 << (here & 63), 1
    while left:
        while not waiting[word]:
            word += 1
        here, left = 64 * word + lowest_bit(waiting[word]), left - 1
        waiting[word] &= waiting[word] - 1
        stock, ways[here].stock = ways[here].stock, 0.0
        for way in ways[here : ways[here].end]:
            part, onward = stock * way.split, np.int64(way.onward)
            own_term[way.edge], pool.driven[edges] = share * way.slope * part, way.edge
            shared += part * way.cost
            own_cost += part * own_term[way.edge]
            edges += 1
            if onward >= 0:
                # Branch-free: the vertex counts only if it was not waiting yet.
                left += not waiting[onward >> 6] >> (onward & 63) & 1
                waiting[onward >> 6] |= 1 << (onward & 63)
                ways[onward].stock += part
    return shared, own_cost, edges
