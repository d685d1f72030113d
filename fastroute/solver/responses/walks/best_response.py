"""Exact best responses over the whole of Omega_i: the certificate, and the arcs to add."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.model.game import Game
from fastroute.model.graph import Graph
from fastroute.native.arrays import Array, Floats
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record, trimmed
from fastroute.solver.responses.shards import Shard
from fastroute.solver.responses.walks.search import (
    Search,
    best_walks,
    empty_search,
    extra_linear,
    forget,
    found_cost,
    search_walks,
)
from fastroute.solver.responses.walks.tables import (
    SOURCE,
    Goal,
    Table,
    empty_table,
    explore,
    fill_costs_to_go,
)
from fastroute.solver.responses.working_sets import ENTRY, FULL, WorkingSets, ring_size
from fastroute.solver.traffic import Costs, term_at

_TIE = 2e-14  # costs closer than this, relatively, differ by rounding alone
# One new walk a round would take a large population as many rounds as it has routes. So up to
# _BRANCHES other ways come along, if they gain at least _WORTHWHILE of what the best one does.
_BRANCHES = 32
_WORTHWHILE = 0.4
_ROAMING = 12  # labels for each arc that the population holds

# Per population: (F + price) . x, the part of it that its own terms add, and x . l.
BILL = record(marginal=np.float64, own=np.float64, travel=np.float64)


class Workspace(NamedTuple):
    """One thread's memory."""

    table: Table
    search: Search
    to_go: Floats  # (ring of steps, vertices): within one working set
    found: Array  # the entries of one population's new walks


class Response(NamedTuple):
    sets: WorkingSets  # with the arcs of the best responses
    bills: Array
    cheapest: Floats  # per supply: what its cheapest walk costs a vehicle, or the goal's reach


def empty_workspace(game: Game) -> Workspace:
    graph, ring = game._graph, ring_size(game)
    table = empty_table(graph, game.horizon, ring)
    to_go = np.zeros(table.state_at.shape)
    found = np.empty(table.states.size + _BRANCHES, ENTRY)  # a best way a state, and the branches
    return Workspace(table, empty_search(table, graph.link.size), to_go, found)


def respond(
    graph: Graph, costs: Costs, goal: Goal, shard: Shard, sets: WorkingSets, space: Workspace
) -> Response:
    supplies, held = shard.supplies.node.size, sets.entries.size
    sources, own = np.empty(supplies, SOURCE), np.empty(held)
    start, bills = np.empty_like(sets.start), np.empty(shard.populations.size, BILL)
    room = 3 * held + 1024
    while True:
        out = Response(WorkingSets(start, np.empty(room, ENTRY)), bills, np.empty(supplies))
        size = _respond(graph, costs, goal, shard, sets, space, sources, own, out)
        if size != FULL:
            return out._replace(sets=WorkingSets(start, trimmed(out.sets.entries, size)))
        room *= 4


@kernel
def _respond(
    graph: Graph,
    costs: Costs,
    goal: Goal,
    shard: Shard,
    sets: WorkingSets,
    space: Workspace,
    sources: Array,
    own: Floats,
    out: Response,
) -> int:
    """Overwrite `out`. Returns the number of its entries, or FULL."""
    table, supplies, horizon = space.table, shard.supplies, costs.shared.shape[0]
    size = out.sets.start[0] = 0
    for bundle in range(shard.first.size - 1):
        bound = goal.bound[min(bundle, goal.bound.shape[0] - 1)]
        ending = goal.ending[min(bundle, goal.ending.shape[0] - 1)]
        members = range(shard.first[bundle], shard.first[bundle + 1])
        table.goal_of[:] = 0
        for member in members:
            table.goal_of[shard.populations[member].goal] |= 1 << shard.populations[member].lane
            _appraise(graph, costs, ending, shard, member, sets, space.to_go, own, out)
            for supply in range(supplies.start[member], supplies.start[member + 1]):
                source, step = sources[supply], supplies.step[supply]
                source.vertex, source.lane = supplies.node[supply], shard.populations[member].lane
                farthest = bound[source.vertex, source.lane] + goal.reach
                out.cheapest[supply] = min(out.cheapest[supply], farthest)
                source.to_beat = out.cheapest[supply] * (1 - _TIE)
                source.next, table.first_source[step] = table.first_source[step], supply

        states = explore(graph, costs.shared, bound, goal.overrun, sources, table)
        fill_costs_to_go(table, states, horizon, ending)

        for member in members:
            first, last = supplies.start[member], supplies.start[member + 1]
            begin, end = sets.start[member], sets.start[member + 1]
            population, held = shard.populations[member], (sets.entries[begin:end], own[begin:end])
            aims = (sources[first:last], out.cheapest[first:last])
            typical_own = out.bills[member].own / population.vehicles
            found = _improve(costs, population, aims, held, typical_own, space)
            if size + end - begin + found > out.sets.entries.size:
                return FULL
            size = _merge(held[0], space.found[:found], out.sets.entries, size)
            out.sets.start[member + 1] = size
    return size


