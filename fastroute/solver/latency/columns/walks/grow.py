"""Exact best responses in time: each commodity's excess, and the walks that it takes in."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats
from fastroute.native.intrinsics import prefetch, signed, unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.problem.cost import Costs, own_terms, travel_cost
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.columns.tasks import Task
from fastroute.solver.latency.columns.walks import state_graph
from fastroute.solver.latency.columns.walks.cheapest_walks import (
    BranchAndBound,
    Held,
    best_walks,
    empty_search,
    forget,
    labelled_cost,
    search_walks,
)
from fastroute.solver.latency.columns.walks.state_graph import SOURCE, StateGraph, WalkQuery
from fastroute.solver.latency.columns.working_sets import (
    ENTRY,
    FULL,
    TIE,
    WorkingSets,
    arrives,
    ring_size,
)
from fastroute.solver.tuning import Tuning

_AHEAD = 24  # entries: the prefetch of a commodity's costs runs this far into the next one's

# Per commodity: (F + price) . x, the part of it that its own flow adds, and x . l.
_SUMS = record(marginal=np.float64, own=np.float64, travel=np.float64)


class WalkWorkspace(NamedTuple):
    """One thread's memory."""

    pruned: StateGraph
    search: BranchAndBound
    to_go: Floats  # (ring of steps, vertices): within one working set
    new_arcs: Array  # the entries of one commodity's new walks


class Job(NamedTuple):
    """A task with its working sets, and its class's costs."""

    graph: Graph
    costs: Costs
    task: Task
    sets: WorkingSets


class WalkFindings(NamedTuple):
    """What `respond` writes for one task beside the grown working sets."""

    sums: Array  # _SUMS
    cheapest: Floats  # per supply: what its cheapest walk costs a vehicle
    sources: Array  # per supply
    own: Floats  # per held entry


def empty_workspace(lowered: Lowered, tuning: Tuning) -> WalkWorkspace:
    pruned = state_graph.empty_state_graph(lowered.graph, lowered.horizon, ring_size(lowered))
    to_go = np.full(pruned.state_at.shape, np.inf)
    new_arcs = np.empty(pruned.states.size + tuning.most_branches, ENTRY)  # a way a state, and more
    return WalkWorkspace(pruned, empty_search(pruned, lowered.graph.link.size), to_go, new_arcs)


def empty_findings(task: Task, sets: WorkingSets) -> WalkFindings:
    sums, size = np.empty(task.commodities.size, _SUMS), task.supplies.node.size
    return WalkFindings(sums, np.empty(size), np.empty(size, SOURCE), np.empty(sets.entries.size))


@kernel
def respond(
    job: Job, query: WalkQuery, space: WalkWorkspace, findings: WalkFindings, out: WorkingSets
) -> int:
    """Find a task's best responses, and overwrite `out` with its sets and their new walks.

    It also overwrites `findings` and `space`. Returns the number of entries, or FULL.
    """
    (graph, costs, task, sets), (sums, cheapest, sources, _) = job, findings
    pruned, supplies, horizon, size = space.pruned, task.supplies, costs.shared.shape[0], 0
    if query.dead_ends:
        space.to_go[:] = np.inf
    for batch in range(task.first.size - 1):
        bound = query.bound[min(batch, query.bound.shape[0] - 1)]
        ending = query.ending[min(batch, query.ending.shape[0] - 1)]
        members = range(task.first[batch], task.first[batch + 1])
        pruned.goal_of[:] = 0
        for member in members:
            commodity = task.commodities[member]
            pruned.goal_of[commodity.goal] |= 1 << commodity.lane
            _cost_held(job, member, ending, query.dead_ends, space.to_go, findings)
            for supply in range(supplies.start[member], supplies.start[member + 1]):
                source, step = sources[supply], supplies.step[supply]
                source.vertex, source.lane = supplies.node[supply], commodity.lane
                farthest = bound[source.vertex, source.lane] + query.corridor
                source.to_beat = cheapest[supply] * (1 - TIE)
                source.budget = min(source.to_beat, farthest)
                source.next, pruned.first_source[step] = pruned.first_source[step], supply

        for approach in range(graph.entry.size, graph.stops):
            pruned.goal_of[approach] = pruned.goal_of[graph.arrival[approach]]
        states = state_graph.explore(graph, costs.shared, query, bound, sources, pruned)
        state_graph.fill_costs_to_go(pruned, states, horizon, ending)

        for member in members:
            held = sets.entries[sets.start[member] : sets.start[member + 1]]
            added, excess = _improve(job, query, member, space, findings), sums[member].marginal
            for supply in range(supplies.start[member], supplies.start[member + 1]):
                excess -= supplies.vehicles[supply] * cheapest[supply]
            if query.negligible > 0 and not excess > query.negligible:
                added = 0
            if size + held.size + added > out.entries.size:
                return FULL
            size = _merge(held, space.new_arcs[:added], out.entries, size)
            out.start[member + 1] = size
    return size


