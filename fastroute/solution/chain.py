"""The flows of one party as a Markov chain, which both routes and vehicles walk.

A party is vehicles whose flows form one list: a commodity, or a supply's part of a pool. A state is
a vertex at a step where something happens; along routes, which have no clock, it is just a vertex.
A move is an entry of the flows, or the wait until the vertex's next state. Entries come first in
the numbering, and a state has its wait's number.
"""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints, offsets, owners, select
from fastroute.native.jit import inlined, subkernel
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solution.splits import supply_flows


class Parties(NamedTuple):
    """The flows and supplies of some parties, with the graph and rules that their chains need."""

    flows: Flows
    supplies: Supplies  # those of the populations, party by party
    population: Ints  # per supply
    goal: Ints  # per party, a vertex
    tail: Ints  # per link and turn, as are the next two
    head: Ints
    duration: Ints
    node: Ints  # per vertex, as is the next
    arrival: Ints
    stops: int  # one may stand at the vertices below this
    waits: bool  # whether one may wait away from the destination
    timed: bool


class Chain(NamedTuple):
    """Memory for one party's Markov chain. A move's chance is `vehicles / through` at its state."""

    vehicles: Floats  # per move
    target: Ints  # per move, the state that it leads to, or -1 at the end
    sibling: Ints  # per move, the next one of the same state, or -1
    vertex: Ints  # per state
    through: Floats  # per state, the vehicles on all its moves
    source: Ints  # per supply of the party, its state
    latest: Ints  # per vertex, its last state so far; -1 between calls
    arriving: Ints  # per step, an entry that ends then; -1 between calls
    also_arriving: Ints  # per entry, another that ends at the same step


def whole_commodities(solution: Assignment) -> tuple[Parties, Ints]:
    """Return the Parties in which each commodity is one party, and the order of the supplies.

    The second gives, for each supply of the parties, its position among the populations' supplies.
    """
    commodities = solution.lowered.commodities
    commodity = owners(commodities.supplies.start)
    commodity = commodity if commodities.place is None else commodity[commodities.place]
    start = offsets(np.bincount(commodity, minlength=commodities.vehicles.size))
    items = np.argsort(commodity, kind="stable")
    return _parties(solution.lowered, solution.flows, start, items, commodities.destination), items


def some_populations(solution: Assignment, populations: Ints) -> Parties:
    """Return the Parties that make up these populations, in their order.

    Only their flows are split out of the pools.
    """
    lowered, goal = solution.lowered, solution.lowered.populations.destination[populations]
    start, items = select(lowered.populations.supplies.start, populations)
    if lowered.commodities.place is None:
        return _parties(lowered, solution.flows.take(populations), start, items, goal)
    flows = supply_flows(lowered, solution.flows, items)
    return _parties(lowered, flows, np.arange(items.size + 1), items, goal[owners(start)])


def _parties(
    lowered: Lowered, flows: Flows, start: Ints, items: Ints, destination: Ints
) -> Parties:
    """Return the Parties with these `flows`, whose supplies are `items` divided at `start`."""
    graph, given, edge = (
        lowered.graph,
        lowered.populations.supplies,
        lowered.graph.edge[: lowered.width],
    )
    supplies = Supplies(start, given.step[items], given.node[items], given.vehicles[items])
    population = np.searchsorted(given.start, items, side="right") - 1
    vertices = graph.entry[destination], graph.tail[edge], graph.head[edge]
    columns = (a.astype(np.int64) for a in (*vertices, lowered.duration, graph.node, graph.arrival))
    rules = graph.stops, lowered.waits, not lowered.time.by_routes
    return Parties._make([flows, supplies, population, *columns, *rules])


def empty_chain(lowered: Lowered, parties: Parties) -> Chain:
    """Return a Chain with room for the largest of the parties."""
    size = (3 * np.diff(parties.flows.start) + np.diff(parties.supplies.start)).max(initial=0)
    vehicles, through = np.empty((2, size))
    target, sibling, vertex, source, also = np.empty((5, size), np.int64)
    latest = np.full(lowered.graph.vertices, -1)
    arriving = np.full(lowered.horizon + 1 if parties.timed else 1, -1)
    return Chain(vehicles, target, sibling, vertex, through, source, latest, arriving, also)


@subkernel
def build_chain(parties: Parties, party: int, chain: Chain) -> None:
    """Overwrite `chain` with the Markov chain of one party.

    Vehicles that take no link out of a state wait there, where the rules allow it.
    """
    flows, supplies, last_step = parties.flows, parties.supplies, chain.arriving.size - 1
    first, first_supply, goal = flows.start[party], supplies.start[party], parties.goal[party]
    entries, timed = flows.start[party + 1] - first, parties.timed
    entry, supply, size = 0, first_supply, entries
    grain = 1e-15 * supplies.vehicles[first_supply : supplies.start[party + 1]].sum()
    for step in range(last_step + 1):
        now = size  # the first state of this step
        while supply < supplies.start[party + 1] and (not timed or supplies.step[supply] == step):
            state, size = _state(chain, supplies.node[supply], now, size)
            chain.vehicles[state] += supplies.vehicles[supply]
            chain.source[supply - first_supply] = state
            supply += 1
        while entry < entries and (not timed or flows.step[first + entry] == step):
            link, vehicles = flows.link[first + entry], flows.vehicles[first + entry]
            state, size = _state(chain, parties.tail[link], now, size)
            chain.vehicles[entry] = vehicles
            chain.through[state] += vehicles
            chain.sibling[entry], chain.sibling[state] = chain.sibling[state], entry
            end = min(step + parties.duration[link], last_step)
            chain.also_arriving[entry], chain.arriving[end] = chain.arriving[end], entry
            entry += 1
        move, chain.arriving[step] = chain.arriving[step], -1
        while move >= 0:
            head = parties.head[flows.link[first + move]]
            state, size = _state(chain, goal if parties.arrival[head] == goal else head, now, size)
            chain.vehicles[state] += chain.vehicles[move]
            chain.target[move], move = state, chain.also_arriving[move]
        may_stop = parties.waits or (timed and step == last_step)
        for state in range(now, size):
            stays, vertex = chain.vehicles[state] - chain.through[state], chain.vertex[state]
            may = vertex == goal or (may_stop and vertex < parties.stops)
            # What rounding leaves behind at a vertex is no wait.
            through = chain.through[state]
            if not may or (through > 0 and stays <= 1e-13 * through + grain):
                stays = 0.0
            chain.vehicles[state] = stays
            chain.through[state] += stays
    for state in range(entries, size):
        chain.latest[chain.vertex[state]] = -1


@inlined
def _state(chain: Chain, vertex: int, now: int, size: int) -> tuple[int, int]:
    """Return a vertex's state at this step, whose states begin at `now`, and the new `size`.

    If it has none, one is appended to `chain`, and those who wait at its last state move on to it.
    """
    before = chain.latest[vertex]
    if before >= now:
        return before, size
    chain.latest[vertex], chain.vertex[size] = size, vertex
    chain.target[size] = chain.sibling[size] = -1
    chain.vehicles[size] = chain.through[size] = 0.0
    if before >= 0:
        chain.target[before], chain.vehicles[size] = size, chain.vehicles[before]
    return size, size + 1
