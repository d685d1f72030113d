"""The kernel of a search: the best responses of some trees' trips, and what they could gain."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import signed, unsigned
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.lanes import WIDE
from fastroute.solver.queues.delays import Delays
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.search.choices import Choices, choice_between
from fastroute.solver.queues.search.deadlines import Bounds, find_deadlines
from fastroute.solver.queues.search.labels import Goals, Labels, SearchGraph, find_labels, offer_to
from fastroute.solver.queues.search.pareto import Detours, Paths, find_paths
from fastroute.solver.queues.search.pool import (
    GOALS,
    NODES,
    Pool,
    costs_at,
    extend,
    fill_pool,
    keep,
    money_at,
    time_at,
)
from fastroute.solver.queues.search.slice_means import price_at_means
from fastroute.solver.queues.trees import Departures, RouteTrees

_TIE = 1e-13  # of a cost: a route must save more to count as another


class Query(NamedTuple):
    net: SearchGraph
    links: Links
    delays: Delays
    departures: Departures
    trees: RouteTrees
    leave: Floats  # per departure, the time of the vehicle that is followed
    searched: Array  # per tree: whether to search the graph, and not only the tree
    pareto: bool
    bounds: Bounds  # for the Pareto search
    detours: Detours
    responds: bool  # whether to list new routes and choices, and not only the sums
    least_excess: float  # see `Scope`
    least_regret: float
    rate: Floats  # per edge; infinite for those that the choices leave out
    marginal: Floats  # for an operator's trees, the integrals of its marginal costs; else no rows
    price_weight: float  # and by how much they rise with a link's price; else 0


class TaskRoutes(NamedTuple):
    """The nodes and routes that a task has found."""

    parent: Ints
    edge: Ints
    leaf: Ints
    vehicles: Floats
    choice: Ints


class Workspace(NamedTuple):
    """One thread's memory."""

    pool: Pool
    labels: Labels
    paths: Paths
    found: Goals  # those of the pool, with the search's costs and labels
    node: Ints  # per label of a search, its node in the pool
    owner: Ints  # per label, the departure for which `node` holds
    path: Ints  # the labels of one route
    edges: Ints  # and their edges
    routes: TaskRoutes
    choices: Choices


class Sums(NamedTuple):
    """What all tasks write to, each for its own trees, departures and trips."""

    nodes: Ints  # per tree
    spent: Floats  # per departure, as are the next four
    free_cost: Floats  # what `spent` would be on empty roads
    excess: Floats
    unseen: Floats  # the part of the excess that only a search of the graph shows
    latest: Floats
    first_route: Ints  # per trip, within its task's routes; empty unless the query responds
    regret: Floats  # per trip


@kernel
def respond(query: Query, first: int, last: int, space: Workspace, sums: Sums) -> tuple[int, int]:
    """Treat these trees. Return how many nodes and routes `space` has then, or -1 if too many."""
    departures, trees, pool, out = query.departures, query.trees, space.pool, space.routes
    nodes = routes = space.choices.sizes[0] = space.choices.sizes[1] = 0
    space.owner[:] = -1
    for tree in range(first, last):
        own, end = trees.first_departure[tree], trees.first_departure[tree + 1]
        trips = departures.first_trip[own], departures.first_trip[end]
        most = trees.first_route[trips[1]] - trees.first_route[trips[0]] + trips[1] - trips[0]
        if routes + most > out.leaf.size or not _search(query, tree, space):
            return -1, -1
        if query.searched[tree]:
            _sum_unseen(departures, own, end, space, sums.unseen)
        if query.marginal.size and not _price_for_operator(query, tree, space):
            return -1, -1
        begin = routes
        for departure in range(own, end):
            routes = _list_routes(query, tree, departure, space, routes, sums)
            if routes < 0:
                return -1, -1
        if not query.responds:
            routes = 0
            continue
        if nodes + pool.sizes[NODES] > out.parent.size:
            return -1, -1
        sums.nodes[tree] = keep(pool, out.leaf[begin:routes], out.parent, out.edge, nodes)
        nodes += sums.nodes[tree]
    return nodes, routes


