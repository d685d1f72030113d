"""Exact best responses over the whole of Omega_i: the certificate, and the arcs to add."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats
from fastroute.native.intrinsics import prefetch, signed, unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.problem.lowered import Lowered
from fastroute.solver.columns.tasks import Task
from fastroute.solver.columns.walks.search import (
    Search,
    best_walks,
    empty_search,
    forget,
    found_cost,
    search_walks,
)
from fastroute.solver.columns.walks.state_graph import (
    SOURCE,
    Atlas,
    Goal,
    empty_atlas,
    explore,
    fill_costs_to_go,
)
from fastroute.solver.columns.working_sets import (
    ENTRY,
    FULL,
    TIE,
    Spare,
    WorkingSets,
    arrives,
    own_terms,
    ring_size,
)
from fastroute.solver.traffic import Costs, at_step

# One new walk a round would take a large commodity as many rounds as it has routes. So other ways come
# along, if they gain at least _WORTHWHILE of what the best one does. A commodity's spread is the root
# of its own terms over what is negligible. With it grow the number of those ways, and how many
# times its own terms they may cost above the best: each of these is a factor and a cap.
_WORTHWHILE, _BRANCHES, _WIDTH = 0.3, (10, 500), (2, 8)
_SWAMPING = 0.3  # of a walk's cost: own terms beyond this overload it by themselves
_AHEAD = 24  # entries, for whose costs a commodity asks early on behalf of the next
_ROAMING = 12  # labels for each arc that the commodity holds
_FAR = 2  # a commodity is far from equilibrium if its slack is this many times its own terms
_PART, _MORE = 1 / 16, 2.5  # of its budget: where a search that roamed starts over, and its growth

# Per commodity: (F + price) . x, the part of it that its own terms add, and x . l.
BILL = record(marginal=np.float64, own=np.float64, travel=np.float64)


class Workspace(NamedTuple):
    """One thread's memory."""

    atlas: Atlas
    search: Search
    to_go: Floats  # (ring of steps, vertices): within one working set
    found: Array  # the entries of one commodity's new walks


class Found(NamedTuple):
    sets: WorkingSets  # with the arcs of the best responses
    bills: Array
    cheapest: Floats  # per supply: what its cheapest walk costs a vehicle


def empty_workspace(game: Lowered) -> Workspace:
    graph, ring = game.graph, ring_size(game)
    atlas = empty_atlas(graph, game.horizon, ring)
    to_go = np.full(atlas.state_at.shape, np.inf)
    found = np.empty(atlas.states.size + _BRANCHES[1], ENTRY)  # a best way a state, and more
    return Workspace(atlas, empty_search(atlas, graph.link.size), to_go, found)


def respond(
    graph: Graph,
    costs: Costs,
    goal: Goal,
    task: Task,
    sets: WorkingSets,
    space: Workspace,
    spare: Spare,
) -> Found:
    supplies, held = task.supplies.node.size, sets.entries.size
    sources, own = np.empty(supplies, SOURCE), np.empty(held)
    if goal.loose:
        space.to_go.fill(np.inf)
    bills, room = np.empty(task.commodities.size, BILL), 3 * held + 1024
    while True:
        out = Found(spare.sets(task.commodities.size, room), bills, np.empty(supplies))
        size = _respond(graph, costs, goal, task, sets, space, sources, own, out)
        if size != FULL:
            return out._replace(sets=out.sets.cut(size))
        room *= 4


