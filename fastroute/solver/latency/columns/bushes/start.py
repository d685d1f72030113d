"""The first bushes: vehicles split as a warm start says, and else take the fastest route."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.problem.cost import at_step
from fastroute.solver.latency.columns.bushes.bush import (
    HELD,
    Bush,
    add_way,
    clear,
    head_of,
    put_in_order,
    slice_at,
)
from fastroute.solver.latency.columns.bushes.grow import BushWorkspace, grow_trees, lag_row
from fastroute.solver.latency.columns.protocol import WarmFlows
from fastroute.solver.latency.columns.tasks import Task
from fastroute.solver.latency.columns.working_sets import (
    FULL,
    NO_WAY,
    WorkingSets,
    append_entry,
    send_on,
)


class FreeFlow(NamedTuple):
    """What one class pays on empty roads or paid in the last solve, and when it passes a link."""

    graph: Graph
    cost: Floats  # (1 or slices, edges); infinite where closed
    weights: Floats
    lags: Ints


@kernel
def first_bushes(
    free: FreeFlow, task: Task, warm: WarmFlows | None, space: BushWorkspace, out: WorkingSets
) -> int:
    """Overwrite `out` with a task's first bushes, and `space`.

    Returns the number of entries, or FULL, or NO_WAY less a supply that has no route. Without
    `warm`, the code for it is not even compiled.
    """
    graph, size = free.graph, 0
    for batch in range(task.first.size - 1):
        grow_trees(free, task, batch, space)
        lag = free.lags[lag_row(task, batch)]
        for member in range(task.first[batch], task.first[batch + 1]):
            commodity, room = task.commodities[member], out.entries[size:]
            supply = _stranded(task, member, space)
            if supply >= 0:
                return NO_WAY - supply
            if room.size < graph.link.size:
                return FULL
            if warm is not None and warm.of[commodity.number] >= 0:
                _lay_out_warm(free, commodity, lag, warm, space.bush)
                size += _reload(graph, task, member, lag, space, room)
            else:
                size += _load_tree(graph, task, member, lag, space, room)
            out.start[member + 1] = size
    return size


class Stale(NamedTuple):
    """A task's bushes from an earlier solve."""

    sets: WorkingSets
    members: Array  # which of them hold a closed link, or have other supplies now


@kernel
def mended_bushes(
    free: FreeFlow, task: Task, stale: Stale, space: BushWorkspace, out: WorkingSets
) -> int:
    """Overwrite `out` with the bushes of `stale`, the marked ones loaded again by their splits.

    It overwrites `space` too, and returns what `first_bushes` does.
    """
    graph, sets, size = free.graph, stale.sets, 0
    for batch in range(task.first.size - 1):
        first, last, lag = task.first[batch], task.first[batch + 1], free.lags[lag_row(task, batch)]
        if stale.members[first:last].any():
            grow_trees(free, task, batch, space)
        for member in range(first, last):
            commodity, room = task.commodities[member], out.entries[size:]
            held = sets.entries[sets.start[member] : sets.start[member + 1]]
            if room.size < graph.link.size:
                return FULL
            if not stale.members[member]:
                for position, entry in enumerate(held):
                    room[position] = entry
                size += held.size
            else:
                supply, ways = _stranded(task, member, space), 0
                if supply >= 0:
                    return NO_WAY - supply
                clear(space.bush, commodity.goal)
                for entry in held:
                    ways = _hold(free, commodity, lag, entry.edge, entry.vehicles, space.bush, ways)
                size += _reload(graph, task, member, lag, space, room)
            out.start[member + 1] = size
    return size


@inlined
def _stranded(task: Task, member: int, space: BushWorkspace) -> int:
    """Return a supply of commodity `member` that the tree in `space` does not reach, or -1."""
    for supply in range(task.supplies.start[member], task.supplies.start[member + 1]):
        if space.forest.to_go[task.supplies.node[supply], task.commodities[member].lane] == np.inf:
            return supply
    return -1