@subkernel
def _search(query: Query, tree: int, space: Workspace) -> bool:
    """Overwrite the pool with a tree, and `found` with its search. Return False if out of room."""
    net, departures, trees, pool = query.net, query.departures, query.trees, space.pool
    first, last = trees.first_departure[tree], trees.first_departure[tree + 1] - 1
    if trees.first_node[tree + 1] - trees.first_node[tree] > pool.mark.size:
        return False
    leave = bound = lanes.splat_wide(0.0)
    for lane in range(WIDE):
        leave = lanes.put(leave, query.leave[min(first + lane, last)], lane)
    fill_pool(net, query.links, departures, trees, tree, leave, pool)
    for slot in range(pool.sizes[GOALS]):
        cost = lanes.load_wide(pool.goals.cost, slot)
        lanes.store(space.found.cost, slot, cost)
        bound = lanes.where_less(bound, cost, cost, bound)
    if not query.searched[tree]:
        return True
    for lane in range(last + 1 - first, WIDE):  # nobody is in these
        bound = lanes.put(bound, -np.inf, lane)
    vehicle_class, origin = departures.vehicle_class[first], departures.vertex[first]
    if not query.pareto or query.bounds.end:
        find_labels(net, vehicle_class, origin, leave, bound, space.labels, space.found)
    if not query.pareto:
        return True
    if query.bounds.end:
        find_deadlines(query.bounds, vehicle_class, origin, leave, space.found, space.labels)
        for slot in range(pool.sizes[GOALS]):  # since its labels are to be the Pareto search's
            lanes.store(space.found.cost, slot, lanes.load_wide(pool.goals.cost, slot))
    else:
        space.labels.cost[:] = np.inf
    deadline, detours = space.labels.cost, query.detours
    return find_paths(
        net, vehicle_class, origin, leave, bound, deadline, detours, space.paths, space.found
    )


@subkernel
def _price_for_operator(query: Query, tree: int, space: Workspace) -> bool:
    """Add all that the search found to the pool, and price that at mean marginal costs.

    Return False if out of room.
    """
    departures, trees, pool, found = query.departures, query.trees, space.pool, space.found
    first, last = trees.first_departure[tree], trees.first_departure[tree + 1]
    for lane, departure in enumerate(range(first, last)):
        for trip in range(departures.first_trip[departure], departures.first_trip[departure + 1]):
            slot = pool.goals.slot[unsigned(departures.goal[trip])]
            is_better = found.cost[slot, lane] * (1 + _TIE) < pool.goals.cost[slot, lane]
            if is_better and not _graft(query, departure, lane, slot, space):
                return False
    narrowest = query.links.grid.narrowest
    price_at_means(query.net, query.marginal, narrowest, departures, trees, tree, pool)
    for slot in range(pool.sizes[GOALS]):
        lanes.store(found.cost, slot, lanes.load_wide(pool.goals.cost, slot))
    return True


@inlined
def _sum_unseen(
    departures: Departures, first: int, last: int, space: Workspace, out: Floats
) -> None:
    """Overwrite `out` with what the search saves a tree's departures beyond the pool's best."""
    goals = space.pool.goals
    for lane in range(last - first):
        trips, saved = departures.first_trip[first + lane :], 0.0
        for trip in range(trips[0], trips[1]):
            slot = goals.slot[unsigned(departures.goal[trip])]
            saving = goals.cost[slot, lane] - space.found.cost[slot, lane]
            saved += departures.vehicles[trip] * saving
        out[first + lane] = saved


@subkernel
def _list_routes(
    query: Query, tree: int, departure: int, space: Workspace, size: int, sums: Sums
) -> int:
    """Fill in a departure's sums, and list its routes after the first `size` of `space`.

    Return how many there are then, or -1 if out of room.
    """
    departures, trees, pool, out = query.departures, query.trees, space.pool, space.routes
    root, lane = trees.first_node[tree], departure - trees.first_departure[tree]
    spent = free_cost = excess = latest = 0.0
    leave, space.choices.sizes[2] = query.leave[departure], space.choices.sizes[0]
    for trip in range(departures.first_trip[departure], departures.first_trip[departure + 1]):
        slot, first = pool.goals.slot[unsigned(departures.goal[trip])], size
        known, least = pool.goals.cost[slot, lane], space.found.cost[slot, lane]
        least = least if least * (1 + _TIE) < known else known
        lost = 0.0
        for route in range(trees.first_route[trip], trees.first_route[trip + 1]):
            leaf, vehicles = trees.leaf[unsigned(route)] - root, trees.vehicles[unsigned(route)]
            if vehicles > 0:
                time, node = time_at(pool, leaf, lane), pool.tree.nodes[unsigned(leaf)]
                cost = time + money_at(pool, leaf, lane)
                spent += vehicles * (cost - leave)
                free_cost += vehicles * (node.free + node.money)
                lost += vehicles * (cost - least)
                _put(out, size, leaf, vehicles)
                size += 1
        if departures.uninformed[departure]:
            spent = lost = 0.0
        excess += lost
        regret = lost / departures.vehicles[trip]
        sums.regret[trip] = regret * query.links.grid.cell
        if not query.responds:
            continue
        is_content = lost < query.least_excess and regret < query.least_regret * (least - leave)
        stays = is_content or departures.uninformed[departure]
        if least < np.inf and (size == first or not stays):
            if least < known and not _graft(query, departure, lane, slot, space):
                return -1
            best = signed(pool.goals.label[slot, lane])
            size = _choose(query, departure, lane, trip, best, space, first, size)
            if size < 0:
                return -1
        if size > first:
            latest = max(latest, time_at(pool, out.leaf[unsigned(first)], lane))
        sums.first_route[trip + 1] = size
    sums.spent[departure], sums.free_cost[departure] = spent, free_cost
    sums.excess[departure], sums.latest[departure] = excess, latest
    return size