@inlined
def _cost_held(
    job: Job, member: int, ending: Floats, dead_ends: bool, to_go: Floats, out: WalkFindings
) -> None:
    """Cost the working set of commodity `member`, in one pass back from its last step.

    In `out` it overwrites the commodity's sums, each entry's own term, and each supply's cheapest
    walk among the held arcs. `to_go` is overwritten with costs-to-go over those arcs. With
    `dead_ends` they are reset to infinity after use, so that an arc which leads nowhere costs that.
    """
    (graph, costs, task, sets), own_term = job, out.own
    commodity, supplies, entries = task.commodities[member], task.supplies, sets.entries
    horizon, mask = costs.shared.shape[0], to_go.shape[0] - 1
    marginal = own_total = travel = 0.0
    first, position = sets.start[member], sets.start[member + 1] - 1
    last_step = last_tail = -1
    for entry in entries[first + _AHEAD : position + 1 + _AHEAD]:
        prefetch(costs.shared, entry.step * costs.shared.shape[1] + entry.edge)
        prefetch(costs.latency, entry.step * costs.shared.shape[1] + entry.edge)
    stale = position  # the last entry whose cost-to-go is still in the ring
    for supply in range(supplies.start[member + 1] - 1, supplies.start[member] - 1, -1):
        while position >= first and entries[position].step >= supplies.step[supply]:
            entry = entries[position]
            step, edge, vehicles = entry.step, entry.edge, entry.vehicles
            if dead_ends:
                while entries[stale].step > step + mask:
                    to_go[entries[stale].step & mask, graph.tail[entries[stale].edge]] = np.inf
                    stale -= 1
            linear, own_term[position] = own_terms(costs, commodity, entry)
            cost = costs.shared[step, edge] + linear + own_term[position]
            marginal += vehicles * cost
            own_total += vehicles * own_term[position]
            travel += travel_cost(costs, entry)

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
    if dead_ends:
        for entry in entries[first : stale + 1]:
            to_go[entry.step & mask, graph.tail[entry.edge]] = np.inf
    sums = out.sums[member]
    sums.marginal, sums.own, sums.travel = marginal, own_total, travel