@inlined
def _load_tree(
    graph: Graph, task: Task, member: int, lag: Ints, space: BushWorkspace, out: Array
) -> int:
    """Overwrite `out` with the flows of commodity `member` along its tree, and return their number.

    Each origin's route is listed up to where it meets the earlier ones. Read from the last route to
    the first, that is an order in which to drive them. It overwrites `space.bush`.
    """
    commodity, supplies, bush = task.commodities[member], task.supplies, space.bush
    mark, size = clear(bush, commodity.goal), 0
    begin, end = supplies.start[member], supplies.start[member + 1]
    for route, origin in enumerate(supplies.node[begin:end]):
        vertex, bush.stack[route, 0] = np.uint32(origin), size
        while bush.vertices[vertex].mark < mark:
            bush.vertices[vertex].mark, bush.stock[vertex] = mark + HELD, 0.0
            bush.path[size] = space.forest.next_edge[vertex, commodity.lane]
            vertex, size = head_of(graph, bush.path[size], commodity.goal), size + 1
        bush.stock[origin] += supplies.vehicles[begin + route]
    last, size = size, 0
    for first in bush.stack[: end - begin, 0][::-1]:
        vehicles = 0.0
        for edge in bush.path[first:last]:
            vehicles += bush.stock[graph.tail[edge]]
            size = append_entry(
                out, size, slice_at(commodity, lag, graph.tail[edge]), edge, vehicles
            )
        if first < last:
            bush.stock[head_of(graph, bush.path[last - 1], commodity.goal)] += vehicles
        last = first
    return size


@inlined
def _lay_out_warm(free: FreeFlow, commodity: Any, lag: Ints, warm: WarmFlows, bush: Bush) -> None:
    """Overwrite `bush` with a commodity's warm flows on open edges."""
    flows, mine, ways = warm.flows, warm.of[commodity.number], 0
    clear(bush, commodity.goal)
    for item in range(flows.start[mine], flows.start[mine + 1]):
        edge = free.graph.edge[flows.link[item]]
        ways = _hold(free, commodity, lag, edge, flows.vehicles[item], bush, ways)


@inlined
def _hold(
    free: FreeFlow, commodity: Any, lag: Ints, edge: int, vehicles: float, bush: Bush, ways: int
) -> int:
    """Add an earlier flow to `bush`, unless it is zero, on a closed edge or out of the goal.

    Returns the new number of ways.
    """
    tail = free.graph.tail[edge]
    is_open = at_step(free.cost, slice_at(commodity, lag, tail), edge) < np.inf
    if is_open and vehicles > 0 and tail != commodity.goal:
        return add_way(free.graph, bush, commodity, lag, edge, vehicles, ways)
    return ways


@subkernel
def _reload(
    graph: Graph, task: Task, member: int, lag: Ints, space: BushWorkspace, out: Array
) -> int:
    """Overwrite `out` with the flows of commodity `member`, split as those in `space.bush` are.

    Ways that do not lead to the goal are dropped, and a supply without a way follows the tree. It
    overwrites `space.bush`, and returns the number of entries.
    """
    commodity, supplies, bush = task.commodities[member], task.supplies, space.bush
    begin, end = supplies.start[member], supplies.start[member + 1]
    origins = supplies.node[begin:end]
    first_usable = put_in_order(bush, origins)
    ordered = bush.ordered[_complete(graph, commodity, lag, origins, first_usable, space) :]
    for entry in ordered:
        bush.stock[graph.tail[entry.edge]] = 0.0
    for supply in range(begin, end):
        bush.stock[supplies.node[supply]] = supplies.vehicles[supply]
    return _load(graph, commodity, ordered, bush.stock, out)


@inlined
def _complete(
    graph: Graph, commodity: Any, lag: Ints, origins: Ints, first_usable: int, space: BushWorkspace
) -> int:
    """Rebuild `space.bush` from `bush.ordered[first_usable:]`, and connect every origin to it.

    An origin outside the bush follows the tree until it meets it. Returns where the ways begin in
    `bush.ordered`, which is put in driving order again.
    """
    bush = space.bush
    mark, ways = clear(bush, commodity.goal), 0
    for entry in bush.ordered[first_usable:]:
        ways = add_way(graph, bush, commodity, lag, entry.edge, entry.vehicles, ways)
    for origin in origins:
        vertex = np.uint32(origin)
        while bush.vertices[vertex].mark < mark:
            edge = space.forest.next_edge[vertex, commodity.lane]
            ways = add_way(graph, bush, commodity, lag, edge, 1.0, ways)
            vertex = head_of(graph, edge, commodity.goal)
    return put_in_order(bush, origins)


@inlined
def _load(graph: Graph, commodity: Any, ordered: Array, stock: Floats, out: Array) -> int:
    """Overwrite `out` with flows that split each vertex's `stock` of vehicles as `ordered` does.

    It overwrites `stock` and the vehicles of `ordered` as it goes, and returns the number of
    entries.
    """
    last = size = 0
    while last < ordered.size:
        first, tail = last, graph.tail[ordered[last].edge]
        while last < ordered.size and graph.tail[ordered[last].edge] == tail:
            last += 1
        before, size = size, send_on(ordered[first:last], stock[tail], commodity.quantum, out, size)
        for entry in out[before:size]:
            stock[head_of(graph, entry.edge, commodity.goal)] += entry.vehicles
    return size
