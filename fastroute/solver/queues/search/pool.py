"""A tree as a pool of routes: each is priced for all its departures, and a search adds more."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native import lanes
from fastroute.native.arrays import Floats, Index, Ints
from fastroute.native.intrinsics import signed, unsigned
from fastroute.native.jit import inlined, subkernel
from fastroute.native.lanes import WIDE
from fastroute.native.records import aligned_table
from fastroute.solver.queues.contraction import (
    Contracted,
    contract,
    empty_contracted,
    put_node,
    run_clock,
)
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.search.labels import (
    NONE,
    Goals,
    SearchGraph,
    empty_goals,
    offer_to,
    timed_tolls,
)
from fastroute.solver.queues.trees import Departures, RouteTrees

NODES, BOTTLENECKS, GOALS, _INDEXED = range(4)  # the items of `Pool.sizes`


class Pool(NamedTuple):
    """One thread's tree, timed for one vehicle of each departure."""

    tree: Contracted
    pieces: Contracted  # the same, with a clock for the ends of all pieces
    toll: Floats  # (bottlenecks, WIDE): the tolls above the least so far, as time
    goals: Goals  # of its trips, with their cheapest nodes as labels
    child: Ints  # per node, its first child, or 0
    sibling: Ints
    mark: Ints  # per node: 1 + the slot of its goal if a route ends there, and else 0
    sizes: Ints  # how many nodes, bottlenecks and goals it has, and nodes that `child` covers


def empty_pool(vertices: int, nodes: int, points: int) -> Pool:
    tree = empty_contracted(nodes, 1)
    pieces = tree._replace(clock=empty_contracted(nodes, points).clock)
    tables = tree, pieces, aligned_table(nodes + 1, WIDE), empty_goals(vertices)
    return Pool._make((*tables, *np.empty((3, nodes), np.uint32), np.zeros(4, np.int64)))


@subkernel
def fill_pool(
    net: SearchGraph,
    links: Links,
    departures: Departures,
    trees: RouteTrees,
    tree: int,
    leave: Any,
    out: Pool,
) -> None:
    """Overwrite `out` with a tree, for vehicles that leave at these times."""
    first, last, goals = trees.first_departure[tree], trees.first_departure[tree + 1], out.goals
    root, size = trees.first_node[tree], trees.first_node[tree + 1] - trees.first_node[tree]
    bottlenecks = contract(links, net.row, departures, trees, tree, out.tree)
    lanes.store(out.tree.clock, 0, leave)
    lanes.store(out.toll, 0, lanes.splat_wide(0.0))
    _price(net, departures.vehicle_class[first], 1, bottlenecks, out)
    for vertex in goals.vertex[: out.sizes[GOALS]]:
        goals.slot[vertex] = NONE
    out.mark[:size], slots = 0, 0
    for trip in range(departures.first_trip[first], departures.first_trip[last]):
        goal = unsigned(departures.goal[trip])
        if goals.slot[goal] == NONE:
            lanes.store(goals.cost, slots, lanes.splat_wide(np.inf))
            goals.slot[goal], goals.vertex[slots], slots = slots, goal, slots + 1
        for route in range(trees.first_route[trip], trees.first_route[trip + 1]):
            leaf = trees.leaf[unsigned(route)] - root
            if not out.mark[unsigned(leaf)]:
                out.mark[unsigned(leaf)] = 1 + goals.slot[goal]
                offer_to(goals, goals.slot[goal], costs_at(out, leaf), leaf)
    out.sizes[NODES], out.sizes[BOTTLENECKS] = size, bottlenecks
    out.sizes[GOALS], out.sizes[_INDEXED] = slots, 0