@inlined
def _appraise(
    graph: Graph,
    costs: Costs,
    ending: Floats,
    shard: Shard,
    member: int,
    sets: WorkingSets,
    to_go: Floats,
    own: Floats,
    out: Response,
) -> None:
    """Fill in one population's bill and own terms, and its cheapest walks among the held arcs."""
    population, supplies, local = shard.populations[member], shard.supplies, costs.local
    horizon, mask = costs.shared.shape[0], to_go.shape[0] - 1
    marginal = own_total = travel = 0.0
    position = sets.start[member + 1] - 1
    for supply in range(supplies.start[member + 1] - 1, supplies.start[member] - 1, -1):
        last_step = last_tail = -1
        while (
            position >= sets.start[member] and sets.entries[position].step >= supplies.step[supply]
        ):
            entry = sets.entries[position]
            step, edge, vehicles = entry.step, entry.edge, entry.vehicles
            now, cost = costs.latency[step, edge], costs.shared[step, edge]
            slope = population.share * now.slope
            if local.present:
                slope += term_at(local.quadratic, population.row, step, edge)
                cost += extra_linear(local, population.row, step, edge)
            own[position] = slope * vehicles
            cost += own[position]
            marginal += vehicles * cost
            own_total += vehicles * own[position]
            travel += vehicles * now.time

            head, tail, end = graph.head[edge], graph.tail[edge], step + graph.duration[edge]
            if head != population.goal and end < horizon:
                cost += to_go[end & mask, head]
            elif head != population.goal:
                cost += ending[head, population.lane]
                marginal += vehicles * ending[head, population.lane] if vehicles > 0 else 0.0
            if step == last_step and tail == last_tail:
                cost = min(cost, to_go[step & mask, tail])
            to_go[step & mask, tail], last_step, last_tail = cost, step, tail
            position -= 1
        out.cheapest[supply] = to_go[supplies.step[supply] & mask, supplies.node[supply]]
    bill = out.bills[member]
    bill.marginal, bill.own, bill.travel = marginal, own_total, travel


@inlined
def _improve(
    costs: Costs,
    population: Any,
    aims: tuple[Array, Floats],
    held: tuple[Array, Floats],
    typical_own: float,
    space: Workspace,
) -> int:
    """Lower `cheapest` to the true least costs. Returns the number of arcs in `space.found`."""
    sources, cheapest = aims
    table, search = space.table, space.search
    slack = 0.0
    for source in sources:
        if table.to_go[source.state, population.lane] < source.to_beat:
            slack += source.to_beat - table.to_go[source.state, population.lane]
    if slack == 0:
        return 0
    # Far from equilibrium a search would roam, so first try the table's own walk to narrow it.
    greedy = slack > 2 * typical_own * sources.size
    # A search that roams all the same gives up, and starts over on growing parts of its budget.
    most, part = _ROAMING * (held[0].size + 8), 1.0
    while True:
        for source in sources:
            least = table.to_go[source.state, population.lane]
            whole = part >= 1 or source.settled
            source.budget = source.to_beat if whole else least + part * (source.to_beat - least)
        effort = (greedy, most)
        labels, ways = search_walks(table, search, population, sources, held, costs.local, effort)
        settled, gain, thorough = True, 0.0, not greedy and labels <= most
        for supply, source in enumerate(sources):
            cost = found_cost(search, source.state)
            least = table.to_go[source.state, population.lane]
            gain = max(gain, source.budget - cost)
            cheapest[supply] = min(cheapest[supply], cost)
            source.settled = least >= source.to_beat or cost <= least * (1 + _TIE)
            source.settled |= thorough and (cost < source.budget or source.budget == source.to_beat)
            source.to_beat = min(source.to_beat, cost * (1 + _TIE) + 1e-300)
            settled &= source.settled
        forget(search, labels)
        if settled:
            return best_walks(search, ways, _WORTHWHILE * gain, _BRANCHES, space.found)
        if not greedy:
            most, part = search.labels.size, 2.5 * part if thorough else 1 / 16
        greedy = False


@inlined
def _merge(held: Array, found: Array, out: Array, size: int) -> int:
    """Append the union of two sorted lists of entries. Returns the new size."""
    new = 0
    for entry in held:
        while new < found.size and (found[new].step, found[new].edge) <= (entry.step, entry.edge):
            if (found[new].step, found[new].edge) != (entry.step, entry.edge):
                out[size] = found[new]
                size += 1
            new += 1
        out[size] = entry
        size += 1
    for entry in found[new:]:
        out[size] = entry
        size += 1
    return size