@inlined
def _improve(
    job: Job, query: WalkQuery, member: int, space: WalkWorkspace, findings: WalkFindings
) -> int:
    """Lower a commodity's `findings.cheapest` to its least costs over all walks of `space.pruned`.

    It searches by branch and bound. Under `query.rough`, one with little to gain gets the lower
    bound of the shared costs instead. It overwrites `findings.sources` and `space.search`, writes
    the arcs of the best walks to `space.new_arcs`, and returns their number.
    """
    (_, costs, task, sets), tuning, commodity = job, query.tuning, job.task.commodities[member]
    first, last = task.supplies.start[member], task.supplies.start[member + 1]
    sources, cheapest = findings.sources[first:last], findings.cheapest[first:last]
    pruned, search, lane, most_gain = space.pruned, space.search, commodity.lane, 0.0
    for source in sources:
        if pruned.to_go[source.state, lane] < source.to_beat:
            most_gain += source.to_beat - pruned.to_go[source.state, lane]
    if most_gain == 0:
        return 0
    if query.rough and most_gain * commodity.vehicles <= query.negligible:
        for supply, source in enumerate(sources):
            cheapest[supply] = min(cheapest[supply], pruned.to_go[source.state, lane])
        return 0
    begin, end, own_total = sets.start[member], sets.start[member + 1], findings.sums[member].own
    held = Held(sets.entries[begin:end], findings.own[begin:end])
    mean_own_term = own_total / commodity.vehicles
    width, spare = _breadth(query, own_total, mean_own_term, pruned.to_go[sources[0].state, lane])
    spare = min(spare, 2 * tuning.branches + held.entries.size // 2)  # own terms may soon fall
    # Far from equilibrium a search would roam, so first try the table's own walk to narrow it.
    greedy = most_gain > sources.size * max(tuning.width * mean_own_term, width)
    # A search that roams all the same gives up, and starts over on growing parts of its budget.
    most, part = tuning.roaming * (held.entries.size + 8), 1.0
    if mean_own_term == 0:
        held = Held(held.entries[:0], held.own)
    while True:
        for source in sources:
            least = pruned.to_go[source.state, lane]
            whole = part >= 1 or source.settled
            source.budget = source.to_beat if whole else least + part * (source.to_beat - least)
        labels, ways = search_walks(
            pruned, search, commodity, sources, held, costs.local, greedy, most
        )
        settled, gain, thorough = True, 0.0, not greedy and labels <= most
        for supply, source in enumerate(sources):
            cost, least = labelled_cost(search, source.state), pruned.to_go[source.state, lane]
            gain = max(gain, source.budget - cost)
            cheapest[supply] = min(cheapest[supply], cost)
            source.settled = least >= source.to_beat or cost + width <= least * (1 + TIE)
            source.settled |= thorough and (cost < source.budget or source.budget == source.to_beat)
            source.to_beat = min(source.to_beat, cost * (1 + TIE) + width + 1e-300)
            settled &= source.settled
        forget(search, labels)
        if settled:
            margin = tuning.worthwhile * gain
            return best_walks(search, ways, margin, spare, tuning.early, space.new_arcs)
        if not greedy:
            most, part = search.labels.size, tuning.more * part if thorough else tuning.part
        greedy = False


@inlined
def _breadth(
    query: WalkQuery, own_total: float, mean_own_term: float, least: float
) -> tuple[float, int]:
    """Return how much dearer than its best walk a commodity's new branches may be, and how many.

    Unless roads are overloaded, both grow with `sqrt(own_total / negligible excess)`, since large
    own terms spread a flow over many walks. `own_total` is `own term . x`, `mean_own_term` is that
    for one vehicle, and `least` is the shared cost of the cheapest walk.
    """
    tuning = query.tuning
    if query.negligible == 0:  # as under overload, when only the very largest need several
        return (
            tuning.swamping * least if mean_own_term > tuning.swamping * least else 0.0,
            tuning.branches,
        )
    spread = max(1.0, np.sqrt(own_total / query.negligible))
    width = mean_own_term * min(tuning.width * spread, tuning.most_width) if spread > 1 else 0.0
    return width, int(min(tuning.branches * spread, tuning.most_branches))


@inlined
def _merge(held: Array, new_arcs: Array, out: Array, size: int) -> int:
    """Write the union of two sorted lists of entries to `out[size:]`, and return the new size.

    An arc that is in both keeps its flow in `held`.
    """
    old, new, end = unsigned(0), unsigned(0), unsigned(size)
    # Branch-free, since which list is next cannot be predicted. Both advance on a common arc.
    while old < unsigned(held.size) and new < unsigned(new_arcs.size):
        old_arc, new_arc = _arc(held[old]), _arc(new_arcs[new])
        out[end] = held[old] if old_arc <= new_arc else new_arcs[new]
        old += unsigned(old_arc <= new_arc)
        new += unsigned(new_arc <= old_arc)
        end += unsigned(1)
    for rest in (held[old:], new_arcs[new:]):
        for entry in rest:
            out[end] = entry
            end += unsigned(1)
    return signed(end)


@inlined
def _arc(entry: Any) -> int:
    """Return a key that sorts entries by step, and then by edge."""
    return signed(entry.step) << 32 | entry.edge