@inlined
def _put(out: TaskRoutes, place: int, leaf: Any, vehicles: float) -> None:
    """Write a route, which has no choice yet."""
    out.leaf[unsigned(place)], out.vehicles[unsigned(place)] = leaf, vehicles
    out.choice[unsigned(place)] = -1


@subkernel
def _graft(query: Query, departure: int, lane: int, slot: int, space: Workspace) -> bool:
    """Add the search's route to a goal to the pool. Return False if out of room."""
    pool, label, length = space.pool, signed(space.found.label[slot, lane]), 0
    root = 0 if query.pareto else query.departures.vertex[departure]
    space.node[root], space.owner[root] = 0, departure
    while space.owner[unsigned(label)] != departure:
        space.path[unsigned(length)] = label
        if query.pareto:
            edge, label = space.paths.labels[label].edge, signed(space.paths.labels[label].parent)
        else:
            edge = space.labels.edge[unsigned(label), unsigned(lane)]
            label = signed(query.net.graph.tail[edge])
        space.edges[unsigned(length)], length = edge, length + 1
    if pool.sizes[NODES] + length > pool.mark.size:
        return False
    vehicle_class, nodes = query.departures.vehicle_class[departure], space.edges[:length]
    extend(query.net, query.links, vehicle_class, signed(space.node[label]), nodes, pool)
    for place, node in enumerate(nodes):
        space.node[space.path[place]], space.owner[space.path[place]] = node, departure
    leaf = signed(space.node[space.found.label[slot, lane]])
    offer_to(pool.goals, slot, costs_at(pool, leaf), leaf)
    pool.mark[leaf] = 1 + slot
    return True


@subkernel
def _choose(
    query: Query,
    departure: int,
    lane: int,
    trip: int,
    best: int,
    space: Workspace,
    first: int,
    size: int,
) -> int:
    """Put the best route first among a trip's, and give each of the others a choice.

    The trip's routes are those from `first` to `size`. Return the new `size`, or -1 if out of room.
    """
    departures, pool, out, choices = query.departures, space.pool, space.routes, space.choices
    least, place = time_at(pool, best, lane) + money_at(pool, best, lane), first
    while place < size:
        leaf = out.leaf[unsigned(place)]
        if time_at(pool, leaf, lane) + money_at(pool, leaf, lane) <= least * (1 + _TIE):
            break
        place += 1
    if place == size:
        _put(out, place, best, departures.vehicles[trip] if size == first else 0.0)
        size += 1
    best, on_best = signed(out.leaf[unsigned(place)]), out.vehicles[unsigned(place)]
    _put(out, place, out.leaf[unsigned(first)], out.vehicles[unsigned(first)])
    _put(out, first, best, on_best)
    weight = query.price_weight
    for route in range(first + 1, size):
        other = signed(out.leaf[unsigned(route)])
        number = choice_between(query.rate, query.delays, pool, lane, other, best, weight, choices)
        if number < 0:
            return -1
        out.choice[unsigned(route)], choice = number, choices.choices[unsigned(number)]
        choice.span = departures.end[departure] - departures.start[departure]
        choice.vehicle_class = departures.vehicle_class[departure]
        choice.forth += out.vehicles[unsigned(route)]
        choice.back += on_best / (size - first - 1)
    return size