@kernel
def _respond(
    graph: Graph,
    costs: Costs,
    goal: Goal,
    task: Task,
    sets: WorkingSets,
    space: Workspace,
    sources: Array,
    own: Floats,
    out: Found,
) -> int:
    """Overwrite `out`. Returns the number of its entries, or FULL."""
    atlas, supplies, horizon = space.atlas, task.supplies, costs.shared.shape[0]
    size = out.sets.start[0] = 0
    for batch in range(task.first.size - 1):
        bound = goal.bound[min(batch, goal.bound.shape[0] - 1)]
        ending = goal.ending[min(batch, goal.ending.shape[0] - 1)]
        members = range(task.first[batch], task.first[batch + 1])
        atlas.goal_of[:] = 0
        for member in members:
            atlas.goal_of[task.commodities[member].goal] |= 1 << task.commodities[member].lane
            _appraise(graph, costs, (ending, goal.loose), task, member, sets, space.to_go, own, out)
            for supply in range(supplies.start[member], supplies.start[member + 1]):
                source, step = sources[supply], supplies.step[supply]
                source.vertex, source.lane = supplies.node[supply], task.commodities[member].lane
                farthest = bound[source.vertex, source.lane] + goal.reach
                source.to_beat = out.cheapest[supply] * (1 - TIE)
                source.budget = min(source.to_beat, farthest)
                source.next, atlas.first_source[step] = atlas.first_source[step], supply

        for approach in range(graph.entry.size, graph.stops):
            atlas.goal_of[approach] = atlas.goal_of[graph.arrival[approach]]
        states = explore(graph, costs.shared, goal, bound, sources, atlas)
        fill_costs_to_go(atlas, states, horizon, ending)

        for member in members:
            first, last = supplies.start[member], supplies.start[member + 1]
            begin, end = sets.start[member], sets.start[member + 1]
            commodity, held = task.commodities[member], (sets.entries[begin:end], own[begin:end])
            aims = (sources[first:last], out.cheapest[first:last])
            found = _improve(costs, goal, commodity, aims, held, out.bills[member], space)
            excess = out.bills[member].marginal
            for supply in range(first, last):
                excess -= supplies.vehicles[supply] * out.cheapest[supply]
            found *= excess > goal.negligible or goal.negligible == 0
            if size + end - begin + found > out.sets.entries.size:
                return FULL
            size = _merge(held[0], space.found[:found], out.sets.entries, size)
            out.sets.start[member + 1] = size
    return size


@inlined
def _appraise(
    graph: Graph,
    costs: Costs,
    rules: tuple[Floats, bool],
    task: Task,
    member: int,
    sets: WorkingSets,
    to_go: Floats,
    own: Floats,
    out: Found,
) -> None:
    """Fill in one commodity's bill and own terms, and its cheapest walks among the held arcs."""
    commodity, supplies, entries = task.commodities[member], task.supplies, sets.entries
    horizon, mask = costs.shared.shape[0], to_go.shape[0] - 1
    marginal = own_total = travel = 0.0
    first, position = sets.start[member], sets.start[member + 1] - 1
    (ending, loose), last_step, last_tail = rules, -1, -1
    for entry in entries[first + _AHEAD : position + 1 + _AHEAD]:
        prefetch(costs.shared, entry.step * costs.shared.shape[1] + entry.edge)
        prefetch(costs.latency, entry.step * costs.shared.shape[1] + entry.edge)
    stale = position  # the last entry whose cost-to-go is still in the ring
    for supply in range(supplies.start[member + 1] - 1, supplies.start[member] - 1, -1):
        while position >= first and entries[position].step >= supplies.step[supply]:
            entry = entries[position]
            step, edge, vehicles = entry.step, entry.edge, entry.vehicles
            while loose and entries[stale].step > step + mask:
                to_go[entries[stale].step & mask, graph.tail[entries[stale].edge]] = np.inf
                stale -= 1
            linear, own[position] = own_terms(costs, commodity, entry)
            cost = costs.shared[step, edge] + linear + own[position]
            marginal += vehicles * cost
            own_total += vehicles * own[position]
            travel += vehicles * costs.latency[step, edge].time
            if costs.surcharge.size:
                travel += vehicles * at_step(costs.surcharge, step, edge)

            head, tail, end = graph.head[edge], graph.tail[edge], step + graph.duration[edge]
            if end > horizon:
                cost = np.inf
            elif not arrives(graph, head, commodity.goal):
                onward = to_go[end & mask, head] if end < horizon else ending[head, commodity.lane]
                cost += onward
                marginal += vehicles * onward if end == horizon and vehicles > 0 else 0.0
            if step == last_step and tail == last_tail:
                cost = min(cost, to_go[step & mask, tail])
            to_go[step & mask, tail], last_step, last_tail = cost, step, tail
            position -= 1
        out.cheapest[supply] = to_go[supplies.step[supply] & mask, supplies.node[supply]]
    for entry in entries[first : stale + 1 if loose else first]:
        to_go[entry.step & mask, graph.tail[entry.edge]] = np.inf
    bill = out.bills[member]
    bill.marginal, bill.own, bill.travel = marginal, own_total, travel