@inlined
def _price(net: SearchGraph, vehicle_class: int, first: int, last: int, pool: Pool) -> None:
    """Overwrite the clock and the tolls of the bottlenecks from `first` to `last`."""
    run_clock(pool.tree, first, last, net.lag, net.kinks)
    for number in range(first, last):
        here = pool.tree.bottlenecks[unsigned(number)]
        times = lanes.add(lanes.load_wide(pool.tree.clock, here.before), here.free)
        toll = timed_tolls(net, vehicle_class, here.row, times)
        lanes.store(pool.toll, number, lanes.add(lanes.load_wide(pool.toll, here.before), toll))


@inlined
def costs_at(pool: Pool, number: int) -> Any:
    """Return the time at the end of a node plus the money so far, in each lane."""
    node = pool.tree.nodes[unsigned(number)]
    time = lanes.add(lanes.load_wide(pool.tree.clock, node.bottleneck), node.free)
    return lanes.add(time, lanes.add(lanes.load_wide(pool.toll, node.bottleneck), node.money))


@inlined
def time_at(pool: Pool, number: Index, lane: int) -> float:
    """Return when a lane's vehicle is at the end of a node."""
    node = pool.tree.nodes[unsigned(number)]
    return pool.tree.clock[node.bottleneck, 0, unsigned(lane)] + node.free


@inlined
def money_at(pool: Pool, number: Index, lane: int) -> float:
    """Return what a lane's vehicle has paid at the end of a node."""
    node = pool.tree.nodes[unsigned(number)]
    return pool.toll[node.bottleneck, unsigned(lane)] + node.money


@subkernel
def extend(
    net: SearchGraph, links: Links, vehicle_class: int, node: int, edges: Ints, pool: Pool
) -> None:
    """Overwrite `edges`, a path that runs backwards to a node, with its nodes. It makes any new.

    The pool must have room for them all.
    """
    nodes, size, known = pool.tree.nodes, pool.sizes[NODES], pool.sizes[BOTTLENECKS]
    for number in range(pool.sizes[_INDEXED], size):
        _index(pool, number, nodes[unsigned(number)].parent)
    bottlenecks, money = known, links.money[vehicle_class]
    for place in range(edges.size - 1, -1, -1):
        edge, parent, node = edges[unsigned(place)], node, signed(pool.child[unsigned(node)])
        while node and nodes[unsigned(node)].edge != edge:
            node = signed(pool.sibling[unsigned(node)])
        if not node:
            node, size, free, row = size, size + 1, links.free[edge], net.row[edge]
            bottlenecks = put_node(
                pool.tree, node, parent, edge, free, money[edge], row, bottlenecks
            )
            _index(pool, node, np.uint32(parent))
            pool.mark[unsigned(node)] = 0
        edges[unsigned(place)] = node
    _price(net, vehicle_class, known, bottlenecks, pool)
    pool.sizes[NODES], pool.sizes[_INDEXED], pool.sizes[BOTTLENECKS] = size, size, bottlenecks


@inlined
def _index(pool: Pool, node: int, parent: Index) -> None:
    """Make a node, which has no children yet, its parent's first child."""
    pool.sibling[unsigned(node)], pool.child[parent] = pool.child[parent], node
    pool.child[unsigned(node)] = 0


@subkernel
def keep(pool: Pool, leaves: Ints, parent: Ints, edge: Ints, first: int) -> int:
    """Write the nodes on the ways to `leaves` as a tree from `first` on, and return its size.

    `leaves` is overwritten with their new numbers, and `pool.mark` with others.
    """
    nodes, mark, size = pool.tree.nodes[: pool.sizes[NODES]], pool.mark, first
    mark[: nodes.size], mark[0] = 0, 1
    for leaf in leaves:
        mark[leaf] = 1
    for number in range(nodes.size - 1, 0, -1):
        mark[nodes[unsigned(number)].parent] |= mark[unsigned(number)]
    for number, node in enumerate(nodes):  # without a branch, which no processor could predict
        kept, mark[unsigned(number)] = mark[unsigned(number)], size
        parent[unsigned(size)], edge[unsigned(size)] = mark[node.parent], node.edge
        size += kept
    for route, leaf in enumerate(leaves):
        leaves[route] = mark[leaf]
    return size - first