@inlined
def _improve(
    costs: Costs,
    goal: Goal,
    commodity: Any,
    aims: tuple[Array, Floats],
    held: tuple[Array, Floats],
    bill: Any,
    space: Workspace,
) -> int:
    """Lower `cheapest` to the true least costs. Returns the number of arcs in `space.found`."""
    sources, cheapest = aims
    atlas, search = space.atlas, space.search
    slack = 0.0
    for source in sources:
        if atlas.to_go[source.state, commodity.lane] < source.to_beat:
            slack += source.to_beat - atlas.to_go[source.state, commodity.lane]
    if slack == 0:
        return 0
    if goal.rough and slack * commodity.vehicles <= goal.negligible:
        for supply, source in enumerate(sources):
            cheapest[supply] = min(cheapest[supply], atlas.to_go[source.state, commodity.lane])
        return 0
    own = bill.own / commodity.vehicles
    width, spare = _breadth(goal, bill.own, own, atlas.to_go[sources[0].state, commodity.lane])
    spare = min(spare, 2 * _BRANCHES[0] + held[0].size // 2)  # own terms may soon fall again
    # Far from equilibrium a search would roam, so first try the table's own walk to narrow it.
    greedy = slack > sources.size * max(_FAR * own, width)
    # A search that roams all the same gives up, and starts over on growing parts of its budget.
    most, part = _ROAMING * (held[0].size + 8), 1.0
    own_arcs = held[0].size * (own > 0)
    while True:
        for source in sources:
            least = atlas.to_go[source.state, commodity.lane]
            whole = part >= 1 or source.settled
            source.budget = source.to_beat if whole else least + part * (source.to_beat - least)
        effort = (greedy, most)
        labels, ways = search_walks(
            atlas, search, commodity, sources, (held[0][:own_arcs], held[1]), costs.local, effort
        )
        settled, gain, thorough = True, 0.0, not greedy and labels <= most
        for supply, source in enumerate(sources):
            cost = found_cost(search, source.state)
            least = atlas.to_go[source.state, commodity.lane]
            gain = max(gain, source.budget - cost)
            cheapest[supply] = min(cheapest[supply], cost)
            source.settled = least >= source.to_beat or cost + width <= least * (1 + TIE)
            source.settled |= thorough and (cost < source.budget or source.budget == source.to_beat)
            source.to_beat = min(source.to_beat, cost * (1 + TIE) + width + 1e-300)
            settled &= source.settled
        forget(search, labels)
        if settled:
            return best_walks(search, ways, _WORTHWHILE * gain, spare, space.found)
        if not greedy:
            most, part = search.labels.size, _MORE * part if thorough else _PART
        greedy = False


@inlined
def _breadth(goal: Goal, total: float, own: float, least: float) -> tuple[float, int]:
    """How much more than its best walk a commodity's other new ways may cost, and their number."""
    if goal.negligible == 0:  # as under overload, when only the very largest need several
        return _SWAMPING * least if own > _SWAMPING * least else 0.0, _BRANCHES[0]
    spread = max(1.0, np.sqrt(total / goal.negligible))
    width = own * min(_WIDTH[0] * spread, _WIDTH[1]) * (spread > 1)
    return width, int(min(_BRANCHES[0] * spread, _BRANCHES[1]))


@inlined
def _merge(held: Array, found: Array, out: Array, size: int) -> int:
    """Append the union of two sorted lists of entries. Returns the new size."""
    old, new, end = unsigned(0), unsigned(0), unsigned(size)
    while old < unsigned(held.size) and new < unsigned(found.size):
        kept, added = _arc(held[old]), _arc(found[new])
        out[end] = held[old] if kept <= added else found[new]
        old, new, end = (
            old + unsigned(kept <= added),
            new + unsigned(added <= kept),
            end + unsigned(1),
        )
    for rest in (held[old:], found[new:]):
        for entry in rest:
            out[end] = entry
            end += unsigned(1)
    return signed(end)


@inlined
def _arc(entry: Any) -> int:
    return signed(entry.step) << 32 | entry.edge
